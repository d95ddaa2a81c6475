// What every shader starts with: the parameters of a dispatch, and the table of problems.
// src/backend/gpu/device/records.rs holds the twins of these structs, and a test compares the layouts.
// Their padding is written out, because naga drops `@size` from GLSL.
//
// Logarithms are to base 2, and potentials and costs are in multiples of ε·ln 2.

struct Dispatch {
    // Each workgroup adds this to `table.progress`, which the host checks.
    ticket: u32,
    // Only problems that have this bit in their `gates` take part.
    gate: u32,
    // 0 if the rows are the source, 1 if they are the target.
    side: u32,
    flags: u32,
    // The blocks in the page of rows, and in the page of columns.
    blocks: vec2u,
    // The blocks of columns to visit, counted from each problem's first in that page.
    window: vec2u,
    first_group: u32,
    // The partial results that each row has.
    splits: u32,
    // A grid's axis, the first coordinate to average, or an iteration's place in its STEERING_INTERVAL.
    axis: u32,
    // The coordinates of a point, or the axes of a grid.
    dimension: u32,
    // For an app's buffer: point i starts at word offset + (i − first_point)·stride.
    offset: u32,
    stride: u32,
    first_point: u32,
    width: u32,
    // The app's values are scale·(our values) + origin.
    origin: vec3f,
    // The word where the first source point starts, or how far wide means lie after their coordinates.
    anchor: u32,
    scale: vec3f,
    metric: u32,
    // The largest coordinate that is allowed.
    limit: f32,
    // The points that the binding of that buffer holds.
    point_count: u32,
    // The slot of the whole parts, in the page of rows and in the page of columns.
    whole_slots: vec2u,
}

// Statistics of some points, weighted by the mass that they must reach.
struct Sums {
    mass: f32,
    error: f32,
    mean: f32,
    size: f32,
    drift: f32,
    variance: f32,
    unresolved_mass: f32,
    // The points that have weight, but no pair that is allowed.
    isolated: f32,
}

// How far a problem has got with its burst. The device changes it.
struct LoopState {
    gates: u32,
    done: u32,
    // Its next restart; see src/protocol.rs.
    keep: f32,
    previous: f32,
    restart_omega: f32,
    // For a SCHEDULED problem: the stages of the warm-up that are left, whether the saved g is that of
    // the stage before, and the iterations that are left of the plain steps and of the wait before the
    // next ones.
    stages_left: u32,
    has_previous: u32,
    plain_left: u32,
    wait_left: u32,
}

struct Problem {
    len: array<u32, 2>,
    // Its first block in each side's page, and how many it has over all pages.
    first: array<u32, 2>,
    blocks: array<u32, 2>,
    // The first tile of its stored costs.
    first_tile: u32,
    // Stored coordinates or costs are multiplied by `scale` at the ε that has `stages` stages left. Each
    // later stage multiplies `scale` by 2^`stage_exponent`.
    scale: f32,
    stage_exponent: u32,
    shape: array<u32, 3>,
    spacing: array<f32, 3>,
    // What each spacing has beyond its first nine bits.
    spacing_tail: array<f32, 3>,
    // log₂ of a share of a row's mass that is so small that it may be skipped in every column.
    negligible: f32,
    // Whether the potentials stay or become 0 when new weights are adopted.
    keeps_potentials: u32,
    // For weights in buffers: whether each side's total counts as it is, and whether they must match.
    keeps_totals: array<u32, 2>,
    is_balanced: u32,

    // A burst; see src/protocol.rs.
    kappa: array<f32, 2>,
    bias: array<f32, 2>,
    shift: array<f32, 2>,
    omega: f32,
    safeguard: u32,
    iterations: u32,
    goal: f32,
    stages: u32,
    stage_goal: f32,
    finish: f32,

    // What the device changes.
    loop_state: LoopState,
    log_totals: array<f32, 2>,
    centre: array<f32, 3>,
    padding: array<u32, 2>,
    sums: array<Sums, 2>,
}

struct Table {
    progress: atomic<u32>,
    // The chunks of 64 × 8 pairs that sweeps of clouds and matrices have really visited.
    visited: atomic<u32>,
    padding: array<u32, 2>,
    problems: array<Problem>,
}

@group(0) @binding(0) var<uniform> dispatch: Dispatch;
@group(0) @binding(1) var<storage, read_write> table: Table;

// Gates. A problem takes part in a dispatch only if it has the dispatch's gate open; records.rs
// describes each.
const CHOSEN = 1u;
const RUNNING = 4u;
const AHEAD = 8u;
const SAVING = 16u;
const SCHEDULED = 64u;
const RESTARTING = 128u;

// Flags.
const FIRST = 1u;
const LAST = 2u;
const RESTART = 4u;
const ADOPT = 8u;
const SYMMETRIC = 16u;
const CLOUD = 32u;
const WIDE = 64u;
const COSINE = 128u;
const UNIFORM = 256u;
const OFFSETS = 512u;
const SMALL = 1024u;
const SET = 2048u;
const SORTED = 4096u;
const CARRY = 8192u;
const EXTENDED = 16384u;
const OWN = 32768u;
const SUMS = 65536u;
const CHECKING = 131072u;
const MEANS = 262144u;

