// Means of `dispatch.width` channels at once for wide points, in the shape of a matrix product. Each
// block of 64 × 64 powers is computed once, and goes through workgroup memory to all channels.
//
// The values lie `dispatch.stride` after the columns' coordinates, and are laid out like them. The
// sums lie `dispatch.anchor` after the rows', and are relative to the (maximum, sum) in PARTIAL.

// Half of a block's columns, each over its 64 rows.
var<workgroup> shared_powers: array<vec4f, 512>;
// For each row: its maximum so far, and the factor 2^(old maximum − new maximum) by which its earlier
// sums fade.
var<workgroup> shared_levels: array<vec2f, 64>;

// (maxima, fades) of four rows.
fn four_levels(first: u32) -> mat2x4f {
    return transpose(mat4x2f(shared_levels[first], shared_levels[first + 1u], shared_levels[first + 2u], shared_levels[first + 3u]));
}

// What a pair's power is multiplied by: 1 over its cost for the Euclidean slope, and else the length
// that a cosine cost has taken from its column.
fn weight(power: vec4f, minus_cost: vec4f, column: u32) -> vec4f {
    if QUANTITY == SLOPE {
        return select(power, power / max(-minus_cost / scale, vec4f(1e-20)), has_root(METRIC));
    }
    return power * select(1.0, columns[column_index(PACKED, column)].w, dispatch.stride == 0u);
}

fn four_weights(powers: mat4x4f, minus_costs: mat4x4f, column: u32) -> mat4x4f {
    return mat4x4f(
        weight(powers[0], minus_costs[0], column),
        weight(powers[1], minus_costs[1], column + 1u),
        weight(powers[2], minus_costs[2], column + 2u),
        weight(powers[3], minus_costs[3], column + 3u),
    );
}

fn strip_weights(powers: Strip, minus_costs: Strip, chunk: u32) -> Strip {
    return Strip(
        four_weights(powers.left, minus_costs.left, 8u * chunk),
        four_weights(powers.right, minus_costs.right, 8u * chunk + 4u),
    );
}

fn put_quarter(at: u32, weights: mat4x4f) {
    shared_powers[at] = weights[0];
    shared_powers[at + 16u] = weights[1];
    shared_powers[at + 32u] = weights[2];
    shared_powers[at + 48u] = weights[3];
}

fn shared_quarter(at: u32) -> mat4x4f {
    return mat4x4f(shared_powers[at], shared_powers[at + 16u], shared_powers[at + 32u], shared_powers[at + 48u]);
}

fn channel_places(start: u32, first: u32) -> vec4u {
    return start + 16u * min(first + vec4u(0u, 1u, 2u, 3u), vec4u(dispatch.width - 1u));
}

fn row_channels(start: u32, first: u32) -> mat4x4f {
    let at = channel_places(start, first);
    return mat4x4f(rows[at.x], rows[at.y], rows[at.z], rows[at.w]);
}

fn column_channels(start: u32, first: u32) -> mat4x4f {
    let at = channel_places(start, first);
    return mat4x4f(columns[at.x], columns[at.y], columns[at.z], columns[at.w]);
}

// Channels beyond the last one repeat it, so they store the same values in the same place.
fn put_channels(start: u32, first: u32, sums: mat4x4f) {
    let at = channel_places(start, first);
    rows[at.x] = sums[0];
    rows[at.y] = sums[1];
    rows[at.z] = sums[2];
    rows[at.w] = sums[3];
}

fn slope_sum(weights: mat4x4f, x: vec4f, y: vec4f) -> vec4f {
    let slopes = mat4x4f(axis_slope(METRIC, x - y.x), axis_slope(METRIC, x - y.y), axis_slope(METRIC, x - y.z), axis_slope(METRIC, x - y.w));
    return across(times(weights, slopes));
}

// Four rows by four channels, over four columns. `own` are the rows' coordinates.
fn product(weights: mat4x4f, own: mat4x4f, values: mat4x4f) -> mat4x4f {
    if QUANTITY == SLOPE {
        return mat4x4f(
            slope_sum(weights, own[0], values[0]),
            slope_sum(weights, own[1], values[1]),
            slope_sum(weights, own[2], values[2]),
            slope_sum(weights, own[3], values[3]),
        );
    }
    return weights * values;
}

fn faded(start: u32, first: u32, fades: vec4f, is_fresh: bool) -> mat4x4f {
    if is_fresh {
        return mat4x4f();
    }
    return times(row_channels(start, first), mat4x4f(fades, fades, fades, fades));
}

