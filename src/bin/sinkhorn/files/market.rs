//! Matrix Market files, read a line at a time.

use std::io::{BufRead, Read};

use super::array::{Array, Content};
use super::limits::{MAX_BYTES, Parsed, check_count, reserve, too_large, unreadable};
use super::reading::{Reading, Role};
use super::text::{number, quote};
use super::triplets::Triplets;

const LONGEST_LINE: u64 = 1 << 20;

/// Whether a text starts with the banner. Writers and editors lose or add a `%`, or put a space after them.
pub fn is_header(start: &str) -> bool {
    let line = start.split(['\r', '\n']).next().unwrap_or("").to_ascii_lowercase();
    let mut words = after_name(&line).unwrap_or("").split([' ', '\t', ',', ';']);
    line.starts_with("%%matrixmarket") || words.find(|word| !word.is_empty()) == Some("matrix")
}

/// What follows the format's name in a banner that is in lower case.
fn after_name(line: &str) -> Option<&str> {
    line.trim_start_matches(['%', '#', ' ', '\t']).strip_prefix("matrixmarket")
}

struct Lines<R> {
    input: R,
    bytes: Vec<u8>,
    number: usize,
    total: u64,
}

impl<R: BufRead> Lines<R> {
    /// Moves on to the next line that is not blank, and no comment unless it is the first.
    fn advance(&mut self, is_first: bool) -> Parsed<bool> {
        loop {
            self.bytes.clear();
            let length = self
                .input
                .by_ref()
                .take(LONGEST_LINE)
                .read_until(b'\n', &mut self.bytes)
                .map_err(unreadable)? as u64;
            self.number += 1;
            self.total += length;
            if self.total > MAX_BYTES || length == LONGEST_LINE {
                return Err(if length == LONGEST_LINE {
                    format!("line {} is too long", self.number)
                } else {
                    too_large()
                });
            }
            match self.words().next() {
                Some(word) if is_first || !word.starts_with(['%', '#', '\x1a']) => return Ok(true),
                _ if length == 0 => return Ok(false),
                _ => {}
            }
        }
    }

    fn words(&self) -> impl Iterator<Item = &str> {
        let text = self.bytes.utf8_chunks().next().map_or("", |chunk| chunk.valid());
        // Between blanks or semicolons, a comma is a decimal one.
        let has_commas = text.contains(',')
            && !text.contains(';')
            && text.split(',').all(|cell| !cell.trim().contains([' ', '\t']));
        text.split(move |c: char| c.is_ascii_whitespace() || c == ';' || (has_commas && c == ','))
            .filter(|word| !word.is_empty())
    }

    fn fault(&self, expected: &str) -> String {
        format!(
            "line {}: expected {expected}, but found {}",
            self.number,
            quote(String::from_utf8_lossy(&self.bytes).trim())
        )
    }
}

pub fn read(input: impl BufRead, reading: &mut Reading) -> Parsed<Content> {
    let mut lines = Lines { input, bytes: Vec::new(), number: 0, total: 0 };
    lines.advance(true)?;
    let is_before_name = |word: &String| after_name(word).is_none();
    let banner: Vec<String> =
        lines.words().map(str::to_lowercase).skip_while(is_before_name).skip(1).collect();
    let [
        "matrix",
        storage @ ("coordinate" | "array"),
        field @ ("real" | "double" | "integer" | "unsigned-integer" | "complex" | "pattern"),
        symmetry @ ("general" | "symmetric" | "skew-symmetric" | "hermitian"),
    ] = banner.iter().map(String::as_str).collect::<Vec<_>>()[..]
    else {
        return Err(lines.fault("a banner such as %%MatrixMarket matrix coordinate real general"));
    };
    if field == "complex" && reading.role != Role::SignedKernel {
        return Err("holds complex numbers; --kernel with --abs takes their absolute values".into());
    }
    if field == "pattern" && reading.role == Role::Costs {
        return Err("holds a pattern, which has no costs".into());
    }
    let is_sparse = storage == "coordinate";
    let is_mirrored = symmetry != "general";
    let sign = if symmetry == "skew-symmetric" { -1.0 } else { 1.0 };
    reading.findings.push(format!("Matrix Market, {symmetry}"));

    lines.advance(false)?;
    let (m, n, count) = match lines
        .words()
        .map(|word| word.parse::<u32>().ok().map(|size| size as usize))
        .collect::<Vec<_>>()[..]
    {
        [Some(m), Some(n), Some(count)] if is_sparse => (m, n, count),
        [Some(m), Some(n)] if !is_sparse && !is_mirrored => (m, n, m.saturating_mul(n)),
        [Some(m), Some(n)] if !is_sparse => {
            (m, n, m.saturating_mul(if sign < 0.0 { n.saturating_sub(1) } else { n + 1 }) / 2)
        }
        _ => {
            return Err(lines.fault(if is_sparse {
                "the numbers of rows, columns and entries"
            } else {
                "the numbers of rows and columns"
            }));
        }
    };
    if is_mirrored && m != n {
        return Err(format!("is {symmetry}, but has {m} rows and {n} columns"));
    }
    check_count(count.saturating_mul(1 + usize::from(is_mirrored)))?;

    // An array lists its columns in turn, or what they have under the diagonal.
    let mut places = (1..=n).flat_map(|j| {
        (if is_mirrored { j + usize::from(sign < 0.0) } else { 1 }..=m).map(move |i| (i, j))
    });
    let mut entries = Vec::new();
    let mut triangles = [false; 2];
    for done in 0..count {
        if !lines.advance(false)? {
            return Err(format!(
                "is cut short: its header promises {count} entries, and {done} follow"
            ));
        }
        let mut words = lines.words();
        let mut index =
            |len: usize| words.next()?.parse().ok().filter(|index| (1..=len).contains(index));
        let place = if is_sparse { index(m).zip(index(n)) } else { places.next() };
        let mut part = || number(words.next()?);
        let value = match field {
            "pattern" => Some(1.0),
            "complex" => part().zip(part()).map(|(real, imaginary)| real.hypot(imaginary)),
            _ => part(),
        };
        let Some(((i, j), value)) = place.zip(value).filter(|_| words.next().is_none()) else {
            return Err(lines.fault(&if is_sparse {
                format!("a row from 1 to {m}, a column from 1 to {n} and a {field} value")
            } else {
                format!("one {field} value")
            }));
        };
        let check = |value| reading.check(value, || format!("line {}", lines.number));
        reserve(&mut entries, 2)?;
        entries.push((i as u32 - 1, j as u32 - 1, check(value)?));
        if is_mirrored && i != j {
            entries.push((j as u32 - 1, i as u32 - 1, check(sign * value)?));
            triangles[usize::from(i < j)] = true;
        }
    }
    if lines.advance(false)? {
        return Err(lines.fault(&format!("the end, after the {count} entries of the header")));
    }
    if triangles == [true; 2] {
        return Err(format!(
            "is marked as {symmetry}, but has entries in both triangles; mark it as general if it holds the whole matrix"
        ));
    }
    let triplets = Triplets::new([m, n], entries)?;
    if is_sparse {
        return Ok(Content::Sparse(triplets));
    }
    Ok(Content::Dense(Array::new(vec![m, n], triplets.dense(Role::Kernel)?)))
}
