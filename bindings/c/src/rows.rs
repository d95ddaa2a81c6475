//! Rows that lie a stride apart in the caller's memory.

use sinkhorn_wgpu::{Error, Result};

use crate::arguments::invalid;

/// A layout whose rows do not overlap, and whose every offset fits an `isize`.
pub(crate) struct Rows {
    first: *mut u8,
    count: usize,
    bytes: usize,
    stride: isize,
}

impl Rows {
    /// `count` rows, each of `items` things of `item_bytes`. A `stride` of 0 leaves no gaps.
    pub fn new(
        name: &str,
        first: *mut u8,
        [count, items, item_bytes]: [usize; 3],
        stride: isize,
    ) -> Result<Self> {
        if count == 0 || items == 0 {
            return Err(invalid(format!("{name} is empty")));
        }
        if first.is_null() {
            return Err(invalid(format!("the data of {name} is null")));
        }
        let bytes = items.saturating_mul(item_bytes);
        let step = if stride == 0 { bytes } else { stride.unsigned_abs() };
        if step < bytes {
            return Err(invalid(format!(
                "the stride of {name} is {stride} bytes, but a row takes {bytes}"
            )));
        }
        if isize::try_from(step.saturating_mul(count)).is_err() {
            return Err(invalid(format!("{name} cannot have {count} rows of {step} bytes")));
        }
        let stride = if stride == 0 { bytes as isize } else { stride };
        Ok(Self { first, count, bytes, stride })
    }

    /// An empty list with room for `per_row` values from each row.
    pub fn reserve<T>(&self, per_row: usize) -> Result<Vec<T>> {
        let mut values = Vec::new();
        let count = self.count * per_row;
        values.try_reserve_exact(count).map_err(|_| {
            Error::TooLarge(format!("there is no memory for a copy of {count} values"))
        })?;
        Ok(values)
    }

    /// Where each row begins. It need not be aligned.
    pub fn starts<T>(&self) -> impl Iterator<Item = *mut T> {
        (0..self.count).map(|row| self.first.wrapping_offset(row as isize * self.stride).cast())
    }

    /// A copy of all rows, without their gaps.
    ///
    /// # Safety
    /// The rows must be readable, and initialised.
    pub unsafe fn read<T: bytemuck::Pod>(&self) -> Result<Vec<T>> {
        let length = self.bytes / size_of::<T>();
        let mut values = self.reserve(length)?;
        for start in self.starts::<T>() {
            // SAFETY: The value lies within a row, and any bits make a `T`.
            values.extend((0..length).map(|index| unsafe { start.add(index).read_unaligned() }));
        }
        Ok(values)
    }

    /// Fills the rows with as many of `values` as they hold, and leaves their gaps alone.
    ///
    /// # Safety
    /// The rows must be writable.
    pub unsafe fn write<T>(&self, mut values: impl Iterator<Item = T>) {
        let length = self.bytes / size_of::<T>();
        for start in self.starts::<T>() {
            for (index, value) in (0..length).zip(&mut values) {
                // SAFETY: The value lies within a row.
                unsafe { start.add(index).write_unaligned(value) };
            }
        }
    }
}
