//! A decoded photo, and the types of its samples.

use std::sync::Arc;

use image::{ColorType, DynamicImage, ImageBuffer, ImageFormat};
use moxcms::{CmsError, ColorProfile, Layout, TransformExecutor, TransformOptions};

use super::metadata::Metadata;
use super::openexr::Layers;

pub struct Picture {
    /// Upright, and RGB or RGBA.
    pub image: DynamicImage,
    /// Of the file that it came from.
    pub format: ImageFormat,
    pub metadata: Metadata,
    /// If that was an OpenEXR file.
    pub layers: Option<Layers>,
}

/// The bits of one sample.
pub fn depth(color: ColorType) -> u16 {
    color.bits_per_pixel() / u16::from(color.channel_count())
}

/// Evaluates `$body` on the pixels of a [`Picture`]'s image, as a slice of arrays of their type.
macro_rules! with_pixels {
    ($image:expr, $as_chunks:ident, |$pixels:ident| $body:expr) => {
        with_pixels!($image, $as_chunks, $pixels, $body,
            ImageRgb8 3, ImageRgba8 4, ImageRgb16 3, ImageRgba16 4, ImageRgb32F 3, ImageRgba32F 4)
    };
    ($image:expr, $as_chunks:ident, $pixels:ident, $body:expr, $($variant:ident $channels:literal),*) => {
        match $image {
            $(image::DynamicImage::$variant(buffer) => {
                let ($pixels, _) = buffer.$as_chunks::<$channels>();
                $body
            })*
            _ => unreachable!("grey is made RGB when it is decoded"),
        }
    };
}
pub(super) use with_pixels;

pub type Conversion<T> = Arc<dyn TransformExecutor<T> + Send + Sync>;

pub trait Sample: Copy + Default + Send + Sync + Into<f32> {
    /// Full intensity.
    const FULL: f32;

    /// The nearest sample.
    fn nearest(value: f32) -> Self;

    /// `None` if there are too few samples for the size.
    fn rgb_image(size: (u32, u32), has_alpha: bool, samples: Vec<Self>) -> Option<DynamicImage>;

    fn conversion(
        from: (&ColorProfile, Layout),
        to: (&ColorProfile, Layout),
    ) -> Result<Conversion<Self>, CmsError>;
}

macro_rules! sample {
    ($type:ty, $full:expr, $nearest:expr, $rgb:ident, $rgba:ident, $create_transform:ident) => {
        impl Sample for $type {
            const FULL: f32 = $full;

            fn nearest(value: f32) -> Self {
                $nearest(value) as Self
            }

            fn rgb_image(
                (width, height): (u32, u32),
                has_alpha: bool,
                samples: Vec<Self>,
            ) -> Option<DynamicImage> {
                if has_alpha {
                    ImageBuffer::from_raw(width, height, samples).map(DynamicImage::$rgba)
                } else {
                    ImageBuffer::from_raw(width, height, samples).map(DynamicImage::$rgb)
                }
            }

            fn conversion(
                from: (&ColorProfile, Layout),
                to: (&ColorProfile, Layout),
            ) -> Result<Conversion<Self>, CmsError> {
                let options = TransformOptions {
                    // Fixed point is off by several levels in saturated colours.
                    prefer_fixed_point: false,
                    ..Default::default()
                };
                from.0.$create_transform(from.1, to.0, to.1, options)
            }
        }
    };
}

sample!(u8, 255.0, f32::round, ImageRgb8, ImageRgba8, create_transform_8bit);
sample!(u16, 65535.0, f32::round, ImageRgb16, ImageRgba16, create_transform_16bit);
sample!(f32, 1.0, f32::from, ImageRgb32F, ImageRgba32F, create_transform_f32);

/// The image whose pixels have 1 to 4 `channels`: grey or RGB, then perhaps alpha.
pub fn image_from<T: Sample>(
    size: (u32, u32),
    channels: usize,
    samples: Vec<T>,
) -> Result<DynamicImage, &'static str> {
    let samples = match channels {
        1 => samples.iter().flat_map(|&grey| [grey; 3]).collect(),
        2 => {
            let pixels = samples.as_chunks().0.iter();
            pixels.flat_map(|&[grey, alpha]| [grey, grey, grey, alpha]).collect()
        }
        _ => samples,
    };
    T::rgb_image(size, matches!(channels, 2 | 4), samples).ok_or("some pixels are missing")
}
