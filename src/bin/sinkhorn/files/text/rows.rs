//! The rows of a table whose layout is known: their numbers, and their labels.

use std::collections::HashSet;

use super::cell::{self, quote};
use super::layout::Table;
use super::marks::DecimalMarks;
use crate::files::limits::{Parsed, check_count, reserve};
use crate::files::reading::{Reading, Role};

/// The numbers in the `kept` columns. The first `index_columns` may hold anything.
pub fn read(
    table: &Table,
    kept: &[usize],
    index_columns: usize,
    reading: &Reading,
) -> Parsed<Vec<f64>> {
    let layout = table.layout;
    let is_chosen = !reading.options.columns.is_empty();
    if !is_chosen {
        check_named_columns_are_filled(table)?;
    }
    let mut marks = DecimalMarks::default();
    let mut values = Vec::new();
    let mut last_row = "";
    for line in table.rows.clone() {
        last_row = line.text;
        let at = |column: usize| format!("line {}, column {}", line.number, column + 1);
        let advice = match (values.is_empty(), reading.role.is_matrix()) {
            (true, _) if matches!(reading.role, Role::Weights { .. }) => {
                "; if the line is no data, start it with #"
            }
            (true, true) => "; if it is a label, give --header-rows and --label-columns",
            (true, false) => "; if the line is no data, start it with #, or choose --columns",
            _ => "",
        };
        let cells = layout.delimiter.cells(line.text);
        check_count(values.len() + kept.len())?;
        reserve(&mut values, kept.len())?;
        if let Some(name) = cells
            .iter()
            .take(layout.labels.max(index_columns).max(1))
            .find(|cell| cell::names_a_total(cell))
        {
            return Err(format!(
                "line {}: a row named {} seems to sum up the others; delete or rename it",
                line.number,
                quote(name)
            ));
        }
        if let Some(column) = (index_columns..layout.labels.min(cells.len()))
            .find(|&column| cell::is_number(cells[column]) && !is_chosen)
        {
            return Err(format!(
                "{}: {} is a number, but other rows have none there; if it is a label, add --label-columns {}",
                at(column),
                quote(cells[column]),
                layout.labels
            ));
        }
        let row = || match cells.first().filter(|_| kept[0] > 0) {
            Some(label) if !label.is_empty() => format!(", in the row {}", quote(label)),
            _ => String::new(),
        };
        // Empty cells at its end are missing values, and do not make a row short.
        let length = match cells.len() < layout.width {
            true => layout.delimiter.split(line.text).count(),
            false => cells.len(),
        };
        for &column in kept.iter().filter(|&&column| column < length || is_chosen) {
            let cell = cells.get(column).copied().unwrap_or("");
            let value = cell::number(cell).ok_or_else(|| {
                format!("{}: {}{}{advice}", at(column), why_no_number(cell), row())
            })?;
            if let Some(rule) = reading.role.objection(value) {
                return Err(format!("{}: the value is {cell}, but {rule}", at(column)));
            }
            marks.see(cell, line)?;
            values.push(value);
        }
        if cells.len() > layout.width || (cells.len() < layout.width && !is_chosen) {
            let plural = if cells.len() == 1 { "" } else { "s" };
            return Err(format!(
                "line {}: has {} column{plural}, but other rows have {}{advice}",
                line.number,
                cells.len(),
                layout.width
            ));
        }
    }
    marks.check_commas_are_decimal(table)?;
    // What pandas calls the margins of a cross table.
    let has_margins = layout.delimiter.split(last_row).next() == Some("All");
    let is_kept = HashSet::<_>::from_iter(kept);
    if let Some(name) = table.names().into_iter().flatten().enumerate().find(|(column, name)| {
        reading.role.is_matrix()
            && (cell::names_a_total(name) || (*name == "All" && has_margins))
            && is_kept.contains(column)
    }) {
        return Err(format!(
            "column {}, {}, seems to sum up the others; delete or rename it",
            name.0 + 1,
            quote(name.1)
        ));
    }
    Ok(values)
}

/// Each row's cells in some rising columns, joined, and those of the columns that are not empty throughout.
pub fn labels(table: &Table, mut columns: Vec<usize>) -> (Vec<String>, Vec<usize>) {
    let delimiter = table.layout.delimiter;
    let leading = columns.last().map_or(0, |last| last + 1);
    let cells = |row| delimiter.split(row).take(leading);
    let mut is_filled = vec![false; leading];
    for line in table.rows.clone().take_while(|_| leading > 0) {
        for (is_filled, cell) in is_filled.iter_mut().zip(cells(line.text)) {
            *is_filled |= !cell.is_empty();
        }
    }
    columns.retain(|&column| is_filled[column]);
    // An index that only counts adds nothing to other labels.
    if columns.len() > 1
        && cell::count_from(
            0,
            table.rows.clone().filter_map(|line| delimiter.split(line.text).nth(columns[0])),
        )
    {
        columns.remove(0);
    }
    let rows = table.rows.clone().take_while(|_| !columns.is_empty());
    let labels = rows.map(|line| {
        let cells: Vec<_> = cells(line.text).collect();
        let label = |&column: &usize| cell::label(cells.get(column).unwrap_or(&""));
        columns.iter().map(label).collect::<Vec<_>>().join(" ")
    });
    (labels.collect(), columns)
}

/// Empty cells at the end of a row are dropped, but not from under a name.
fn check_named_columns_are_filled(table: &Table) -> Parsed<()> {
    let delimiter = table.layout.delimiter;
    let width = table.layout.width;
    if let (Some(header), Some(row)) = (table.headers.first(), table.rows.clone().next())
        && let Some(name) = delimiter.cells(header.text).get(width)
        && delimiter.split(row.text).nth(width) == Some("")
    {
        return Err(format!(
            "line {}, column {}: the value of {} is missing",
            row.number,
            width + 1,
            quote(name)
        ));
    }
    Ok(())
}

fn why_no_number(cell: &str) -> String {
    let ungrouped = cell.replace([',', '.', '\'', ' ', '\u{a0}', '\u{202f}'], "");
    if cell.is_empty() {
        "the value is missing".into()
    } else if cell::is_missing(cell) {
        format!("the value is missing ({cell})")
    } else if cell::is_integer(ungrouped.trim_start_matches('-')) {
        format!("{} is not a number (use one delimiter, and no thousands separators)", quote(cell))
    } else {
        format!("{} is not a number", quote(cell))
    }
}
