//! Tables whose rows are the entries of a sparse matrix: a row, a column and a value.

use std::collections::HashMap;

use super::cell::{self, quote};
use super::index::first_cells;
use super::layout::Table;
use super::lines::Line;
use super::marks::DecimalMarks;
use crate::files::limits::{Parsed, check_count, reserve};
use crate::files::reading::{Layout, Reading};
use crate::files::triplets::{Triplets, index};

/// Headings of the first two columns: for numbers that count rows and columns, and for labels.
const NUMBERED: [[&str; 2]; 4] = [["i", "j"], ["row", "col"], ["row", "column"], ["bin1", "bin2"]];
const LABELLED: [[&str; 2]; 7] = [
    ["origin", "destination"],
    ["origin", "dest"],
    ["orig", "dest"],
    ["from", "to"],
    ["source", "target"],
    ["src", "dst"],
    ["o", "d"],
];
/// A matrix of counts with three columns is not sorted by its first two for this many rows by chance.
const CONVINCING_ROWS: usize = 40;

/// The matrix, if the three columns after the `skipped` ones are its entries.
pub fn read(table: &Table, skipped: usize, reading: &mut Reading) -> Parsed<Option<Triplets>> {
    let delimiter = table.layout.delimiter;
    let is_asked = matches!(reading.options.layout, Some(Layout::Triplets | Layout::Triangle));
    let skipped = if table.layout.width == 3 { 0 } else { skipped };
    if !reading.role.is_matrix()
        || table.layout.width != skipped + 3
        || reading.options.layout == Some(Layout::Table)
    {
        return if is_asked {
            Err(format!("holds no triplets: its rows have {} columns, not 3", table.layout.width))
        } else {
            Ok(None)
        };
    }
    // pandas writes a stacked table with two empty headings, and a 0 above its values.
    let is_stacked = |line: &Line| delimiter.split(line.text).take(2).all(str::is_empty);
    let first = table.rows.clone().next().map_or(0, |line| line.number);
    let rows = || {
        table.rows.clone().skip_while(|line| line.number == first && is_stacked(line)).map(|line| {
            let mut cells = delimiter.split(line.text).skip(skipped);
            (line, [(); 3].map(|()| cells.next().unwrap_or("")), cells.all(str::is_empty))
        })
    };
    let has_named_rows = skipped > 0 && first_cells(delimiter, &table.rows).any(cell::is_name);
    let names = table
        .names()
        .filter(|_| !has_named_rows)
        .map(|names| [0, 1].map(|k| names[skipped + k].to_lowercase()));
    let has_headings = |known: &[[&str; 2]]| {
        names.iter().any(|names| known.iter().any(|pair| are_headings(names, pair)))
    };
    let is_labelled = has_headings(&LABELLED)
        || (skipped == 0
            && table
                .headers
                .iter()
                .copied()
                .take(1)
                .chain(table.rows.clone().take(1))
                .any(|line| is_stacked(&line))
            && rows().all(|(_, cells, _)| !cells[0].is_empty())
            && rows().next().is_some())
        || (0..2).all(|k| rows().take(32).any(|(_, cells, _)| cell::is_name(cells[k])));
    let numbered =
        |cell: &str| if is_asked { index(cell::number(cell)?) } else { cell.parse().ok() };
    if !is_labelled && !is_asked && !has_headings(&NUMBERED) {
        let Some(places) = rows()
            .map(|(_, [i, j, _], _)| numbered(i).zip(numbered(j)))
            .collect::<Option<Vec<_>>>()
        else {
            return Ok(None);
        };
        if !are_entries(places, rows().all(|(_, cells, _)| !cell::is_integer(cells[2])))? {
            return Ok(None);
        }
        reading.notes.push("its rows are taken for the entries of a sparse matrix; if they are those of a matrix, add --layout table".into());
    }

    let mut entries = Vec::new();
    let mut marks = DecimalMarks::default();
    let mut labels = [Labels::default(), Labels::default()];
    let is_triangle = reading.options.layout == Some(Layout::Triangle);
    for (line, cells @ [_, _, value], is_whole) in rows() {
        let [i, j] = [0, 1].map(|k| {
            if is_labelled {
                labels[if is_triangle { 0 } else { k }].place(cells[k])
            } else {
                numbered(cells[k])
            }
        });
        let Some(((i, j), number)) = i.zip(j).zip(cell::number(value)).filter(|_| is_whole) else {
            return Err(format!(
                "line {}: expected a row, a column and a value, but found {}",
                line.number,
                quote(line.text)
            ));
        };
        marks.see(value, line)?;
        check_count(entries.len())?;
        reserve(&mut entries, 1)?;
        entries.push((i, j, reading.check(number, || format!("line {}", line.number))?));
    }
    marks.check_commas_are_decimal(table)?;
    if !is_labelled {
        return Triplets::of_numbered(entries, reading).map(Some);
    }
    reading.findings.push("triplets with labels".into());
    let [rows, columns] = labels.map(Labels::sorted);
    let columns = if is_triangle { rows.clone() } else { columns };
    entries
        .iter_mut()
        .for_each(|(i, j, _)| (*i, *j) = (rows.1[*i as usize], columns.1[*j as usize]));
    let triplets =
        Triplets { shape: [rows.0.len(), columns.0.len()], entries, labels: [rows.0, columns.0] };
    if is_triangle { triplets.mirrored(reading) } else { Ok(triplets) }.map(Some)
}

