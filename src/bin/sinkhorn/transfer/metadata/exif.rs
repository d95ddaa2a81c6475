//! Carrying a photo's EXIF data over to its result.

use image::metadata::Orientation;

/// Readies `exif` for a picture that is upright and recoloured, and returns the orientation that
/// it had.
pub fn reset(exif: &mut Vec<u8>) -> Option<Orientation> {
    // Some writers of PNG and WebP keep the prefix that only JPEG should have.
    if let Some(rest) = exif.strip_prefix(b"Exif\0\0") {
        *exif = rest.to_vec();
    }
    unlink_thumbnail(exif);
    Orientation::remove_from_exif_chunk(exif)
}

/// File managers would show the thumbnail, with its old colours, in place of the picture. It is
/// the second directory, which the four bytes after the first one point to.
fn unlink_thumbnail(exif: &mut [u8]) -> Option<()> {
    const ENTRY_BYTES: usize = 12;
    let number = |start: usize, length: usize| {
        let bytes = exif.get(start..)?.get(..length)?.iter();
        let append = |number: usize, &byte: &u8| number << 8 | usize::from(byte);
        Some(if exif.starts_with(b"II") {
            bytes.rev().fold(0, append)
        } else {
            bytes.fold(0, append)
        })
    };
    let directory = number(4, 4)?;
    let entries = number(directory, 2)?;
    let link = directory + 2 + entries * ENTRY_BYTES;
    exif.get_mut(link..link + 4)?.fill(0);
    Some(())
}
