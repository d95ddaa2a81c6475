//! Notes on the lines of a table that were passed over, though they could have been rows.

use super::cell::{self, Delimiter, quote};
use super::layout::Table;
use super::lines::{Line, Lines, has_comment, is_numbered_name};

/// `lines` are all those of the file. A table `has_labels` if its first column holds no data.
pub fn note_possible_rows(table: &Table, lines: &Lines, has_labels: bool, notes: &mut Vec<String>) {
    let Some(first_row) = table.rows.clone().next() else { return };
    let names = table.names().unwrap_or_default();
    let above = lines.clone().take_while(|line| line.number < first_row.number);
    let mut headings =
        above.skip_while(|line| !could_name_columns(table, &names, line.text)).peekable();
    let start = headings.peek().map_or(0, |names| names.number);
    let mut under_names = Findings::default();
    for line in headings.skip(1).filter(|_| table.is_start_guessed) {
        under_names.add(line);
    }
    if let Some(title) =
        table.headers.first().filter(|_| start == 0 && has_labels && table.is_start_guessed)
        && table.layout.delimiter.split(title.text).count() == table.layout.width
        && names.is_empty()
    {
        under_names.add(*title);
    }

    let [mut empty, mut comments, mut numbered] = [Findings::default(); 3];
    let mut rows = table.rows.clone().peekable();
    for line in lines.clone().unfiltered().filter(|line| line.number > start) {
        if rows.next_if(|row| row.number == line.number).is_some() {
            if is_numbered_name(line.text) {
                numbered.add(line);
            }
        } else if is_row_of_gaps(table, line.text) {
            empty.add(line);
        } else if has_labels && has_comment(line.text) && is_labelled_row(table, line.text) {
            comments.add(line);
        }
    }
    notes.extend(under_names.note("is taken for a part of the heading, and not for a row"));
    notes.extend(empty.note("has only empty cells, so it is left out"));
    notes.extend(comments.note("is taken for a comment; if it is a row, put its label in quotes"));
    notes.extend(numbered.note("is read as a row; if it is a comment, put a space after its #"));
}

/// Lines of one kind. Only the first is shown.
#[derive(Clone, Copy, Default)]
struct Findings<'a> {
    first: Option<Line<'a>>,
    count: usize,
}

impl<'a> Findings<'a> {
    fn add(&mut self, line: Line<'a>) {
        self.first.get_or_insert(line);
        self.count += 1;
    }

    fn note(self, verdict: &str) -> Option<String> {
        let Line { number, text } = self.first?;
        let others = match self.count {
            1 => String::new(),
            count => format!(" (the first of {count} such lines)"),
        };
        Some(format!("line {number}, {}{others}, {verdict}", quote(text)))
    }
}

/// `names` are those that the columns were given, which may be numbers.
fn could_name_columns(table: &Table, names: &[&str], line: &str) -> bool {
    let cells = table.layout.delimiter.cells(line);
    cells.len() == table.layout.width
        && (names == cells || !cells.iter().any(|cell| cell::is_number(cell)))
}

/// pandas writes a row of NaN as delimiters alone, or as `""` if there is one column.
fn is_row_of_gaps(table: &Table, line: &str) -> bool {
    let delimiter = table.layout.delimiter;
    let has_cells = match delimiter {
        Delimiter::Mark(mark) => line.contains([char::from(mark), '"']),
        Delimiter::Blanks => line.contains([',', ';', '"']),
    };
    has_cells && line.chars().all(|c| c.is_whitespace() || matches!(c, ',' | ';' | '"'))
}

fn is_labelled_row(table: &Table, line: &str) -> bool {
    let cells = table.layout.delimiter.cells(line);
    cells.len() == table.layout.width && cells.iter().skip(1).any(|cell| cell::is_number(cell))
}
