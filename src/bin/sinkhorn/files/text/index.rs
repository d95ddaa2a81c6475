//! What pandas, R and spreadsheets write around the data: row and column numbers, and labels.

use std::collections::HashSet;

use super::cell::{self, Delimiter};
use super::layout::Table;
use super::lines::{Line, Lines};
use crate::files::reading::Role;

/// With this many values below it, all written as floats, `0,1,2` is a header beyond fair doubt.
const CONVINCING_VALUES: usize = 6;

/// Moves a first row of numbers into the header, if they are the labels of the columns.
pub fn take_numeric_labels(table: &mut Table, role: Role, notes: &mut Vec<String>) {
    let delimiter = table.layout.delimiter;
    let width = table.layout.width;
    let mut below = table.rows.clone();
    let Some(first) = below.next().filter(|_| table.names().is_none()) else { return };
    let cells = delimiter.cells(first.text);
    let (corner, names) = match cells.split_first() {
        Some((corner, names))
            if cells.len() == width && (corner.is_empty() || cell::is_name(corner)) =>
        {
            (*corner, names)
        }
        _ if cells.len() + 1 == width => ("", &cells[..]),
        _ => return,
    };
    let index: Vec<_> = first_cells(delimiter, &below).collect();
    let [rows, columns] = [&index[..], names].map(|labels| {
        HashSet::<String>::from_iter(labels.iter().map(|&label| {
            cell::number(label).map_or(label.to_owned(), |number| number.to_string())
        }))
    });
    if index.len() < 2
        || rows.len() < index.len()
        || columns.len() < names.len()
        || rows.contains("")
    {
        return;
    }
    let are_whole = |labels: &[&str]| labels.iter().all(|label| cell::is_integer(label));
    let rise =
        names.len() > 1 && are_whole(names) && names.is_sorted_by_key(|name| (name.len(), *name));
    let is_quoted = first.text.matches('"').count() == 2 * cells.len();
    let is_certain = rows == columns
        || (corner.is_empty()
            && are_whole(names)
            && (cells.len() == width || is_quoted)
            && (are_whole(&index) || table.layout.labels == 1));
    let is_key = cell::names_a_key(corner) || corner.contains(['/', '\\']);
    let is_possible = rise
        && cells.len() == width
        && (all_floats(delimiter, &below, 1) || (role.is_matrix() && index.len() == names.len()));
    let is_likely = cells.len() == width
        && match table.layout.labels {
            _ if matches!(role, Role::Weights { count } if count == index.len()) && width == 2 => {
                cell::is_name(corner)
            }
            0 => rise && role.is_matrix() && are_whole(&index),
            // Small numbers rise by chance, but years and codes hardly do.
            _ => {
                (rise && is_key)
                    || (is_possible
                        && names.iter().all(|name| name.len() > 3 && name.len() == names[0].len())
                        && all_floats(delimiter, &below, 1))
            }
        };
    let is_unlike_rows = names.len() > 1
        && are_whole(names)
        && cells.len() == width
        && all_floats(delimiter, &below, 1);
    if (is_possible || is_unlike_rows) && !is_likely && !is_certain {
        notes.push(format!(
            "line {} is taken for data; if it labels the columns, add --header-rows 1",
            first.number
        ));
    }
    if is_likely && !is_certain {
        notes.push(format!(
            "line {} is taken for the labels of the columns; if it is data, add --header-rows 0",
            first.number
        ));
    }
    if is_certain || is_likely {
        table.headers.insert(0, first);
        table.rows = below;
        table.label_columns.get_or_insert(1);
    }
}

