// Points of up to three dimensions. Their coordinates are scaled beforehand, so that the cost
// between them is the exponent itself.

override AXES: u32 = 3u;

// This invocation's rows: (-, x, y, z), each over four of them.
var<private> upper_points: mat4x4f;
var<private> lower_points: mat4x4f;

fn take_rows(problem: u32, first_row: u32) {
    upper_points = four_rows(problem, PACKED, first_row);
    lower_points = four_rows(problem, PACKED, first_row + 4u);
    if EXPANDED {
        upper_points *= 2.0;
        lower_points *= 2.0;
    }
}

// score − ‖y‖² + 2x·y. That leaves out the row's own ‖x‖², which is the same in all its terms.
fn expanded_exponent(doubled: mat4x4f, column: vec4f) -> vec4f {
    var level = fma(-column.y, column.y, column.x);
    if AXES > 1u {
        level = fma(-column.z, column.z, level);
    }
    if AXES > 2u {
        level = fma(-column.w, column.w, level);
    }
    var result = fma(doubled[1], column.yyyy, vec4f(level));
    if AXES > 1u {
        result = fma(doubled[2], column.zzzz, result);
    }
    if AXES > 2u {
        result = fma(doubled[3], column.wwww, result);
    }
    return result;
}

fn less_axis(so_far: vec4f, apart: vec4f) -> vec4f {
    return subtract_axis_term(simplified(METRIC, AXES), so_far, apart);
}

fn exponent(points: mat4x4f, column: vec4f, scored: bool) -> vec4f {
    if EXPANDED {
        return expanded_exponent(points, column);
    }
    let score = vec4f(select(0.0, column.x, scored));
    let takes_root = has_root(simplified(METRIC, AXES));
    var result = less_axis(select(score, vec4f(), takes_root), points[1] - column.y);
    if AXES > 1u {
        result = less_axis(result, points[2] - column.z);
    }
    if AXES > 2u {
        result = less_axis(result, points[3] - column.w);
    }
    if takes_root {
        return score - sqrt(-result);
    }
    return result;
}

fn four_exponents(points: mat4x4f, four: mat4x4f, scored: bool) -> mat4x4f {
    return mat4x4f(
        exponent(points, four[0], scored),
        exponent(points, four[1], scored),
        exponent(points, four[2], scored),
        exponent(points, four[3], scored),
    );
}

fn strip_of(points: mat4x4f, left: mat4x4f, right: mat4x4f, scored: bool) -> Strip {
    return Strip(four_exponents(points, left, scored), four_exponents(points, right, scored));
}

fn exponents(chunk: u32, scored: bool) -> Tile {
    let left = four_columns(PACKED, chunk * 8u);
    let right = four_columns(PACKED, chunk * 8u + 4u);
    return Tile(
        strip_of(upper_points, left, right, scored),
        strip_of(lower_points, left, right, scored),
    );
}

fn quarter_exponents(first_column: u32) -> mat4x4f {
    return four_exponents(upper_points, four_columns(PACKED, first_column), true);
}

fn positions(chunk: u32, channel: u32) -> Positions {
    let left = transpose(four_columns(PACKED, chunk * 8u));
    let right = transpose(four_columns(PACKED, chunk * 8u + 4u));
    let k = channel + 1u;
    return Positions(mat2x4f(upper_points[k], lower_points[k]), mat2x4f(left[k], right[k]));
}
