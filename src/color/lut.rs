//! The look-up table that a transfer yields.

use std::fmt;
use std::io::{self, Write};

use super::finish::{Finish, check_share};
use super::lattice::{Lattice, PIXELS_PER_TASK};
use super::paint::Painter;
use super::range::Shaper;
use super::regrain::Grain;
use super::table::Table;
use super::{Pixel, cube};
use crate::{Error, Result};

/// A 3-D colour look-up table, from [`Fit::lut`](super::Fit::lut) or
/// [`Transfer::read_cube`](super::Transfer::read_cube).
#[derive(Clone, PartialEq)]
pub struct Lut {
    pub(super) table: Table,
    /// Of the source, and of the reference.
    pub(super) shapers: [Shaper; 2],
    pub(super) strength: f64,
    pub(super) grain: Grain,
}

impl Lut {
    /// Recolours pixels by tetrahedral interpolation, each by its own colour alone. Alpha is kept.
    ///
    /// A value beyond the table's range moves as the nearest colour in range does, and keeps its
    /// excess.
    pub fn apply(&self, pixels: &mut [impl Pixel]) {
        self.painter(PIXELS_PER_TASK, Finish::default()).paint(pixels);
    }

    /// Recolours a picture whose rows have `width` pixels each. Unlike [`apply`](Self::apply), it
    /// can keep the picture's grain, dither, and follow a mask.
    ///
    /// ```
    /// use sinkhorn_wgpu::Solver;
    /// use sinkhorn_wgpu::color::{Finish, Transfer};
    ///
    /// let mut picture: Vec<[u8; 3]> = (0..64 * 48).map(|index| [(index / 16) as u8; 3]).collect();
    /// let sepia: Vec<[u8; 3]> = (40..200).map(|level| [level + 40, level + 10, level - 30]).collect();
    ///
    /// let transfer = Transfer::default();
    /// let (from, to) = (transfer.histogram(&picture)?, transfer.histogram(&sepia)?);
    /// let fit = transfer.fit(&Solver::default(), &from, &to)?;
    /// fit.lut().apply_to_picture(&mut picture, 64, Finish::default().dither(true))?;
    /// assert!(picture.iter().all(|[red, _, blue]| red > blue));
    /// # Ok::<(), sinkhorn_wgpu::Error>(())
    /// ```
    ///
    /// # Errors
    /// [`Error::InvalidInput`] if the pixels make no whole rows, the mask has another length, or
    /// the strength is out of range. The pixels are then unchanged.
    pub fn apply_to_picture(
        &self,
        pixels: &mut [impl Pixel],
        width: usize,
        finish: Finish,
    ) -> Result<()> {
        finish.check(pixels.len(), width)?;
        match (pixels.is_empty(), finish.regrain) {
            (true, _) => {}
            (_, true) => self.painter(width, finish).paint_with_grain(pixels, self.grain),
            (_, false) => self.painter(width, finish).paint(pixels),
        }
        Ok(())
    }

    /// The table that lies the fraction `share` of the way from this one to `other`, such as for
    /// a frame between two that have tables.
    ///
    /// # Errors
    /// [`Error::InvalidInput`] if `share` is not from 0 to 1, or the two differ in their lattices
    /// or ranges. Sources that are counted with [`Range::Full`](super::Range::Full) never do.
    pub fn mix(&self, other: &Self, share: f64) -> Result<Self> {
        check_share("share", share)?;
        if self.table.lattice != other.table.lattice || self.shapers != other.shapers {
            return Err(Error::InvalidInput(
                "tables can be mixed only if they have the same lattice and ranges".into(),
            ));
        }
        let mut mixed = self.clone();
        let blend = |own: &mut [f32], other: &[f32]| {
            for (own, other) in own.iter_mut().zip(other) {
                *own += share as f32 * (other - *own);
            }
        };
        blend(mixed.table.shifts.as_flattened_mut(), other.table.shifts.as_flattened());
        blend(mixed.grain.restoration.as_flattened_mut(), other.grain.restoration.as_flattened());
        mixed.strength += share * (other.strength - self.strength);
        Ok(mixed)
    }

    /// The table for a frame of a fade, in which the picture has only this `opacity` over a grey
    /// `backdrop`: 0 for black, or 1 for white. The result is the recoloured picture, as far faded.
    ///
    /// # Errors
    /// [`Error::InvalidInput`] if either number is not from 0 to 1.
    pub fn faded(&self, opacity: f64, backdrop: f64) -> Result<Self> {
        check_share("opacity", opacity)?;
        check_share("backdrop", backdrop)?;
        // Far under one level of 16 bits, and enough to keep the shapers' inverses finite.
        let opacity = opacity.max(1e-6) as f32;
        let shapers = self.shapers.map(|shaper| shaper.faded(opacity, backdrop as f32));
        let grain = Grain { level: self.grain.level / opacity, ..self.grain };
        Ok(Self { shapers, grain, ..self.clone() })
    }

    /// Writes the table as a `.cube` file, which grading programs and video players load.
    ///
    /// If the source's range is not 0 to 1, the file states it as its domain, or holds the
    /// logarithmic shaper as a 1-D table in front, in the form that DaVinci Resolve defined.
    ///
    /// # Errors
    /// Those of `writer`.
    pub fn write_cube(&self, writer: impl Write) -> io::Result<()> {
        cube::write(writer, self.table.lattice, self.shapers, &|colors| self.apply(colors))
    }

    /// The table as `side`³ RGBA texels, in the order of a 3-D texture: red runs fastest, then green,
    /// then blue. Each is what [`apply`](Self::apply) makes of one colour, and is opaque. The colours
    /// are evenly spaced from 0 to 1, so fit the source with [`Range::Full`](super::Range::Full), and
    /// pass its [`lattice`](super::Transfer::lattice) as `side`, to lose nothing.
    ///
    /// ```
    /// use sinkhorn_wgpu::color::Transfer;
    ///
    /// let negative = Transfer::default().read_cube("LUT_1D_SIZE 2\n1 1 1\n0 0 0")?;
    /// let texels = negative.to_array(2)?;
    /// assert_eq!(texels[1], [0.0, 1.0, 1.0, 1.0]); // Red becomes cyan.
    /// # Ok::<(), sinkhorn_wgpu::Error>(())
    /// ```
    ///
    /// # Errors
    /// [`Error::InvalidInput`] if `side` is not from 2 to 256.
    pub fn to_array(&self, side: usize) -> Result<Vec<[f32; 4]>> {
        if !(2..=256).contains(&side) {
            return Err(Error::InvalidInput(format!(
                "a table must have from 2 to 256 texels a side, not {side}"
            )));
        }
        let lattice = Lattice::of_file(side);
        let texel = |node| {
            let [blue, green, red] = lattice.color(node).map(|value| value as f32);
            [red, green, blue, 1.0]
        };
        let mut texels: Vec<_> = (0..lattice.nodes()).map(texel).collect();
        self.apply(&mut texels);
        Ok(texels)
    }

    /// Whether the pictures are taken for linear light.
    pub(super) fn holds_light(&self) -> bool {
        self.shapers.iter().any(|shaper| shaper.curvature > 0.0)
    }

    fn painter<'a>(&'a self, width: usize, finish: Finish<'a>) -> Painter<'a> {
        let finish = finish.strength(finish.strength * self.strength);
        Painter { table: &self.table, shapers: self.shapers, finish, width }
    }
}

impl fmt::Debug for Lut {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let side = self.table.lattice.side();
        formatter.debug_struct("Lut").field("lattice", &side).finish_non_exhaustive()
    }
}
