//! One rank's share of the problem that the files make.

use std::ops::Range;

use super::setting::Setting;
use crate::failure::{Failure, Result};
use crate::ranks::Ranks;

/// Leaves the geometry with this rank's rows, and returns them. All else stays that of the whole problem.
pub fn keep_own_rows(setting: &mut Setting, ranks: &Ranks) -> Result<Range<usize>> {
    let [m, n] = setting.shapes.each_ref().map(|shape| shape.iter().product::<usize>());
    let rows = ranks.rows(m);
    let size = ranks.cluster.size() as f64;
    let mut totals = [m as f64, n as f64];
    ranks.cluster.sum(&mut totals)?;
    if totals != [m, n].map(|len| len as f64 * size) {
        return Err(Failure::input(
            "the ranks have read problems of different shapes; all must see the same files",
        ));
    }

    let first = setting.first_row.unwrap_or(0);
    let own = if rows.is_empty() { 0..0 } else { rows.start - first..rows.end - first };
    for geometry in &mut setting.geometries {
        *geometry = geometry.rows(own.clone())?;
    }
    // A row is empty if the rank that has read it says so, and a column if all do.
    let mut votes = vec![0.0; m + n];
    for &i in setting.empty[0].iter() {
        votes[first + i] = size;
    }
    for &j in setting.empty[1].iter() {
        votes[m + j] = 1.0;
    }
    ranks.cluster.sum(&mut votes)?;
    setting.empty = [&votes[..m], &votes[m..]]
        .map(|votes| (0..votes.len()).filter(|&k| votes[k] >= size).collect());
    Ok(rows)
}
