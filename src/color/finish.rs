//! The options for recolouring a whole picture.

use fearless_simd::{f32x16, i32x16, prelude::*};

use super::pixel::check_mask;
use crate::{Error, Result};

/// What [`Lut::apply_to_picture`](super::Lut::apply_to_picture) does beyond looking colours up.
///
/// By default it keeps the picture's grain, does not dither, and changes every pixel.
#[derive(Clone, Copy, Debug, PartialEq)]
#[must_use]
pub struct Finish<'a> {
    pub(super) regrain: bool,
    pub(super) dither: bool,
    pub(super) strength: f64,
    pub(super) mask: Option<&'a [u8]>,
}

impl Default for Finish<'_> {
    fn default() -> Self {
        Self { regrain: true, dither: false, strength: 1.0, mask: None }
    }
}

impl<'a> Finish<'a> {
    /// Whether to keep the original's grain, where the table alone would bring out noise and JPEG
    /// blocks. A pixel's result then depends on the pixels up to 15 away.
    pub fn regrain(self, regrain: bool) -> Self {
        Self { regrain, ..self }
    }

    /// Whether to round the result to 8-bit levels through a fine pattern, so that gradients show
    /// no bands. Deeper pixels are rounded to those levels too, ready to be stored in 8 bits.
    pub fn dither(self, dither: bool) -> Self {
        Self { dither, ..self }
    }

    /// How much of the table's change is made, from 0 to 1 (the default). Unlike
    /// [`Transfer::strength`](super::Transfer::strength), by which it is multiplied, it needs no
    /// new fit.
    pub fn strength(self, strength: f64) -> Self {
        Self { strength, ..self }
    }

    /// A byte for each pixel, which says how much of the change it gets: all at 255, none at 0.
    pub fn mask(self, mask: &'a [u8]) -> Self {
        Self { mask: Some(mask), ..self }
    }

    pub(super) fn check(&self, pixels: usize, width: usize) -> Result<()> {
        check_share("strength", self.strength)?;
        if !pixels.is_multiple_of(width) {
            return Err(Error::InvalidInput(format!(
                "{pixels} pixels make no whole rows of a width of {width}"
            )));
        }
        self.mask.map_or(Ok(()), |mask| check_mask(mask, pixels))
    }
}

pub(super) fn check_share(name: &str, share: f64) -> Result<()> {
    if !(0.0..=1.0).contains(&share) {
        return Err(Error::InvalidInput(format!("{name} must be from 0 to 1, not {share}")));
    }
    Ok(())
}

/// What is added to every `step`th pixel from `column` on before it is rounded, in levels.
/// The twin of `dither` in shaders/color/apply.wgsl.
///
/// The steps are 2³² over the plastic number and its square, which spread the thresholds evenly
/// over any small area. All are under ½, so a colour that is on a level stays there, and the
/// channels share one, so grey stays grey.
#[inline(always)]
pub(super) fn dither<S: Simd>(simd: S, row: usize, column: usize, step: usize) -> f32x16<S> {
    let phase = |row: usize, column: usize| {
        let across = (column as u32).wrapping_mul(3_242_174_889);
        across.wrapping_add((row as u32).wrapping_mul(2_447_445_414)) as i32
    };
    let phases = i32x16::from_fn(simd, |lane| phase(0, lane * step)) + phase(row, column);
    phases.to_float::<f32x16<S>>() * (0.49 / (1_u32 << 31) as f32)
}
