//! Queues the application of the kernel, which leaves its results in the rows' partials.

use super::dispatch::{BLOCK_PAIRS, POINTWISE, Passes, Selection, Span, on};
use crate::backend::gpu::device::records::{BLOCK, Dispatch, Flags, Gates};
use crate::backend::gpu::device::shaders::{Averaged, Form, Shader, Squares};
use crate::backend::gpu::memory::layout::Cohort;
use crate::backend::gpu::queue::area::Area;
use crate::error::Result;
use crate::geometry::Side;

/// `screen.wgsl` lists the chunks of at most this many blocks.
const WIDEST_SPLIT: u32 = 128;
/// The most passes of the inner loop over wide coordinates in one invocation. Lavapipe ends all
/// loops after 65,535.
const MOST_PASSES: u32 = 1 << 14;

impl Passes {
    pub(crate) fn sweep(
        &mut self,
        averaged: Averaged,
        selection: &Selection,
        parameters: Dispatch,
    ) -> Result<()> {
        let family = self.family(selection);
        let splits = self.layout.cohorts[selection.cohort].splits;
        let shader = family.sweep(averaged);
        let price = if averaged == Averaged::Nothing { 1 } else { 3 } * BLOCK_PAIRS;
        if family.is_grid() {
            return self.sweep_grid(shader, price, selection, parameters);
        }
        if family.form == Form::Sparse {
            return self.sweep_entries(shader, selection.cohort, parameters);
        }
        self.sweep_pairs(shader, price, selection, parameters)?;
        if averaged != Averaged::Nothing && splits[parameters.side as usize] > 1 {
            self.pointwise(Shader::Collect, selection, parameters)?;
        }
        Ok(())
    }

    /// Stores the costs of those of these problems that keep them, if their points have changed.
    pub fn tabulate(&mut self, problems: &[usize]) -> Result<()> {
        let is_due = |&problem: &usize| {
            let is_stale = std::mem::take(&mut self.device_states[problem].has_stale_costs);
            is_stale
                && self.inputs[problem].stores_costs
                && self.layout.places[problem].brings_geometry
        };
        let due: Vec<_> = problems.iter().copied().filter(is_due).collect();
        for selection in self.choose(&due) {
            let shader = Shader::Tabulate(self.family(&selection).computing());
            self.sweep_pairs(shader, BLOCK_PAIRS, &selection, on(Side::Source, Gates::CHOSEN))?;
        }
        Ok(())
    }

    pub(super) fn sweep_pairs(
        &mut self,
        shader: Shader,
        price: u64,
        selection: &Selection,
        parameters: Dispatch,
    ) -> Result<()> {
        let side = Side::BOTH[parameters.side as usize];
        let cohort = selection.cohort;
        let Cohort { family, splits, .. } = self.layout.cohorts[cohort];
        let projects = matches!(shader, Shader::Project(..));
        let splits =
            if projects || matches!(shader, Shader::Partners(_)) { 1 } else { splits[side] };
        // The coordinates that a pair's cost and its means take.
        let axes = match shader.kernel().map(|kernel| kernel.form) {
            Some(Form::Matrix) => 0,
            Some(Form::Low { squares: Squares::Extended, .. }) => 16,
            _ => family.dimension,
        } + if projects { parameters.width } else { 0 };
        for (page, Span { range, width }) in self.spans(selection, side) {
            for other in 0..self.layout.cohorts[cohort].pages[side.other()].len() {
                let pages = (cohort, [page, other]);
                let width = width.min(self.layout.cohorts[cohort].pages[side.other()][other].len());
                if matches!(family.form, Form::Low { screened: true, .. }) {
                    let columns = width * BLOCK as u32;
                    let stride = columns.div_ceil((columns / 8).clamp(1 << 10, 1 << 16));
                    let area =
                        Area::flat(range.clone(), POINTWISE + 4 * u64::from(columns / stride));
                    self.between(Shader::Probe, pages, Dispatch { stride, ..parameters }, area)?;
                }
                let area = Area {
                    groups: range.clone(),
                    window: 0..width,
                    splits,
                    enough: self.layout.workgroups.div_ceil(splits),
                    widest: (MOST_PASSES / axes.max(1)).clamp(1, WIDEST_SPLIT),
                    price: price * u64::from(axes.div_ceil(8).max(1)),
                };
                let mut parameters =
                    Dispatch { flags: Flags::FIRST.only_if(other == 0), ..parameters };
                if projects {
                    let cohort = &self.layout.cohorts[cohort];
                    parameters.anchor = cohort.means_offset(&cohort.pages[side][page]);
                    parameters.stride *= cohort.means_offset(&cohort.pages[side.other()][other]);
                }
                self.between(shader, pages, parameters, area)?;
            }
        }
        Ok(())
    }

    /// One pass for each axis, each from every page to every page.
    fn sweep_grid(
        &mut self,
        shader: Shader,
        price: u64,
        selection: &Selection,
        parameters: Dispatch,
    ) -> Result<()> {
        let side = Side::BOTH[parameters.side as usize];
        let cohort = selection.cohort;
        let family = self.layout.cohorts[cohort].family;
        let pages = self.layout.cohorts[cohort].pages[side].len();
        for axis in 0..family.dimension {
            let parameters = Dispatch { axis, ..parameters };
            if matches!(family.form, Form::Grid { windowed: true, .. }) {
                let inputs = if axis == 0 { side.other() } else { side };
                self.pointwise(
                    Shader::Outline,
                    selection,
                    Dispatch { side: inputs as u32, ..parameters },
                )?;
            }
            for (page, Span { range, width }) in self.spans(selection, side) {
                let area = Area::flat(
                    range.start / 8..range.end / 8,
                    price * u64::from(width.div_ceil(pages as u32)),
                );
                for other in 0..pages {
                    let flags = Flags::FIRST.only_if(other == 0);
                    self.between(
                        shader,
                        (cohort, [page, other]),
                        Dispatch { flags, ..parameters },
                        area.clone(),
                    )?;
                }
            }
        }
        Ok(())
    }
}