// Adds the columns in workgroup memory to eight channels of eight rows. `pair` is the first of the two
// vec4 that these rows have in each channel.
fn add_channels(own: u32, theirs: u32, pair: u32, first: u32, fades: mat2x4f, is_fresh: bool) {
    let at = own + dispatch.anchor + pair;
    var sums = Tile(
        Strip(faded(at, first, fades[0], is_fresh), faded(at, first + 4u, fades[0], is_fresh)),
        Strip(faded(at + 1u, first, fades[1], is_fresh), faded(at + 1u, first + 4u, fades[1], is_fresh)),
    );
    for (var k = 0u; k < 8u; k++) {
        let left = column_channels(theirs + k, first);
        let right = column_channels(theirs + k, first + 4u);
        let above = shared_quarter(64u * k + pair);
        sums.upper.left += product(above, row_channels(own + pair, first), left);
        sums.upper.right += product(above, row_channels(own + pair, first + 4u), right);
        let below = shared_quarter(64u * k + pair + 1u);
        sums.lower.left += product(below, row_channels(own + pair + 1u, first), left);
        sums.lower.right += product(below, row_channels(own + pair + 1u, first + 4u), right);
    }
    put_channels(at, first, sums.upper.left);
    put_channels(at, first + 4u, sums.upper.right);
    put_channels(at + 1u, first, sums.lower.left);
    put_channels(at + 1u, first + 4u, sums.lower.right);
}

fn scored(minus_costs: Strip, eight: mat2x4f) -> Strip {
    return Strip(plus(minus_costs.left, eight[0]), plus(minus_costs.right, eight[1]));
}

fn strip_peak(strip: Strip) -> vec4f {
    return highest(highest(vec4f(FLOOR), strip.left), strip.right);
}

fn strip_powers(strip: Strip, peak: vec4f) -> Strip {
    return Strip(powers_of(strip.left, peak), powers_of(strip.right, peak));
}

// Takes in one block of columns, and returns row `lane`'s new (maximum, sum).
fn add_block(block: u32, column_block: u32, lane: u32, so_far: vec2f, is_fresh: bool) -> vec2f {
    let chunk = 8u * column_block + lane / 8u;
    let pair = lane % 8u * 2u;
    var minus_costs = Tile();
    var eight = mat2x4f();
    if is_on {
        minus_costs = exponents(chunk, false);
        eight = scores(chunk);
    }
    var tile = Tile(scored(minus_costs.upper, eight), scored(minus_costs.lower, eight));
    let peak = max(so_far.x, highest_of(exchange(lane, strip_peak(tile.upper), strip_peak(tile.lower))));
    let fade = exp2(so_far.x - peak);
    shared_levels[lane] = vec2f(peak, fade);
    workgroupBarrier();
    let above = four_levels(4u * pair);
    let below = four_levels(4u * pair + 4u);
    tile = Tile(strip_powers(tile.upper, above[0]), strip_powers(tile.lower, below[0]));
    let sums = mat2x4f(across(tile.upper.left + tile.upper.right), across(tile.lower.left + tile.lower.right));
    if is_on {
        tile = Tile(strip_weights(tile.upper, minus_costs.upper, chunk), strip_weights(tile.lower, minus_costs.lower, chunk));
    }
    let sum = total(lane, sums[0], sums[1], mat2x4f(vec4f(1.0), vec4f(1.0)));

    for (var half = 0u; half < 2u; half++) {
        if is_on && lane / 32u == half {
            let at = lane / 8u % 4u * 128u + pair;
            put_quarter(at, tile.upper.left);
            put_quarter(at + 64u, tile.upper.right);
            put_quarter(at + 1u, tile.lower.left);
            put_quarter(at + 65u, tile.lower.right);
        }
        workgroupBarrier();
        let fades = mat2x4f(select(vec4f(1.0), above[1], half == 0u), select(vec4f(1.0), below[1], half == 0u));
        for (var first = lane / 8u * 8u; is_on && first < dispatch.width; first += 64u) {
            let theirs = column_coordinates(column_block) + dispatch.stride + 8u * half;
            add_channels(row_coordinates(block), theirs, pair, first, fades, is_fresh && half == 0u);
        }
        workgroupBarrier();
    }
    return select(so_far, vec2f(peak, so_far.y * fade + sum), is_on);
}

@compute @workgroup_size(64)
fn main(@builtin(workgroup_id) group: vec3u, @builtin(local_invocation_index) lane: u32) {
    let block = dispatch.first_group + group.x;
    let problem = owner(block);
    let entry = &table.problems[problem];
    let other = 1u - dispatch.side;
    let at = row_index(PARTIAL, block * BLOCK + lane);
    var so_far = select(rows[at].xy, vec2f(FLOOR, 0.0), has(FIRST));
    take_rows(problem, block * BLOCK + lane % 8u * 8u);
    for (var k = dispatch.window.x; k < dispatch.window.y; k++) {
        is_on = takes_part(problem) && k < (*entry).blocks[other];
        so_far = add_block(block, (*entry).first[other] + k, lane, so_far, has(FIRST) && k == dispatch.window.x);
    }
    if takes_part(problem) {
        rows[at] = vec4f(so_far, 0.0, 0.0);
    }
    count_workgroup(lane);
}
