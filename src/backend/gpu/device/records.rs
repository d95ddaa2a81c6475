//! The twins of the structs and constants in `shaders/common.wgsl`, which describes them.

use std::num::NonZeroU64;

use bitflags::bitflags;
use bytemuck::{Pod, Zeroable};

/// Everything on the device is an array of these.
pub(crate) type Vec4 = [f32; 4];
pub(crate) const VEC4: u64 = size_of::<Vec4>() as u64;

pub(crate) const BLOCK: usize = 64;
pub(crate) const HEADER: u32 = 8;
/// The vec4 in a tile of stored costs.
pub(crate) const TILE: usize = BLOCK * BLOCK / 4;
pub(crate) const STATE: u32 = 1;
pub(crate) const PARTIAL: u32 = 2;
pub(crate) const LARGEST: f64 = 1e28;
/// As in `shaders/sweep/wide.wgsl`.
pub(crate) const LARGEST_STORED_COST: f64 = 1e21;
pub(crate) const MASKED: f32 = -1e34;

/// A problem takes part in a dispatch only if its open gates include the dispatch's gate.
#[repr(transparent)]
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Pod, Zeroable)]
pub(crate) struct Gates(u32);

bitflags! {
    impl Gates: u32 {
        /// For work that is no part of an iteration: means, input and output.
        const CHOSEN = 1;
        /// For the first sweep of a burst, unless that sweep has run ahead.
        const CATCH_UP = 1 << 1;
        /// For the iterations of a burst that has no schedule.
        const RUNNING = 1 << 2;
        /// For the first sweep of the next burst, which runs while the last measurement travels.
        const AHEAD = 1 << 3;
        /// The burst saves g.
        const SAVING = 1 << 4;
        /// The burst saves g, and has no restart that would do so on the way.
        const SAVING_ONLY = 1 << 5;
        /// The device steers the problem by a schedule.
        const SCHEDULED = 1 << 6;
        /// The next iteration of a scheduled problem is a restart.
        const RESTARTING = 1 << 7;
        /// For the restart of a burst that has no schedule.
        const MOVING = 1 << 8;
    }
}

/// The switches of one dispatch.
#[repr(transparent)]
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Pod, Zeroable)]
pub(crate) struct Flags(u32);

bitflags! {
    impl Flags: u32 {
        const FIRST = 1;
        const LAST = 1 << 1;
        const RESTART = 1 << 2;
        const ADOPT = 1 << 3;
        const SYMMETRIC = 1 << 4;
        const CLOUD = 1 << 5;
        const WIDE = 1 << 6;
        const COSINE = 1 << 7;
        const UNIFORM = 1 << 8;
        const OFFSETS = 1 << 9;
        const SMALL = 1 << 10;
        const SET = 1 << 11;
        const SORTED = 1 << 12;
        const CARRY = 1 << 13;
        const EXTENDED = 1 << 14;
        const OWN = 1 << 15;
        const SUMS = 1 << 16;
        const CHECKING = 1 << 17;
        const MEANS = 1 << 18;
    }
}

impl Gates {
    /// These gates if the condition holds, and else none.
    pub fn only_if(self, condition: bool) -> Self {
        if condition { self } else { Self::empty() }
    }
}

impl Flags {
    /// These flags if the condition holds, and else none.
    pub fn only_if(self, condition: bool) -> Self {
        if condition { self } else { Self::empty() }
    }
}

/// Declares a struct, and for the tests a list of its fields and their offsets.
macro_rules! record {
    ($name:ident { $($field:ident: $kind:ty),+ $(,)? }) => {
        #[repr(C)]
        #[derive(Clone, Copy, Debug, Default, Pod, Zeroable)]
        pub(crate) struct $name { $(pub $field: $kind,)+ }

        #[cfg(test)]
        impl $name {
            const FIELDS: &[(&str, usize)] =
                &[$((stringify!($field), std::mem::offset_of!($name, $field)),)+];
        }
    };
}

record!(Dispatch {
    ticket: u32,
    gate: Gates,
    side: u32,
    flags: Flags,
    blocks: [u32; 2],
    window: [u32; 2],
    first_group: u32,
    splits: u32,
    axis: u32,
    dimension: u32,
    offset: u32,
    stride: u32,
    first_point: u32,
    width: u32,
    origin: [f32; 3],
    anchor: u32,
    scale: [f32; 3],
    metric: u32,
    limit: f32,
    point_count: u32,
    whole_slots: [u32; 2],
});

impl Dispatch {
    pub const SIZE: Option<NonZeroU64> = NonZeroU64::new(size_of::<Self>() as u64);
}

