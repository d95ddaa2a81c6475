//! The arguments of `sinkhorn transfer`.

use std::path::{Path, PathBuf, is_separator};

use sinkhorn_wgpu::color::{Finish, Range, Transfer};

use super::table::is_table;
use crate::failure::{Failure, Result};
use crate::settings;

/// Give photos or a video the colours of another
#[derive(clap::Args)]
#[command(allow_negative_numbers = true)]
pub struct Args {
    /// The photos to recolour: JPEG, PNG, TIFF, WebP or OpenEXR, of up to 500 megapixels. Several
    /// share one table, so that a series stays consistent. Or videos, which need ffmpeg
    #[arg(value_name = "IMAGE", required = true)]
    pub images: Vec<PathBuf>,

    /// The photo whose colours they get, or a .cube table to apply
    pub reference: PathBuf,

    /// The file to write (.jpg, .png, .tif, .webp or .exr; for a video .mp4, .mov, .mkv, .webm, .avi or .ts), or a folder in which each keeps its name
    #[arg(short, long, visible_alias = "output", required_unless_present = "lut")]
    pub out: Option<PathBuf>,

    /// Write the look-up table, for grading programs and video players. A folder gets one for each shot, or with --each for each photo
    #[arg(long, value_name = "OUT.cube")]
    pub lut: Option<PathBuf>,

    /// Give only the reference's tone, cast and saturation, and keep skin as skin; best for people
    #[arg(long)]
    natural: bool,

    /// Match each photo by itself, in place of one table for all
    #[arg(long, conflicts_with = "one_table")]
    pub each: bool,

    /// Keep the original's grain, where the table would bring out noise and JPEG blocks [default: unless a table is written or read]
    #[arg(long, overrides_with = "no_regrain")]
    regrain: bool,

    /// Apply the table alone
    #[arg(long)]
    no_regrain: bool,

    /// Dither 8-bit results, so that gradients show no bands [default: whenever the grain is kept]
    #[arg(long, overrides_with = "no_dither")]
    dither: bool,

    /// Round to the nearest level
    #[arg(long)]
    no_dither: bool,

    /// Count and change the image only where this picture of the same shape is white
    #[arg(long, value_name = "FILE", visible_alias = "source-mask")]
    pub mask: Option<PathBuf>,

    /// Count the image under its mask, but change all of it
    #[arg(long, requires = "mask")]
    everywhere: bool,

    /// Count the reference only where this picture of the same shape is white
    #[arg(long, value_name = "FILE")]
    pub reference_mask: Option<PathBuf>,

    /// Which values the table spans [default: log for linear light, full for video and for the .cube file of an 8-bit image, else auto]
    #[arg(long, value_enum)]
    range: Option<RangeArg>,

    /// How far colours move, from 0 to 1
    #[arg(long, value_name = "S", default_value_t = 1.0)]
    strength: f64,

    /// How much of the change of lightness is made, from 0 to 1
    #[arg(long, value_name = "S", default_value_t = 1.0)]
    lightness: f64,

    /// How much of the change of hue and saturation is made, from 0 to 1
    #[arg(long, value_name = "S", default_value_t = 1.0, alias = "colour")]
    color: f64,

    /// The regularisation: smaller matches the reference more closely; larger is gentler on noise and JPEG blocks
    #[arg(long, value_name = "E", default_value_t = 0.01)]
    epsilon: f64,

    /// Let the reference's colours change their proportions, the more the smaller R is; try 0.1
    #[arg(long, value_name = "R")]
    rho: Option<f64>,

    /// Nodes along each side of the table, from 2 to 65
    #[arg(long, value_name = "N", default_value_t = 33)]
    lattice: usize,

    /// The quality of JPEG output and of video, from 1 to 100; the other formats are lossless
    #[arg(long, value_name = "Q", default_value_t = 95, value_parser = clap::value_parser!(u8).range(1..=100))]
    pub quality: u8,

