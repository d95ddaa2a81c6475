//! Wavefront OBJ. Every vertex is kept, in its order, whether or not a face uses it.

use super::vertices::Vertices;
use crate::files::array::Array;
use crate::files::limits::Parsed;
use crate::files::reading::Reading;
use crate::files::text::{number, quote, with_newlines};

/// Those of the format that define no vertex and no face.
const OTHER_STATEMENTS: [&str; 35] = [
    "vn",
    "vt",
    "vp",
    "p",
    "l",
    "g",
    "o",
    "s",
    "mg",
    "usemtl",
    "mtllib",
    "usemap",
    "maplib",
    "cstype",
    "deg",
    "bmat",
    "step",
    "curv",
    "curv2",
    "surf",
    "parm",
    "trim",
    "hole",
    "scrv",
    "sp",
    "end",
    "con",
    "bevel",
    "c_interp",
    "d_interp",
    "lod",
    "shadow_obj",
    "trace_obj",
    "ctech",
    "stech",
];

/// The words of each, with the number of its first line.
fn statements(text: &str) -> impl Iterator<Item = (usize, Vec<&str>)> {
    let mut lines = (1..).zip(text.split('\n'));
    let all = std::iter::from_fn(move || {
        let (number, mut line) = lines.next()?;
        let mut words = Vec::new();
        loop {
            // Files joined with `cat` keep their byte-order marks.
            let code = line.trim_start_matches('\u{feff}').split('#').next().unwrap_or("");
            let has_commas = code.trim_start().get(1..2) == Some(",");
            let is_gap = |c: char| c.is_whitespace() || c == ';' || (has_commas && c == ',');
            words.extend(code.trim_end_matches('\\').split(is_gap).filter(|word| !word.is_empty()));
            // A backslash continues a statement, but not a comment.
            if !line.ends_with('\\') || code.len() < line.trim_start_matches('\u{feff}').len() {
                return Some((number, words));
            }
            line = lines.next().map_or("", |(_, line)| line);
        }
    });
    all.filter(|(_, words)| !words.is_empty())
}

pub fn is_header(start: &str) -> bool {
    let text = start.replace("\r\n", "\n").replace('\r', "\n");
    let is_preamble =
        |words: &[&str]| ["mtllib", "usemtl", "o", "g", "s", "vn", "vt"].contains(&words[0]);
    let mut rest = statements(&text).map(|(_, words)| words).skip_while(|words| is_preamble(words));
    // A table may have a row named v, but hardly two.
    let is_vertex = |words: Vec<&str>| words[0] == "v" && words.len() > 3;
    text.contains("mtllib ")
        || (rest.next().is_some_and(is_vertex)
            && rest.find(|words| !is_preamble(words)).is_none_or(|words| words[0] == "v"))
}

/// Enough for a file that is named as one.
pub fn is_possible(start: &str) -> bool {
    start.starts_with('#') || start.split(['\r', '\n']).any(|line| line.starts_with("v "))
}

pub fn read(bytes: &[u8], reading: &mut Reading) -> Parsed<Array> {
    let text = with_newlines(bytes);
    let mut unknown = None;
    let mut vertices = Vertices::new(&["x", "y", "z"], reading)?;
    let mut faces = Vec::new();
    let mut count = 0i64;
    for (line, words) in statements(&text) {
        match words[..] {
            ["v", ref fields @ ..] => {
                // A weight or a colour may follow the coordinates, but no second vertex.
                if fields.iter().skip(3).any(|field| number(field).is_none()) {
                    return Err(format!("line {line}: {} is no vertex", quote(&words.join(" "))));
                }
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
            [first, ..] if !OTHER_STATEMENTS.contains(&first) => {
                unknown.get_or_insert_with(|| (line, quote(&words.join(" "))));
            }
            _ => {}
        }
    }
    if let Some((line, statement)) = unknown {
        reading.notes.push(format!(
            "line {line}, {statement}, is no statement of OBJ, so it is left out with any others like it"
        ));
    }
    vertices.finish(faces, reading)
}
