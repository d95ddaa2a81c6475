//! The natural grade: a stiff map that is fitted to the transport's.
//!
//! A full match forces the reference's proportions on a picture, so a face gets red patches if the
//! reference holds something red. A colourist has only a few smooth controls: a tone curve, the
//! saturation, and a tint for each lightness. Here those are set, within bounds, to follow the
//! full match in Oklab. shaders/color/natural.wgsl is the twin of this file.

use nalgebra::{Matrix2, Vector2, Vector3};

use super::Lut;
use super::oklab::{Encoding, light_of};
use super::range::Shaper;
use super::regrain::Grain;
use super::skin::Skin;

/// The tone curve and the tint are Bézier curves, with this many control points from black to white.
const POINTS: usize = 9;
const STEP: f64 = 1.0 / (POINTS - 1) as f64;
/// The weight with which each control point leans to the mean of the whole picture.
const PRIOR: f64 = 0.03;
/// A Bézier curve falls short of its control points, and would flatten the contrast and the tints. So
/// the points are moved this many times, each time by what the curve still misses.
const ROUNDS: usize = 3;
/// The control points below this one are neither raised nor tinted. The darkest 8-bit levels lie far
/// apart in Oklab, so either would bring out their noise.
const TOE: usize = 2;
/// How many times the control point at [`TOE`] may be raised, so that the shadows rise gently from there.
const TOE_GAIN: f64 = 1.2;
/// A face shows a strong grade long before a landscape does.
const PORTRAIT: Bounds =
    Bounds { slopes: [0.6, 1.5], gains: [0.5, 1.15], tint: 0.07, refinement: 0.0 };
const SCENERY: Bounds =
    Bounds { slopes: [0.4, 2.5], gains: [0.25, 1.15], tint: 0.2, refinement: 1.0 };
/// A variance of chroma that is too small to tell a gain by.
const FAINT_CHROMA: f64 = 1e-4;
/// How far skin may move towards black, and towards white, as a share of the way.
const SKIN_TONES: [f64; 2] = [0.16, 0.2];
/// The bounds of the gain in skin's saturation.
const SKIN_GAINS: [f64; 2] = [0.75, 1.1];
/// How far skin's hue may turn, in radians.
const SKIN_TURN: f64 = 0.08;
/// The distance in chroma over which skin's correction fades. It is wide, so that it draws no edge.
const SKIN_REACH: f64 = 0.084;
/// The lightness of a grey card.
const MIDDLE_GREY: f64 = 0.565;

/// The natural grade that follows the `full` match. `weights` are the source's, and total 1.
pub(super) fn soften(full: &Lut, weights: &[f64]) -> Lut {
    let [source, reference] = encodings(full, weights);
    let nodes = 0..weights.len();
    let colors: Vec<_> = nodes.clone().map(|node| source.oklab(full.table.color(node))).collect();
    let targets: Vec<_> = nodes.map(|node| reference.oklab(full.table.target(node))).collect();
    let grade = Grade::fit(&colors, &targets, weights);

    // The result spans what the source does, down to black, with the reference's white for its own.
    let span =
        if source.shaper.black > 0.0 { source.shaper.union(Shaper::UNIT) } else { source.shaper };
    let unchanged = Encoding { shaper: span, ..source };
    let mut lut = full.clone();
    lut.shapers[1] = span.scaled((reference.white / source.white) as f32);
    lut.grain = Grain::unchanged(full.grain.level, source.shaper.span / span.span);
    for (node, color) in colors.iter().enumerate() {
        let from = unchanged.coordinates(source.light(full.table.color(node)));
        let to = unchanged.coordinates(light_of(grade.apply(color)));
        lut.table.set_target(node, from.zip_map(&to, within_gamut));
    }
    lut
}

/// Of the source and of the reference. Each gets its own white, so that their exposures match.
fn encodings(full: &Lut, weights: &[f64]) -> [Encoding; 2] {
    let is_linear = full.holds_light();
    [0, 1].map(|side| {
        let shaper = full.shapers[side];
        let mut encoding = Encoding { shaper, is_linear, white: 1.0 };
        if is_linear {
            let color =
                |node| if side == 0 { full.table.color(node) } else { full.table.target(node) };
            let nodes = weights.iter().enumerate();
            let mean: f64 =
                nodes.map(|(node, weight)| weight * encoding.oklab(color(node)).x).sum();
            encoding.white = (mean / MIDDLE_GREY).powi(3).max(1e-6 * f64::from(shaper.span));
        } else if shaper.black == 0.0 {
            // Such as 12 bits in 16.
            encoding.white = f64::from(shaper.span.min(1.0));
        }
        encoding
    })
}

