//! Checking what C passes, and handing it new objects.

use std::mem::MaybeUninit;

use bytemuck::CheckedBitPattern;
use sinkhorn_wgpu::{Error, Result};

use crate::result::{guard, sinkhorn_result};

pub(crate) fn invalid(message: impl Into<String>) -> Error {
    Error::InvalidInput(message.into())
}

pub(crate) fn not_null<T>(name: &str, pointer: Option<T>) -> Result<T> {
    pointer.ok_or_else(|| invalid(format!("{name} is null")))
}

/// The member of an enum that C has passed.
///
/// # Safety
/// `value` must be initialised, though any number will do. All that C passes is.
pub(crate) unsafe fn member<T>(name: &str, value: MaybeUninit<T>) -> Result<T>
where
    T: CheckedBitPattern<Bits = u32>,
{
    // SAFETY: `T` has the layout of its `Bits`, and the caller vouches that they are initialised.
    let number = unsafe { value.as_ptr().cast::<u32>().read() };
    bytemuck::checked::try_cast(number)
        .map_err(|_| invalid(format!("{name} is {number}, which this version does not know")))
}

/// An array of C's. An empty one may be null.
///
/// # Safety
/// `first` must be null, or point to `count` values that nothing changes during `'a`.
pub(crate) unsafe fn array<'a, T>(name: &str, first: *const T, count: usize) -> Result<&'a [T]> {
    if count == 0 {
        return Ok(&[]);
    }
    check_array(name, first, count)?;
    // SAFETY: The pointer is not null, the size is possible, and the caller vouches for the rest.
    Ok(unsafe { std::slice::from_raw_parts(first, count) })
}

/// An array of C's that is to be filled. An empty one may be null.
///
/// # Safety
/// `first` must be null, or point to room for `count` values that nothing else uses during `'a`.
pub(crate) unsafe fn room<'a, T>(
    name: &str,
    first: *mut T,
    count: usize,
) -> Result<&'a mut [MaybeUninit<T>]> {
    if count == 0 {
        return Ok(&mut []);
    }
    check_array(name, first, count)?;
    // SAFETY: The pointer is not null, the size is possible, and the caller vouches for the rest.
    Ok(unsafe { std::slice::from_raw_parts_mut(first.cast(), count) })
}

fn check_array<T>(name: &str, first: *const T, count: usize) -> Result<()> {
    if first.is_null() {
        return Err(invalid(format!("{name} is null")));
    }
    if count > isize::MAX.unsigned_abs() / size_of::<T>() {
        return Err(invalid(format!("{name} cannot have {count} entries")));
    }
    Ok(())
}

/// The body of a constructor. It sets `out` to a new handle, or to null if `make` fails.
pub(crate) fn create<T>(
    out: Option<&mut MaybeUninit<*mut T>>,
    make: impl FnOnce() -> Result<T>,
) -> sinkhorn_result {
    guard(|| {
        let out = not_null("out", out)?.write(std::ptr::null_mut());
        *out = Box::into_raw(Box::new(make()?));
        Ok(())
    })
}

/// The body of a destructor. Letting go of a lost device can panic.
pub(crate) fn free<T>(handle: Option<Box<T>>) {
    guard(|| {
        drop(handle);
        Ok(())
    });
}
