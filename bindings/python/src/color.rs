//! Colour transfer between arrays of pixels.

use numpy::{PyReadwriteArray2, PyUntypedArrayMethods};
use pyo3::prelude::*;
use sinkhorn_wgpu::color::Transfer;
use sinkhorn_wgpu::{Solver, Status};

use crate::runtime::detached;

/// A row for each pixel, with three or four channels.
#[derive(FromPyObject)]
pub enum Pixels<'py> {
    Bytes(PyReadwriteArray2<'py, u8>),
    Words(PyReadwriteArray2<'py, u16>),
    Floats(PyReadwriteArray2<'py, f32>),
}

/// Evaluates `$work` with `$pixels` as a slice of the type that they have.
macro_rules! with_pixels {
    ($pixels:ident => $work:expr) => {
        match &mut $pixels {
            Pixels::Bytes(array) => with_pixels!(array, $pixels => $work),
            Pixels::Words(array) => with_pixels!(array, $pixels => $work),
            Pixels::Floats(array) => with_pixels!(array, $pixels => $work),
        }
    };
    ($array:ident, $pixels:ident => $work:expr) => {
        if $array.shape()[1] == 4 {
            let $pixels = $array.as_slice_mut()?.as_chunks_mut::<4>().0;
            $work
        } else {
            let $pixels = $array.as_slice_mut()?.as_chunks_mut::<3>().0;
            $work
        }
    };
}

#[derive(FromPyObject)]
#[pyo3(from_item_all)]
pub struct Options {
    strength: f64,
    epsilon: Option<f64>,
    rho: Option<f64>,
    lattice: Option<usize>,
}

pub fn transfer(
    py: Python<'_>,
    solver: &Solver,
    mut pixels: Pixels,
    mut reference: Pixels,
    options: Options,
) -> PyResult<(bool, String)> {
    let mut transfer = Transfer::default().strength(options.strength);
    transfer = options.epsilon.into_iter().fold(transfer, Transfer::epsilon);
    transfer = options.rho.into_iter().fold(transfer, Transfer::rho);
    transfer = options.lattice.into_iter().fold(transfer, Transfer::lattice);
    let wanted = with_pixels!(reference => detached(py, || transfer.histogram(reference)))?;
    let fit = with_pixels!(pixels => detached(py, || {
        let fit = transfer.fit(solver, &transfer.histogram(pixels)?, &wanted)?;
        fit.lut().apply(pixels);
        Ok(fit)
    }))?;
    let mut cube = Vec::new();
    fit.lut().write_cube(&mut cube)?;
    Ok((fit.status() == Status::Converged, String::from_utf8_lossy(&cube).into_owned()))
}
