//! Masks that must carry mass.
//!
//! A mask is a huge cost, such as 10¹², that stands for a forbidden pair. If the weights leave no plan
//! without such pairs, the potentials grow as large as the mask, and rounding them drowns ε. But that
//! part of the potentials is known beforehand. Where some rows weigh more than all the columns that
//! they reach without a mask, those rows' potentials rise by the mask, and those columns' fall by it.
//! This is a step of the Hungarian method. Taking it out of the costs leaves the plan as it is, and
//! potentials of the usual size.

use super::feasibility::flow_if_obstructed;
use super::stats::ROUNDING;
use crate::geometry::{Geometry, Side};

/// One step is enough unless the masks have several sizes, or some pairs are forbidden outright.
const MOST_STEPS: usize = 32;

/// The offsets of the rows and of the columns. None if the masks need carry no more than the rounding
/// of the weights, which are each of total 1.
pub(super) fn offsets(geometry: &Geometry, weights: [&[f64]; 2]) -> Option<[Vec<f64>; 2]> {
    let mask = geometry.mask()?;
    let mut offsets = weights.map(|weights| vec![0.0; weights.len()]);
    let steps = (0..MOST_STEPS).map_while(|_| step(geometry, mask, weights, &mut offsets)).count();
    (steps > 0).then_some(offsets)
}

/// Moves the offsets until the mass that is stuck can take one more pair. None if no mass is stuck,
/// or it has no pair left to take.
fn step(
    geometry: &Geometry,
    mask: f64,
    weights: [&[f64]; 2],
    [rows, columns]: &mut [Vec<f64>; 2],
) -> Option<()> {
    let row_offsets = &*rows;
    let column_offsets = &*columns;
    let reduced = |i: usize| {
        geometry.allowed(i).map(move |(j, cost)| (j, cost - (row_offsets[i] + column_offsets[j])))
    };
    let unmasked = |i: usize| reduced(i).filter(|&(_, cost)| cost < mask / 2.0).map(|(j, _)| j);
    let network = flow_if_obstructed(geometry, &unmasked, weights)
        .filter(|network| network.deficit() > ROUNDING)?;

    // The flow leaves out the columns without weight, whose costs must not turn negative either.
    let [stuck, _] = network.bottleneck(Side::Source);
    let mut is_reached = vec![false; columns.len()];
    for j in stuck.iter().flat_map(|&i| unmasked(i)) {
        is_reached[j] = true;
    }
    let ways_out = stuck.iter().flat_map(|&i| reduced(i)).filter(|&(j, _)| !is_reached[j]);
    let cheapest = ways_out.map(|(_, cost)| cost).reduce(f64::min)?;

    for i in stuck {
        rows[i] += cheapest;
    }
    for (offset, _) in columns.iter_mut().zip(is_reached).filter(|(_, is_reached)| *is_reached) {
        *offset -= cheapest;
    }
    Some(())
}
