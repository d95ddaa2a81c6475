//! Counting the colours of pictures, under their masks.

use std::borrow::Cow;
use std::path::{Path, PathBuf};

use image::imageops::{self, FilterType};
use image::{DynamicImage, GenericImageView, GrayImage};
use sinkhorn_wgpu::color::{Histogram, Transfer};

use super::decode::Opened;
use super::picture::with_pixels;
use crate::failure::{Failure, Result};

/// How much each pixel of a picture takes part.
pub struct Mask {
    path: PathBuf,
    shares: GrayImage,
}

impl Mask {
    /// A pixel's share is its brightness times its alpha, so a shape on a transparent ground will
    /// do. If all that can be seen is black, alpha alone counts.
    pub fn open(path: &Path) -> Result<Self> {
        let opened = Opened::new(path)?;
        let space = opened.space().clone();
        let image = opened.decode(&space)?.image.into_luma_alpha8();
        let pixels = image.as_chunks().0;
        let is_cutout = pixels.iter().any(|&[_, alpha]| alpha < 255)
            && pixels.iter().all(|&[grey, alpha]| grey == 0 || alpha == 0);
        let share = |&[grey, alpha]: &[u8; 2]| match is_cutout {
            true => alpha,
            false => (u16::from(grey) * u16::from(alpha) / 255) as u8,
        };
        let shares: Vec<u8> = pixels.iter().map(share).collect();
        if shares.iter().all(|&share| share == 0) {
            return Err(Failure::file(path, "selects no pixel; paint white what is to count"));
        }
        let shares = GrayImage::from_raw(image.width(), image.height(), shares);
        Ok(Self { path: path.to_owned(), shares: shares.expect("there is a share for each pixel") })
    }

    /// The shares for the picture or clip at `path`, scaled to its size.
    pub fn fitted(&self, path: &Path, size: (u32, u32)) -> Result<Cow<'_, GrayImage>> {
        self.check(path, size)?;
        if self.shares.dimensions() == size {
            return Ok(Cow::Borrowed(&self.shares));
        }
        Ok(Cow::Owned(imageops::resize(&self.shares, size.0, size.1, FilterType::Triangle)))
    }

    /// Makes sure that this has the shape of the picture or clip at `path`, to within a pixel.
    pub fn check(&self, path: &Path, (width, height): (u32, u32)) -> Result<()> {
        let sides = [self.shares.width(), self.shares.height(), width, height].map(u64::from);
        let mismatch = (sides[0] * sides[3]).abs_diff(sides[1] * sides[2]);
        if sides.iter().any(|&side| mismatch < side) {
            return Ok(());
        }
        Err(Failure::file(
            &self.path,
            format_args!(
                "is {} × {}, but as the mask of {} it must have the shape of {width} × {height}",
                self.shares.width(),
                self.shares.height(),
                path.display()
            ),
        ))
    }
}

pub fn no_colors(transfer: Transfer) -> Result<Histogram> {
    Ok(transfer.histogram(&[[0_u8; 3]; 0])?)
}

/// Adds the picture that was read from `path`.
pub fn count(
    colors: &mut Histogram,
    path: &Path,
    image: &DynamicImage,
    mask: Option<&Mask>,
) -> Result<()> {
    match mask {
        Some(mask) => {
            let shares = mask.fitted(path, image.dimensions())?;
            with_pixels!(image, as_chunks, |pixels| colors.add_masked(pixels, &shares))?;
        }
        None => with_pixels!(image, as_chunks, |pixels| colors.add(pixels)),
    }
    Ok(())
}

/// The colours of the reference, which was read from `path`.
pub fn of_reference(
    transfer: Transfer,
    path: &Path,
    image: &DynamicImage,
    mask: Option<&Path>,
) -> Result<Histogram> {
    let mut colors = no_colors(transfer)?;
    let mask = mask.map(Mask::open).transpose()?;
    count(&mut colors, path, image, mask.as_ref())?;
    ensure_visible(&colors, path, mask.as_ref())?;
    Ok(colors)
}

pub fn ensure_visible(colors: &Histogram, path: &Path, mask: Option<&Mask>) -> Result<()> {
    if colors.is_empty() {
        let place = if mask.is_some() { " under its mask" } else { "" };
        return Err(Failure::file(
            path,
            format_args!("is wholly transparent{place}, so it has no colours"),
        ));
    }
    Ok(())
}
