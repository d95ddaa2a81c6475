//! A sparse matrix, as a list of its entries.

use std::collections::BTreeSet;

use super::limits::{Parsed, check_count, reserve};
use super::reading::{Layout, Reading, Role};

/// A side may have this many points more than there are entries. Beyond that, a small file could ask
/// for a great deal of memory.
const MOST_EMPTY: usize = 1 << 24;
/// With more rows than this for each entry, their numbers are unlikely to be meant as a count.
const SPARSEST_COUNTING: usize = 100;

pub type Entry = (u32, u32, f64);

#[derive(Debug, Default, PartialEq)]
pub struct Triplets {
    pub shape: [usize; 2],
    /// Rows and columns count from 0.
    pub entries: Vec<Entry>,
    /// Those of the rows and those of the columns. Either may be empty.
    pub labels: [Vec<String>; 2],
}

impl Triplets {
    pub fn new(shape: [usize; 2], entries: Vec<Entry>) -> Parsed<Self> {
        if shape.contains(&0) || shape.iter().any(|&side| side > entries.len() + MOST_EMPTY) {
            return Err(format!(
                "has the shape {} × {} for {} entries; a side must have from 1 to {MOST_EMPTY} points more than that",
                shape[0],
                shape[1],
                entries.len()
            ));
        }
        Ok(Self { shape, entries, ..Self::default() })
    }

    /// From entries that come with no shape, and may count from 0 or from 1.
    pub fn of_numbered(mut entries: Vec<Entry>, reading: &mut Reading) -> Parsed<Self> {
        let first = u32::from(entries.iter().all(|&(i, j, _)| i > 0 && j > 0));
        let shape = entries.iter().fold([0; 2], |[m, n], &(i, j, _)| {
            [m.max((i - first) as usize + 1), n.max((j - first) as usize + 1)]
        });
        let [above, below] =
            [true, false].map(|above| entries.iter().any(|&(i, j, _)| i != j && (i < j) == above));
        // A triangular kernel has no scaling, so it is not what was meant. Triangular costs may be.
        let is_guessed = reading.options.layout.is_none() && above != below;
        if is_guessed && reading.role == Role::Costs {
            return Err("holds only one triangle of a matrix; add --layout triangle to mirror it, or --layout triplets to forbid the other".into());
        }
        if is_guessed {
            reading.notes.push("it holds one triangle, which is mirrored; to keep it as it is, add --layout triplets".into());
        }
        let is_triangle = is_guessed || reading.options.layout == Some(Layout::Triangle);
        let longest = shape[0].max(shape[1]);
        let triplets = if longest > entries.len() + MOST_EMPTY {
            reading.findings.push("triplets with labels".into());
            reading.notes.push("its numbers are too large to count rows, so they are taken for labels, such as positions; only those that occur are kept".into());
            Self::labelled_by_number(entries, is_triangle)
        } else {
            reading.findings.push(format!("triplets that count from {first}"));
            if longest / SPARSEST_COUNTING > entries.len() {
                reading.notes.push(format!("its numbers count {longest} rows or columns, nearly all empty; if they are labels, such as positions, head its columns `from to value`"));
            }
            for (i, j, _) in &mut entries {
                *i -= first;
                *j -= first;
            }
            Self::new(shape, entries)?
        };
        if is_triangle { triplets.mirrored(reading) } else { Ok(triplets) }
    }

    /// With a row and a column for each number that occurs, in rising order. A triangle's sides share theirs.
    fn labelled_by_number(mut entries: Vec<Entry>, is_triangle: bool) -> Self {
        let mut rows = BTreeSet::new();
        let mut columns = BTreeSet::new();
        for &(i, j, _) in &entries {
            rows.insert(i);
            columns.insert(j);
        }
        if is_triangle {
            rows.append(&mut columns);
            columns.clone_from(&rows);
        }
        let numbers = [rows, columns].map(Vec::from_iter);
        for (i, j, _) in &mut entries {
            *i = numbers[0].partition_point(|number| number < i) as u32;
            *j = numbers[1].partition_point(|number| number < j) as u32;
        }
        let labels = numbers.map(|side| Vec::from_iter(side.iter().map(u32::to_string)));
        Self { shape: labels.each_ref().map(Vec::len), entries, labels }
    }

    /// Adds the other triangle.
    pub fn mirrored(mut self, reading: &mut Reading) -> Parsed<Self> {
        let count = self.entries.len();
        check_count(2 * count)?;
        reserve(&mut self.entries, count)?;
        for place in 0..count {
            let (i, j, value) = self.entries[place];
            self.entries.extend((i != j).then_some((j, i, value)));
        }
        reading.findings.push("one triangle, mirrored".into());
        Ok(Self { shape: [self.shape[0].max(self.shape[1]); 2], ..self })
    }

    /// Its values in C order. What is left out is 0, or as a cost infinite.
    pub fn dense(&self, role: Role) -> Parsed<Vec<f64>> {
        let count = self.shape[0].saturating_mul(self.shape[1]);
        let mut values = Vec::new();
        check_count(count)?;
        reserve(&mut values, count)?;
        values.resize(count, if role == Role::Costs { f64::INFINITY } else { 0.0 });
        for &(i, j, value) in &self.entries {
            let entry = &mut values[i as usize * self.shape[1] + j as usize];
            if role == Role::Costs && entry.is_finite() {
                return Err(format!("has two entries at row {i}, column {j}; they count from 0"));
            }
            *entry = if role == Role::Costs { value } else { *entry + value };
        }
        Ok(values)
    }
}

/// The number of a row or a column, if a value can be one.
pub fn index(value: f64) -> Option<u32> {
    (value.fract() == 0.0 && (0.0..2e9).contains(&value)).then_some(value as u32)
}
