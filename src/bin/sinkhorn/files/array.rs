//! What a file turns out to hold.

use super::triplets::Triplets;

#[derive(Debug, PartialEq)]
pub enum Content {
    Dense(Array),
    Sparse(Triplets),
}

/// Numbers in C order. There is at least one.
#[derive(Debug, Default, PartialEq)]
pub struct Array {
    pub shape: Vec<usize>,
    pub values: Vec<f64>,
    /// Those of the rows and those of the columns. Either may be empty.
    pub labels: [Vec<String>; 2],
    /// The heading of the rows' labels.
    pub corner: String,
    /// If the first column may only label the rows, whether that is likely.
    pub doubt: Option<bool>,
    /// A mesh's, each as the rows of its corners.
    pub faces: Vec<Vec<u32>>,
    /// If it is only some of a file's rows: the first of them, and how many the file has.
    pub window: Option<[usize; 2]>,
}

impl Array {
    pub fn new(shape: Vec<usize>, values: Vec<f64>) -> Self {
        Self { shape, values, ..Self::default() }
    }

    /// That of the whole file.
    pub fn full_shape(&self) -> Vec<usize> {
        let mut shape = self.shape.clone();
        if let Some([_, rows]) = self.window {
            shape[0] = rows;
        }
        shape
    }

    /// Text has no way to hold a plain list but as a row or a column.
    pub fn is_line(&self) -> bool {
        matches!(self.shape[..], [] | [_] | [1, _] | [_, 1])
    }

    /// The length of the last axis, under the likelier reading and under the other.
    pub fn widths(&self) -> [usize; 2] {
        let width = if self.shape.len() < 2 { 1 } else { self.shape[self.shape.len() - 1] };
        self.doubt.map_or([width; 2], |is_likely| {
            [width - usize::from(is_likely), width - usize::from(!is_likely)]
        })
    }

    /// Of an array with two axes.
    pub fn column(&self, column: usize) -> impl Iterator<Item = f64> {
        self.values[column..].iter().step_by(self.shape[1]).copied()
    }

    /// Keeps these columns, which are its last axis, in this order.
    pub fn select(&mut self, columns: &[usize]) {
        let Some(width) = self.shape.last_mut() else { return };
        let rows = self.values.chunks(std::mem::replace(width, columns.len()));
        self.values = rows.flat_map(|row| columns.iter().map(|&column| row[column])).collect();
        self.labels[1] =
            columns.iter().filter_map(|&column| self.labels[1].get(column).cloned()).collect();
    }

    /// Makes the first column the labels of the rows.
    pub fn label_rows(&mut self) {
        self.labels[0] = self.column(0).map(|label| label.to_string()).collect();
        self.corner = self.labels[1].first().cloned().unwrap_or_default();
        self.select(&Vec::from_iter(1..self.shape[1]));
    }
}

/// A shape for messages, such as `3 × 2`.
pub fn describe(shape: &[usize]) -> String {
    if shape.is_empty() {
        return "1".to_owned();
    }
    let sides: Vec<_> = shape.iter().map(usize::to_string).collect();
    sides.join(" × ")
}
