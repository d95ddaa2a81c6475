use super::float::Float;
use super::strip::CELL;

/// Values that start on a cache line, so that no vector straddles two.
#[derive(Default)]
pub(crate) struct Aligned<T>(Vec<T>);

impl<T: Float> Aligned<T> {
    /// A slice of `len` values. They are the earlier ones, or zeros if the buffer had to grow.
    pub fn take(&mut self, len: usize) -> &mut [T] {
        if self.0.len() < len + CELL {
            self.0 = vec![T::default(); len + CELL];
        }
        let skip = self.0.as_ptr().align_offset(64).min(CELL);
        &mut self.0[skip..][..len]
    }

    /// The longest slice that has been taken.
    pub fn values(&self) -> &[T] {
        &self.0[self.0.as_ptr().align_offset(64).min(CELL)..][..self.0.len() - CELL]
    }
}
