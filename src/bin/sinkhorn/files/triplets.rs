//! A sparse matrix, as a list of its entries.

use super::limits::{Parsed, check_count, reserve};
use super::reading::{Layout, Reading, Role};

/// A side may have this many points more than there are entries. Beyond that, a small file could ask
/// for a great deal of memory.
const MOST_EMPTY: usize = 1 << 24;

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
        entries.iter_mut().for_each(|(i, j, _)| (*i, *j) = (*i - first, *j - first));
        reading.findings.push(format!("triplets that count from {first}"));
        let shape = entries
            .iter()
            .fold([0; 2], |[m, n], &(i, j, _)| [m.max(i as usize + 1), n.max(j as usize + 1)]);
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
        let triplets = Self::new(shape, entries)?;
        if is_guessed || reading.options.layout == Some(Layout::Triangle) {
            triplets.mirrored(reading)
        } else {
            Ok(triplets)
        }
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
        let (count, mut values) = (self.shape[0].saturating_mul(self.shape[1]), Vec::new());
        check_count(count)?;
        reserve(&mut values, count)?;
        values.resize(count, if role == Role::Costs { f64::INFINITY } else { 0.0 });
        for &(i, j, value) in &self.entries {
            let entry = &mut values[i as usize * self.shape[1] + j as usize];
            *entry = if role == Role::Costs { value } else { *entry + value };
        }
        Ok(values)
    }
}

/// The number of a row or a column, if a value can be one.
pub fn index(value: f64) -> Option<u32> {
    (value.fract() == 0.0 && (0.0..2e9).contains(&value)).then_some(value as u32)
}
