//! The pixel types that colour transfer reads and writes.

use super::lattice::LANES;
use super::range::Shaper;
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
    /// The step between two values of a channel, which is 0 for floats.
    const QUANTUM: f32;

    /// Red, green or blue, where 1 is full intensity.
    fn channel(&self, index: usize) -> f32;

    /// How much the pixel counts, from 0 to 1.
    fn weight(&self) -> f32;

    /// Gives a channel the nearest value that it can hold. A float keeps its old value in place of
    /// one that is not finite.
    fn set(&mut self, index: usize, value: f32);
}

pub trait Sample: Copy + Send + Sync {
    const QUANTUM: f32;
    fn to_unit(self) -> f32;
    fn is_finite(self) -> bool;
    fn replaced(self, value: f32) -> Self;
}

/// Adding this leaves a small number, rounded, in the low bits of the sum. Unlike a saturating
/// `as` cast, that vectorises.
const ROUNDER: f32 = (3 << 22) as f32;

/// The whole number that is nearest to a small `value`.
#[inline(always)]
pub(super) fn rounded(value: f32) -> f32 {
    value + ROUNDER - ROUNDER
}

macro_rules! integer_sample {
    ($integer:ty) => {
        impl Sample for $integer {
            const QUANTUM: f32 = 1.0 / Self::MAX as f32;

            #[inline(always)]
            fn to_unit(self) -> f32 {
                f32::from(self) * Self::QUANTUM
            }

            #[inline(always)]
            fn is_finite(self) -> bool {
                true
            }

            #[inline(always)]
            fn replaced(self, value: f32) -> Self {
                (value.clamp(0.0, 1.0) * f32::from(Self::MAX) + ROUNDER).to_bits() as Self
            }
        }
    };
}

integer_sample!(u8);
integer_sample!(u16);

impl Sample for f32 {
    const QUANTUM: f32 = 0.0;

    #[inline(always)]
    fn to_unit(self) -> f32 {
        self
    }

    #[inline(always)]
    fn is_finite(self) -> bool {
        f32::is_finite(self)
    }

    #[inline(always)]
    fn replaced(self, value: f32) -> Self {
        if value.is_finite() { value } else { self }
    }
}

macro_rules! pixel {
    ($channels:literal) => {
        impl<T: Sample> Channels for [T; $channels] {
            const QUANTUM: f32 = T::QUANTUM;

            #[inline(always)]
            fn channel(&self, index: usize) -> f32 {
                self[index].to_unit()
            }

            #[inline(always)]
            fn weight(&self) -> f32 {
                if !self.iter().all(|sample| sample.is_finite()) {
                    return 0.0;
                }
                self.get(3).map_or(1.0, |alpha| alpha.to_unit().clamp(0.0, 1.0))
            }

            #[inline(always)]
            fn set(&mut self, index: usize, value: f32) {
                self[index] = self[index].replaced(value);
            }
        }
    };
}

pixel!(3);
pixel!(4);

/// The coordinates of pixels, channel by channel.
#[inline(always)]
pub(super) fn planes(pixels: &[impl Pixel; LANES], shaper: Shaper) -> [[f32; LANES]; 3] {
    let mut planes = [[0.0; LANES]; 3];
    for (channel, plane) in planes.iter_mut().enumerate() {
        for (value, pixel) in plane.iter_mut().zip(pixels) {
            *value = pixel.channel(channel);
        }
        *plane = shaper.encode(*plane);
    }
    planes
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
