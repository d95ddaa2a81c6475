// Sums over points of up to three dimensions under the squared cost, in EXTENDED precision.
//
// Two coordinates differ by a whole number D and a rest δ, and the square of that is D² + δ(2D + δ).
// The first term cancels exactly against the whole parts of both potentials.

override AXES: u32 = 3u;

// Four points in parts, each of them (potential or score, x, y, z).
struct Four {
    wholes: mat4x4f,
    rests: mat4x4f,
}

// This invocation's rows, transposed: each vec4 runs over four of them.
var<private> upper_points: Four;
var<private> lower_points: Four;

fn take_rows(problem: u32, first_row: u32) {
    let slot = whole_slot();
    upper_points = Four(four_rows(problem, slot, first_row), four_rows(problem, slot + 1u, first_row));
    lower_points = Four(four_rows(problem, slot, first_row + 4u), four_rows(problem, slot + 1u, first_row + 4u));
}

fn less_axis(so_far: mat2x4f, whole: vec4f, rest: vec4f) -> mat2x4f {
    return mat2x4f(fma(-whole, whole, so_far[0]), fma(-rest, fma(vec4f(2.0), whole, rest), so_far[1]));
}

fn exponent(points: Four, whole: vec4f, rest: vec4f) -> vec4f {
    var parts = mat2x4f(points.wholes[0] + whole.x, vec4f(rest.x));
    parts = less_axis(parts, points.wholes[1] - whole.y, points.rests[1] - rest.y);
    if AXES > 1u {
        parts = less_axis(parts, points.wholes[2] - whole.z, points.rests[2] - rest.z);
    }
    if AXES > 2u {
        parts = less_axis(parts, points.wholes[3] - whole.w, points.rests[3] - rest.w);
    }
    return four_settled(parts[0]) + parts[1];
}

fn four_exponents(points: Four, four: Four) -> mat4x4f {
    return mat4x4f(
        exponent(points, four.wholes[0], four.rests[0]),
        exponent(points, four.wholes[1], four.rests[1]),
        exponent(points, four.wholes[2], four.rests[2]),
        exponent(points, four.wholes[3], four.rests[3]),
    );
}

fn columns_from(first: u32) -> Four {
    let slot = dispatch.whole_slots.y;
    return Four(four_columns(slot, first), four_columns(slot + 1u, first));
}

fn exponents(chunk: u32, scored: bool) -> Tile {
    let left = columns_from(chunk * 8u);
    let right = columns_from(chunk * 8u + 4u);
    return Tile(
        Strip(four_exponents(upper_points, left), four_exponents(upper_points, right)),
        Strip(four_exponents(lower_points, left), four_exponents(lower_points, right)),
    );
}

fn quarter_exponents(first_column: u32) -> mat4x4f {
    return four_exponents(upper_points, columns_from(first_column));
}

// Means are taken by low.wgsl.
fn positions(chunk: u32, channel: u32) -> Positions {
    return Positions();
}
