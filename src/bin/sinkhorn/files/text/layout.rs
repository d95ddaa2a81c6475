//! What the rows of a table look like, and where they start.

use std::cmp::Reverse;

use super::cell::{self, Delimiter};
use super::lines::{Line, Lines};
use crate::files::labels::places_by_name;
use crate::files::limits::Parsed;
use crate::files::reading::{Reading, Role};

/// How many rows vote on the layout, so that one broken row is blamed and not all the others.
const VOTERS: usize = 32;

#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Layout {
    pub delimiter: Delimiter,
    /// The cells of a row, with those that hold no data.
    pub width: usize,
    /// The leading cells that are empty, but for the last, which may be a name.
    pub labels: usize,
}

impl Layout {
    /// The layout of a line that is a row of numbers.
    fn of(line: &str) -> Option<Self> {
        Delimiter::ALL.into_iter().find_map(|delimiter| {
            let cells = delimiter.cells(line);
            let margin = cells.iter().take_while(|cell| cell.is_empty()).count();
            let labels = margin + usize::from(cell::is_name(cells.get(margin)?));
            let numbers = &cells[labels..];
            // One cell alone shows no delimiter, unless one follows it.
            let splits = delimiter == Delimiter::Blanks || delimiter.split(line).nth(1).is_some();
            // In `A;B;1,5` the comma is decimal, and `A;B;1` is no label.
            let has_decimal_comma = |other: Delimiter| {
                let cells = other.cells(line);
                matches!(cells[..], [_, .., last] if last.contains(',') && cell::is_number(last))
            };
            if delimiter == Delimiter::COMMA
                && labels > 0
                && [Delimiter::SEMICOLON, Delimiter::Mark(b'\t'), Delimiter::Mark(b'|')]
                    .into_iter()
                    .any(has_decimal_comma)
            {
                return None;
            }
            (splits && !numbers.is_empty() && numbers.iter().all(|cell| cell::is_number(cell)))
                .then_some(Self { delimiter, width: cells.len(), labels })
        })
    }

    /// The layout of most rows. If none is whole, one that lets the first fault be named.
    fn vote(lines: &Lines) -> Option<Self> {
        let votes: Vec<_> =
            lines.clone().filter_map(|line| Self::of(line.text)).take(VOTERS).collect();
        let support = |layout: &Self| votes.iter().filter(|&vote| vote == layout).count();
        votes
            .iter()
            .copied()
            .min_by_key(|layout| (Reverse(support(layout)), layout.labels))
            .or_else(|| {
                let last = lines.clone().last()?.text;
                let splits = |delimiter: &Delimiter| delimiter.split(last).nth(1).is_some();
                let delimiter =
                    Delimiter::ALL.into_iter().find(splits).unwrap_or(Delimiter::Blanks);
                Some(Self { delimiter, width: delimiter.cells(last).len().max(1), labels: 0 })
            })
    }

    /// Whether a line that is no whole row was meant as one, and so may not pass for a title.
    fn resembles(self, line: &str) -> bool {
        // A stray quote keeps a row from splitting.
        if line.matches('"').count() % 2 == 1 {
            let bare = line.replace('"', "");
            return Self::of(&bare).is_some() || self.resembles(&bare);
        }
        let cells = self.delimiter.cells(line);
        let is_value = |cell: &str| cell::is_number(cell) || cell::is_missing(cell);
        let values = cells.iter().filter(|cell| is_value(cell)).count();
        let has_index = cells.first().is_some_and(|first| cell::names_an_index(first));
        if has_index && cells.iter().skip(1).any(|cell| cell::is_name(cell)) {
            return false;
        }
        if self.delimiter == Delimiter::Blanks && cells.len() != self.width {
            return values > 0 && 2 * values + self.labels > cells.len();
        }
        if cells.len() != self.width {
            return cells.iter().take(self.labels + 1).any(|cell| is_value(cell));
        }
        let starts_as_number = |cell: &&str| {
            cell.trim_start_matches(['+', '-', '−', '.']).starts_with(char::is_numeric)
        };
        values > 0 || cells.iter().all(starts_as_number)
    }

    /// Whether a line is a label with gaps for its values, such as `A,,` or `A,-,-`, under so many full `headers`.
    /// Under none, `A,,` may be a title. Under several, it is how pandas names the index.
    fn lacks_values(self, line: &str, headers: usize) -> bool {
        let cells: Vec<_> = self.delimiter.split(line).collect();
        if self.labels == 0 || cells.len() < self.width {
            return false;
        }
        let label = cells[self.labels - 1];
        let values = &cells[self.labels..];
        let has_dashes = values.iter().any(|cell| !cell.is_empty());
        cell::is_name(label)
            && !label.to_lowercase().starts_with("unit")
            && values.iter().all(|cell| cell::is_gap(cell))
            && (headers == 1 || (headers == 0 && has_dashes))
    }
}

