//! Stanford's PLY, as text and in binary.

use std::io::{BufRead, Write};

use ply_rs_bw::parser::Parser;
use ply_rs_bw::ply::{
    ElementDef, Encoding, Property, PropertyAccess, PropertyAccessResult, PropertyType,
};

use super::vertices::Vertices;
use crate::files::array::Array;
use crate::files::limits::{Parsed, broken};
use crate::files::reading::Reading;
use crate::files::text::{is_missing, number, with_newlines};
use crate::files::triplets::index;
use crate::output::Written;

const END: &[u8] = b"end_header";

pub fn is_header(start: &str) -> bool {
    start.strip_prefix("ply").is_some_and(|rest| rest.starts_with(['\r', '\n', ' ']))
        && start.contains("format")
}

/// An element's properties, in their order.
struct Record(Vec<Property>);

impl PropertyAccess for Record {
    fn new() -> Self {
        Self(Vec::new())
    }

    fn set_property(&mut self, _: &str, property: Property) -> PropertyAccessResult {
        self.0.push(property);
        PropertyAccessResult::Set
    }
}

fn scalar(property: &Property) -> Option<f64> {
    match *property {
        Property::Double(value) => Some(value),
        Property::Int(value) => Some(value.into()),
        Property::UInt(value) => Some(value.into()),
        _ => property.to_f32_lossy().map(f64::from),
    }
}

pub fn read(bytes: &[u8], reading: &mut Reading) -> Parsed<Array> {
    let end = |bytes: &[u8]| {
        bytes.windows(END.len()).position(|word| word == END).map(|start| start + END.len())
    };
    let is_binary =
        end(bytes).is_some_and(|end| bytes[..end].windows(7).any(|word| word == b"binary_"));
    let text = if is_binary { String::new() } else { with_newlines(bytes) };
    let bytes = if is_binary { bytes } else { text.trim_start().as_bytes() };
    let (header, mut body) =
        bytes.split_at(end(bytes).ok_or("is cut short: it ends within its header")?);
    let _ = body.skip_until(b'\n');
    // Comments may be in any encoding, and the parser takes only UTF-8.
    let header = with_newlines(header);
    let lines = header.lines().map(str::trim).filter(|line| {
        !line.is_empty() && !line.starts_with("comment") && !line.starts_with("obj_info")
    });
    let parser = Parser::<Record>::new();
    let header = lines.flat_map(|line| [line, "\n"]).collect::<String>();
    let declared = header
        .lines()
        .filter(|line| line.starts_with("element") || line.starts_with("property"))
        .count();
    let header = parser
        .read_ply_header(&mut header.as_bytes())
        .map_err(|error| broken("PLY file", error))?;
    // The parser keeps one of two that have the same name.
    if declared
        != header.elements.values().map(|element| 1 + element.properties.len()).sum::<usize>()
    {
        return Err(broken("PLY file", "its header names an element or a property twice"));
    }
    let vertex = header.elements.get("vertex").ok_or("has no vertices")?;
    let mut vertices =
        Vertices::new(&Vec::from_iter(vertex.properties.keys().map(String::as_str)), reading)?;
    let mut faces = Vec::new();

    let mut lines =
        str::from_utf8(body).unwrap_or("").lines().filter(|line| !line.trim().is_empty());
    let mut next = |element: &ElementDef| match header.encoding {
        Encoding::Ascii => text_record(lines.next()?, element),
        Encoding::BinaryBigEndian => parser.read_big_endian_element(&mut body, element).ok(),
        Encoding::BinaryLittleEndian => parser.read_little_endian_element(&mut body, element).ok(),
    };
    for element in header.elements.values().filter(|element| !element.properties.is_empty()) {
        let corners = place_of_corners(element);
        for done in 0..element.count {
            let Record(record) = next(element).ok_or_else(|| {
                format!(
                    "is cut short or broken at {} {} of {}",
                    element.name,
                    done + 1,
                    element.count
                )
            })?;
            match element.name.as_str() {
                "vertex" => vertices.push(|place| scalar(record.get(place)?), false, reading)?,
                "face" if corners < record.len() => {
                    let face = face(&record[corners]);
                    faces.push(face.ok_or_else(|| {
                        format!("face {} has a corner that is no vertex", done + 1)
                    })?);
                }
                _ => {}
            }
        }
    }
    if header.encoding == Encoding::Ascii && lines.next().is_some() {
        return Err("has more lines than its header promises".into());
    }
    // Some writers end even a binary file with a line break.
    if header.encoding != Encoding::Ascii && !matches!(body, b"" | b"\n" | b"\r\n") {
        return Err(format!("has {} more bytes than its header promises", body.len()));
    }
    vertices.finish(faces, reading)
}

/// Which of a face's properties lists its vertices. Another list may hold its texture's coordinates.
fn place_of_corners(element: &ElementDef) -> usize {
    let places = element.properties.values().enumerate();
    let lists = places.filter(|(_, own)| matches!(own.data_type, PropertyType::List(..)));
    let best = lists.min_by_key(|(_, own)| !own.name.starts_with("vertex_ind"));
    best.map_or(usize::MAX, |(place, _)| place)
}

fn face(corners: &Property) -> Option<Vec<u32>> {
    match corners {
        Property::ListDouble(corners) => corners.iter().copied().map(index).collect(),
        Property::ListFloat(corners) => {
            corners.iter().map(|&corner| index(corner.into())).collect()
        }
        _ => corners.to_u32_list(),
    }
}

/// The parser would round a `float` to f32, where the text may have more digits.
fn text_record(line: &str, element: &ElementDef) -> Option<Record> {
    let has_commas = !line.trim().contains([' ', '\t', ';']) || line.contains(", ");
    let mut values = line
        .split(|c: char| c.is_whitespace() || c == ';' || (has_commas && c == ','))
        .filter(|word| !word.is_empty())
        .map(|word| number(word).or_else(|| is_missing(word).then_some(f64::NAN)));
    let mut record = Vec::new();
    for property in element.properties.values() {
        let value = values.next()??;
        record.push(match property.data_type {
            PropertyType::Scalar(_) => Property::Double(value),
            _ => Property::ListDouble(
                (0..index(value)?).map(|_| values.next()?).collect::<Option<_>>()?,
            ),
        });
    }
    values.next().is_none().then_some(Record(record))
}

/// In binary, with doubles. Points in a plane get a z of 0.
pub fn write(
    file: &mut impl Write,
    values: &[f64],
    dimension: usize,
    faces: &[Vec<u32>],
) -> Written {
    writeln!(
        file,
        "ply\nformat binary_little_endian 1.0\nelement vertex {}",
        values.len() / dimension
    )?;
    writeln!(file, "property double x\nproperty double y\nproperty double z")?;
    // Some viewers take a list's length only as a byte.
    let is_short = faces.iter().all(|face| face.len() < 256);
    if !faces.is_empty() {
        writeln!(
            file,
            "element face {}\nproperty list {} uint vertex_indices",
            faces.len(),
            if is_short { "uchar" } else { "uint" }
        )?;
    }
    writeln!(file, "end_header")?;
    for point in values.chunks(dimension) {
        point.iter().chain(&[0.0; 3]).take(3).try_for_each(|x| file.write_all(&x.to_le_bytes()))?;
    }
    for face in faces {
        file.write_all(&(face.len() as u32).to_le_bytes()[..if is_short { 1 } else { 4 }])?;
        face.iter().try_for_each(|corner| file.write_all(&corner.to_le_bytes()))?;
    }
    Ok(())
}
