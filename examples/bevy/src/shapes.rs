//! The shapes that the particles take. Each lies within the square from −1 to 1.

use bevy::math::{DVec2, Vec2};

pub struct Shape {
    pub name: &'static str,
    pub contains: fn(Vec2) -> bool,
}

pub const SHAPES: [Shape; 4] = [
    Shape { name: "disc", contains: |point| point.length() < 0.7 },
    Shape {
        name: "flower",
        contains: |point| point.length() < 0.65 + 0.25 * (5.0 * point.x.atan2(point.y)).cos(),
    },
    Shape { name: "ring", contains: |point| (0.55..0.9).contains(&point.length()) },
    Shape {
        name: "heart",
        contains: |Vec2 { x, y }| x.hypot(1.25 * y + 0.25 - 0.8 * x.abs().sqrt()) < 0.8,
    },
];

impl Shape {
    /// Evenly spread points. The steps are 1 over the plastic number and its square, which never fall into rows.
    pub fn points(&self, count: usize) -> Vec<Vec2> {
        let step = DVec2::new(0.754_877_666_246_692_7, 0.569_840_290_998_053_2);
        let square =
            (0..).map(|index: u32| (2.0 * (f64::from(index) * step).fract() - 1.0).as_vec2());
        square.filter(|&point| (self.contains)(point)).take(count).collect()
    }
}
