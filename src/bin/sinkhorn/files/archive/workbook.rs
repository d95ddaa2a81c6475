//! Excel's workbooks. A sheet is turned into text, so that one reader finds the table in both.

use std::collections::HashSet;
use std::fmt::Write;
use std::io::Cursor;

use calamine::{DataRef, Reader, Xlsx};

use super::choose;
use crate::files::array::Content;
use crate::files::limits::{MAX_BYTES, Parsed, broken, too_large};
use crate::files::reading::Reading;
use crate::files::text;

/// Excel's own limits.
const MOST_ROWS: u32 = 1 << 20;
const MOST_COLUMNS: u32 = 1 << 14;

type Workbook<'a> = Xlsx<Cursor<&'a [u8]>>;

pub fn read(bytes: &[u8], reading: &mut Reading) -> Parsed<Content> {
    let mut workbook =
        Workbook::new(Cursor::new(bytes)).map_err(|error| broken("workbook", error))?;
    let mut names = workbook.sheet_names();
    names.retain(|name| reading.member.is_some() || has_numbers(&mut workbook, name));
    let name = &names[choose(&Vec::from_iter(names.iter().map(String::as_str)), "sheet", reading)?];
    reading.findings.push(format!("Excel, sheet {name}"));
    text::read(as_text(&mut workbook, name)?.as_bytes(), reading)
}

fn has_numbers(workbook: &mut Workbook, name: &str) -> bool {
    let Ok(mut cells) = workbook.worksheet_cells_reader(name) else { return false };
    std::iter::from_fn(|| cells.next_cell().ok()?).any(|cell| match cell.get_value() {
        DataRef::String(words) => text::number(words).is_some(),
        DataRef::SharedString(words) => text::number(words).is_some(),
        value => matches!(value, DataRef::Int(_) | DataRef::Float(_)),
    })
}

/// With tabs, and with a line for each row, so that messages can count as the sheet does.
fn as_text(workbook: &mut Workbook, name: &str) -> Parsed<String> {
    let fault = |error| broken("workbook", error);
    let mut formulas = HashSet::new();
    let mut cells = workbook.worksheet_cells_reader(name).map_err(fault)?;
    while let Some(cell) = cells.next_formula().map_err(fault)? {
        formulas.extend((!cell.get_value().is_empty()).then(|| cell.get_position()));
    }
    drop(cells);
    let mut has_results = formulas.is_empty();
    let mut cells = workbook.worksheet_cells_reader(name).map_err(fault)?;
    let mut text = String::new();
    let mut at = (0, 0);
    while let Some(cell) = cells.next_cell().map_err(fault)? {
        let (row, column) = cell.get_position();
        if (row, column) < at || row >= MOST_ROWS || column >= MOST_COLUMNS {
            return Err(broken("workbook", "its cells are out of order"));
        }
        let has_begun = !text.is_empty();
        for passed in at.0..row {
            // An empty row between others is not a blank line, but a row of missing values.
            text += if passed > at.0 && has_begun { "\"\"\n" } else { "\n" };
        }
        text.extend((if row > at.0 { 0 } else { at.1 }..column).map(|_| '\t'));
        at = (row, column);
        has_results |= formulas.contains(&at) && *cell.get_value() != DataRef::Empty;
        let quoted =
            |words: &str| format!("\"{}\"", words.replace('"', "\"\"").replace(['\r', '\n'], " "));
        let _ = match cell.get_value() {
            DataRef::Int(value) => write!(text, "{value}"),
            DataRef::Float(value) if value.fract() == 0.0 && value.abs() < 1e15 => {
                write!(text, "{value}")
            }
            DataRef::Float(value) => write!(text, "{value:?}"),
            DataRef::Bool(value) => write!(text, "{}", u8::from(*value)),
            DataRef::String(words) | DataRef::DateTimeIso(words) | DataRef::DurationIso(words) => {
                text.write_str(&quoted(words))
            }
            DataRef::SharedString(words) => text.write_str(&quoted(words)),
            DataRef::DateTime(time) => {
                let (year, month, day, hour, minute, second, _) = time.to_ymd_hms_milli();
                let clock = if time.as_f64().fract() == 0.0 {
                    String::new()
                } else {
                    format!(" {hour:02}:{minute:02}:{second:02}")
                };
                write!(text, "\"{year}-{month:02}-{day:02}{clock}\"")
            }
            DataRef::Error(error) => write!(text, "{error}"),
            DataRef::Empty => Ok(()),
        };
        if text.len() as u64 > MAX_BYTES {
            return Err(too_large());
        }
    }
    if has_results {
        Ok(text)
    } else {
        Err("has formulas that were never computed; open it in a spreadsheet, and save it".into())
    }
}
