use super::device_problem::check_fits_f32;
use crate::backend::gpu::{Destinations, DeviceArray, Input};
use crate::error::Result;
use crate::geometry::{Side, no_points};

/// The app's buffers that a [`Job`](crate::Job) writes one problem's results into, as `f32`.
///
/// They are written by the job's last steps, whatever the status but
/// [`InvalidInput`](crate::Status::InvalidInput), and left alone until then. Floats between the
/// rows are never touched. An output may be an input as well, as when the map moves the source.
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct Outputs {
    potentials: [Option<DeviceArray>; 2],
    map: Option<DeviceArray>,
}

impl Outputs {
    /// For f: one float for each source point, in the units of the cost. In a balanced problem it
    /// may differ from a [`Solution`](crate::Solution)'s by a constant, and g by the opposite.
    ///
    /// The report describes the potentials before they are rounded to `f32`. Where they are
    /// thousands of times ε, as between clouds far apart, a plan rebuilt from this output is less
    /// exact than that. The map is not affected.
    pub fn source_potential(mut self, array: DeviceArray) -> Self {
        self.potentials[0] = Some(array);
        self
    }

    /// For g: one float for each target point.
    pub fn target_potential(mut self, array: DeviceArray) -> Self {
        self.potentials[1] = Some(array);
        self
    }

    /// For the [barycentric map](crate::Solution::map): a point for each source point or cell.
    pub fn map(mut self, array: DeviceArray) -> Self {
        self.map = Some(array);
        self
    }

    pub(crate) fn checked(&self, input: &Input, limits: &wgpu::Limits) -> Result<Destinations> {
        let check = |array: &Option<DeviceArray>, name: &str, shape| {
            array.as_ref().map(|array| array.checked(name, shape, limits)).transpose()
        };
        if self.map.is_some() && input.dimension == 0 {
            return Err(no_points("a map"));
        }
        if self.potentials.iter().any(Option::is_some) {
            check_fits_f32(input.epsilon)?;
        }
        let [source, target] = Side::BOTH.map(|side| {
            check(&self.potentials[side], &format!("{side} potentials"), (input.shape[side], 1))
        });
        let map = check(&self.map, "mapped points", (input.shape[0], input.dimension))?;
        Ok(Destinations { potentials: [source?, target?], map })
    }
}
