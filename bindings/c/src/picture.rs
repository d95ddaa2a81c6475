//! Pictures in the caller's memory.

use std::ffi::{CStr, c_char, c_void};
use std::mem::MaybeUninit;

use sinkhorn_wgpu::Result;

use crate::arguments::{invalid, member, not_null};
use crate::matrix::sinkhorn_type;
use crate::rows::Rows;

/// Pixels whose channels lie side by side. Full intensity is the largest integer, or the float 1.
#[repr(C)]
pub struct sinkhorn_picture {
    /// The first pixel of the top row.
    pub pixels: *const c_void,
    /// U8, U16 or F32.
    pub r#type: MaybeUninit<sinkhorn_type>,
    /// A letter for each channel in the order of memory, such as "RGB", "BGRA" or "XRGB". A is straight
    /// alpha, which weighs its pixel in a fit. X is a channel that is neither read nor written.
    pub channels: *const c_char,
    pub width: usize,
    pub height: usize,
    /// The bytes from the start of one row to that of the next, or 0 if there are no gaps. It is negative
    /// if the rows are stored from the bottom up.
    pub stride: isize,
}

/// A copy of a picture in RGBA.
pub(crate) enum Pixels {
    U8(Vec<[u8; 4]>),
    U16(Vec<[u16; 4]>),
    F32(Vec<[f32; 4]>),
}

/// Where the channels of a picture's pixels lie.
pub(crate) struct Layout {
    rows: Rows,
    width: usize,
    channels: usize,
    /// Of red, green, blue and alpha within a pixel.
    places: [Option<usize>; 4],
    kind: sinkhorn_type,
}

impl Layout {
    /// # Safety
    /// The picture's `channels` must be null or a C string.
    pub unsafe fn of(name: &str, picture: Option<&sinkhorn_picture>) -> Result<Self> {
        let &sinkhorn_picture { pixels, r#type, channels, width, height, stride } =
            not_null(name, picture)?;
        // SAFETY: The struct comes from C.
        let kind = unsafe { member(&format!("the type of {name}"), r#type) }?;
        let bytes = match kind {
            sinkhorn_type::U8 => 1,
            sinkhorn_type::U16 => 2,
            sinkhorn_type::F32 => 4,
            sinkhorn_type::F64 => {
                return Err(invalid(format!("the type of {name} must be U8, U16 or F32")));
            }
        };

        if channels.is_null() {
            return Err(invalid(format!("the channels of {name} are null")));
        }
        // SAFETY: The caller vouches for it.
        let letters = unsafe { CStr::from_ptr(channels) }.to_string_lossy();
        let places = ['R', 'G', 'B', 'A'].map(|letter| letters.find(letter));
        let channels = places.iter().flatten().count() + letters.matches('X').count();
        if places[..3].contains(&None) || channels != letters.len() {
            return Err(invalid(format!(
                "the channels of {name} must be R, G and B, at most one A, and any X, not \"{letters}\""
            )));
        }

        let shape = [height, width, channels * bytes];
        let rows = Rows::new(name, pixels.cast_mut().cast(), shape, stride)?;
        Ok(Self { rows, width, channels, places, kind })
    }

    /// # Safety
    /// The picture must be readable.
    pub unsafe fn read(&self) -> Result<Pixels> {
        // SAFETY: The caller vouches for it, and each type is the picture's own.
        Ok(unsafe {
            match self.kind {
                sinkhorn_type::U8 => Pixels::U8(self.gather(u8::MAX)?),
                sinkhorn_type::U16 => Pixels::U16(self.gather(u16::MAX)?),
                _ => Pixels::F32(self.gather(1.0)?),
            }
        })
    }

    /// # Safety
    /// The picture must be writable, and `pixels` must be of its type.
    pub unsafe fn write(&self, pixels: &Pixels) {
        // SAFETY: The caller vouches for it.
        unsafe {
            match pixels {
                Pixels::U8(pixels) => self.scatter(pixels),
                Pixels::U16(pixels) => self.scatter(pixels),
                Pixels::F32(pixels) => self.scatter(pixels),
            }
        }
    }

    /// # Safety
    /// The picture must be readable, and hold samples of the type `T`.
    unsafe fn gather<T: Copy>(&self, opaque: T) -> Result<Vec<[T; 4]>> {
        let mut pixels = self.rows.reserve(self.width)?;
        for start in self.rows.starts::<T>() {
            pixels.extend((0..self.width).map(|column| {
                // SAFETY: The sample lies within a row.
                let sample =
                    |place| unsafe { start.add(column * self.channels + place).read_unaligned() };
                self.places.map(|place| place.map_or(opaque, sample))
            }));
        }
        Ok(pixels)
    }

    /// # Safety
    /// The picture must be writable, and hold samples of the type `T`.
    unsafe fn scatter<T: Copy>(&self, pixels: &[[T; 4]]) {
        for (start, line) in self.rows.starts::<T>().zip(pixels.chunks(self.width)) {
            for (column, pixel) in line.iter().enumerate() {
                for (place, &sample) in self.places.iter().zip(pixel) {
                    if let Some(place) = place {
                        // SAFETY: The sample lies within a row.
                        unsafe {
                            start.add(column * self.channels + place).write_unaligned(sample)
                        };
                    }
                }
            }
        }
    }
}