/// Moves a channel towards `to`. Beyond half the way to 0 or to 1 it slows, and never gets there.
fn within_gamut(from: f64, to: f64) -> f64 {
    let from = from.clamp(0.0, 1.0);
    let room = if to > from { 1.0 - from } else { from };
    let distance = (to - from).abs();
    if distance <= room / 2.0 {
        return to;
    }
    from + (room - room * room / (4.0 * distance)).copysign(to - from)
}

/// How far the controls may go.
struct Bounds {
    /// Of the tone curve.
    slopes: [f64; 2],
    /// Of the chroma, along any hue.
    gains: [f64; 2],
    /// The chroma of a tint.
    tint: f64,
    /// The share of each move after the first of the [`ROUNDS`] that is made.
    refinement: f64,
}

impl Bounds {
    fn new(skin_presence: f64) -> Self {
        let mix = |scenery: f64, portrait: f64| scenery + skin_presence * (portrait - scenery);
        Self {
            slopes: [0, 1].map(|end| mix(SCENERY.slopes[end], PORTRAIT.slopes[end])),
            gains: [0, 1].map(|end| mix(SCENERY.gains[end], PORTRAIT.gains[end])),
            tint: mix(SCENERY.tint, PORTRAIT.tint),
            refinement: mix(SCENERY.refinement, PORTRAIT.refinement),
        }
    }

    /// For each round, the share of its move that is made.
    fn shares(&self) -> [f64; ROUNDS] {
        std::array::from_fn(|round| if round == 0 { 1.0 } else { self.refinement })
    }
}

struct Grade {
    /// The control points: the new lightness of a grey, and its tint.
    greys: [Vector3<f64>; POINTS],
    /// Acts on the chroma. It is symmetric, so it turns no hue on average.
    saturation: Matrix2<f64>,
    /// The chroma of the picture's skin, and what is added there for each unit of lightness.
    skin_chroma: Vector2<f64>,
    skin_correction: Vector2<f64>,
}

/// The pixels of about one lightness: the weighted sums, and then the means.
#[derive(Clone, Copy, Default)]
struct Band {
    weight: f64,
    color: Vector3<f64>,
    shift: Vector3<f64>,
}

impl Band {
    fn add(&mut self, weight: f64, color: Vector3<f64>, shift: Vector3<f64>) {
        self.weight += weight;
        self.color += weight * color;
        self.shift += weight * shift;
    }
}

impl Grade {
    fn fit(colors: &[Vector3<f64>], targets: &[Vector3<f64>], weights: &[f64]) -> Self {
        let mut whole = Band::default();
        let mut bands = [Band::default(); POINTS];
        let mut chroma_chroma = Matrix2::zeros();
        let mut chroma_shift = Matrix2::zeros();
        for ((color, target), &weight) in colors.iter().zip(targets).zip(weights) {
            let chroma = color.yz();
            let shift = target - color;
            let position = color.x.clamp(0.0, 1.0) / STEP;
            let below = (position as usize).min(POINTS - 2);
            let share = position - below as f64;
            bands[below].add(weight * (1.0 - share), *color, shift);
            bands[below + 1].add(weight * share, *color, shift);
            whole.add(weight, *color, shift);
            chroma_chroma += weight * chroma * chroma.transpose();
            chroma_shift += weight * chroma * shift.yz().transpose();
        }
        for band in &mut bands {
            band.add(PRIOR, whole.color, whole.shift);
            band.color /= band.weight;
            band.shift /= band.weight;
        }
        let skin = Skin::find(colors, weights);
        let bounds = Bounds::new(skin.as_ref().map_or(0.0, |skin| skin.presence));
        let chroma = whole.color.yz();
        let mut grade = Self {
            greys: std::array::from_fn(|point| Vector3::new(point as f64 * STEP, 0.0, 0.0)),
            saturation: saturation(
                chroma_chroma - chroma * chroma.transpose(),
                chroma_shift - chroma * whole.shift.yz().transpose(),
                bounds.gains,
            ),
            skin_chroma: Vector2::zeros(),
            skin_correction: Vector2::zeros(),
        };
        for share in bounds.shares() {
            grade.move_tones(&grade.misses(&bands, share), bounds.slopes);
        }
        if let Some(skin) = &skin {
            grade.keep_tone_of(skin);
        }
        for share in bounds.shares() {
            grade.move_tints(&grade.misses(&bands, share), bounds.tint);
        }
        if let Some(skin) = &skin {
            grade.keep_color_of(skin);
        }
        grade
    }

    /// For each band, a share of the way from its graded colour to its full match.
    fn misses(&self, bands: &[Band; POINTS], share: f64) -> [Vector3<f64>; POINTS] {
        bands.map(|band| share * (band.color + band.shift - self.apply(&band.color)))
    }

