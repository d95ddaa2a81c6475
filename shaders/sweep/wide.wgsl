// Points of four dimensions and more, in the shape of a matrix product: four loads feed the 64
// sums of a tile. Their coordinates are padded with zeros to an even number.

// Costs are cut here, so that they stay under LARGEST at any scale.
const LARGEST_STORED_COST = 1e21;

var<private> row_start: u32;
var<private> row_squares: mat2x4f;
var<private> scale: f32;

fn take_rows(problem: u32, first_row: u32) {
    row_start = row_coordinates(first_row / BLOCK) + first_row % BLOCK / 4u;
    scale = present_scale(problem);
    if EXPANDED {
        let at = row_index(PACKED, first_row);
        row_squares = mat2x4f(
            vec4f(rows[at].y, rows[at + 1u].y, rows[at + 2u].y, rows[at + 3u].y),
            vec4f(rows[at + 4u].y, rows[at + 5u].y, rows[at + 6u].y, rows[at + 7u].y),
        );
    }
}

fn row_axis(axis: u32) -> mat2x4f {
    let at = row_start + 16u * axis;
    return mat2x4f(rows[at], rows[at + 1u]);
}

fn chunk_start(chunk: u32) -> u32 {
    return column_coordinates(chunk / 8u) + chunk % 8u * 2u;
}

fn column_axis(start: u32, axis: u32) -> mat2x4f {
    let at = start + 16u * axis;
    return mat2x4f(columns[at], columns[at + 1u]);
}

fn add_term(sum: vec4f, x: vec4f, y: f32) -> vec4f {
    if EXPANDED {
        return fma(x, vec4f(y), sum);
    }
    return add_axis_term(METRIC, sum, x - y);
}

fn add_terms(q: mat4x4f, x: vec4f, y: vec4f) -> mat4x4f {
    return mat4x4f(
        add_term(q[0], x, y.x),
        add_term(q[1], x, y.y),
        add_term(q[2], x, y.z),
        add_term(q[3], x, y.w),
    );
}

fn add_axis(sums: Tile, x: mat2x4f, y: mat2x4f) -> Tile {
    return Tile(
        Strip(add_terms(sums.upper.left, x[0], y[0]), add_terms(sums.upper.right, x[0], y[1])),
        Strip(add_terms(sums.lower.left, x[1], y[0]), add_terms(sums.lower.right, x[1], y[1])),
    );
}

fn exponent(sum: vec4f, squares: vec4f, column: vec4f, scored: bool) -> vec4f {
    var cost = sum;
    if EXPANDED {
        cost = max(fma(vec4f(-2.0), sum, squares + column.y), vec4f());
    } else if has_root(METRIC) {
        cost = sqrt(sum);
    }
    return select(0.0, column.x, scored) - scale * min(cost, vec4f(LARGEST_STORED_COST));
}

fn four_exponents(q: mat4x4f, squares: vec4f, four: mat4x4f, scored: bool) -> mat4x4f {
    return mat4x4f(
        exponent(q[0], squares, four[0], scored),
        exponent(q[1], squares, four[1], scored),
        exponent(q[2], squares, four[2], scored),
        exponent(q[3], squares, four[3], scored),
    );
}

fn strip_of(sums: Strip, squares: vec4f, packed: Strip, scored: bool) -> Strip {
    return Strip(
        four_exponents(sums.left, squares, packed.left, scored),
        four_exponents(sums.right, squares, packed.right, scored),
    );
}

fn exponents(chunk: u32, scored: bool) -> Tile {
    let start = chunk_start(chunk);
    var sums = Tile();
    for (var axis = 0u; axis < dispatch.dimension; axis += 2u) {
        sums = add_axis(sums, row_axis(axis), column_axis(start, axis));
        sums = add_axis(sums, row_axis(axis + 1u), column_axis(start, axis + 1u));
    }
    let packed = Strip(four_columns(PACKED, chunk * 8u), four_columns(PACKED, chunk * 8u + 4u));
    return Tile(
        strip_of(sums.upper, row_squares[0], packed, scored),
        strip_of(sums.lower, row_squares[1], packed, scored),
    );
}

fn quarter_exponents(first_column: u32) -> mat4x4f {
    let start = column_coordinates(first_column / BLOCK) + first_column % BLOCK / 4u;
    var sums = mat4x4f();
    for (var axis = 0u; axis < dispatch.dimension; axis += 2u) {
        sums = add_terms(sums, rows[row_start + 16u * axis], columns[start + 16u * axis]);
        sums = add_terms(sums, rows[row_start + 16u * axis + 16u], columns[start + 16u * axis + 16u]);
    }
    return four_exponents(sums, row_squares[0], four_columns(PACKED, first_column), true);
}

fn positions(chunk: u32, channel: u32) -> Positions {
    let axis = min(dispatch.axis + channel, dispatch.dimension - 1u);
    return Positions(row_axis(axis) * scale, column_axis(chunk_start(chunk), axis) * scale);
}
