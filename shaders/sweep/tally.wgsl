// A running log-sum-exp for eight rows, which takes in a chunk of eight columns at a time: one
// exp2 for each pair, and one more for each row to rescale its sum.
//
// naga guards every loop with a counter that keeps drivers from unrolling it, so tiles are written
// out in matrices. Each vec4 runs over four rows.
//
// A geometry provides:
//   exponents(chunk, scored) -> Tile        score − cost, or −cost alone
//   scores(chunk) -> mat2x4f                each column's log weight + potential
//   values(chunk) -> Strip                  each column's (-, three values)
//   positions(chunk, channel) -> Positions  along the axis of that channel

override METRIC: u32 = SQUARED;
// Whether a cloud's ‖x − y‖² is taken as ‖x‖² + ‖y‖² − 2x·y, which halves the arithmetic. The host
// asks for it only where the cancellation is harmless.
override EXPANDED: bool = false;
// What is averaged beside the sum. COST adds the cost to the first value, and SLOPE adds the
// cost's gradient to all three.
override QUANTITY: u32 = NOTHING;
const NOTHING = 0u;
const VALUES = 1u;
const COST = 2u;
const SLOPE = 3u;
override NEEDS_COSTS: bool = QUANTITY == COST || QUANTITY == SLOPE;

// Four rows by eight columns.
struct Strip {
    left: mat4x4f,
    right: mat4x4f,
}

struct Tile {
    upper: Strip,
    lower: Strip,
}

// Of the eight rows and the eight columns.
struct Positions {
    rows: mat2x4f,
    columns: mat2x4f,
}

// Four rows. Sums are relative to 2^peak; the first of the moments is not used.
struct Tally {
    peak: vec4f,
    sum: vec4f,
    moments: mat4x4f,
}

var<private> upper: Tally;
var<private> lower: Tally;

fn clear_tallies() {
    upper = Tally(vec4f(FLOOR), vec4f(), mat4x4f());
    lower = upper;
}

fn transposed(tile: Tile) -> Tile {
    return Tile(
        Strip(transpose(tile.upper.left), transpose(tile.lower.left)),
        Strip(transpose(tile.upper.right), transpose(tile.lower.right)),
    );
}

fn highest(so_far: vec4f, q: mat4x4f) -> vec4f {
    return max(max(max(max(so_far, q[0]), q[1]), q[2]), q[3]);
}

fn powers_of(q: mat4x4f, peak: vec4f) -> mat4x4f {
    return mat4x4f(exp2(q[0] - peak), exp2(q[1] - peak), exp2(q[2] - peak), exp2(q[3] - peak));
}

fn across(q: mat4x4f) -> vec4f {
    return (q[0] + q[1]) + (q[2] + q[3]);
}

fn row_products(a: Strip, b: Strip) -> vec4f {
    return across(times(a.left, b.left)) + across(times(a.right, b.right));
}

fn times(a: mat4x4f, b: mat4x4f) -> mat4x4f {
    return mat4x4f(a[0] * b[0], a[1] * b[1], a[2] * b[2], a[3] * b[3]);
}

// Adds exponents to a tally's sum, and returns their powers.
fn add_powers(tally: ptr<private, Tally>, strip: Strip) -> Strip {
    let peak = highest(highest((*tally).peak, strip.left), strip.right);
    let fade = exp2((*tally).peak - peak);
    let powers = Strip(powers_of(strip.left, peak), powers_of(strip.right, peak));
    (*tally).peak = peak;
    (*tally).sum = fma((*tally).sum, fade, across(powers.left) + across(powers.right));
    if QUANTITY != NOTHING {
        (*tally).moments = times((*tally).moments, mat4x4f(fade, fade, fade, fade));
    }
    return powers;
}

fn plus(q: mat4x4f, four: vec4f) -> mat4x4f {
    return mat4x4f(q[0] + four.x, q[1] + four.y, q[2] + four.z, q[3] + four.w);
}

// The cost's derivative by x. It takes y − x and not x − y, because compilers would otherwise keep all
// the differences that the costs were made of, and spill registers.
fn slope(x: vec4f, y: f32, minus_cost: vec4f) -> vec4f {
    let part = y - x;
    if has_root(METRIC) {
        return -axis_slope(METRIC, part) / max(max(-minus_cost, abs(part)), vec4f(1e-30));
    }
    return -axis_slope(METRIC, part);
}

fn slopes(x: vec4f, y: vec4f, c: mat4x4f) -> mat4x4f {
    return mat4x4f(
        slope(x, y.x, c[0]), slope(x, y.y, c[1]), slope(x, y.z, c[2]), slope(x, y.w, c[3]),
    );
}

fn slope_moment(powers: Strip, minus_costs: Strip, at: Positions, is_lower: bool) -> vec4f {
    let x = select(at.rows[0], at.rows[1], is_lower);
    return across(times(powers.left, slopes(x, at.columns[0], minus_costs.left)))
        + across(times(powers.right, slopes(x, at.columns[1], minus_costs.right)));
}

// Adds a strip of exponents, or of −cost if the quantity NEEDS_COSTS, and what it averages.
fn add_strip(tally: ptr<private, Tally>, strip: Strip, carried: Strip, chunk: u32, is_lower: bool) {
    var scored = strip;
    if NEEDS_COSTS {
        let eight = scores(chunk);
        scored = Strip(plus(strip.left, eight[0]), plus(strip.right, eight[1]));
    }
    let powers = add_powers(tally, scored);
    if QUANTITY != NOTHING {
        (*tally).moments += powers.left * transpose(carried.left);
        (*tally).moments += powers.right * transpose(carried.right);
    }
    if QUANTITY == COST {
        (*tally).moments[1] -= row_products(powers, strip);
    } else if QUANTITY == SLOPE {
        (*tally).moments[1] += slope_moment(powers, strip, positions(chunk, 0u), is_lower);
        (*tally).moments[2] += slope_moment(powers, strip, positions(chunk, 1u), is_lower);
        (*tally).moments[3] += slope_moment(powers, strip, positions(chunk, 2u), is_lower);
    }
}

// One strip is finished before the next begins, so that their powers can share registers.
fn absorb(chunk: u32) {
    let tile = exponents(chunk, !NEEDS_COSTS);
    var carried = Strip();
    if QUANTITY != NOTHING {
        carried = values(chunk);
    }
    add_strip(&upper, tile.upper, carried, chunk, false);
    add_strip(&lower, tile.lower, carried, chunk, true);
}