/// Moves a first row that only numbers the columns into the header.
pub fn take_column_numbers(table: &mut Table, role: Role, notes: &mut Vec<String>) {
    let delimiter = table.layout.delimiter;
    let mut below = table.rows.clone();
    let Some(first) = below.next().filter(|_| below.clone().next().is_some()) else { return };
    let cells = delimiter.cells(first.text);
    let Some((corner, names)) = cells.split_first() else { return };
    let counts = |cells: &[&str], from| cell::count_from(from, cells.iter().copied());
    let rows_are_labelled = || {
        table.layout.labels == 1 && first_cells(delimiter, &below).all(cell::is_name)
            || rows_are_numbered(delimiter, &below)
    };

    let is_header = if cell::names_an_index(corner) {
        let has_index = first_cells(delimiter, &below).all(|cell| !cell.is_empty());
        let is_named = table
            .headers
            .first()
            .is_some_and(|header| delimiter.cells(header.text).len() == cells.len());
        has_index && !is_named && (counts(names, 0) || rows_are_labelled())
    } else if cells.len() + 1 == table.layout.width {
        (counts(&cells, 0) || counts(&cells, 1)) && table.headers.is_empty() && rows_are_labelled()
    } else if table.headers.is_empty() && counts(&cells, 0) && all_floats(delimiter, &below, 0) {
        // What pandas writes with `index=False`, but a row of data can look the same.
        let rows = below.clone().count();
        let is_header = match role {
            Role::Weights { count } if cells.len() == 1 && rows != count => return,
            Role::Weights { .. } => true,
            _ => cells.len() > 1 && rows * cells.len() >= CONVINCING_VALUES,
        };
        let (taken, advice) = match is_header {
            true => ("the column numbers that pandas writes", "if it is data, write its 0 as 0.0"),
            false => ("data", "if it holds the column numbers that pandas writes, delete it"),
        };
        notes.push(format!("line {} is taken for {taken}; {advice}", first.number));
        is_header
    } else if table.names().is_none() && cells.iter().all(|cell| cell::is_integer(cell)) {
        let is_header = whole_numbers_are_heading(&cells, delimiter, &below, role);
        notes.extend(is_header.map(|is_header| {
            let (taken, advice) = match is_header {
                true => ("the numbers of the columns", "if it is data, write its 1 as 1.0"),
                false => ("data", "if it labels the columns, add --header-rows 1"),
            };
            format!("line {} is taken for {taken}; {advice}", first.number)
        }));
        is_header == Some(true)
    } else {
        false
    };
    if is_header {
        table.headers.insert(0, first);
        table.rows = below;
    }
}

/// If a first line of whole numbers may be a heading, whether that is likely.
fn whole_numbers_are_heading(
    cells: &[&str],
    delimiter: Delimiter,
    below: &Lines,
    role: Role,
) -> Option<bool> {
    // The number of weights settles it, or makes a wrong guess an error.
    if cells.len() < 2
        || matches!(role, Role::Weights { .. })
        || HashSet::<_>::from_iter(cells).len() < cells.len()
    {
        return None;
    }
    let counts_from = |first| cell::count_from(first, cells.iter().copied());
    let rows = below.clone().count();
    let is_convincing = rows * cells.len() >= CONVINCING_VALUES;
    if is_convincing && all_floats(delimiter, below, 0) {
        // What writes 13 as `13.0` would not write the data 1 as `1`.
        let mut values = below.clone().flat_map(|row| delimiter.split(row.text));
        let pads_whole_numbers = values.any(|cell| cell.ends_with(".0") || cell.ends_with(",0"));
        return Some(counts_from(1) && pads_whole_numbers);
    }
    let is_square_below = role != Role::Points && rows == cells.len();
    let has_float_column = || {
        let mut are_floats = vec![true; cells.len()];
        for row in below.clone() {
            for (is_float, cell) in are_floats.iter_mut().zip(delimiter.split(row.text)) {
                *is_float &= !cell::is_integer(cell.trim_start_matches('-'));
            }
        }
        are_floats.contains(&true)
    };
    let is_odd = || is_square_below || cells.len() > 4 || (is_convincing && has_float_column());
    ((counts_from(0) || counts_from(1)) && is_odd()).then_some(false)
}

/// How many leading columns are an index, whatever they hold.
pub fn index_columns(table: &Table, role: Role, notes: &mut Vec<String>) -> usize {
    let delimiter = table.layout.delimiter;
    let width = table.layout.width;
    if let Some(count) = table.label_columns {
        return count;
    }
    if role.is_matrix() && has_genomic_bins(table) {
        return 3;
    }
    // A column of weights has its labels beside it. Two problems with two points each would have no header.
    if let Role::Weights { count } = role
        && width == 2
        && table.rows.clone().count() == count
        && table.names().is_some_and(|names| count != 2 || cell::names_a_key(names[0]))
        && first_cells(delimiter, &table.rows)
            .all(|label| !label.contains(['.', ',']) || !cell::is_number(label))
    {
        return 1;
    }
    if let Some(names) = table.names() {
        let count = names[..width - 1].iter().take_while(|name| cell::names_an_index(name)).count();
        // `reset_index` leaves the labels beside a new index.
        let mut seen = HashSet::new();
        let has_key = count > 0
            && count + 2 < width
            && cell::names_a_key(names[count])
            && rows_are_numbered(delimiter, &table.rows)
            && table.rows.clone().all(|row| {
                delimiter
                    .split(row.text)
                    .nth(count)
                    .is_some_and(|key| cell::is_integer(key) && seen.insert(key))
            });
        if count > 0 || delimiter != Delimiter::Blanks {
            return count + usize::from(has_key);
        }
    }
    if width == 1 || table.layout.labels > 0 {
        return 0;
    }
    // R puts row names in quotes, and numbers in none.
    let quoted = |row: &str| row.starts_with('"') && row.matches('"').count() == 2;
    if table.rows.clone().all(|row| quoted(row.text))
        && first_cells(delimiter, &table.rows).all(cell::is_integer)
    {
        return 1;
    }
    let rows = table.rows.clone().count();
    if rows == 1 || !rows_are_numbered(delimiter, &table.rows) {
        return 0;
    }
    if matches!(role, Role::Weights { count } if count == rows && count != width && width == 2) {
        return 1;
    }
    // R's header has no cell above the index, but a title can have as many words by chance.
    let floats = all_floats(delimiter, &table.rows, 1);
    let one_name_short =
        table.headers.first().is_some_and(|header| delimiter.cells(header.text).len() + 1 == width);
    if one_name_short && (floats || width > 2 && delimiter != Delimiter::Blanks) {
        notes.push("column 1 counts the rows and has no name, so it is left out".into());
        return 1;
    }
    if floats && rows > 2 && table.headers.is_empty() && !role.is_matrix() {
        notes.push("column 1 counts the rows but is taken for data; if it is an index, name it `index` in a header".into());
    }
    0
}

