//! Arrays that hold one item for all problems, or along a leading axis one item for each.

use std::path::{Path, PathBuf};

use sinkhorn_wgpu::Matrix;

use crate::failure::{Failure, Result};
use crate::files::{Array, MAX_VALUES, describe};

const MAX_PROBLEMS: usize = 1 << 20;

pub struct Stack {
    /// Of one item.
    pub shape: Vec<usize>,
    /// The length of the leading axis, if there is one.
    count: Option<usize>,
    values: Vec<f64>,
}

impl Stack {
    /// Takes the last `axes` axes for an item. There is at most one more.
    pub fn new(Array { mut shape, values, .. }: Array, axes: usize) -> Self {
        let count = (shape.len() > axes).then(|| shape.remove(0));
        Self { shape, count, values }
    }

    /// Points or costs. A plain list is a column: points on a line.
    pub fn matrices(mut array: Array, path: &Path) -> Result<Self> {
        if array.shape.len() > 3 {
            let shape = describe(&array.shape);
            return Err(Failure::file(
                path,
                format_args!("has the shape {shape}; expected 2 axes, or 3 for a batch"),
            ));
        }
        array.shape.resize(array.shape.len().max(2), 1);
        Ok(Self::new(array, 2))
    }

    /// Weights for `count` points: a list, a row, a column, or a row for each problem.
    pub fn weights(mut array: Array, count: usize, side: &str, path: &Path) -> Result<Self> {
        let is_list = array.shape.iter().filter(|&&length| length > 1).count() <= 1;
        let found = describe(&array.shape);
        array.shape = match array.shape[..] {
            _ if is_list && array.values.len() == count => vec![count],
            [problems, length] | [problems, length, 1] if length == count => vec![problems, count],
            _ if is_list => {
                let found = array.values.len();
                return Err(Failure::file(
                    path,
                    format_args!("has {found} weights for {count} {side} points"),
                ));
            }
            _ => {
                return Err(Failure::file(
                    path,
                    format_args!(
                        "has the shape {found}; expected {count} {side} weights, or a row of {count} for each problem"
                    ),
                ));
            }
        };
        Ok(Self::new(array, 1))
    }

    /// Potentials of the shape `each`, for all problems or for each of a batch.
    pub fn potentials(
        array: Array,
        each: &[usize],
        problems: Option<usize>,
        path: &Path,
    ) -> Result<Self> {
        let stacked: Vec<_> = problems.into_iter().chain(each.iter().copied()).collect();
        if array.shape != each && array.shape != stacked {
            let found = describe(&array.shape);
            let needed = describe(&stacked);
            return Err(Failure::file(
                path,
                format_args!("has {found} potentials, but this problem has {needed}"),
            ));
        }
        Ok(Self::new(array, each.len()))
    }

    /// Puts the values of each item in this order.
    pub fn reorder(&mut self, places: &[usize]) {
        self.values = self
            .values
            .chunks(places.len())
            .flat_map(|item| places.iter().map(|&place| item[place]))
            .collect();
    }

    /// Equal weights for `count` points, which total 1 once some are `cleared`.
    pub fn equal(count: usize, cleared: usize) -> Self {
        Self::new(Array::new(vec![count], vec![1.0 / (count - cleared).max(1) as f64; count]), 1)
    }

    /// Sets these values of each item to 0.
    pub fn clear(&mut self, places: &[usize]) {
        let size = self.values.len() / self.len();
        for item in self.values.chunks_mut(size) {
            for &place in places.iter() {
                item[place] = 0.0;
            }
        }
    }

    pub fn len(&self) -> usize {
        self.count.unwrap_or(1)
    }

    /// The item of problem `index`. A lone item serves them all.
    pub fn item(&self, index: usize) -> &[f64] {
        let size = self.values.len() / self.len();
        &self.values[index % self.len() * size..][..size]
    }

    /// The items of [`Self::matrices`]. A lone one may be large, and is not copied.
    pub fn into_matrices(self) -> Result<Vec<Matrix>> {
        let rows = self.shape[0];
        let columns = self.shape[1];
        if self.len() == 1 {
            return Ok(vec![Matrix::new(rows, columns, self.values)?]);
        }
        (0..self.len())
            .map(|index| Ok(Matrix::from_slice(rows, columns, self.item(index))?))
            .collect()
    }
}

/// The length of the leading axis, on which all inputs must agree, and the file that set it.
#[derive(Default)]
pub struct BatchSize(Option<(usize, PathBuf)>);

impl BatchSize {
    pub fn get(&self) -> Option<usize> {
        self.0.as_ref().map(|(count, _)| *count)
    }

    /// As in NumPy, an axis of length 1 agrees with any other.
    pub fn admit(&mut self, stack: Stack, path: &Path) -> Result<Stack> {
        match (stack.count, &self.0) {
            (Some(count), None | Some((1, _))) => self.0 = Some((count, path.to_owned())),
            (Some(count), Some((known, other))) if count != 1 && count != *known => {
                return Err(Failure::file(
                    path,
                    format_args!(
                        "is a batch of {count}, but {} is a batch of {known}",
                        other.display()
                    ),
                ));
            }
            _ => {}
        }
        Ok(stack)
    }
}

/// Small files can ask for a huge batch, since a shared input counts once for each problem.
pub fn check_fits(problems: usize, values_each: usize) -> Result<()> {
    if problems > MAX_PROBLEMS || problems > 1 && problems.saturating_mul(values_each) > MAX_VALUES
    {
        return Err(Failure::input(format_args!(
            "a batch of {problems} problems with {values_each} numbers each is over the limit of \
             {MAX_PROBLEMS} problems and {MAX_VALUES} numbers; split it"
        )));
    }
    Ok(())
}
