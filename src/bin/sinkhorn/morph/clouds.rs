//! Morphing clouds and meshes: the points of one move on to the other, and keep their faces.

use std::path::Path;

use nalgebra::Vector3;
use sinkhorn_wgpu::{Cost, Geometry, Matrix, Problem};

use crate::failure::{Failure, Result};
use crate::files::{Array, Reader, Role, describe};

/// For clouds with a radius of 1. A point lands within about 1% of that radius from the other cloud.
const EPSILON: f64 = 2e-4;
/// The fewest points that stand for the other mesh's surface.
const SURFACE_POINTS: usize = 20_000;
/// A face is torn once an edge has grown this many times, and by this share of the mesh's radius.
const TEAR: [f64; 2] = [3.0, 0.1];

/// One input on its way to the other.
pub struct Motion {
    pub start: Array,
    /// The share of the surface around each of its points, if it is a mesh.
    areas: Option<Vec<f64>>,
    /// The coordinates of the points to move on to.
    target: Vec<f64>,
}

impl Motion {
    /// From the first input to the last, and back.
    pub fn read(paths: [&Path; 2]) -> Result<[Self; 2]> {
        let mut reader = Reader::default();
        let [first, last] = [points(&mut reader, paths[0])?, points(&mut reader, paths[1])?];
        if first.shape[1] != last.shape[1] {
            let cause = format!(
                "has {} coordinates a point, but {} has {}",
                last.shape[1],
                paths[0].display(),
                first.shape[1]
            );
            return Err(Failure::file(paths[1], cause));
        }
        // A mesh stands for its surface, however unevenly its vertices lie on that.
        let targets = [[&first, &last], [&last, &first]].map(|[start, other]| {
            let count = start.shape[0].max(SURFACE_POINTS);
            surface_points(other, count).unwrap_or_else(|| other.values.clone())
        });
        let [forward, backward] = targets;
        let motion = |start, target| Self { areas: vertex_areas(&start), start, target };
        Ok([motion(first, forward), motion(last, backward)])
    }

    /// Moving or scaling a cloud does not change whom its points go to. So both are centred and get
    /// a radius of 1, which lets one ε serve.
    pub fn problem(&self) -> Result<Problem> {
        let dimension = self.start.shape[1];
        let [source, target] = [&self.start.values, &self.target].map(|values| {
            let (centre, radius) = centre_and_radius(values, dimension);
            let scaled = values
                .iter()
                .zip(centre.iter().cycle())
                .map(|(value, centre)| (value - centre) / radius);
            Matrix::new(values.len() / dimension, dimension, scaled.collect::<Vec<_>>())
        });
        let problem = Problem::new(Geometry::points(source?, target?, Cost::SquaredEuclidean)?)
            .epsilon(EPSILON);
        Ok(match &self.areas {
            Some(areas) => problem.source_weights(areas).normalize(true),
            None => problem,
        })
    }

    /// The coordinates after this share of the `way` along the problem's `map`.
    pub fn points(&self, map: &Matrix, way: f64) -> Vec<f64> {
        let (centre, radius) = centre_and_radius(&self.target, self.start.shape[1]);
        let ends = map
            .as_slice()
            .iter()
            .zip(centre.iter().cycle())
            .map(|(value, centre)| centre + radius * value);
        self.start
            .values
            .iter()
            .zip(ends)
            .map(|(start, end)| (1.0 - way) * start + way * end)
            .collect()
    }

    /// The triangles that are not torn when the points lie at `moved`.
    pub fn whole_triangles(&self, moved: &[f64]) -> Vec<[usize; 3]> {
        let dimension = self.start.shape[1];
        let longest_edges = [&self.start.values, moved].map(|values| {
            let (_, radius) = centre_and_radius(values, dimension);
            let length = move |[from, to]: [usize; 2]| {
                let squares = (0..dimension).map(|axis| {
                    (values[from * dimension + axis] - values[to * dimension + axis]).powi(2)
                });
                squares.sum::<f64>().sqrt() / radius
            };
            move |[a, b, c]: [usize; 3]| length([a, b]).max(length([b, c])).max(length([c, a]))
        });
        let is_whole = |&corners: &[usize; 3]| {
            let [before, after] = longest_edges.map(|longest| longest(corners));
            after <= (TEAR[0] * before).max(before + TEAR[1])
        };
        triangles(&self.start.faces).filter(is_whole).collect()
    }
}

fn points(reader: &mut Reader, path: &Path) -> Result<Array> {
    let mut array = reader.array(path, Role::Points)?;
    if array.shape.len() > 2 {
        let cause =
            format!("holds an array of {}, and not one cloud of points", describe(&array.shape));
        return Err(Failure::file(path, cause));
    }
    array.shape.resize(2, 1);
    Ok(array)
}

/// The mean, and the root mean square distance from it, or 1 if all points coincide.
fn centre_and_radius(values: &[f64], dimension: usize) -> (Vec<f64>, f64) {
    let count = (values.len() / dimension) as f64;
    let mean = |axis: usize| values[axis..].iter().step_by(dimension).sum::<f64>() / count;
    let centre: Vec<_> = (0..dimension).map(mean).collect();
    let squares =
        values.iter().zip(centre.iter().cycle()).map(|(value, centre)| (value - centre).powi(2));
    let radius = (squares.sum::<f64>() / count).sqrt();
    (centre, if radius > 0.0 { radius } else { 1.0 })
}

/// The corners of the triangles that the faces fan out into.
fn triangles(faces: &[Vec<u32>]) -> impl Iterator<Item = [usize; 3]> {
    faces.iter().flat_map(|face| {
        (2..face.len()).map(|last| [0, last - 1, last].map(|corner| face[corner] as usize))
    })
}

/// Each triangle's corners, their positions, and its area. There are none unless they lie in 3-D.
fn surface(mesh: &Array) -> impl Iterator<Item = ([usize; 3], [Vector3<f64>; 3], f64)> {
    triangles(&mesh.faces).filter(|_| mesh.shape[1] == 3).map(|corners| {
        let [a, b, c] =
            corners.map(|corner| Vector3::from_row_slice(&mesh.values[3 * corner..][..3]));
        (corners, [a, b, c], (b - a).cross(&(c - a)).norm() / 2.0)
    })
}

fn vertex_areas(mesh: &Array) -> Option<Vec<f64>> {
    let mut areas = vec![0.0; mesh.shape[0]];
    for (corners, _, area) in surface(mesh) {
        for corner in corners {
            areas[corner] += area / 3.0;
        }
    }
    areas.iter().any(|&area| area > 0.0).then_some(areas)
}

/// Points that lie evenly on a mesh. `None` if it has no surface.
fn surface_points(mesh: &Array, count: usize) -> Option<Vec<f64>> {
    let total: f64 = surface(mesh).map(|(.., area)| area).sum();
    let mut points = Vec::new();
    let mut due = 0.5;
    for (_, [a, b, c], area) in surface(mesh).filter(|_| total > 0.0) {
        due += area / total * count as f64;
        for index in points.len() / 3..due as usize {
            // These steps spread points evenly over a square, whose far half is folded back.
            let [u, v] = [0.754_877_666_246_693, 0.569_840_290_998_053]
                .map(|step| (index as f64 * step).fract());
            let [u, v] = if u + v > 1.0 { [1.0 - u, 1.0 - v] } else { [u, v] };
            points.extend((a + u * (b - a) + v * (c - a)).iter());
        }
    }
    (!points.is_empty()).then_some(points)
}
