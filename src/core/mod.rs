//! Problems that stay loaded, on which every method is written.
//!
//! A method puts problems into a [`Core`], solves them, asks about their plans, changes them, and
//! solves again. It never learns which backend did the sums, in which precision, or whether a device
//! failed on the way. Its [`Call`] carries the user's settings, callback and way of waiting.

mod barycenters;
mod call;
mod choice;
mod loaded;
mod posed;
mod precision;
mod resident;
mod solved;

pub(crate) use barycenters::LoadedBarycenter;
pub(crate) use call::{Call, carry_on};
#[cfg(test)]
pub(crate) use choice::AutoDevice;
pub(crate) use choice::{Choice, Placement};
pub(crate) use loaded::Core;
pub(crate) use posed::{Posed, Updates};
pub(crate) use resident::Resident;
pub(crate) use solved::Solved;
