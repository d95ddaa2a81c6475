//! The segments of a JPEG file, as ITU-T T.81 lays them out.

pub const PROGRESSIVE: u8 = 0xc2;
pub const HUFFMAN_TABLES: u8 = 0xc4;
pub const START_OF_SCAN: u8 = 0xda;
pub const RESTART_INTERVAL: u8 = 0xdd;
const END_OF_IMAGE: u8 = 0xd9;

pub struct Segment<'a> {
    pub marker: u8,
    pub payload: &'a [u8],
    /// What lies between the payload and the next segment. For a scan, that is its coded blocks.
    pub data: &'a [u8],
}

impl Segment<'_> {
    /// Whether it states the picture's size and components. Its marker then tells the coding.
    pub fn starts_frame(&self) -> bool {
        matches!(self.marker, 0xc0..=0xc3 | 0xc5..=0xc7 | 0xc9..=0xcb | 0xcd..=0xcf)
    }
}

/// Those of the first picture, or `None` if it has no end marker. The last bytes of a file do not
/// tell, because phones append videos.
pub fn segments(bytes: &[u8]) -> Option<Vec<Segment<'_>>> {
    let mut segments = Vec::new();
    let mut rest = &bytes[next_marker(bytes)?..];
    while rest[1] != END_OF_IMAGE {
        // A payload is skipped by its length: it may hold a thumbnail, with an end of its own.
        let length = u16::from_be_bytes(*rest[2..].first_chunk()?);
        let (segment, after) = rest[2..].split_at_checked(length.into())?;
        let (data, next) = after.split_at(next_marker(after)?);
        let payload = segment.get(2..).unwrap_or_default();
        segments.push(Segment { marker: rest[1], payload, data });
        rest = next;
    }
    Some(segments)
}

/// Passes over an escaped 0xff, padding, and the markers that have no payload, but for the end.
fn next_marker(bytes: &[u8]) -> Option<usize> {
    bytes
        .windows(2)
        .position(|pair| pair[0] == 0xff && !matches!(pair[1], 0x00 | 0x01 | 0xd0..=0xd8 | 0xff))
}
