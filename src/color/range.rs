//! Which values the lattice spans.

use fearless_simd::{f32x16, prelude::*};

use super::lattice::{Colors, PIXELS_PER_TASK};
use super::pixel::{Pixel, Sample};
use crate::platform::threads::prelude::*;

/// How a [`Histogram`](super::Histogram) lays its lattice over a picture's values.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Range {
    /// Over the values that occur. An ordinary picture gets 0 to 1, 12-bit data in 16-bit samples
    /// gets a sixteenth of that, and floats with highlights far above 1 get a logarithmic shaper.
    #[default]
    Auto,
    /// Over 0 to 1, whatever the picture holds. Values beyond count as 0 and 1.
    Full,
    /// Over the values that occur, and always through the logarithmic shaper. This suits linear
    /// light, as in an OpenEXR file.
    Log,
}

/// Pixels from which the quantiles and the noise are estimated.
const SAMPLES: usize = 1 << 14;
/// A lattice spans at least this many steps between neighbouring values, or it would magnify them.
const FEWEST_STEPS: f32 = 63.0;
/// The 1-D table of a `.cube` file has at most 65,536 even steps, and needs two below the knee.
/// Brighter highlights stay off the lattice, so that they cost the shadows nothing.
const MOST_CURVATURE: f32 = 32768.0;
/// What the 255 levels of an ordinary picture are worth on a logarithmic scale.
const STOPS: f32 = 8.0;
/// Keeps squares and reciprocals of a span finite.
const SPANS: [f32; 2] = [1e-18, 1e18];

/// The curve that takes a picture's values to the lattice's coordinates, which run from 0 to 1.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Shaper {
    /// The value at coordinate 0.
    pub black: f32,
    /// From there to the value at coordinate 1.
    pub span: f32,
    /// The span over the knee, below which the curve is about straight and above which it is a
    /// logarithm. It is 0 for a straight line.
    pub curvature: f32,
}

impl Shaper {
    pub const UNIT: Self = Self { black: 0.0, span: 1.0, curvature: 0.0 };

    pub fn encode<const N: usize>(self, values: [f32; N]) -> [f32; N] {
        let mut values = values.map(|value| (value - self.black) * self.span.recip());
        if self.curvature > 0.0 {
            self.bend(&mut values);
        }
        values
    }

    pub fn decode<const N: usize>(self, mut coordinates: [f32; N]) -> [f32; N] {
        if self.curvature > 0.0 {
            self.straighten(&mut coordinates);
        }
        coordinates.map(|value| value * self.span + self.black)
    }

    #[inline(always)]
    pub fn encode_lanes<S: Simd>(self, simd: S, mut colors: Colors<S>) -> Colors<S> {
        for values in &mut colors {
            *values = match self.curvature > 0.0 {
                true => f32x16::load_array(simd, self.encode((*values).into())),
                false => (*values - self.black) * self.span.recip(),
            };
        }
        colors
    }

    #[inline(always)]
    pub fn decode_lanes<S: Simd>(self, simd: S, coordinates: f32x16<S>) -> f32x16<S> {
        match self.curvature > 0.0 {
            true => f32x16::load_array(simd, self.decode(coordinates.into())),
            false => coordinates * self.span + self.black,
        }
    }

    /// The shaper for the same picture, when it has only this `opacity` over a grey `backdrop`.
    pub fn faded(self, opacity: f32, backdrop: f32) -> Self {
        let black = backdrop + opacity * (self.black - backdrop);
        Self { black, span: (opacity * self.span).max(SPANS[0]), ..self }
    }

    /// The shaper for the same picture, with all its values multiplied by `gain`.
    pub fn scaled(self, gain: f32) -> Self {
        Self {
            black: gain * self.black,
            span: (gain * self.span).clamp(SPANS[0], SPANS[1]),
            ..self
        }
    }

    /// The shaper that spans the values of both, and resolves the shadows of both.
    pub fn union(self, other: Self) -> Self {
        let black = self.black.min(other.black);
        let span = (self.black + self.span).max(other.black + other.span) - black;
        let curvature = |part: Self| part.curvature * span / part.span;
        Self { black, span, curvature: curvature(self).max(curvature(other)).min(MOST_CURVATURE) }
    }