/// A table, found among the lines of a file.
pub struct Table<'a> {
    pub layout: Layout,
    /// The lines above the rows that may name the columns, the nearest first.
    pub headers: Vec<Line<'a>>,
    /// Not empty.
    pub rows: Lines<'a>,
    /// How many leading columns label the rows, where that is known.
    pub label_columns: Option<usize>,
    /// Whether semicolons are only assumed, to keep the decimal commas of a single column together.
    pub is_one_column: bool,
    /// Whether the first row was searched for, and not given by the user.
    pub is_start_guessed: bool,
}

impl<'a> Table<'a> {
    pub fn find(lines: Lines<'a>, reading: &Reading) -> Parsed<Self> {
        let named = Self::under_chosen_names(&lines, reading);
        let mut table = match (named, reading.options.header_rows) {
            (Some(table), _) => table,
            (None, Some(count)) => {
                let mut rows = lines;
                let headers = rows.by_ref().take(count).last().into_iter().collect();
                Self::new(Layout::vote(&rows).ok_or("holds no numbers")?, headers, rows)
            }
            (None, None) => Self::search(lines)?,
        };
        if !table.take_labels_of(&reading.points)
            && table.is_column_with_decimal_commas(reading.role)?
        {
            table.layout = Layout { delimiter: Delimiter::SEMICOLON, width: 1, labels: 0 };
            table.is_one_column = true;
        }
        if let Some(count) = reading.options.label_columns {
            if count >= table.layout.width {
                return Err(format!(
                    "has {} columns, so {count} of labels leave no numbers",
                    table.layout.width
                ));
            }
            table.label_columns = Some(count);
            table.layout.labels = 0;
        }
        Ok(table)
    }

