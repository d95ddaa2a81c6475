//! Colour spaces, and converting pixels between them.

use image::DynamicImage;
use moxcms::{
    Chromaticity, CmsError, ColorPrimaries, ColorProfile, DataColorSpace, Layout,
    LocalizableString, ProfileText, ToneCurveEvaluator, ToneReprCurve, XyY, Xyzd,
};
use rayon::prelude::*;

use super::picture::{Sample, depth, with_pixels};

const PIXELS_PER_TASK: usize = 1 << 14;

/// The illuminant that every profile must state.
const D50: Xyzd = Xyzd { x: 0.9642, y: 1.0, z: 0.8249 };

/// The chromaticities of red, green, blue and white.
pub type Primaries = [(f32, f32); 4];

/// Those of sRGB too.
pub const REC_709: Primaries = [(0.64, 0.33), (0.3, 0.6), (0.15, 0.06), (0.3127, 0.329)];

type Curve = Box<dyn ToneCurveEvaluator + Send + Sync>;

/// What the RGB values of a picture mean.
#[derive(Clone)]
pub struct Space {
    /// The profile as a file embeds it. `None` for sRGB, which needs no tag.
    icc: Option<Vec<u8>>,
    profile: ColorProfile,
    /// Whether the values are floats of linear light, which have no bounds.
    holds_light: bool,
    /// Unless they are known only to the profile.
    primaries: Option<Primaries>,
}

impl PartialEq for Space {
    fn eq(&self, other: &Self) -> bool {
        // The header holds the time at which a profile was made.
        const HEADER: usize = 128;
        self.icc().and_then(|icc| icc.get(HEADER..))
            == other.icc().and_then(|icc| icc.get(HEADER..))
    }
}

impl Space {
    pub fn srgb() -> Self {
        Self::new(None, ColorProfile::new_srgb())
    }

    /// Linear light, as an OpenEXR file holds it.
    pub fn light(primaries: Primaries) -> Result<Self, CmsError> {
        let profile = profile_with(primaries);
        let matrix = profile.rgb_to_xyz_matrix();
        if !matrix.determinant().is_some_and(f64::is_normal) {
            return Err(CmsError::InvalidProfile);
        }
        let space = Self::with_curve(profile, ToneReprCurve::Parametric(vec![1.0]))?;
        Ok(Self { holds_light: true, primaries: Some(primaries), ..space })
    }

    fn new(icc: Option<Vec<u8>>, profile: ColorProfile) -> Self {
        Self { icc, profile, holds_light: false, primaries: None }
    }

    /// This space, for a file of floats. They are light if the profile has no curve.
    pub fn of_floats(self) -> Self {
        let curve = self.profile.green_trc.as_ref().map(ToneReprCurve::make_linear_evaluator);
        let is_straight =
            matches!(curve, Some(Ok(curve)) if (curve.evaluate_value(0.5) - 0.5).abs() < 1e-3);
        Self { holds_light: is_straight && self.profile.is_matrix_shaper(), ..self }
    }

    pub fn holds_light(&self) -> bool {
        self.holds_light
    }

    /// Known if the space was made by [`light`](Self::light).
    pub fn primaries(&self) -> Option<Primaries> {
        self.primaries
    }

    /// The space of a picture with this embedded profile, once it has been decoded to RGB.
    pub fn from_icc(icc: &[u8]) -> Result<Self, CmsError> {
        let profile = ColorProfile::new_from_slice(icc)?;
        match (profile.color_space, &profile.gray_trc) {
            (DataColorSpace::Rgb, _) => Ok(Self::new(Some(icc.to_vec()), profile)),
            (DataColorSpace::Gray, Some(curve)) => {
                Self::with_curve(ColorProfile::new_srgb(), curve.clone())
            }
            // See `inks_to_srgb`.
            (DataColorSpace::Cmyk, _) => Ok(Self::srgb()),
            _ => Err(CmsError::InvalidProfile),
        }
    }