    /// From black up, each point moves as far as the slopes allow, and leaves room for the rest below white.
    fn move_tones(&mut self, moves: &[Vector3<f64>; POINTS], slopes: [f64; 2]) {
        for (point, step) in moves.iter().enumerate().skip(1) {
            let lightness = point as f64 * STEP;
            let [least, most] = slopes.map(|slope| self.greys[point - 1].x + slope * STEP);
            let ceiling = match point {
                ..TOE => lightness,
                TOE => TOE_GAIN * lightness,
                _ => 1.0 - slopes[0] * (1.0 - lightness),
            };
            self.greys[point].x = (self.greys[point].x + step.x).min(most).min(ceiling).max(least);
        }
    }

    /// Eases the tone curve where it would wash skin out, or sink it.
    fn keep_tone_of(&mut self, skin: &Skin) {
        let lightness = skin.color.x;
        let rise = self.grey(lightness).x - lightness;
        let allowed = if rise > 0.0 {
            SKIN_TONES[1] * (1.0 - lightness).max(0.0)
        } else {
            SKIN_TONES[0] * lightness
        };
        let excess = (1.0 - allowed / rise.abs().max(1e-6)).max(0.0);
        for (point, grey) in self.greys.iter_mut().enumerate() {
            grey.x += skin.presence * excess * (point as f64 * STEP - grey.x);
        }
    }

    /// Shadows get less than the rest.
    fn move_tints(&mut self, moves: &[Vector3<f64>; POINTS], most: f64) {
        for (grey, step) in self.greys.iter_mut().zip(moves).skip(TOE) {
            let tint = (grey.yz() + step.yz()).cap_magnitude(most * (2.0 * grey.x).min(1.0));
            *grey = Vector3::new(grey.x, tint.x, tint.y);
        }
    }

    /// Takes back, around the colour of skin, what would carry that beyond its bounds.
    fn keep_color_of(&mut self, skin: &Skin) {
        let graded = self.apply(&skin.color);
        let before = skin.color.yz() / skin.color.x;
        let after = graded.yz() / graded.x;
        let across = Vector2::new(-before.y, before.x);
        let gain = (after.dot(&before) / before.norm_squared()).clamp(SKIN_GAINS[0], SKIN_GAINS[1]);
        let turn = (after.dot(&across) / before.norm_squared() / gain).clamp(-SKIN_TURN, SKIN_TURN);
        self.skin_chroma = skin.color.yz();
        self.skin_correction = skin.presence * (gain * (before + turn * across) - after);
    }

    /// What becomes of a grey. Above white the tone curve goes straight on.
    fn grey(&self, lightness: f64) -> Vector3<f64> {
        let t = lightness.clamp(0.0, 1.0);
        let mut grey = self.greys[0];
        let mut factor = 1.0;
        for (index, point) in self.greys.iter().enumerate().skip(1) {
            factor *= t * (POINTS - index) as f64 / index as f64;
            grey = (1.0 - t) * grey + factor * point;
        }
        grey.x += (lightness - t) * (self.greys[POINTS - 1].x - self.greys[POINTS - 2].x) / STEP;
        grey
    }

    fn apply(&self, color: &Vector3<f64>) -> Vector3<f64> {
        let grey = self.grey(color.x);
        // A colour that is darkened would look more vivid if it kept its chroma.
        let dimming = (grey.x / color.x.max(1e-6)).clamp(0.0, 1.0);
        let nearness =
            (-0.5 * (color.yz() - self.skin_chroma).norm_squared() / SKIN_REACH.powi(2)).exp();
        let chroma =
            dimming * self.saturation * color.yz() + nearness * grey.x * self.skin_correction;
        grey + Vector3::new(0.0, chroma.x, chroma.y)
    }
}

/// The symmetric part of the least-squares map of the chroma, with its eigenvalues bounded by
/// `gains`. The other arguments are the covariances of the chroma with itself and with its shift.
fn saturation(variance: Matrix2<f64>, covariance: Matrix2<f64>, gains: [f64; 2]) -> Matrix2<f64> {
    let identity = Matrix2::identity();
    let variance = variance + FAINT_CHROMA * identity;
    let adjugate = variance.trace() * identity - variance;
    let slope = adjugate * covariance / (variance.m11 * variance.m22 - variance.m12 * variance.m21);
    let matrix = identity + (slope + slope.transpose()) / 2.0;
    let mean = matrix.trace() / 2.0;
    let deviation = matrix - mean * identity;
    let radius = deviation.column(0).norm().max(1e-6);
    let [low, high] = [mean - radius, mean + radius].map(|gain| gain.clamp(gains[0], gains[1]));
    low.midpoint(high) * identity + (high - low) / (2.0 * radius) * deviation
}