    /// Finds the labels of the points in the first column or the first row of their weights, if they are there.
    fn take_labels_of(&mut self, points: &[String]) -> bool {
        let delimiter = self.layout.delimiter;
        let width = self.layout.width;
        let are_theirs = |cells: Vec<&str>| {
            cells.len() == points.len()
                && points.len() > 1
                && places_by_name(points, &Vec::from_iter(cells.into_iter().map(cell::label)))
                    .is_ok()
        };
        let mut below = self.rows.clone();
        let firsts = |rows: &Lines<'a>| {
            rows.clone().filter_map(|line| delimiter.split(line.text).next()).collect()
        };
        let Some(first) = below.next().filter(|_| !points.is_empty()) else { return false };
        let is_header = self.names().is_none() && below.clone().next().is_some();
        if width == 2 && are_theirs(firsts(&self.rows)) {
            self.label_columns = Some(1);
        } else if is_header && width == 2 && are_theirs(firsts(&below)) {
            self.label_columns = Some(1);
            self.headers = vec![first];
            self.rows = below;
        } else if is_header && are_theirs(delimiter.cells(first.text)) {
            self.label_columns = Some(0);
            self.headers = vec![first];
            self.rows = below;
        } else {
            return false;
        }
        true
    }

    fn new(layout: Layout, headers: Vec<Line<'a>>, rows: Lines<'a>) -> Self {
        Self {
            layout,
            headers,
            rows,
            label_columns: None,
            is_one_column: false,
            is_start_guessed: false,
        }
    }

    /// The table whose header has all the names that the user has chosen, whatever its other columns hold.
    fn under_chosen_names(lines: &Lines<'a>, reading: &Reading) -> Option<Self> {
        let chosen: Vec<_> = reading.chosen().filter(|name| !cell::is_integer(name)).collect();
        let mut rows = lines.clone();
        for _ in 0..if reading.options.columns.is_empty() || chosen.is_empty() { 0 } else { VOTERS }
        {
            let header = rows.next()?;
            let has_all = |delimiter: &Delimiter| {
                chosen.iter().all(|name| {
                    delimiter.split(header.text).any(|own| own.eq_ignore_ascii_case(name))
                })
            };
            if let Some(delimiter) = Delimiter::ALL.into_iter().find(has_all) {
                // R's header has no cell above the labels of the rows.
                let width = delimiter.split(header.text).count();
                let first = rows.clone().next()?;
                return (delimiter.cells(first.text).len() <= width).then(|| {
                    Self::new(Layout { delimiter, width, labels: 0 }, vec![header], rows)
                });
            }
        }
        None
    }

    fn search(lines: Lines<'a>) -> Parsed<Self> {
        let layout = Layout::vote(&lines).ok_or("holds no numbers")?;
        let mut headers = Vec::new();
        let mut broken_row = None;
        let mut full_headers = 0;
        let mut rest = lines.clone();
        let first_row = loop {
            let here = rest.clone();
            let Some(line) = rest.next() else { break None };
            if Layout::of(line.text).is_some_and(|own| own == layout || own.labels == 0) {
                break Some(here);
            }
            if layout.resembles(line.text) || layout.lacks_values(line.text, full_headers) {
                broken_row.get_or_insert(here);
                continue;
            }
            // What stands above a full header describes the file, even if it has numbers in it.
            if layout.delimiter.cells(line.text).len() == layout.width && layout.width > 1 {
                broken_row = None;
                full_headers += 1;
            }
            if broken_row.is_none() {
                // Names, units and groups of columns take at most three lines.
                headers.truncate(2);
                headers.insert(0, line);
            }
        };
        let Some(rows) = broken_row.or(first_row) else {
            let last = lines.last().ok_or("holds no numbers")?;
            return Err(format!(
                "holds no row of numbers; line {} reads {}",
                last.number,
                cell::quote(last.text)
            ));
        };
        Ok(Self { is_start_guessed: true, ..Self::new(layout, headers, rows) })
    }

    /// The names of all columns, from the fullest header: rows of units or of groups have gaps.
    pub fn names(&self) -> Option<Vec<&'a str>> {
        let headers = self.headers.iter().map(|header| self.layout.delimiter.cells(header.text));
        let gaps = |names: &Vec<&str>| {
            names.iter().filter(|name| name.is_empty() || **name == "-").count()
        };
        headers.filter(|names| names.len() == self.layout.width).min_by_key(gaps)
    }

    /// As [`Table::names`], but also from a header that has no cell above the first `skipped` columns.
    pub fn names_beside(&self, skipped: usize) -> Vec<&'a str> {
        let short = || {
            let names = self.layout.delimiter.cells(self.headers.first()?.text);
            (skipped > 0 && names.len() + skipped == self.layout.width)
                .then(|| [vec![""; skipped], names].concat())
        };
        self.names().or_else(short).unwrap_or_default()
    }

    /// A line such as `about 5` that touches the rows may be a title, or a row gone wrong.
    pub fn note_doubtful_title(&self, notes: &mut Vec<String>) {
        if let Some(title) = self.line_above()
            && self.layout.width == 1
            && Delimiter::Blanks.split(title.text).any(cell::is_number)
        {
            notes.push(format!(
                "line {}, {}, is taken for a title",
                title.number,
                cell::quote(title.text)
            ));
        }
    }

    /// The header, if no blank line or comment parts it from the rows.
    fn line_above(&self) -> Option<Line<'a>> {
        let first_row = self.rows.clone().next()?;
        self.headers.first().copied().filter(|header| header.number + 1 == first_row.number)
    }

    /// Tells `0,25` as one number from `0,25` as two. A single column has no semicolons to show it.
    fn is_column_with_decimal_commas(&self, role: Role) -> Parsed<bool> {
        let mut example = None;
        let mut rows = 0;
        let mut leading_zero = false;
        for line in self.rows.clone() {
            let text = line.text.trim();
            if text.contains('.') || !cell::is_number(text) {
                return Ok(false);
            }
            if let Some((whole, fraction)) = text.split_once(',') {
                let is_padded = |digits: &str| digits.len() > 1 && digits.starts_with('0');
                if whole.is_empty() || fraction.is_empty() || is_padded(whole) {
                    return Ok(false);
                }
                leading_zero |= is_padded(fraction);
                example.get_or_insert(line);
            }
            rows += 1;
        }
        let Some(example) = example else { return Ok(false) };
        if role.is_matrix() {
            return Ok(leading_zero);
        }
        let is_pair = |header: &Line| {
            Delimiter::COMMA.cells(header.text).len() == 2 && !header.text.contains(", ")
        };
        if let Role::Weights { count } = role {
            let wholes = || {
                self.rows
                    .clone()
                    .map(|line| line.text.split_once(',').map_or("", |(whole, _)| whole.trim()))
            };
            if self.headers.first().is_some_and(is_pair) || rows != count {
                return Ok(false);
            }
            if rows > 2 && (cell::count_from(0, wholes()) || cell::count_from(1, wholes())) {
                return Err(format!(
                    "line {}: {} is a weight with a decimal comma, or a row number and a weight; use a decimal point, or add a header such as id,weight",
                    example.number,
                    cell::quote(example.text)
                ));
            }
            return Ok(true);
        }
        if self.headers.first().is_some_and(|header| Delimiter::COMMA.cells(header.text).len() == 2)
        {
            return Ok(false);
        }
        match self.line_above() {
            Some(header)
                if !leading_zero
                    && !header.text.trim().contains(' ')
                    && !header.text.starts_with("sep=") =>
            {
                Err(format!(
                    "line {}: {} is one number with a decimal comma, or two numbers; \
                     use a decimal point, or name both columns on line {}",
                    example.number,
                    cell::quote(example.text),
                    header.number
                ))
            }
            _ => Ok(leading_zero),
        }
    }
}