    /// The primaries of `profile`, with `curve` in every channel.
    pub fn with_curve(mut profile: ColorProfile, curve: ToneReprCurve) -> Result<Self, CmsError> {
        profile.red_trc = Some(curve.clone());
        profile.green_trc = Some(curve.clone());
        profile.blue_trc = Some(curve);
        profile.cicp = None;
        Self::from_profile(profile)
    }

    pub fn from_profile(mut profile: ColorProfile) -> Result<Self, CmsError> {
        // Tags must start at multiples of four bytes, but moxcms pads none. So every text and table
        // gets an even number of 16-bit entries.
        let text = |text: &str| {
            let text = LocalizableString::new("en".into(), "US".into(), text.into());
            Some(ProfileText::Localizable(vec![text]))
        };
        profile.description = text("Custom RGB");
        profile.copyright = text("No copyright");
        for curve in [&mut profile.red_trc, &mut profile.green_trc, &mut profile.blue_trc] {
            *curve = curve.as_ref().map(with_even_length).transpose()?;
        }
        profile.white_point = D50;
        Self::from_icc(&profile.encode()?)
    }

    pub fn icc(&self) -> Option<&[u8]> {
        self.icc.as_deref()
    }

    /// This space, if colours can be converted into it. A scanner's profile may only lead out.
    pub fn or_srgb_if_only_for_input(&self) -> Self {
        let srgb = Self::srgb();
        if self.icc.is_none() || srgb.transform(self, &mut [[0_u8; 3]]).is_ok() {
            self.clone()
        } else {
            srgb
        }
    }

    /// Rewrites a picture so that it looks the same in the space `to`. It becomes floats if that
    /// holds light, and otherwise loses what is brighter than white.
    pub fn convert(&self, to: &Self, image: &mut DynamicImage) -> Result<(), CmsError> {
        if to.holds_light {
            let old = std::mem::take(image);
            *image = match old.color().has_alpha() {
                true => old.into_rgba32f().into(),
                false => old.into_rgb32f().into(),
            };
        }
        if self == to {
            return Ok(());
        }
        let srgb = Self::srgb();
        let holds_floats = depth(image.color()) == 32;
        match [self, to].map(|space| holds_floats && space.profile.is_matrix_shaper()) {
            [true, true] => self.convert_floats(to, image),
            [false, true] | [true, false] if self.holds_light || to.holds_light => {
                self.convert(&srgb, image)?;
                srgb.convert(to, image)
            }
            _ => with_pixels!(image, as_chunks_mut, |pixels| self.transform(to, pixels)),
        }
    }

    /// Not through moxcms's transforms, which clip light to 0 and 1.
    fn convert_floats(&self, to: &Self, image: &mut DynamicImage) -> Result<(), CmsError> {
        let decoders = self.curves(ToneReprCurve::make_linear_evaluator)?;
        let encoders = to.curves(ToneReprCurve::make_gamma_evaluator)?;
        let through = |curves: &[Curve], mut color: [f32; 3]| {
            for (value, curve) in color.iter_mut().zip(curves) {
                *value = curve.evaluate_value(if *value > 0.0 { value.min(1.0) } else { 0.0 });
            }
            color
        };
        let matrix = self.profile.transform_matrix(&to.profile).to_f32().v;
        change_floats(image, |color| {
            let light = through(&decoders, color);
            let mixed =
                |row: [f32; 3]| row.iter().zip(light).map(|(entry, value)| entry * value).sum();
            through(&encoders, matrix.map(mixed))
        });
        Ok(())
    }

    /// One for each channel, or none for light.
    fn curves(
        &self,
        make: fn(&ToneReprCurve) -> Result<Curve, CmsError>,
    ) -> Result<Vec<Curve>, CmsError> {
        let ColorProfile { red_trc, green_trc, blue_trc, .. } = &self.profile;
        [red_trc, green_trc, blue_trc]
            .into_iter()
            .flatten()
            .filter(|_| !self.holds_light)
            .map(make)
            .collect()
    }

