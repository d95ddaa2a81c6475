//! Colour transfer: give one picture the colours of another.
//!
//! Every pixel of both pictures is counted on a lattice of RGB colours, and one transport problem
//! on that lattice yields a look-up table. Nothing is sampled, so the result is repeatable, and
//! the solve does not grow with the picture.
//!
//! ```
//! use sinkhorn_wgpu::color;
//!
//! let mut picture: Vec<[u8; 3]> = (40..200).map(|level| [level; 3]).collect();
//! let sepia: Vec<[u8; 3]> = (40..200).map(|level| [level + 40, level + 10, level - 30]).collect();
//! color::recolor(&mut picture, &sepia)?;
//!
//! let [red, green, blue] = picture[80];
//! assert!(red > green + 20 && green > blue + 20);
//! # Ok::<(), sinkhorn_wgpu::Error>(())
//! ```
//!
//! | to | use |
//! |---|---|
//! | recolour pixels at the defaults | [`recolor`] |
//! | choose settings or a backend, grade a series alike, save a `.cube` file | [`Transfer`], [`Histogram`], [`Lut`] |
//! | grade people, or keep any picture believable | [`Transfer::natural`] |
//! | keep a photo's grain, dither, or follow a mask | [`Lut::apply_to_picture`], [`Finish`] |
//! | recolour textures on your own device, frame after frame | [`TextureTransfer`] |
//!
//! Both pictures must be in the same colour space. Pixels hold values as picture files do; for
//! linear light, choose [`Range::Log`].

mod blotches;
mod contrast;
mod cube;
mod finish;
mod histogram;
mod lattice;
mod lut;
mod natural;
mod oklab;
mod paint;
mod pixel;
mod range;
mod regrain;
mod skin;
mod slope;
mod strengths;
mod table;
mod texture;
mod transfer;

pub use finish::Finish;
pub use histogram::Histogram;
pub use lut::Lut;
pub use pixel::Pixel;
pub use range::Range;
pub use texture::TextureTransfer;
pub use transfer::{Fit, Transfer, recolor};