// A shader may not meet infinities, so three finite bands stand in for them. No potential or cost
// passes LARGEST; a running maximum starts at FLOOR; and the score of a point without weight, or of
// a forbidden pair, is MASKED, which is so far under FLOOR that its power is 0.
const LARGEST = 1e28;
const FLOOR = -1e30;
const MASKED = -1e34;

// A page holds one side's points in blocks of 64. It starts with a header for each block. Then
// come the slots, each a vec4 for every point, and last the coordinates of wide points and
// as much room again for their means.
const BLOCK = 64u;
const HEADER = 8u;
// In a header: (problem, block within the problem, start of its coordinates / HEADER, -).
const OWNER = 0u;
// Two vec4 of Sums.
const BLOCK_SUMS = 1u;
// Three vec4 that probe.wgsl describes.
const PROBE = 3u;
// (log weight + potential, scaled coordinates): all that a sweep reads of a point.
const PACKED = 0u;
// (log weight, potential, the next f or the saved g, snapshot).
const STATE = 1u;
// One for each split: (maximum, sum of powers, -, -) or (log sum, three means). Between sweeps the
// first carries what comes in: (log weight, potential, weight, is bad) or (offset, three values).
const PARTIAL = 2u;

// Clouds end with (length under the cosine cost, stored coordinates). A wide point has (that length,
// its cost from the origin, its cost from the centre, that length again).
fn origin_slot() -> u32 {
    return PARTIAL + dispatch.splits;
}

// SORTED clouds have one more: the point's index in the app's buffers, as (block, lane, -, -).
fn order_slot() -> u32 {
    return origin_slot() + 1u;
}

// In EXTENDED precision a potential is a whole number plus a small rest, and STATE holds only rests.
// Whole numbers add up exactly, so rounding follows the size of the rests alone. A sweep's sums are
// relative to the whole part of their row. This slot holds (whole part, the whole parts of a cloud's
// scaled coordinates). A cloud has two more: (log weight + rest, the coordinates' rests), and
// (-, what its stored coordinates lost to rounding).
fn whole_slot() -> u32 {
    return dispatch.whole_slots.x;
}

// Changes no value, but keeps a compiler from merging an exact sum with the terms around it.
fn settled(value: f32) -> f32 {
    return max(value, -1e36);
}

fn four_settled(values: vec4f) -> vec4f {
    return max(values, vec4f(-1e36));
}

// A grid's score in EXTENDED precision: (all of it, its whole part, the rest, -).
fn in_parts(whole: f32, rest: f32) -> vec4f {
    let carry = round(rest);
    let parts = vec4f(whole + rest, whole + carry, rest - carry, 0.0);
    return select(vec4f(MASKED, MASKED, 0.0, 0.0), parts, min(whole, rest) > FLOOR);
}

fn row_index(slot: u32, point: u32) -> u32 {
    return dispatch.blocks.x * (HEADER + BLOCK * slot) + point;
}

fn column_index(slot: u32, point: u32) -> u32 {
    return dispatch.blocks.y * (HEADER + BLOCK * slot) + point;
}

fn has(flag: u32) -> bool {
    return (dispatch.flags & flag) != 0u;
}

fn takes_part(problem: u32) -> bool {
    let entry = &table.problems[problem];
    let has_paused = dispatch.gate == SCHEDULED && (*entry).loop_state.done >= (*entry).iterations;
    return ((*entry).loop_state.gates & dispatch.gate) != 0u && !has_paused;
}

fn present_scale(problem: u32) -> f32 {
    let entry = &table.problems[problem];
    return ldexp((*entry).scale, i32(((*entry).stages - (*entry).loop_state.stages_left) * (*entry).stage_exponent));
}

// Every workgroup calls this last, so that the host can tell from `table.progress` that all of them ran.
fn count_workgroup(lane: u32) {
    if lane == 0u {
        atomicAdd(&table.progress, dispatch.ticket);
    }
}

// Merges two (maximum, sum of powers).
fn merge_sums(a: vec2f, b: vec2f) -> vec2f {
    let peak = max(max(a.x, b.x), FLOOR);
    return vec2f(peak, a.y * exp2(a.x - peak) + b.y * exp2(b.x - peak));
}

// Whether a sum has any term that is not masked. If so, it includes the power of its own maximum, which
// is 1. The powers of masked terms need not be exactly 0.
fn has_terms(sum: f32) -> bool {
    return sum > 0.5;
}

// Returns (log sum, means) from sums that are relative to 2^peak.
fn means_of(peak: f32, sum: f32, moments: vec3f) -> vec4f {
    if has_terms(sum) {
        return vec4f(peak + log2(sum), moments / sum);
    }
    return vec4f(MASKED, 0.0, 0.0, 0.0);
}

// Merges two (log sum, means).
fn merge_means(a: vec4f, b: vec4f) -> vec4f {
    let peak = max(max(a.x, b.x), FLOOR);
    let shares = exp2(vec2f(a.x, b.x) - peak);
    return means_of(peak, shares.x + shares.y, shares.x * a.yzw + shares.y * b.yzw);
}
