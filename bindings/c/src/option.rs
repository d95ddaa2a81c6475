//! The options of solvers, problems and transfers.

use sinkhorn_wgpu::{Error, Result};

use crate::arguments::invalid;

/// What a `_set` function sets. Every value is a `double`, and a switch is 0 or 1.
#[derive(Clone, Copy, Debug, bytemuck::CheckedBitPattern)]
#[repr(u32)]
pub enum sinkhorn_option {
    /// Solver: the marginal error to reach. Unless it is set, that is 1e-3, and the solve then goes
    /// on until the cost is good to 0.2%, or a barycentre to 2%.
    Tolerance = 1,
    /// Solver: the most iterations. The default is 10,000.
    MaxIterations = 2,
    /// Solver: an exact solve may end once its gap is this share of its cost. The default is 0.
    GapTolerance = 3,
    /// Solver, a switch: each entropic problem starts from the result of the one in its place in the
    /// last call, if that had as many points, and takes over its memory. Setting it again forgets those.
    Warm = 4,

    /// Problem or transfer: the blur of an entropic plan, in the units of the cost. A problem's
    /// default follows its costs, and a transfer's is 0.01.
    Epsilon = 100,
    /// Problem: makes it unbalanced, with this price on departing from the source's weights. The
    /// default is INFINITY.
    SourceRho = 101,
    /// Problem or transfer: the same for the weights of the target, or of the reference's colours.
    TargetRho = 102,
    /// Problem: an exact solve moves only this much mass.
    Mass = 103,
    /// Problem, a switch: scales each side's weights to a total of 1.
    Normalize = 104,
    /// Barycentre, a switch that is on by default: takes out the blur that epsilon would add.
    Debias = 105,

    /// Transfer: how far colours move, from 0 to 1 (the default).
    Strength = 200,
    /// Transfer: the same for lightness alone.
    Lightness = 201,
    /// Transfer: the same for hue and saturation alone.
    Color = 202,
    /// Transfer, a switch: takes only the reference's tone, cast and saturation, which suits people.
    Natural = 203,
    /// Transfer: the nodes along a side of the table, from 2 to 65. The default is 33.
    Lattice = 204,
    /// Transfer: a `sinkhorn_range`.
    Range = 205,
    /// Transfer, a switch that is on by default: keeps the picture's grain. A pixel's result then
    /// depends on the pixels up to 15 away, so turn it off if you apply the table tile by tile.
    Regrain = 206,
    /// Transfer, a switch: dithers the result to 8-bit levels.
    Dither = 207,
}

impl sinkhorn_option {
    pub(crate) fn switch(self, value: f64) -> Result<bool> {
        if value != 0.0 && value != 1.0 {
            return Err(invalid(format!("the option {self:?} must be 0 or 1, not {value}")));
        }
        Ok(value == 1.0)
    }

    pub(crate) fn whole(self, value: f64) -> Result<u32> {
        if f64::from(value as u32) != value {
            return Err(invalid(format!(
                "the option {self:?} must be a whole number from 0 to {}, not {value}",
                u32::MAX
            )));
        }
        Ok(value as u32)
    }

    pub(crate) fn is_not_of(self, owner: &str) -> Error {
        invalid(format!("{self:?} is not an option of {owner}"))
    }
}
