//! Moving EXIF data into and out of a TIFF file, whose own directories hold it.
//!
//! The `tiff` crate writes the directories. It reads none that describes no picture, so they are
//! read here.

use std::io::{self, Cursor, Read, Seek, SeekFrom, Write};

use tiff::TiffResult;
use tiff::encoder::{DirectoryEncoder, TiffEncoder, TiffKind};
use tiff::tags::{Tag, Type};

pub const XMP: u16 = 700;
pub const IPTC: u16 = 33723;
pub const PHOTOSHOP: u16 = 34377;

/// The tags of the first directory that describe the photo, and not how its pixels are stored:
/// names, camera, software, date, artist, rating, copyright, and Windows' title and keywords.
const DESCRIPTIVE: [u16; 17] = [
    269, 270, 271, 272, 285, 305, 306, 315, 316, 18246, 18249, 33432, 40091, 40092, 40093, 40094,
    40095,
];
/// Across, down, and their unit.
const RESOLUTION: [u16; 3] = [282, 283, 296];
/// The tags that point to the directories of the exposure and of the position.
const SUBDIRECTORIES: [u16; 2] = [34665, 34853];
/// Points to a directory that only a JPEG file may have.
const INTEROPERABILITY: u16 = 40965;
/// No caption or packet comes near this, and it bounds what a damaged directory can ask for.
const MOST_BYTES: u64 = 1 << 26;

#[derive(Clone)]
pub struct Field {
    tag: u16,
    kind: Type,
    /// In this machine's byte order, unless they are one of the packets.
    bytes: Vec<u8>,
}

impl Field {
    pub fn new(tag: u16, kind: Type, bytes: &[u8]) -> Self {
        Self { tag, kind, bytes: bytes.to_vec() }
    }

    fn number(&self) -> Option<u64> {
        match self.bytes[..] {
            [a, b] => Some(u16::from_ne_bytes([a, b]).into()),
            [a, b, c, d] => Some(u32::from_ne_bytes([a, b, c, d]).into()),
            _ => Some(u64::from_ne_bytes(self.bytes[..].try_into().ok()?)),
        }
    }
}

/// The fields of a TIFF file, or of EXIF data, that are worth keeping.
#[derive(Default)]
pub struct Fields {
    pub main: Vec<Field>,
    subdirectories: Vec<(u16, Vec<Field>)>,
}

impl Fields {
    /// A field or a subdirectory that cannot be read is left out.
    pub fn read(input: impl Read + Seek) -> io::Result<Self> {
        let (mut reader, first) = Reader::new(input)?;
        let lists: [&[u16]; 4] =
            [&DESCRIPTIVE, &RESOLUTION, &SUBDIRECTORIES, &[XMP, IPTC, PHOTOSHOP]];
        let main = reader.directory(first, |tag| lists.iter().any(|list| list.contains(&tag)))?;
        let mut fields = Self { main, subdirectories: Vec::new() };
        for tag in SUBDIRECTORIES {
            if let Some(offset) = fields.remove(tag).and_then(|pointer| pointer.number())
                && let Ok(found) = reader.directory(offset, |tag| tag != INTEROPERABILITY)
                && !found.is_empty()
            {
                fields.subdirectories.push((tag, found));
            }
        }
        // A resolution without a unit is what writers put when they know none.
        if fields.main.iter().any(|field| field.tag == RESOLUTION[2] && field.number() == Some(1)) {
            fields.main.retain(|field| !RESOLUTION.contains(&field.tag));
        }
        Ok(fields)
    }

    /// Removes a packet, and returns its bytes.
    pub fn take(&mut self, tag: u16) -> Option<Vec<u8>> {
        self.remove(tag).map(|field| field.bytes)
    }

    /// `None` if there are no fields.
    pub fn into_exif(mut self) -> TiffResult<Option<Vec<u8>>> {
        if self.main.is_empty() && self.subdirectories.is_empty() {
            return Ok(None);
        }
        let mut exif = Cursor::new(Vec::new());
        let mut encoder = TiffEncoder::new(&mut exif)?;
        self.write_subdirectories(&mut encoder)?;
        let mut directory = encoder.image_directory()?;
        write(&mut directory, &self.main)?;
        directory.finish()?;
        Ok(Some(exif.into_inner()))
    }

