//! Colour transfer between arrays of pixels.

use numpy::{PyReadonlyArray1, PyReadwriteArray2, PyUntypedArrayMethods};
use pyo3::prelude::*;
use sinkhorn_wgpu::color::{Finish, Histogram, Pixel, Range, Transfer};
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
pub struct Options<'py> {
    natural: bool,
    strength: f64,
    lightness: f64,
    color: f64,
    epsilon: Option<f64>,
    rho: Option<f64>,
    lattice: Option<usize>,
    range: String,
    width: usize,
    regrain: bool,
    dither: bool,
    mask: Option<PyReadonlyArray1<'py, u8>>,
    reference_mask: Option<PyReadonlyArray1<'py, u8>>,
}

pub fn transfer(
    py: Python<'_>,
    solver: &Solver,
    mut pixels: Pixels,
    mut reference: Pixels,
    options: Options,
) -> PyResult<(bool, String)> {
    let range = match options.range.as_str() {
        "full" => Range::Full,
        "log" => Range::Log,
        _ => Range::Auto,
    };
    let mut transfer = Transfer::default()
        .natural(options.natural)
        .strength(options.strength)
        .lightness(options.lightness)
        .color(options.color)
        .range(range);
    transfer = options.epsilon.into_iter().fold(transfer, Transfer::epsilon);
    transfer = options.rho.into_iter().fold(transfer, Transfer::rho);
    transfer = options.lattice.into_iter().fold(transfer, Transfer::lattice);
    let mask = options.mask.as_ref().map(|mask| mask.as_slice()).transpose()?;
    let reference_mask = options.reference_mask.as_ref().map(|mask| mask.as_slice()).transpose()?;
    let finish = Finish::default().regrain(options.regrain).dither(options.dither);
    let finish = mask.into_iter().fold(finish, Finish::mask);
    let width = options.width;

    let wanted =
        with_pixels!(reference => detached(py, || count(transfer, reference, reference_mask)))?;
    let fit = with_pixels!(pixels => detached(py, || {
        let fit = transfer.fit(solver, &count(transfer, pixels, mask)?, &wanted)?;
        fit.lut().apply_to_picture(pixels, width, finish)?;
        Ok(fit)
    }))?;
    let mut cube = Vec::new();
    fit.lut().write_cube(&mut cube)?;
    Ok((fit.status() == Status::Converged, String::from_utf8_lossy(&cube).into_owned()))
}

fn count(
    transfer: Transfer,
    pixels: &[impl Pixel],
    mask: Option<&[u8]>,
) -> sinkhorn_wgpu::Result<Histogram> {
    let Some(mask) = mask else { return transfer.histogram(pixels) };
    let mut histogram = transfer.histogram(&pixels[..0])?;
    histogram.add_masked(pixels, mask)?;
    Ok(histogram)
}
