//! Where the mass lies, and what moving it costs. Each kind of geometry has a file, in which it
//! implements [`GroundCost`](ground::GroundCost).

mod bands;
mod centered;
mod clusters;
mod cost;
mod dense;
mod digest;
mod division;
mod grid;
mod ground;
mod handle;
mod order;
mod points;
mod pyramid;
mod side;
mod slice;
mod sparse;
mod splat;

pub(crate) use bands::Bands;
pub(crate) use centered::CenteredGeometry;
pub(crate) use clusters::{Clusters, Merged};
pub use cost::Cost;
pub(crate) use cost::{Metric, norm, total};
pub(crate) use digest::{digest, halves};
pub(crate) use grid::{Axis, Grid};
pub(crate) use ground::Centering;
pub use handle::Geometry;
pub(crate) use handle::{Kind, no_points};
pub(crate) use order::{SpatialOrder, has_scattered, sorted_in_space};
pub(crate) use points::{LOW_DIMENSION, Points, check_cloud};
pub(crate) use side::Side;
pub(crate) use slice::{Divisible, Slice};