/// Without its banner, the line with a Matrix Market file's sizes would pass for a row or an entry.
pub fn check_for_lost_banner(table: &Table, reading: &mut Reading) -> Parsed<()> {
    let mut rows = table.rows.clone();
    let Some(first) = rows.next().filter(|_| reading.role.is_matrix() && table.layout.width == 3)
    else {
        return Ok(());
    };
    let whole = |line: Line| -> [Option<usize>; 3] {
        let mut cells = table.layout.delimiter.split(line.text);
        [(); 3].map(|()| cells.next()?.parse().ok())
    };
    let [Some(m), Some(n), Some(count)] = whole(first) else { return Ok(()) };
    let is_entry =
        |line| matches!(whole(line), [Some(i @ 1..), Some(j @ 1..), _] if i <= m && j <= n);
    if count == 0 || !rows.clone().all(is_entry) || rows.count() != count {
        return Ok(());
    }
    let advice = "put `%%MatrixMarket matrix coordinate real general` above it";
    if reading.extension == "mtx" && reading.options.layout.is_none() {
        return Err(format!(
            "has no banner; {advice}, or give --layout to read every line as data"
        ));
    }
    reading.notes.push(format!(
        "line {} is taken for data; if it holds the sizes of a Matrix Market file, {advice}",
        first.number
    ));
    Ok(())
}

/// Whether two headings are this pair, or that with one suffix, as in `from_id,to_id`.
fn are_headings(names: &[String; 2], pair: &[&str; 2]) -> bool {
    let [first, second] = [0, 1].map(|k| names[k].strip_prefix(pair[k]));
    first == second
        && first.is_some_and(|suffix| suffix == "id" || !suffix.starts_with(char::is_alphanumeric))
}

/// Whether two columns of whole numbers are the places of entries, or else two columns of a matrix.
fn are_entries(mut places: Vec<(u32, u32)>, are_floats: bool) -> Parsed<bool> {
    let is_sorted = places.is_sorted() || places.is_sorted_by_key(|&(i, j)| (j, i));
    let count = places.len();
    places.sort_unstable();
    places.dedup();
    // Entries share their rows, and leave few rows out.
    let rows = places.chunk_by(|a, b| a.0 == b.0).count();
    let is_compact = places.last().is_some_and(|&(last, _)| last as usize <= 4 * rows);
    match places.len() == count
        && count > 3
        && rows < count
        && (is_sorted || are_floats || is_compact)
    {
        true if is_sorted && (are_floats || count >= CONVINCING_ROWS) => Ok(true),
        true => Err(format!(
            "is a matrix of {count} × 3, or {count} entries of a sparse one; add --layout table or --layout triplets"
        )),
        false => Ok(false),
    }
}

#[derive(Default)]
struct Labels<'a>(HashMap<&'a str, u32>);

impl<'a> Labels<'a> {
    /// In the order of their first use.
    fn place(&mut self, label: &'a str) -> Option<u32> {
        let next = self.0.len() as u32;
        (!label.is_empty()).then(|| *self.0.entry(label).or_insert(next))
    }

    /// The labels in order, numbers by their size, and where each place has gone.
    fn sorted(self) -> (Vec<String>, Vec<u32>) {
        let mut labels = Vec::from_iter(self.0);
        labels
            .sort_unstable_by_key(|&(label, _)| (label.parse::<u64>().unwrap_or(u64::MAX), label));
        let mut places = vec![0; labels.len()];
        for (new, &(_, old)) in (0..).zip(&labels) {
            places[old as usize] = new;
        }
        (labels.into_iter().map(|(label, _)| cell::label(label)).collect(), places)
    }
}
