//! Finds each point's best partners: those of the other side whose cost less their potential is least.
//! It works in f64 and misses none, so a search that finds no pair under the potentials proves them feasible.

mod best;
mod costs;
mod entries;
mod tree;

pub(super) use costs::{Costs, Pair, Wanted};
pub(super) use entries::{points, sort, table};
