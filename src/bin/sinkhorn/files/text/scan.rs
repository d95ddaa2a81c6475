//! Scans of points in PTS and XYZ. They are tables, but may have counts, colours and normals in them.

use super::cell::{self, Delimiter};
use super::lines::Lines;
use crate::files::limits::Parsed;
use crate::files::reading::{Reading, Role};

const EXTENSIONS: [&str; 5] = ["xyz", "pts", "xyzn", "xyzrgb", "asc"];
/// A point with its intensity, its colour, or both.
const SCANNED_WIDTHS: [usize; 3] = [4, 6, 7];

/// If each block of rows follows a line that counts them, the text with those lines left blank.
pub fn without_counts(text: &str, reading: &Reading) -> Parsed<Option<String>> {
    let count_of = |line: &str| line.trim().trim_end_matches([',', ';']).parse::<usize>().ok();
    let is_point = |line: &str| {
        Delimiter::ALL.into_iter().any(|delimiter| {
            delimiter.cells(line).iter().filter(|cell| cell::is_number(cell)).count() > 2
        })
    };
    let mut lines = Lines::new(text).peekable();
    if reading.role != Role::Points
        || lines.peek().is_none_or(|line| count_of(line.text).is_none())
        || !lines.clone().take(3).any(|line| is_point(line.text))
    {
        return Ok(None);
    }
    let mut kept = String::new();
    let mut number = 0;
    while let Some(head) = lines.next() {
        let count = count_of(head.text).ok_or_else(|| {
            format!("line {}: there are more points than the line above them counts", head.number)
        })?;
        // A molecule has a line of comment after its count.
        let is_molecule = lines.clone().nth(1).is_some_and(|line| {
            line.text.trim_start().starts_with(char::is_alphabetic) && is_point(line.text)
        });
        lines.next_if(|line| {
            line.number == head.number + 1 && (is_molecule || !is_point(line.text))
        });
        for done in 0..count {
            let line = lines.next_if(|line| count_of(line.text).is_none()).ok_or_else(|| {
                format!("line {}: it counts {count} points, but {done} follow", head.number)
            })?;
            kept.extend(
                (std::mem::replace(&mut number, line.number).max(1)..line.number).map(|_| '\n'),
            );
            kept.push_str(line.text);
        }
    }
    Ok(Some(kept))
}

/// How many of a table's columns of numbers are coordinates.
pub fn coordinates(width: usize, is_counted: bool, reading: &mut Reading) -> usize {
    let is_scan = EXTENSIONS.contains(&reading.extension.as_str())
        || (is_counted && SCANNED_WIDTHS.contains(&width));
    if reading.role != Role::Points || !is_scan || width <= 3 || !reading.options.columns.is_empty()
    {
        return width;
    }
    reading.findings.push(format!("the first 3 of {width} columns"));
    3
}
