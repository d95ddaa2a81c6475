//! Decimal points and decimal commas.

use super::cell::{self, Delimiter, quote};
use super::layout::Table;
use super::lines::Line;
use crate::files::limits::Parsed;

/// The first number with each decimal mark, and its line. In a file with both, one of the two
/// groups thousands, and a guess could be wrong by a factor of 1,000.
#[derive(Default)]
pub struct DecimalMarks<'a> {
    point: Option<(&'a str, usize)>,
    comma: Option<(&'a str, usize)>,
    comma_is_certain: bool,
}

impl<'a> DecimalMarks<'a> {
    pub fn see(&mut self, cell: &'a str, line: Line) -> Parsed<()> {
        match cell.bytes().find(|byte| matches!(byte, b'.' | b',')) {
            Some(b'.') => _ = self.point.get_or_insert((cell, line.number)),
            Some(_) => {
                self.comma.get_or_insert((cell, line.number));
                self.comma_is_certain = self.comma_is_certain || !cell::could_group_thousands(cell);
            }
            None => {}
        }
        match (self.comma, self.point) {
            (Some((comma, comma_line)), Some((point, point_line))) => Err(format!(
                "line {comma_line} has a comma in {}, and line {point_line} a point in {}; \
                 use one decimal mark, and no thousands separators",
                quote(comma),
                quote(point)
            )),
            _ => Ok(()),
        }
    }

    /// Semicolons are used because the comma is decimal. Other delimiters say nothing of it.
    pub fn check_commas_are_decimal(&self, table: &Table) -> Parsed<()> {
        match self.comma {
            Some((cell, line))
                if !self.comma_is_certain
                    && (table.is_one_column || table.layout.delimiter != Delimiter::SEMICOLON) =>
            {
                Err(format!(
                    "line {line}: the comma in {} may be decimal or group thousands; write {} or {}",
                    quote(cell),
                    cell.replace(',', "."),
                    cell.replace(',', "")
                ))
            }
            _ => Ok(()),
        }
    }
}
