//! Drawing a cloud or a mesh, with x to the right, y upwards and z towards the viewer.

use image::{Rgba, RgbaImage};
use nalgebra::Vector3;

pub const SIZE: (u32, u32) = (720, 720);
/// A frame is drawn this many times larger, and scaled down, which smooths its edges.
const OVERSAMPLING: usize = 2;
const SIDE: usize = SIZE.0 as usize * OVERSAMPLING;
/// The colour of a surface in full light.
const INK: [f64; 3] = [120.0, 175.0, 225.0];

/// One view that holds all frames.
pub struct View {
    dimension: usize,
    centre: Vector3<f64>,
    /// Samples for each unit of length.
    scale: f64,
}

/// The depth and the brightness of what is nearest at each sample.
struct Canvas(Vec<Option<(f64, f64)>>);

impl View {
    /// From the coordinates in the first and the last frame.
    pub fn new(ends: [&[f64]; 2], dimension: usize) -> Self {
        let mut low = Vector3::repeat(f64::MAX);
        let mut high = Vector3::repeat(f64::MIN);
        for point in ends.iter().flat_map(|values| values.chunks(dimension)).map(in_space) {
            low = low.inf(&point);
            high = high.sup(&point);
        }
        let extent = (high - low).xy().max().max(f64::MIN_POSITIVE.sqrt());
        Self { dimension, centre: (low + high) / 2.0, scale: 0.9 * SIDE as f64 / extent }
    }

    /// Without `triangles` it draws the points.
    pub fn draw(&self, values: &[f64], triangles: &[[usize; 3]]) -> RgbaImage {
        let middle = SIDE as f64 / 2.0;
        let place = |point| {
            let offset = self.scale * (in_space(point) - self.centre);
            Vector3::new(middle + offset.x, middle - offset.y, offset.z)
        };
        let points: Vec<_> = values.chunks(self.dimension).map(place).collect();
        let mut canvas = Canvas(vec![None; SIDE * SIDE]);
        for corners in triangles {
            canvas.triangle(corners.map(|corner| points[corner]));
        }
        if triangles.is_empty() {
            let radius = (0.2 * SIDE as f64 / (points.len() as f64).sqrt()).clamp(1.5, 8.0);
            for point in points {
                canvas.dot(point, radius);
            }
        }
        canvas.picture()
    }
}

fn in_space(point: &[f64]) -> Vector3<f64> {
    Vector3::from_fn(|axis, _| point.get(axis).copied().unwrap_or(0.0))
}

impl Canvas {
    /// Lit from the upper left, on both of its sides.
    fn triangle(&mut self, [a, b, c]: [Vector3<f64>; 3]) {
        let normal = (b - a).cross(&(c - a));
        let light = Vector3::new(-0.36, -0.48, 0.8);
        let brightness =
            0.25 + 0.75 * (normal.z.signum() * normal.normalize().dot(&light)).max(0.0);
        self.fill(a.inf(&b).inf(&c), a.sup(&b).sup(&c), brightness, |x, y| {
            let share = |from: Vector3<f64>, to: Vector3<f64>| {
                ((to.x - from.x) * (y - from.y) - (to.y - from.y) * (x - from.x)) / normal.z
            };
            let shares = Vector3::new(share(b, c), share(c, a), share(a, b));
            shares
                .iter()
                .all(|share| (0.0..=1.0).contains(share))
                .then(|| shares.dot(&Vector3::new(a.z, b.z, c.z)))
        });
    }

    /// The nearer, the brighter.
    fn dot(&mut self, point: Vector3<f64>, radius: f64) {
        let brightness = (0.6 + point.z / SIDE as f64).clamp(0.2, 1.0);
        self.fill(point.add_scalar(-radius), point.add_scalar(radius), brightness, |x, y| {
            ((x - point.x).hypot(y - point.y) <= radius).then_some(point.z)
        });
    }

    /// Paints the samples of a box that have a `depth`, unless something nearer is there.
    fn fill(
        &mut self,
        low: Vector3<f64>,
        high: Vector3<f64>,
        brightness: f64,
        depth: impl Fn(f64, f64) -> Option<f64>,
    ) {
        for row in low.y as usize..(high.y.ceil() as usize).min(SIDE) {
            for column in low.x as usize..(high.x.ceil() as usize).min(SIDE) {
                let sample = &mut self.0[row * SIDE + column];
                if let Some(depth) = depth(column as f64 + 0.5, row as f64 + 0.5)
                    && sample.is_none_or(|(nearest, _)| depth > nearest)
                {
                    *sample = Some((depth, brightness));
                }
            }
        }
    }

    fn picture(&self) -> RgbaImage {
        RgbaImage::from_fn(SIZE.0, SIZE.1, |x, y| {
            let corner = OVERSAMPLING * (y as usize * SIDE + x as usize);
            let samples = OVERSAMPLING * OVERSAMPLING;
            let [red, green, blue] = INK.map(|ink| {
                let level = |index| match self.0
                    [corner + index / OVERSAMPLING * SIDE + index % OVERSAMPLING]
                {
                    Some((_, brightness)) => ink * brightness,
                    None => 255.0,
                };
                ((0..samples).map(level).sum::<f64>() / samples as f64).round() as u8
            });
            Rgba([red, green, blue, 255])
        })
    }
}
