//! Tables of numbers in the caller's memory.

use std::ffi::c_void;
use std::mem::MaybeUninit;

use sinkhorn_wgpu::{Matrix, Result};

use crate::arguments::{invalid, member, not_null};
use crate::rows::Rows;

/// The type of the numbers in an array. Only pictures may hold integers.
#[derive(Clone, Copy, Debug, bytemuck::CheckedBitPattern)]
#[repr(u32)]
pub enum sinkhorn_type {
    /// `float`
    F32 = 1,
    /// `double`
    F64 = 2,
    /// `uint8_t`
    U8 = 3,
    /// `uint16_t`
    U16 = 4,
}

/// Numbers for the library to read, row after row. Points are one a row. A vector is one row or one column.
#[repr(C)]
pub struct sinkhorn_matrix {
    pub data: *const c_void,
    pub r#type: MaybeUninit<sinkhorn_type>,
    pub rows: usize,
    pub columns: usize,
    /// The bytes from the start of one row to that of the next, or 0 if there are no gaps. For a field
    /// in an array of structs, it is the size of the struct.
    pub stride: isize,
}

/// Room for the library to write to, laid out like a `sinkhorn_matrix`. It must have the shape of the
/// result. The gaps between its rows are left alone.
#[repr(C)]
pub struct sinkhorn_output {
    pub data: *mut c_void,
    pub r#type: MaybeUninit<sinkhorn_type>,
    pub rows: usize,
    pub columns: usize,
    pub stride: isize,
}

/// A copy of the caller's numbers, in their own precision.
pub(crate) enum Numbers {
    F32(Vec<f32>),
    F64(Vec<f64>),
}

impl Numbers {
    pub fn widened(self) -> Vec<f64> {
        match self {
            Self::F32(values) => values.into_iter().map(f64::from).collect(),
            Self::F64(values) => values,
        }
    }
}

/// The size of a number.
///
/// # Safety
/// `kind` must come from C.
unsafe fn float_bytes(name: &str, kind: MaybeUninit<sinkhorn_type>) -> Result<usize> {
    // SAFETY: The caller vouches for it.
    match unsafe { member(&format!("the type of {name}"), kind) }? {
        sinkhorn_type::F32 => Ok(4),
        sinkhorn_type::F64 => Ok(8),
        other => Err(invalid(format!("the type of {name} must be F32 or F64, not {other:?}"))),
    }
}

/// The shape and the numbers of a matrix.
///
/// # Safety
/// `matrix` must describe readable memory.
pub(crate) unsafe fn read_numbers(
    name: &str,
    matrix: Option<&sinkhorn_matrix>,
) -> Result<((usize, usize), Numbers)> {
    let &sinkhorn_matrix { data, r#type, rows, columns, stride } = not_null(name, matrix)?;
    // SAFETY: The struct comes from C.
    let bytes = unsafe { float_bytes(name, r#type) }?;
    let memory = Rows::new(name, data.cast_mut().cast(), [rows, columns, bytes], stride)?;
    // SAFETY: These are the rows that the caller vouches for.
    let numbers = unsafe {
        if bytes == 4 { Numbers::F32(memory.read()?) } else { Numbers::F64(memory.read()?) }
    };
    Ok(((rows, columns), numbers))
}

/// # Safety
/// As [`read_numbers`].
pub(crate) unsafe fn read_matrix(name: &str, matrix: Option<&sinkhorn_matrix>) -> Result<Matrix> {
    // SAFETY: The caller vouches for it.
    let ((rows, columns), numbers) = unsafe { read_numbers(name, matrix) }?;
    Matrix::new(rows, columns, numbers.widened())
}

/// # Safety
/// As [`read_numbers`].
pub(crate) unsafe fn read_vector(name: &str, vector: Option<&sinkhorn_matrix>) -> Result<Numbers> {
    // SAFETY: The caller vouches for it.
    match unsafe { read_numbers(name, vector) }? {
        ((1, _) | (_, 1), numbers) => Ok(numbers),
        ((rows, columns), _) => {
            Err(invalid(format!("{name} must be one row or one column, not {rows} x {columns}")))
        }
    }
}

/// One column may also go to one row.
///
/// # Safety
/// `output` must describe writable memory.
pub(crate) unsafe fn write_output(output: &sinkhorn_output, matrix: &Matrix) -> Result<()> {
    let rows = matrix.rows();
    let columns = matrix.columns();
    let values = matrix.as_slice();
    let shape = (output.rows, output.columns);
    if shape != (rows, columns) && (columns, shape) != (1, (1, rows)) {
        return Err(invalid(format!(
            "output is {} x {}, but the result is {rows} x {columns}",
            output.rows, output.columns
        )));
    }
    // SAFETY: The struct comes from C.
    let bytes = unsafe { float_bytes("output", output.r#type) }?;
    let memory = Rows::new("output", output.data.cast(), [shape.0, shape.1, bytes], output.stride)?;
    // SAFETY: These are the rows that the caller vouches for.
    unsafe {
        match bytes {
            4 => memory.write(values.iter().map(|&value| value as f32)),
            _ => memory.write(values.iter().copied()),
        }
    }
    Ok(())
}
