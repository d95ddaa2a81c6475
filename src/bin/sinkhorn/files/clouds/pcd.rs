//! The Point Cloud Library's PCD: as text, in binary, and compressed.

use std::borrow::Cow;
use std::collections::HashMap;
use std::io::BufRead;

use super::vertices::Vertices;
use crate::files::array::Array;
use crate::files::limits::{Parsed, broken};
use crate::files::npy::decoder_for;
use crate::files::reading::Reading;
use crate::files::text::{number, with_newlines};
use crate::memory;

/// LZF cannot shrink its input by more than this.
const HIGHEST_RATIO: usize = 100;

pub fn is_header(start: &str) -> bool {
    let has = |key: &str| start.split(['\r', '\n']).any(|line| line.starts_with(key));
    has("FIELDS") && has("SIZE") && has("TYPE")
}

pub fn read(bytes: &[u8], reading: &mut Reading) -> Parsed<Array> {
    let is_binary = bytes[..bytes.len().min(4096)].windows(11).any(|word| word == b"DATA binary");
    let text = if is_binary { String::new() } else { with_newlines(bytes) };
    let mut body = if is_binary { bytes } else { text.as_bytes() };
    let mut header = HashMap::new();
    while !header.contains_key("DATA") {
        let mut line = Vec::new();
        if !body.read_until(b'\n', &mut line).is_ok_and(|length| length > 0) {
            return Err("is cut short: it ends within its header".into());
        }
        let line = String::from_utf8_lossy(&line);
        let mut words = line.split_whitespace().map(String::from);
        header.insert(words.next().unwrap_or_default(), Vec::from_iter(words));
    }
    let fault = |cause: &str| broken("PCD file", cause);
    let numbers = |key: &str| {
        header
            .get(key)?
            .iter()
            .map(|word| word.parse::<u32>().ok().map(|number| number as usize))
            .collect::<Option<Vec<_>>>()
    };
    let names = Vec::from_iter(header.get("FIELDS").into_iter().flatten().map(String::as_str));
    let sizes = numbers("SIZE").unwrap_or_default();
    let counts = numbers("COUNT").unwrap_or(vec![1; names.len()]);
    let decoders = header
        .get("TYPE")
        .into_iter()
        .flatten()
        .zip(&sizes)
        .map(|(kind, &size)| decoder_for(kind, size));
    let decoders: Vec<_> = decoders.collect::<Option<_>>().unwrap_or_default();
    if [decoders.len(), counts.len()] != [names.len(); 2]
        || counts.iter().any(|count| !(1..=1 << 16).contains(count))
    {
        return Err(fault("its FIELDS, SIZE, TYPE and COUNT do not fit each other"));
    }
    let only = |key: &str| numbers(key)?.first().copied();
    let points = only("POINTS")
        .or(only("WIDTH").map(|width| width.saturating_mul(only("HEIGHT").unwrap_or(1))))
        .ok_or_else(|| fault("it has no number of POINTS"))?;
    let mut vertices = Vertices::new(&names, reading)?;

    // For each field, what those before it take of a point: in numbers, and in bytes.
    let mut starts = vec![[0; 2]];
    for (count, size) in counts.iter().zip(&sizes) {
        starts
            .push([starts[starts.len() - 1][0] + count, starts[starts.len() - 1][1] + count * size])
    }
    let [width, stride] = starts[names.len()];
    let is_compressed = header["DATA"] == ["binary_compressed"];
    if !is_binary {
        let lines: Vec<_> = str::from_utf8(body)
            .unwrap_or("")
            .lines()
            .filter(|line| !line.trim().is_empty())
            .collect();
        for line in &lines {
            let words: Vec<_> = line.split_whitespace().collect();
            vertices.push(
                |field| number(words.get(starts[field][0]).filter(|_| words.len() == width)?),
                true,
                reading,
            )?;
        }
        return if lines.len() == points {
            vertices.finish(Vec::new(), reading)
        } else {
            Err(format!("its header promises {points} points, and {} follow", lines.len()))
        };
    }
    let size = points.saturating_mul(stride);
    let cut_short = || format!("is cut short: its header promises {points} points");
    let (data, rest) = if is_compressed {
        let (data, rest) =
            unpack(body, size)?.ok_or_else(|| fault("its data cannot be unpacked"))?;
        (Cow::Owned(data), rest)
    } else {
        let (data, rest) = body.split_at_checked(size).ok_or_else(cut_short)?;
        (Cow::Borrowed(data), rest)
    };
    // The Point Cloud Library pads its files with zeros.
    if rest.iter().any(|&byte| byte != 0) && !matches!(rest, b"\n" | b"\r\n") {
        return Err(format!("has {} more bytes than its header promises", rest.len()));
    }
    for point in 0..points {
        // Compressed data holds one field after the other.
        let start = |field: usize| {
            if is_compressed {
                starts[field][1] * points + point * counts[field] * sizes[field]
            } else {
                point * stride + starts[field][1]
            }
        };
        vertices.push(
            |field| Some(decoders[field](&data[start(field)..][..sizes[field]])),
            true,
            reading,
        )?;
    }
    vertices.finish(Vec::new(), reading)
}

/// The data, if it has `size` bytes, and what follows it.
fn unpack(body: &[u8], size: usize) -> Parsed<Option<(Vec<u8>, &[u8])>> {
    let split =
        || body.get(8..)?.split_at_checked(u32::from_le_bytes(*body.first_chunk()?) as usize);
    let is_possible =
        |packed: &[u8]| u32::try_from(size).is_ok() && size / HIGHEST_RATIO <= packed.len();
    let Some((packed, rest)) = split().filter(|(packed, _)| is_possible(packed)) else {
        return Ok(None);
    };
    memory::require(size as u64)?;
    let data = lzf::decompress(packed, size).ok().filter(|data| data.len() == size);
    Ok(data.map(|data| (data, rest)))
}
