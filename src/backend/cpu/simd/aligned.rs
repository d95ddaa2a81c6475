use super::float::Float;
use super::strip::CELL;

/// Values that start on a cache line, so that no vector straddles two.
#[derive(Default)]
pub(crate) struct Aligned<T>(Vec<T>);

impl<T: Float> Aligned<T> {
    /// Room for `len` values. It keeps them unless it has to grow, when they are zero.
    pub fn take(&mut self, len: usize) -> &mut [T] {
        if self.0.len() < len + CELL {
            self.0 = vec![T::default(); len + CELL];
        }
        let skip = self.0.as_ptr().align_offset(64).min(CELL);
        &mut self.0[skip..][..len]
    }

    /// The most that was ever taken.
    pub fn values(&self) -> &[T] {
        &self.0[self.0.as_ptr().align_offset(64).min(CELL)..][..self.0.len() - CELL]
    }
}
