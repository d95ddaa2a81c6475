//! What the problems that share their dispatches have in common, and the shaders that follow from it.

use super::input::Input;
use crate::backend::gpu::device::handle::Gpu;
use crate::backend::gpu::device::records::{BLOCK, HEADER, PARTIAL};
use crate::backend::gpu::device::shaders::{Averaged, Form, Kernel, Shader, Squares};
use crate::geometry::Metric;

/// The most points on a side for `shaders/iterate/entire.wgsl`.
const ENTIRE_POINTS: usize = 2 * BLOCK;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Family {
    pub form: Form,
    pub metric: Metric,
    /// Even, for wide points.
    pub dimension: u32,
    pub is_sorted: bool,
    /// Whether sweeps read their costs, as they do for a matrix and for some wide points.
    pub has_costs: bool,
    has_small_tiles: bool,
    /// Whether one workgroup can take a problem's entire burst.
    pub fits_a_workgroup: bool,
    /// [`Input::level`]. The coarse levels of a problem run at other times than the problem does,
    /// and split their columns differently, so each level has a cohort of its own.
    level: usize,
}

impl Family {
    pub fn of(input: &Input, gpu: &Gpu) -> Self {
        let form = input.form();
        let &Input { metric, is_sorted, level, .. } = input;
        let step = if matches!(form, Form::Wide { .. }) { 2 } else { 1 };
        Self {
            form,
            metric,
            dimension: (input.dimension as u32).next_multiple_of(step),
            is_sorted,
            has_costs: matches!(form, Form::Matrix | Form::Sparse) || input.stores_costs,
            has_small_tiles: gpu.has_small_tiles(),
            fits_a_workgroup: !gpu.has_small_tiles()
                && !input.arithmetic.extended
                && input.grid().is_none()
                && input.shape.iter().all(|&len| len <= ENTIRE_POINTS),
            level,
        }
    }

    /// The kernel that computes costs from the points, even if they are also stored.
    pub fn computing(&self) -> Kernel {
        Kernel { form: self.form, metric: self.metric as u32, has_small_tiles: false }
    }

    /// The kernel for sweeps that find only the log-sum-exp of each row.
    pub fn summing(&self) -> Kernel {
        if self.form == Form::Sparse {
            return self.computing();
        }
        let has_small_tiles = self.has_small_tiles && !self.is_grid() && !self.is_extended();
        let stored =
            Kernel { form: Form::Matrix, metric: Metric::Cityblock as u32, has_small_tiles };
        if self.has_costs { stored } else { Kernel { has_small_tiles, ..self.computing() } }
    }

    /// The kernel for sweeps that also take means. Those need each true cost Cᵢⱼ. In few dimensions
    /// the expanded and extended kernels find only Cᵢⱼ less a constant for each row, so they cannot
    /// serve.
    pub fn averaging(&self) -> Kernel {
        let kernel = Kernel { has_small_tiles: false, ..self.summing() };
        if self.is_wide() {
            kernel
        } else {
            Kernel { form: kernel.form.with_squares(Squares::Direct), ..kernel }
        }
    }

    pub fn sweep(&self, averaged: Averaged) -> Shader {
        Shader::Sweep(
            if averaged == Averaged::Nothing { self.summing() } else { self.averaging() },
            averaged,
        )
    }

    pub fn project(&self, averaged: Averaged) -> Shader {
        let metric =
            if averaged == Averaged::Slope { self.metric as u32 } else { self.averaging().metric };
        Shader::Project(Kernel { metric, ..self.averaging() }, averaged)
    }

    pub fn is_cloud(&self) -> bool {
        matches!(self.form, Form::Low { .. } | Form::Wide { .. })
    }

    pub fn is_wide(&self) -> bool {
        matches!(self.form, Form::Wide { .. })
    }

    pub fn is_grid(&self) -> bool {
        matches!(self.form, Form::Grid { .. })
    }

    pub fn is_extended(&self) -> bool {
        self.form.squares() == Squares::Extended
    }

    /// The vec4 that the coordinates of a block of wide points take. Their means take as many.
    pub fn coordinates(&self) -> u64 {
        if self.is_wide() { u64::from(self.dimension) * BLOCK as u64 / 4 } else { 0 }
    }

    /// The number of slots in a page, as two counts: the slots that every problem has, and the slots
    /// for the whole parts of extended precision, which follow them. `shaders/common.wgsl` describes
    /// each slot.
    pub(super) fn slots(&self, splits: u32) -> [u32; 2] {
        let more = match self.form {
            Form::Low { squares: Squares::Extended, .. } => 3,
            Form::Grid { windowed: true, .. } => 1,
            _ => 0,
        };
        [PARTIAL + splits + u32::from(self.is_cloud()) + u32::from(self.is_sorted), more]
    }

    /// The vec4 that a block takes beside its wide coordinates.
    pub(super) fn block(&self, splits: u32) -> u64 {
        u64::from(HEADER + BLOCK as u32 * self.slots(splits).iter().sum::<u32>())
    }
}
