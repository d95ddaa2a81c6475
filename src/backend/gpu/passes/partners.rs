//! Queues the search for each point's likely partners, and picks the best of what it finds.

use super::dispatch::{BLOCK_PAIRS, Passes, on};
use super::download::Arrived;
use crate::backend::gpu::device::records::{Dispatch, Flags, Gates, PARTIAL};
use crate::backend::gpu::device::shaders::{Form, Shader};
use crate::error::Result;
use crate::geometry::Side;
use crate::platform::sort_by;
use crate::protocol::{PARTNERS, Quantity};

/// The classes of columns in `partners.wgsl`.
const CLASSES: u32 = 16;
/// The shader counts columns in f32.
const MOST_COLUMNS: usize = 1 << 24;
/// No real exponent is this low; see `LARGEST` and `FLOOR` in `common.wgsl`.
const NO_PARTNER: f32 = -1e29;

impl Passes {
    /// Returns whether it has queued a search, which it does only where a sweep visits every pair.
    pub(super) fn search_partners(&mut self, problem: usize, side: Side) -> Result<bool> {
        let kernel = self.layout.cohort_of(problem).family.averaging();
        if !matches!(kernel.form, Form::Wide { .. } | Form::Matrix)
            || self.inputs[problem].shape[side.other()] > MOST_COLUMNS
        {
            return Ok(false);
        }
        self.describe_for(problem, &Quantity::Nothing);
        for selection in self.choose(&[problem]) {
            self.on_both_sides(Shader::Pack, &selection, Flags::empty())?;
            for class in 0..CLASSES {
                let parameters = Dispatch { axis: class, ..on(side, Gates::CHOSEN) };
                self.sweep_pairs(
                    Shader::Partners(kernel),
                    BLOCK_PAIRS / 4,
                    &selection,
                    parameters,
                )?;
                self.read_slot(problem, side, PARTIAL);
            }
        }
        Ok(true)
    }

    pub(super) fn decode_partners(
        &self,
        problem: usize,
        side: Side,
        arrived: &mut Arrived,
    ) -> Vec<[u32; 2]> {
        let shape = self.inputs[problem].shape;
        let classes: Vec<_> = (0..CLASSES).map(|_| arrived.points(shape[side])).collect();
        let mut pairs = Vec::with_capacity(PARTNERS * shape[side]);
        let mut found = Vec::new();
        for point in 0..shape[side] {
            found.clear();
            found.extend(classes.iter().flat_map(|class| class[point].as_chunks::<2>().0));
            found.retain(|&[exponent, partner]: &[f32; 2]| {
                exponent > NO_PARTNER && (partner as usize) < shape[side.other()]
            });
            sort_by(&mut found, |a, b| b[0].total_cmp(&a[0]));
            let best = found.iter().take(PARTNERS);
            pairs.extend(best.map(|&[_, partner]| side.pair(point as u32, partner as u32)));
        }
        pairs
    }
}