record!(Sums {
    mass: f32,
    error: f32,
    mean: f32,
    size: f32,
    drift: f32,
    variance: f32,
    unresolved_mass: f32,
    isolated: f32,
});

record!(LoopState {
    gates: Gates,
    done: u32,
    keep: f32,
    previous: f32,
    restart_omega: f32,
    stages_left: u32,
    has_previous: u32,
    plain_left: u32,
    wait_left: u32,
});

record!(Problem {
    len: [u32; 2],
    first: [u32; 2],
    blocks: [u32; 2],
    first_tile: u32,
    scale: f32,
    stage_exponent: u32,
    shape: [u32; 3],
    spacing: [f32; 3],
    spacing_tail: [f32; 3],
    negligible: f32,
    keeps_potentials: u32,
    keeps_totals: [u32; 2],
    is_balanced: u32,
    kappa: [f32; 2],
    bias: [f32; 2],
    shift: [f32; 2],
    omega: f32,
    safeguard: u32,
    iterations: u32,
    goal: f32,
    stages: u32,
    stage_goal: f32,
    finish: f32,
    loop_state: LoopState,
    log_totals: [f32; 2],
    centre: [f32; 3],
    padding: [u32; 2],
    sums: [Sums; 2],
});

impl Problem {
    pub const SIZE: u64 = size_of::<Self>() as u64;
    /// The vec4 at its start that only the host writes.
    pub const HOSTS_PART: usize = std::mem::offset_of!(Self, loop_state) / VEC4 as usize;

    /// Where a row starts in a table, after its progress count.
    pub fn offset(row: u32) -> u64 {
        VEC4 + u64::from(row) * Self::SIZE
    }
}

/// The most bytes that one buffer of ours may have.
pub(crate) fn largest_binding(limits: &wgpu::Limits) -> u64 {
    limits.max_storage_buffer_binding_size.min(limits.max_buffer_size).min(1 << 30)
}

/// A natural logarithm as the device holds it.
pub(crate) fn to_bits(nats: f64) -> f32 {
    (nats * std::f64::consts::LOG2_E).clamp(-LARGEST, LARGEST) as f32
}

/// The same as a whole number and a rest, for extended precision.
pub(crate) fn to_parts(nats: f64) -> [f32; 2] {
    let whole = to_bits(nats).round();
    [whole, to_bits(nats - to_nats(whole))]
}

pub(crate) fn to_nats(bits: f32) -> f64 {
    f64::from(bits) * std::f64::consts::LN_2
}

#[cfg(test)]
mod tests {
    use super::*;

    fn common() -> naga::Module {
        naga::front::wgsl::parse_str(include_str!("../../../../shaders/common.wgsl")).unwrap()
    }

    #[test]
    fn structs_are_laid_out_like_their_twins() {
        assert_eq!(std::mem::offset_of!(Problem, loop_state) as u64 % VEC4, 0);
        let module = common();
        for (name, fields, size) in [
            ("Dispatch", Dispatch::FIELDS, size_of::<Dispatch>()),
            ("Sums", Sums::FIELDS, size_of::<Sums>()),
            ("LoopState", LoopState::FIELDS, size_of::<LoopState>()),
            ("Problem", Problem::FIELDS, size_of::<Problem>()),
        ] {
            let (_, twin) =
                module.types.iter().find(|(_, twin)| twin.name.as_deref() == Some(name)).unwrap();
            let naga::TypeInner::Struct { members, span } = &twin.inner else { panic!("{name}") };
            let theirs = members.iter().map(|m| (m.name.as_deref().unwrap(), m.offset as usize));
            assert_eq!(fields, theirs.collect::<Vec<_>>(), "{name}");
            assert_eq!(size, *span as usize, "{name}");
        }
    }

    #[test]
    fn constants_equal_their_twins() {
        let module = common();
        let sizes =
            [("BLOCK", BLOCK as u32), ("HEADER", HEADER), ("STATE", STATE), ("PARTIAL", PARTIAL)];
        // Shaders only compare the other gates with a dispatch's, and need no names for them.
        let named = Gates::all() - (Gates::CATCH_UP | Gates::SAVING_ONLY | Gates::MOVING);
        let gates = named.iter_names().map(|(name, gate)| (name, gate.bits()));
        let flags = Flags::all().iter_names().map(|(name, flag)| (name, flag.bits()));
        for (name, ours) in sizes.into_iter().chain(gates).chain(flags) {
            let (_, twin) =
                module.constants.iter().find(|(_, c)| c.name.as_deref() == Some(name)).unwrap();
            let literal = naga::Expression::Literal(naga::Literal::U32(ours));
            assert_eq!(module.global_expressions[twin.init], literal, "{name}");
        }
    }
}
