//! The two edits that an XMP packet needs.

/// The orientation is an attribute or an element, and either way its digit soon follows its name.
pub fn reset_orientation(xmp: &mut [u8]) {
    let Some(end) = after(xmp, b"tiff:Orientation") else { return };
    let mut rest = xmp[end..].iter_mut();
    let value = rest.find(|byte| !byte.is_ascii_whitespace() && !b"=>\"'".contains(byte));
    if let Some(digit @ b'2'..=b'8') = value {
        *digit = b'1';
    }
}

/// Drops the blanks that leave room for edits, if they are many. A JPEG segment has little room.
pub fn trim(xmp: &mut Vec<u8>) {
    const TRAILER: &[u8] = b"<?xpacket end";
    const USUAL_PADDING: usize = 4096;
    let Some(end) = after(xmp, TRAILER).map(|end| end - TRAILER.len()) else { return };
    let start = xmp[..end].trim_ascii_end().len();
    if end - start > USUAL_PADDING {
        xmp.drain(start..end - 1);
    }
}

fn after(text: &[u8], word: &[u8]) -> Option<usize> {
    text.windows(word.len()).position(|window| window == word).map(|start| start + word.len())
}