    /// Writes the subdirectories, and adds the pointers to them to the main fields.
    pub fn write_subdirectories(
        &mut self,
        encoder: &mut TiffEncoder<impl Write + Seek, impl TiffKind>,
    ) -> TiffResult<()> {
        for (tag, fields) in self.subdirectories.drain(..) {
            let mut directory = encoder.extra_directory()?;
            write(&mut directory, &fields)?;
            let offset = u32::try_from(directory.finish_with_offsets()?.pointer.0)?;
            self.main.push(Field::new(tag, Type::LONG, &offset.to_ne_bytes()));
        }
        Ok(())
    }

    fn remove(&mut self, tag: u16) -> Option<Field> {
        let index = self.main.iter().position(|field| field.tag == tag)?;
        Some(self.main.remove(index))
    }
}

pub fn write(
    directory: &mut DirectoryEncoder<impl Write + Seek, impl TiffKind>,
    fields: &[Field],
) -> TiffResult<()> {
    for Field { tag, kind, bytes } in fields {
        let entry = directory.write_entry_bytes(*kind, bytes)?;
        directory.extend_from(&[(Tag::from_u16_exhaustive(*tag), entry)].into_iter().collect());
        // Whatever comes next must start at an even offset.
        if directory.write_data(&[0_u8; 0][..])? % 2 == 1 {
            directory.write_data(0_u8)?;
        }
    }
    Ok(())
}

struct Reader<R> {
    input: R,
    is_big_endian: bool,
    /// The bytes of an offset: 4, or 8 in a BigTIFF.
    word: u64,
    /// How many more bytes of values may be read.
    allowance: u64,
}

impl<R: Read + Seek> Reader<R> {
    /// Also returns the offset of the first directory.
    fn new(input: R) -> io::Result<(Self, u64)> {
        const BIG_TIFF: u64 = 43;
        let mut reader = Self { input, is_big_endian: false, word: 4, allowance: MOST_BYTES };
        reader.is_big_endian = reader.bytes(0, 2)? == b"MM";
        if reader.number(2, 2)? == BIG_TIFF {
            reader.word = 8;
        }
        let first = reader.number(reader.word, reader.word)?;
        Ok((reader, first))
    }

    fn directory(&mut self, offset: u64, wanted: impl Fn(u16) -> bool) -> io::Result<Vec<Field>> {
        let head = if self.word == 8 { 8 } else { 2 };
        let mut fields = Vec::new();
        for index in 0..self.number(offset, head)?.min(u16::MAX.into()) {
            let entry = offset + head + index * (4 + 2 * self.word);
            let tag = self.number(entry, 2)? as u16;
            if wanted(tag) {
                fields.extend(self.field(tag, entry).ok());
            }
        }
        Ok(fields)
    }

    fn field(&mut self, tag: u16, entry: u64) -> io::Result<Field> {
        use Type::*;
        let kind = Type::from_u16(self.number(entry + 2, 2)? as u16);
        // The bytes of a number, and the numbers of a value.
        let (kind, width, numbers) = match kind {
            Some(kind @ (BYTE | SBYTE | ASCII | UNDEFINED)) => (kind, 1, 1),
            Some(kind @ (SHORT | SSHORT)) => (kind, 2, 1),
            Some(kind @ (LONG | SLONG | FLOAT | IFD)) => (kind, 4, 1),
            Some(kind @ (RATIONAL | SRATIONAL)) => (kind, 4, 2),
            Some(kind @ (DOUBLE | LONG8 | SLONG8 | IFD8)) => (kind, 8, 1),
            _ => return Err(io::ErrorKind::InvalidData.into()),
        };
        let length = self.number(entry + 4, self.word)?.saturating_mul(width * numbers);
        self.allowance = self.allowance.checked_sub(length).ok_or(io::ErrorKind::InvalidData)?;
        let mut start = entry + 4 + self.word;
        if length > self.word {
            start = self.number(start, self.word)?;
        }
        let mut bytes = self.bytes(start, length)?;
        // IPTC records are bytes, though most writers call them longs.
        if self.is_big_endian != cfg!(target_endian = "big") && tag != IPTC {
            bytes.chunks_exact_mut(width as usize).for_each(<[u8]>::reverse);
        }
        Ok(Field { tag, kind, bytes })
    }

    fn number(&mut self, offset: u64, length: u64) -> io::Result<u64> {
        let mut bytes = self.bytes(offset, length)?;
        if !self.is_big_endian {
            bytes.reverse();
        }
        Ok(bytes.into_iter().fold(0, |number, byte| number << 8 | u64::from(byte)))
    }

    fn bytes(&mut self, offset: u64, length: u64) -> io::Result<Vec<u8>> {
        self.input.seek(SeekFrom::Start(offset))?;
        let mut bytes = vec![0; length as usize];
        self.input.read_exact(&mut bytes)?;
        Ok(bytes)
    }
}