    fn transform<T: Sample, const N: usize>(
        &self,
        to: &Self,
        pixels: &mut [[T; N]],
    ) -> Result<(), CmsError> {
        let layout = if N == 4 { Layout::Rgba } else { Layout::Rgb };
        let conversion = T::conversion((&self.profile, layout), (&to.profile, layout))?;
        pixels.par_chunks_mut(PIXELS_PER_TASK).try_for_each(|pixels| {
            let before = pixels.as_flattened().to_vec();
            conversion.transform(&before, pixels.as_flattened_mut())
        })
    }
}

/// Changes the colour of each pixel, if the picture holds floats.
pub fn change_floats(image: &mut DynamicImage, change: impl Fn([f32; 3]) -> [f32; 3] + Sync) {
    let (samples, channels): (&mut [f32], _) = match image {
        DynamicImage::ImageRgb32F(samples) => (samples, 3),
        DynamicImage::ImageRgba32F(samples) => (samples, 4),
        _ => return,
    };
    samples.par_chunks_mut(channels).with_min_len(PIXELS_PER_TASK).for_each(|pixel| {
        let color = change([pixel[0], pixel[1], pixel[2]]);
        pixel[..3].copy_from_slice(&color);
    });
}

/// sRGB's profile, with other primaries.
pub fn profile_with(primaries: Primaries) -> ColorProfile {
    let [red, green, blue, white] = primaries.map(|(x, y)| Chromaticity::new(x, y));
    let mut profile = ColorProfile::new_srgb();
    let white = XyY::new(white.x.into(), white.y.into(), 1.0);
    profile.update_rgb_colorimetry(white, ColorPrimaries { red, green, blue });
    profile
}

fn with_even_length(curve: &ToneReprCurve) -> Result<ToneReprCurve, CmsError> {
    const ENTRIES: u16 = 1024;
    Ok(match curve {
        // A lone entry is a gamma, with eight bits after the point.
        ToneReprCurve::Lut(table) if table.len() == 1 => {
            ToneReprCurve::Parametric(vec![f32::from(table[0]) / 256.0])
        }
        ToneReprCurve::Lut(table) if table.len() % 2 == 1 => {
            let curve = curve.make_linear_evaluator()?;
            let light = |step| curve.evaluate_value(f32::from(step) / f32::from(ENTRIES - 1));
            ToneReprCurve::Lut(
                (0..ENTRIES).map(|step| u16::nearest(u16::FULL * light(step))).collect(),
            )
        }
        _ => curve.clone(),
    })
}

/// Converts amounts of cyan, magenta, yellow and black ink: by the profile, if it is one for CMYK,
/// and else as ideal inks.
pub fn inks_to_srgb<T: Sample>(inks: &[T], icc: Option<&[u8]>) -> Result<Vec<T>, CmsError> {
    let profile = icc
        .and_then(|icc| ColorProfile::new_from_slice(icc).ok())
        .filter(|profile| profile.color_space == DataColorSpace::Cmyk);
    let Some(profile) = profile else {
        let light = |&[cyan, magenta, yellow, black]: &[T; 4]| {
            let paper = 1.0 - black.into() / T::FULL;
            [cyan, magenta, yellow].map(|ink| T::nearest((T::FULL - ink.into()) * paper))
        };
        return Ok(inks.as_chunks().0.iter().flat_map(light).collect());
    };
    // moxcms takes four inks in the layout of RGBA.
    let conversion =
        T::conversion((&profile, Layout::Rgba), (&ColorProfile::new_srgb(), Layout::Rgb))?;
    let mut rgb = vec![T::default(); inks.len() / 4 * 3];
    inks.par_chunks(4 * PIXELS_PER_TASK)
        .zip(rgb.par_chunks_mut(3 * PIXELS_PER_TASK))
        .try_for_each(|(inks, rgb)| conversion.transform(inks, rgb))?;
    Ok(rgb)
}
