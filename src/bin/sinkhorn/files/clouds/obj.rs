//! Wavefront OBJ. Every vertex is kept, in its order, whether or not a face uses it.

use super::vertices::Vertices;
use crate::files::array::Array;
use crate::files::limits::Parsed;
use crate::files::reading::Reading;
use crate::files::text::{number, quote, with_newlines};

fn statements(text: &str) -> impl Iterator<Item = (usize, Vec<&str>)> {
    let words = text.split('\n').map(|line| {
        let line = line.split('#').next().unwrap_or("");
        let has_commas = line.trim_start().get(1..2) == Some(",");
        line.split(|c: char| c.is_whitespace() || c == ';' || (has_commas && c == ','))
            .filter(|word| !word.is_empty())
            .collect::<Vec<_>>()
    });
    (1..).zip(words).filter(|(_, words)| !words.is_empty())
}

pub fn is_header(start: &str) -> bool {
    let text = start.replace('\r', "\n");
    let is_preamble =
        |words: &[&str]| ["mtllib", "usemtl", "o", "g", "s", "vn", "vt"].contains(&words[0]);
    let mut rest = statements(&text).map(|(_, words)| words).skip_while(|words| is_preamble(words));
    // A table may have a row named v, but hardly two.
    let is_vertex = |words: Vec<&str>| words[0] == "v" && words.len() > 3;
    text.contains("mtllib ")
        || (rest.next().is_some_and(is_vertex)
            && rest.find(|words| !is_preamble(words)).is_none_or(|words| words[0] == "v"))
}

pub fn read(bytes: &[u8], reading: &mut Reading) -> Parsed<Array> {
    let text = with_newlines(bytes).replace("\\\n", " ");
    let (mut vertices, mut faces, mut count) =
        (Vertices::new(&["x", "y", "z"], reading)?, Vec::new(), 0i64);
    for (line, words) in statements(&text) {
        match words[..] {
            ["v", ref fields @ ..] => {
                vertices
                    .push(|place| number(fields.get(place)?), false, reading)
                    .map_err(|cause| format!("line {line}: {cause}"))?;
                count += 1;
            }
            ["f", ref corners @ ..] => {
                // A negative number counts back from the latest vertex.
                let corner = |corner: &&str| {
                    let number: i64 = corner.split('/').next()?.parse().ok()?;
                    u32::try_from(if number < 0 { count + number } else { number - 1 }).ok()
                };
                let face = corners.iter().map(corner).collect::<Option<_>>();
                faces.push(face.ok_or_else(|| {
                    format!("line {line}: {} is no face", quote(&words.join(" ")))
                })?);
            }
            [first, ..] if number(first).is_some() => {
                return Err(format!(
                    "line {line}: {} is no statement of OBJ",
                    quote(&words.join(" "))
                ));
            }
            _ => {}
        }
    }
    vertices.finish(faces, reading)
}
