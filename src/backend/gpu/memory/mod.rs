//! Where a batch lies in the device's buffers.

pub(super) mod array;
pub(super) mod family;
pub(super) mod input;
pub(super) mod layout;
pub(super) mod segments;
pub(super) mod storage;