    /// Mirrored at black, so that it has an inverse everywhere.
    fn bend(self, values: &mut [f32]) {
        let scale = self.curvature.ln_1p().recip();
        for value in values {
            *value = (scale * (1.0 + self.curvature * value.abs()).ln()).copysign(*value);
        }
    }

    fn straighten(self, values: &mut [f32]) {
        let scale = self.curvature.ln_1p();
        for value in values {
            *value = (((scale * value.abs()).exp() - 1.0) / self.curvature).copysign(*value);
        }
    }
}

/// What is known of the values of some visible pixels.
#[derive(Clone, Copy, Debug)]
pub(super) struct Extent {
    low: f32,
    high: f32,
    /// The 10th percentile and the median of the pixels' brightest channels, without black ones.
    shadows: f32,
    median: f32,
    /// The step between two values of the pixels' type.
    quantum: f32,
    /// The median step between the values of two neighbouring pixels.
    roughness: f32,
    /// Whether neighbours resemble each other, as they do in a picture and not in noise.
    has_structure: bool,
}

impl Extent {
    /// `None` if no pixel is visible.
    pub fn of<P: Pixel>(pixels: &[P]) -> Option<Self> {
        let is_visible = |pixel: &&P| pixel.weight() > 0.0;
        let color = |pixel: &P| {
            [pixel.sample(0).to_unit(), pixel.sample(1).to_unit(), pixel.sample(2).to_unit()]
        };
        // The golden ratio falls into step with no width of a picture.
        let spread = |index: usize| (index as f64 * 0.618_033_988_749_895).fract();
        let place = |index| match pixels.len() {
            ..=SAMPLES => index,
            length => (spread(index) * length as f64) as usize,
        };
        let mut pairs: Vec<_> = (0..pixels.len().min(SAMPLES))
            .map(place)
            .filter(|&index| is_visible(&&pixels[index]))
            .map(|index| {
                let next = pixels.get(index + 1).filter(is_visible);
                [&pixels[index], next.unwrap_or(&pixels[index])].map(color)
            })
            .collect();
        if pairs.is_empty() {
            pairs.push([color(pixels.iter().find(is_visible)?); 2]);
        }
        let (mut extent, bulk) = Self::of_sample(&pairs, P::Sample::QUANTUM);

        // No further integer can change the lattice of a picture that fills its range.
        if P::Sample::QUANTUM > 0.0 && bulk > 0.5 && extent.high - extent.low > 0.25 {
            return Some(extent);
        }
        let widen = |[low, high]: [f32; 2], [from, to]: [f32; 2]| [low.min(from), high.max(to)];
        let sampled = [extent.low, extent.high];
        [extent.low, extent.high] = pixels
            .par_chunks(PIXELS_PER_TASK)
            .map(|pixels| {
                let colors = pixels.iter().filter(is_visible).map(color);
                colors.map(|color| [darkest(color), brightest(color)]).fold(sampled, widen)
            })
            .reduce_with(widen)
            .unwrap_or(sampled);

        let is_deep = P::Sample::QUANTUM < 1.0 / 256.0;
        let has_hot_pixels = extent.has_structure && (8.0 * bulk..=1.0).contains(&extent.high);
        if P::Sample::QUANTUM > 0.0 && is_deep && has_hot_pixels {
            extent.high = bulk;
        }
        Some(extent)
    }

    /// From the colours of pixels and their neighbours. Also returns the 99.9th percentile.
    fn of_sample(pairs: &[[[f32; 3]; 2]], quantum: f32) -> (Self, f32) {
        let colors = || pairs.iter().map(|pair| pair[0]);
        let mut lights: Vec<f32> = colors().map(brightest).filter(|&light| light > 0.0).collect();
        let mut steps = Vec::new();
        let mut variance = 0.0;
        let mut noise = 0.0;
        for channel in 0..3 {
            let values = || colors().map(|color| f64::from(color[channel]));
            let mean = values().sum::<f64>() / pairs.len() as f64;
            variance += values().map(|value| (value - mean).powi(2)).sum::<f64>();
            steps.extend(pairs.iter().map(|[one, next]| (one[channel] - next[channel]).abs()));
        }
        for &step in &steps {
            noise += f64::from(step).powi(2) / 2.0;
        }
        let extent = Self {
            low: colors().map(darkest).fold(f32::MAX, f32::min),
            high: colors().map(brightest).fold(f32::MIN, f32::max),
            shadows: quantile(&mut lights, 0.1),
            median: quantile(&mut lights, 0.5),
            quantum,
            roughness: quantile(&mut steps, 0.5),
            has_structure: noise < variance / 2.0,
        };
        (extent, quantile(&mut lights, 0.999))
    }

