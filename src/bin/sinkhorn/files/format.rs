//! Tells a file's format from its first bytes, and has it read.

use std::io::{BufReader, Read};

use flate2::read::MultiGzDecoder;

use super::array::Content;
use super::limits::{Parsed, read_whole, unreadable};
use super::reading::{Reading, Role};
use super::{archive, clouds, grey, market, npy, text};
use crate::transfer::decode;

const GZIP: &[u8] = b"\x1f\x8b";
const ARRAY_ADVICE: &str = "save the array as .npy or as delimited text";
const CLOUD_ADVICE: &str = "export its points as PLY, OBJ or delimited text";

/// Formats that are not read, each by how it starts, with its name and what to do.
const FOREIGN: [(&[u8], &str, &str); 25] = [
    (
        b"\xd0\xcf\x11\xe0",
        "an old or encrypted Excel workbook",
        "save it as .xlsx without a password, or as CSV",
    ),
    (b"BZh9", "compressed with bzip2", "unpack it first"),
    (b"\xfd7zXZ", "compressed with xz", "unpack it first"),
    (b"\x28\xb5\x2f\xfd", "compressed with Zstandard", "unpack it first"),
    (b"7z\xbc\xaf", "a 7-Zip archive", "unpack it first"),
    (GZIP, "compressed with gzip twice", "unpack it first"),
    (b"\x89HDF", "an HDF5 file, such as .h5 or .cool", ARRAY_ADVICE),
    (b"HIC\0", "a .hic file", "dump its contacts as triplets"),
    (b"MATLAB ", "a MATLAB file", ARRAY_ADVICE),
    (b"PAR1\x15", "a Parquet file", ARRAY_ADVICE),
    (b"ARROW1", "an Arrow or Feather file", ARRAY_ADVICE),
    (b"X\n\0\0\0", "an R object", "save it with write.csv"),
    (b"RDX", "an R workspace", "save the table with write.csv"),
    (b"\x80\x04\x95", "a Python pickle", ARRAY_ADVICE),
    (b"\x80\x05\x95", "a Python pickle", ARRAY_ADVICE),
    (b"%PDF-", "a PDF document", ARRAY_ADVICE),
    (b"LASF", "a LAS point cloud", CLOUD_ADVICE),
    (b"ASTM-E57", "an E57 point cloud", CLOUD_ADVICE),
    (b"glTF", "a glTF scene", CLOUD_ADVICE),
    (b"# vtk DataFile", "a VTK file", CLOUD_ADVICE),
    (b"$MeshFormat", "a Gmsh mesh", CLOUD_ADVICE),
    (b"<?xml", "an XML document", ARRAY_ADVICE),
    (b"<!DOCTYPE", "a web page", "download the file itself"),
    (b"<html", "a web page", "download the file itself"),
    (b"version https://git-lfs", "a Git LFS pointer", "fetch the file with `git lfs pull`"),
];

/// `size` is `None` for a pipe.
pub fn parse(mut input: impl Read, size: Option<u64>, reading: &mut Reading) -> Parsed<Content> {
    let head = head_of(&mut input)?;
    let mut input = head.as_slice().chain(input);
    if !head.starts_with(GZIP) {
        return parse_unpacked(&head, &mut input, size, reading);
    }
    let mut input = MultiGzDecoder::new(input);
    let head = head_of(&mut input)?;
    parse_unpacked(&head, &mut head.as_slice().chain(input), None, reading)
}

fn head_of(input: &mut impl Read) -> Parsed<Vec<u8>> {
    let mut head = Vec::new();
    input.take(4096).read_to_end(&mut head).map_err(unreadable)?;
    Ok(head)
}

fn parse_unpacked(
    head: &[u8],
    input: &mut dyn Read,
    size: Option<u64>,
    reading: &mut Reading,
) -> Parsed<Content> {
    if head.starts_with(archive::MAGIC) {
        return archive::read(&read_whole(input, size)?, reading);
    }
    if let Some(member) = &reading.member {
        return Err(format!("has no part {member:?}; only a .npz or .xlsx file has parts"));
    }
    if head.starts_with(npy::MAGIC) {
        reading.findings.push("NumPy".into());
        return match size {
            Some(size) => npy::read_chosen(input, size, reading),
            None => {
                let bytes = read_whole(input, None)?;
                npy::read_chosen(bytes.as_slice(), bytes.len() as u64, reading)
            }
        };
    }
    if let Some(format) = decode::format_of(head) {
        reading.findings.push("image".into());
        return match reading.role {
            Role::Histogram => {
                grey::read(format, read_whole(input, size)?, &mut reading.notes).map(Content::Dense)
            }
            _ => Err("is an image; only `--grid` and `transfer` read images".into()),
        };
    }
    let decoded = text::decode(head);
    let start = decoded.trim_start_matches(|c: char| c.is_whitespace() || c == '\u{feff}');
    if market::is_header(start) {
        // These files are the largest, so the usual kind is never held whole.
        return match head.starts_with(b"%%") && head.contains(&b'\n') && !head.contains(&0) {
            true => market::read(BufReader::with_capacity(1 << 16, input), reading),
            false => {
                market::read(text::with_newlines(&read_whole(input, size)?).as_bytes(), reading)
            }
        };
    }
    if let Some(read) = clouds::reader_for(start, reading)? {
        return read(&read_whole(input, size)?, reading).map(Content::Dense);
    }
    if let Some((format, advice)) = foreign(head, start, size) {
        return Err(format!("is {format}; {advice}"));
    }
    reading.findings.push("text".into());
    text::read(&read_whole(input, size)?, reading)
}

/// `start` is the head as text.
fn foreign(head: &[u8], start: &str, size: Option<u64>) -> Option<(&'static str, &'static str)> {
    let is_known = |(signature, ..): &&(&[u8], _, _)| {
        head.starts_with(signature) || start.as_bytes().starts_with(signature)
    };
    let first_word = start.split_whitespace().next().unwrap_or("");
    let triangles = head
        .get(80..)
        .and_then(|rest| rest.first_chunk())
        .map(|count| u64::from(u32::from_le_bytes(*count)));
    Some(match FOREIGN.iter().find(is_known) {
        Some(&(_, format, advice)) => (format, advice),
        None if head.get(257..262) == Some(b"ustar") => ("a tar archive", "unpack it first"),
        None if (first_word == "solid" && start.contains("facet"))
            || size.is_some_and(|size| triangles.map(|count| 84 + 50 * count) == Some(size)) =>
        {
            ("an STL mesh", CLOUD_ADVICE)
        }
        None if !text::is_text(head) => ("in a binary format that is not supported", ARRAY_ADVICE),
        None if start.to_ascii_lowercase().contains("%%matrixmarket")
            || start.split(['\r', '\n']).any(market::is_header) =>
        {
            ("a Matrix Market file with something before its banner", "delete that")
        }
        None if ["OFF", "COFF", "NOFF"].contains(&first_word) => ("an OFF mesh", CLOUD_ADVICE),
        None if start.strip_prefix(['{', '[']).is_some_and(|rest| {
            rest.trim_start().starts_with(|c: char| "\"{[-".contains(c) || c.is_ascii_digit())
        }) && !start.starts_with("[1] ") =>
        {
            ("JSON or a printed list", ARRAY_ADVICE)
        }
        None => return None,
    })
}
