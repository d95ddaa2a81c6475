//! Delimited text, as people and their programs save it.
//!
//! Only what stands above the first row may be skipped. From there on, every line that is no comment
//! is a whole row or an error. A skipped line that could have been a row gets a note. Each step passes over the text a fixed number of times.

mod cell;
mod entries;
mod index;
mod layout;
mod lines;
mod marks;
mod rows;
mod scan;
mod skipped;

pub use cell::{is_missing, number, quote};
pub use lines::{decode, is_text, with_newlines};

use std::collections::HashSet;

use super::array::{Array, Content};
use super::labels::{are_numbering, list};
use super::limits::Parsed;
use super::reading::Reading;
use layout::Table;
use lines::{Line, Lines};

/// Gives an array of rows and columns, or the entries of a sparse matrix.
pub fn read(bytes: &[u8], reading: &mut Reading) -> Parsed<Content> {
    let text = decode(bytes);
    let uncounted = scan::without_counts(&text, reading)?;
    let lines = Lines::new(uncounted.as_deref().unwrap_or(&text));
    let mut table = Table::find(lines.clone(), reading)?;
    let role = reading.role;
    let notes = &mut reading.notes;
    if reading.options.header_rows.is_none() {
        table.note_doubtful_title(notes);
        index::take_numeric_labels(&mut table, role, notes);
        index::take_column_numbers(&mut table, role, notes);
    }
    let index_columns = index::index_columns(&table, role, notes);
    entries::check_for_lost_banner(&table, reading)?;
    if let Some(triplets) = entries::read(&table, index_columns, reading)? {
        let has_labels = !triplets.labels[0].is_empty();
        skipped::note_possible_rows(&table, &lines, has_labels, &mut reading.notes);
        return Ok(Content::Sparse(triplets));
    }

    let width = table.layout.width;
    let skipped = table.layout.labels.max(index_columns);
    let names = table.names_beside(skipped);
    let is_chosen = !reading.options.columns.is_empty();
    let mut unused = Vec::new();
    let holds_words = index::word_columns(
        &table,
        skipped,
        if is_chosen { &mut unused } else { &mut reading.notes },
    );
    let mut usual: Vec<_> = (skipped..width).filter(|&column| !holds_words[column]).collect();
    usual.truncate(scan::coordinates(usual.len(), uncounted.is_some(), reading));
    let kept = reading.choose(&names, width, usual)?;
    let values = rows::read(&table, &kept, index_columns, reading)?;
    skipped::note_possible_rows(&table, &lines, !kept.contains(&0), &mut reading.notes);

    let mut array = Array::new(vec![values.len() / kept.len(), kept.len()], values);
    array.labels[1] =
        kept.iter().filter_map(|&column| Some(cell::label(names.get(column)?))).collect();
    let has_names = |header: &&Line| table.layout.delimiter.cells(header.text) == names;
    let header = table.headers.iter().find(has_names).or(table.headers.first());
    if let Some(header) = header.filter(|_| !names.is_empty()) {
        reading.findings.push(format!(
            "columns {} from line {}",
            list(array.labels[1].iter().map(String::as_str)),
            header.number
        ));
    }
    let is_kept = HashSet::<_>::from_iter(&kept);
    let is_keyed = is_chosen && names.first().is_some_and(|name| cell::names_a_key(name));
    let mut labelling = (0..skipped.max(is_keyed.into()))
        .filter(|column| !is_kept.contains(column))
        .collect::<Vec<_>>();
    (array.labels[0], labelling) = rows::labels(&table, labelling);
    // Names say more than the index that pandas has put before them.
    if let Some(words) =
        holds_words.iter().position(|&words| words).filter(|_| are_numbering(&array.labels[0]))
    {
        let (labels, column) = rows::labels(&table, vec![words]);
        if labels.iter().collect::<HashSet<_>>().len() == labels.len() {
            array.labels[0] = labels;
            labelling = column;
        }
    }
    if let Some((&first, &last)) = labelling.first().zip(labelling.last()) {
        array.corner = names.get(first).copied().map(cell::label).unwrap_or_default();
        reading.findings.push(if first == last {
            format!("row labels in column {}", first + 1)
        } else {
            format!("row labels in columns {} to {}", first + 1, last + 1)
        });
        if index_columns == 0 && last < skipped && names.is_empty() {
            reading.notes.push(format!("column {skipped} holds names, so it is left out"));
        }
    }
    if kept[0] == 0
        && kept.len() > 1 + usize::from(reading.options.weight_column.is_some())
        && !is_chosen
        && table.label_columns.is_none()
    {
        array.doubt = index::doubt_about_labels(&table, role);
    }
    Ok(Content::Dense(array))
}
