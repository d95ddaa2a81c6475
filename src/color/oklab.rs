//! Oklab (Ottosson, 2020), in which lightness and colour can be changed apart.
//!
//! A colour is its lightness, from 0 to 1, and two coordinates of chroma. The end of
//! shaders/color/common.wgsl is the twin of this file.

use nalgebra::{Matrix3, Vector3};

use super::range::Shaper;

#[rustfmt::skip]
const LIGHT_TO_CONES: Matrix3<f64> = Matrix3::new(
    0.4122214708, 0.5363325363, 0.0514459929,
    0.2119034982, 0.6806995451, 0.1073969566,
    0.0883024619, 0.2817188376, 0.6299787005,
);
#[rustfmt::skip]
const CONES_TO_LAB: Matrix3<f64> = Matrix3::new(
    0.2104542553, 0.7936177850, -0.0040720468,
    1.9779984951, -2.4285922050, 0.4505937099,
    0.0259040371, 0.7827717662, -0.8086757660,
);
#[rustfmt::skip]
const LAB_TO_CONES: Matrix3<f64> = Matrix3::new(
    1.0, 0.3963377774, 0.2158037573,
    1.0, -0.1055613458, -0.0638541728,
    1.0, -0.0894841775, -1.2914855480,
);
#[rustfmt::skip]
const CONES_TO_LIGHT: Matrix3<f64> = Matrix3::new(
    4.0767416621, -3.3077115913, 0.2309699292,
    -1.2684380046, 2.6097574011, -0.3413193965,
    -0.0041960863, -0.7034186147, 1.7076147010,
);

/// What the coordinates of a lattice mean as colours. The primaries are taken for sRGB's.
#[derive(Clone, Copy)]
pub(super) struct Encoding {
    pub shaper: Shaper,
    /// Whether the picture's values are linear light, or else follow the curve of sRGB.
    pub is_linear: bool,
    /// The value that has a lightness of 1.
    pub white: f64,
}

impl Encoding {
    pub fn oklab(self, coordinates: Vector3<f64>) -> Vector3<f64> {
        CONES_TO_LAB * (LIGHT_TO_CONES * self.light(coordinates)).map(f64::cbrt)
    }

    /// Linear light, in which white is 1.
    pub fn light(self, coordinates: Vector3<f64>) -> Vector3<f64> {
        let values = Vector3::from(self.shaper.decode::<3>(coordinates.cast::<f32>().into()));
        values.map(|value| match f64::from(value) / self.white {
            value if self.is_linear => value,
            value if value < 0.04045 => value / 12.92,
            value => ((value + 0.055) / 1.055).powf(2.4),
        })
    }

    pub fn coordinates(self, light: Vector3<f64>) -> Vector3<f64> {
        let values = light.map(|light| match light {
            _ if self.is_linear => light,
            ..0.0031308 => 12.92 * light,
            _ => 1.055 * light.powf(1.0 / 2.4) - 0.055,
        });
        Vector3::from(self.shaper.encode::<3>((self.white * values).cast::<f32>().into())).cast()
    }
}

/// The linear light of a colour in Oklab.
pub(super) fn light_of(color: Vector3<f64>) -> Vector3<f64> {
    CONES_TO_LIGHT * (LAB_TO_CONES * color).map(|cone| cone.powi(3))
}
