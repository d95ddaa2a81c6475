//! Gathers the chosen fields of a cloud's points.

use crate::files::array::Array;
use crate::files::labels::list;
use crate::files::limits::{Parsed, check_count, reserve};
use crate::files::reading::Reading;

pub struct Vertices {
    /// The places of the chosen fields among all.
    pub fields: Vec<usize>,
    array: Array,
    count: usize,
    /// Those that a scanner has marked as missing.
    missing: usize,
}

impl Vertices {
    /// Chooses x, y and z, unless the user has chosen others.
    pub fn new(names: &[&str], reading: &mut Reading) -> Parsed<Self> {
        let usual = ["x", "y", "z"]
            .into_iter()
            .filter_map(|axis| names.iter().position(|name| name.eq_ignore_ascii_case(axis)));
        let fields = reading.choose(names, names.len(), usual.collect())?;
        if fields.is_empty() {
            return Err(format!(
                "has no x, y or z; choose among {} with --columns",
                list(names.iter().copied())
            ));
        }
        let chosen: Vec<String> = fields.iter().map(|&field| names[field].to_owned()).collect();
        reading
            .findings
            .push(format!("{} of its vertices", list(chosen.iter().map(String::as_str))));
        Ok(Self {
            fields,
            array: Array { labels: [Vec::new(), chosen], ..Array::default() },
            count: 0,
            missing: 0,
        })
    }

    /// `field` gives a value by its place. With `has_gaps`, a point whose first is NaN is left out.
    pub fn push(
        &mut self,
        field: impl Fn(usize) -> Option<f64>,
        has_gaps: bool,
        reading: &Reading,
    ) -> Parsed<()> {
        self.count += 1;
        if has_gaps && field(self.fields[0]).is_some_and(f64::is_nan) {
            self.missing += 1;
            return Ok(());
        }
        check_count(self.array.values.len() + self.fields.len())?;
        reserve(&mut self.array.values, self.fields.len())?;
        for (&place, name) in self.fields.iter().zip(&self.array.labels[1]) {
            let at = || format!("vertex {}, {name}", self.count);
            let value = field(place).ok_or_else(|| format!("{}: there is no number", at()))?;
            self.array.values.push(reading.check(value, at)?);
        }
        Ok(())
    }

    pub fn finish(self, faces: Vec<Vec<u32>>, reading: &mut Reading) -> Parsed<Array> {
        let count = self.count - self.missing;
        if count == 0 {
            return Err("holds no points".into());
        }
        if faces.iter().flatten().any(|&corner| corner as usize >= count) {
            return Err(format!("has a face with a corner beyond its {count} vertices"));
        }
        if self.missing > 0 {
            reading.findings.push(format!("{} missing points left out", self.missing));
        }
        Ok(Array { shape: vec![count, self.fields.len()], faces, ..self.array })
    }
}