    /// Let a result replace the photo that it was made from
    #[arg(long)]
    pub overwrite: bool,

    /// Follow light that drifts within a shot, in place of one table for each shot
    #[arg(long, conflicts_with = "lut", help_heading = "Video")]
    pub follow: bool,

    /// Grade all shots of all clips with one table, so that they keep matching each other
    #[arg(long, conflicts_with = "follow", help_heading = "Video")]
    pub one_table: bool,

    /// The encoder of ffmpeg to use [default: one for the clip's own codec, or else H.264]
    #[arg(long, value_name = "NAME", help_heading = "Video")]
    pub codec: Option<String>,

    #[command(flatten)]
    pub settings: settings::Args,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum RangeArg {
    /// The values that occur
    Auto,
    /// 0 to 1, which gives a .cube file that every program reads
    Full,
    /// The values that occur, through a logarithmic shaper
    Log,
}

impl Args {
    /// Refuses options that would have no effect, or cannot be met.
    pub fn check(&self) -> Result<()> {
        let for_fitting = [
            ("--lut", self.lut.is_some()),
            ("--natural", self.natural),
            ("--each", self.each),
            ("--follow", self.follow),
            ("--everywhere", self.everywhere),
            ("--reference-mask", self.reference_mask.is_some()),
            ("--range", self.range.is_some()),
            ("--rho", self.rho.is_some()),
        ];
        if self.applies_table()
            && let Some((option, _)) = for_fitting.iter().find(|(_, is_given)| *is_given)
        {
            let cause = format!("is a finished table, but {option} is for fitting one to a photo");
            return Err(Failure::file(&self.reference, cause));
        }
        match &self.lut {
            Some(lut) if self.each && self.images.len() > 1 && !is_folder(lut) => {
                Err(Failure::file(
                    lut,
                    "can hold one table, but --each makes several; name a folder, such as tables/",
                ))
            }
            _ => Ok(()),
        }
    }

    pub fn transfer(&self) -> Result<Transfer> {
        let transfer = Transfer::default()
            .natural(self.natural)
            .strength(self.strength)
            .lightness(self.lightness)
            .color(self.color)
            .epsilon(self.epsilon)
            .rho(self.rho.unwrap_or(f64::INFINITY))
            .lattice(self.lattice);
        transfer.validate()?;
        Ok(transfer)
    }

    /// The range that was asked for, or else the `usual` one.
    pub fn range_or(&self, usual: Range) -> Range {
        self.range.map_or(usual, |range| match range {
            RangeArg::Auto => Range::Auto,
            RangeArg::Full => Range::Full,
            RangeArg::Log => Range::Log,
        })
    }

    /// For a result that is stored with this many bits a sample.
    pub fn finish<'a>(&self, bits: u16, mask: Option<&'a [u8]>) -> Finish<'a> {
        let finish = Finish::default().regrain(self.regrains()).dither(self.dithers(bits));
        mask.filter(|_| !self.everywhere).into_iter().fold(finish, Finish::mask)
    }

    pub fn dithers(&self, bits: u16) -> bool {
        bits == 8 && (self.dither || !self.no_dither && self.regrains())
    }

    pub fn writes_to_folder(&self) -> bool {
        self.images.len() > 1 || self.out.as_deref().is_some_and(is_folder)
    }

    /// Whether `--lut` names a file, and not a folder.
    pub fn writes_one_table(&self) -> bool {
        self.lut.as_deref().is_some_and(|lut| !is_folder(lut))
    }

    pub fn applies_table(&self) -> bool {
        is_table(&self.reference)
    }

    fn regrains(&self) -> bool {
        self.regrain || !self.no_regrain && self.lut.is_none() && !self.applies_table()
    }
}

fn is_folder(path: &Path) -> bool {
    path.is_dir() || path.to_string_lossy().ends_with(is_separator)
}