    pub fn union(self, other: Self) -> Self {
        Self {
            low: self.low.min(other.low),
            high: self.high.max(other.high),
            shadows: self.shadows.min(other.shadows),
            median: self.median.max(other.median),
            quantum: self.quantum.max(other.quantum),
            roughness: self.roughness.max(other.roughness),
            has_structure: self.has_structure || other.has_structure,
        }
    }

    pub fn shaper(self, range: Range) -> Shaper {
        let is_hdr = self.high > 2.0 && self.high > 8.0 * self.median && self.low > -self.median;
        match range {
            Range::Full => Shaper::UNIT,
            Range::Auto if !is_hdr => self.straight(),
            _ if self.median > 0.0 => self.logarithmic(),
            _ => self.straight(),
        }
    }

    /// What counts as one 8-bit level, in the coordinates of `shaper`. A picture that was stored
    /// dark is judged as if it filled its range, but noise and coarse steps are not.
    pub fn level(self, shaper: Shaper) -> f32 {
        let white = if self.has_structure { shaper.span } else { shaper.span.max(1.0) };
        let level = (white / 255.0).max(self.quantum) / shaper.span;
        if shaper.curvature > 0.0 { level * STOPS / (1.0 + shaper.curvature).log2() } else { level }
    }

    /// Within 0 to 1 the span is a power of two. So data of fewer bits gets just the lattice of
    /// its full-range twin, and a wider lattice shares its nodes with a narrower one.
    fn straight(self) -> Shaper {
        let line = |black, span: f32| Shaper {
            black,
            span: span.clamp(SPANS[0], SPANS[1]),
            curvature: 0.0,
        };
        let power_above = |value: f32| value.max(SPANS[0]).log2().ceil().exp2();
        let from_zero = if self.low < 0.0 || self.high > 1.0 {
            let black = self.low.clamp(-SPANS[1], 0.0);
            line(black, self.high - black)
        } else if self.high == 0.0 {
            Shaper::UNIT
        } else {
            line(0.0, power_above(self.high.max(FEWEST_STEPS * self.quantum)))
        };

        // A band far from zero, with room to round its start down.
        let steps = FEWEST_STEPS * self.roughness.max(self.quantum);
        let span = power_above(steps.max((self.high - self.low) * 8.0 / 7.0));
        if !self.has_structure || span > from_zero.span / 4.0 {
            return from_zero;
        }
        let black = (self.low * 8.0 / span).floor() * span / 8.0;
        line(black.min(from_zero.black + from_zero.span - span), span)
    }

    /// Every part scales with the picture, so a change of exposure changes no coordinate.
    fn logarithmic(self) -> Shaper {
        let knee = self.shadows.max(self.median / 64.0);
        let white = self.high.min(knee * MOST_CURVATURE);
        let black = self.low.clamp(-knee / 2.0, 0.0);
        let span = (white - black).clamp(SPANS[0], SPANS[1]);
        Shaper { black, span, curvature: (span / knee).clamp(1.0, MOST_CURVATURE) }
    }
}

fn darkest([red, green, blue]: [f32; 3]) -> f32 {
    red.min(green).min(blue)
}

fn brightest([red, green, blue]: [f32; 3]) -> f32 {
    red.max(green).max(blue)
}

/// 0 if there are no values.
fn quantile(values: &mut [f32], share: f32) -> f32 {
    if values.is_empty() {
        return 0.0;
    }
    let rank = (share * values.len() as f32) as usize;
    *values.select_nth_unstable_by(rank, f32::total_cmp).1
}
