//! From a file to one side's weights, in the order of its points.

use std::mem::take;

use super::stack::Stack;
use crate::console;
use crate::failure::{Failure, Result};
use crate::files::{Reader, WeightsFile, are_numbering, places_by_name};

/// `labels` are those of the points, if they have any. The rows and columns of a sparse matrix `are_numbered`.
pub fn weights(
    file: &WeightsFile,
    side: &str,
    (count, labels, are_numbered): (usize, &[String], bool),
    reader: &mut Reader,
) -> Result<Stack> {
    let path = file.path();
    let mut array = reader.weights(file, count, labels)?;
    let [of_rows, of_columns] = take(&mut array.labels);
    let own = if array.shape.get(1) == Some(&1) && count > 1 { of_rows } else { of_columns };
    let mut stack = Stack::weights(array, count, side, path)?;
    if own.len() != count || count == 1 {
        return Ok(stack);
    }
    let first = usize::from(!own.iter().any(|label| label == "0"));
    let numbers = Vec::from_iter(
        (first..first + count)
            .take_while(|_| are_numbered && labels.is_empty())
            .map(|number| number.to_string()),
    );
    let labels = if numbers.is_empty() { labels } else { &numbers };
    match places_by_name(labels, &own) {
        Ok(places) if !labels.is_empty() => {
            stack.reorder(&places);
            reader.remark(path, format!("matched to the {side} points by name"));
        }
        Err(label) if !are_numbering(&own) && !are_numbering(labels) => {
            return Err(Failure::file(
                path,
                format_args!(
                    "its names do not match those of the {side} points: {label:?} is missing or repeated. To match by position, leave the names out"
                ),
            ));
        }
        _ => {
            if !are_numbering(&own) {
                console::note(format_args!(
                    "note: {}: the {side} points have no names, so its weights are taken in their order",
                    path.display()
                ));
            }
            reader.remark(path, format!("matched to the {side} points by position"));
        }
    }
    Ok(stack)
}