/// Whether each row starts with a chromosome, a start and an end, as those of a contact map do.
fn has_genomic_bins(table: &Table) -> bool {
    let bin = |line: Line| {
        let mut cells = table.layout.delimiter.split(line.text);
        let name = cells.next()?.to_owned();
        let mut place = || {
            cell::number(cells.next()?)
                .filter(|place| place.fract() == 0.0 && *place >= 0.0)
                .map(|place| place as u64)
        };
        let start = place()?;
        let end = place()?;
        (start < end).then_some((name, start, end))
    };
    let Some(bins) = table.rows.clone().map(bin).collect::<Option<Vec<_>>>() else { return false };
    let adjoining = bins
        .windows(2)
        .filter(|two| two[0].0 == two[1].0 && two[1].1.wrapping_sub(two[0].2) <= 1)
        .count();
    table.layout.width > 3
        && (bins.len() + 3 == table.layout.width
            || bins.iter().any(|(name, ..)| cell::is_name(name)))
        && bins.len() > 2
        && 2 * adjoining >= bins.len()
        && bins.iter().all(|(_, start, end)| end - start > 9)
}

/// If a first column of numbers may only label the rows, whether that is likely.
pub fn doubt_about_labels(table: &Table, role: Role) -> Option<bool> {
    let delimiter = table.layout.delimiter;
    let width = table.layout.width;
    let mut seen = HashSet::new();
    let is_key = first_cells(delimiter, &table.rows)
        .all(|label| cell::is_integer(label) && seen.insert(label));
    if !is_key || width < 2 || seen.len() < 2 || !(role.is_matrix() || role == Role::Points) {
        return None;
    }
    let counts = rows_are_numbered(delimiter, &table.rows);
    let is_square = role.is_matrix() && seen.len() + 1 == width;
    let Some(names) = table.names() else {
        return (counts && seen.len() > 2).then_some(is_square && seen.len() > 3);
    };
    let repeats = first_cells(delimiter, &table.rows)
        .zip(&names[1..])
        .all(|(label, name)| name.ends_with(label));
    Some(cell::names_a_key(names[0]) || (is_square && (counts || repeats)))
}

/// For each column, whether it is past `skipped`, has a name, and holds a word in every row.
/// Between blanks a word may be a unit, as in `12 kg`, so there none does.
pub fn word_columns(table: &Table, skipped: usize, notes: &mut Vec<String>) -> Vec<bool> {
    let delimiter = table.layout.delimiter;
    let width = table.layout.width;
    let Some(names) = table.names().filter(|_| delimiter != Delimiter::Blanks) else {
        return vec![false; width];
    };
    let mut words: Vec<_> = (0..width).map(|column| column >= skipped).collect();
    for row in table.rows.clone() {
        let mut cells = delimiter.split(row.text);
        for is_word in words.iter_mut() {
            *is_word &= cells.next().is_some_and(cell::is_name);
        }
        if !words.contains(&true) {
            break;
        }
    }
    if !words[skipped..].contains(&false) {
        return vec![false; width];
    }
    for column in (0..width).filter(|&column| words[column]) {
        let name = cell::quote(names[column]);
        notes.push(format!("column {}, {name}, holds words, so it is left out", column + 1));
    }
    words
}

pub fn first_cells<'a>(
    delimiter: Delimiter,
    rows: &Lines<'a>,
) -> impl Iterator<Item = &'a str> + use<'a> {
    rows.clone().map(move |row| delimiter.split(row.text).next().unwrap_or(""))
}

fn rows_are_numbered(delimiter: Delimiter, rows: &Lines) -> bool {
    (0..=1).any(|first| cell::count_from(first, first_cells(delimiter, rows)))
}

/// Whether no value past `skip` columns is written as an integer. pandas writes 1 as `1.0`.
fn all_floats(delimiter: Delimiter, rows: &Lines, skip: usize) -> bool {
    rows.clone().all(|row| {
        delimiter
            .split(row.text)
            .skip(skip)
            .all(|cell| !cell::is_integer(cell.trim_start_matches('-')))
    })
}
