//! The pixel types that colour transfer reads and writes.

use fearless_simd::{f32x16, i32x16, prelude::*};

use super::lattice::{Colors, LANES};
use crate::{Error, Result};

/// An RGB or RGBA pixel: an array of three or four `u8`, `u16` or `f32`.
///
/// Full intensity is the largest integer, or the float 1. Alpha is straight, not premultiplied: it
/// weighs the pixel in a [`Histogram`](super::Histogram), and is never changed.
///
/// To view a flat buffer as pixels, use [`slice::as_chunks`] or [`slice::as_chunks_mut`].
pub trait Pixel: Channels {}

impl<T: Channels> Pixel for T {}

/// Public only in name, which keeps [`Pixel`] sealed.
pub trait Channels: Copy + Send + Sync {
    type Sample: Sample;

    /// Red, green or blue.
    fn sample(&self, channel: usize) -> Self::Sample;

    fn set_sample(&mut self, channel: usize, sample: Self::Sample);

    /// How much the pixel counts, from 0 to 1.
    fn weight(&self) -> f32;
}

pub trait Sample: Copy + Send + Sync {
    /// The step between two values, where 1 is full intensity. It is 0 for floats.
    const QUANTUM: f32;

    fn to_unit(self) -> f32;

    /// An integer's value, or a float's bits.
    fn to_word(self) -> i32;

    fn from_word(word: i32) -> Self;
}

/// Adding this leaves a small number, rounded, in the low bits of the sum.
pub(super) const ROUNDER: f32 = (3 << 22) as f32;

macro_rules! sample {
    ($type:ty, $quantum:expr, $scale:expr, $word:ty, $to_word:expr, $from_word:expr) => {
        impl Sample for $type {
            const QUANTUM: f32 = $quantum;

            #[inline(always)]
            fn to_unit(self) -> f32 {
                f32::from(self) * $scale
            }

            #[inline(always)]
            fn to_word(self) -> i32 {
                $to_word(self) as i32
            }

            #[inline(always)]
            fn from_word(word: i32) -> Self {
                $from_word(word as $word)
            }
        }
    };
}

sample!(u8, 1.0 / 255.0, Self::QUANTUM, u8, u8::from, u8::from);
sample!(u16, 1.0 / 65535.0, Self::QUANTUM, u16, u16::from, u16::from);
sample!(f32, 0.0, 1.0, u32, f32::to_bits, f32::from_bits);

macro_rules! pixel {
    ($channels:literal) => {
        impl<T: Sample> Channels for [T; $channels] {
            type Sample = T;

            #[inline(always)]
            fn sample(&self, channel: usize) -> T {
                self[channel]
            }

            #[inline(always)]
            fn set_sample(&mut self, channel: usize, sample: T) {
                self[channel] = sample;
            }

            #[inline(always)]
            fn weight(&self) -> f32 {
                if T::QUANTUM == 0.0 && !self.iter().all(|sample| sample.to_unit().is_finite()) {
                    return 0.0;
                }
                self.get(3).map_or(1.0, |alpha| alpha.to_unit().clamp(0.0, 1.0))
            }
        }
    };
}

pixel!(3);
pixel!(4);

/// The values of every `STEP`th pixel, where 1 is full intensity.
#[inline(always)]
pub(super) fn load<const STEP: usize, S: Simd, P: Pixel>(simd: S, pixels: &[P]) -> Colors<S> {
    let pixels = &pixels[..STEP * (LANES - 1) + 1];
    let mut colors = [f32x16::splat(simd, 0.0); 3];
    for (channel, values) in colors.iter_mut().enumerate() {
        let words = i32x16::from_fn(simd, |lane| pixels[STEP * lane].sample(channel).to_word());
        *values = match P::Sample::QUANTUM {
            0.0 => words.bitcast(),
            quantum => words.to_float::<f32x16<S>>() * quantum,
        };
    }
    colors
}

/// Gives every `STEP`th pixel the nearest values that it can hold. A float keeps its old value in
/// place of one that is not finite.
#[inline(always)]
pub(super) fn store<const STEP: usize, S: Simd, P: Pixel>(
    pixels: &mut [P],
    old: Colors<S>,
    new: Colors<S>,
) {
    let pixels = &mut pixels[..STEP * (LANES - 1) + 1];
    for (channel, &new) in new.iter().enumerate() {
        let words: i32x16<S> = match P::Sample::QUANTUM {
            0.0 => new.abs().simd_le(f32::MAX).select(new, old[channel]).bitcast(),
            quantum => (new.max(0.0).min(1.0) * quantum.recip().round() + ROUNDER).bitcast(),
        };
        for (lane, &word) in words.as_slice().iter().enumerate() {
            pixels[STEP * lane].set_sample(channel, Sample::from_word(word));
        }
    }
}

pub(super) fn check_mask(mask: &[u8], pixels: usize) -> Result<()> {
    if mask.len() != pixels {
        return Err(Error::InvalidInput(format!(
            "the mask has {} values, but there are {pixels} pixels",
            mask.len()
        )));
    }
    Ok(())
}

/// Every `step`th byte of a mask, from 0 to 1. Beyond its end they are 0.
#[inline(always)]
pub(super) fn shares<S: Simd>(simd: S, mask: &[u8], step: usize) -> f32x16<S> {
    f32x16::from_fn(simd, |lane| mask.get(lane * step).copied().unwrap_or(0).into()) / 255.0
}
