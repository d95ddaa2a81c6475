// Applies a grid's kernel along one axis. The input has that axis as its slowest and the output as
// its fastest, so after one pass for each axis the cells are in their own order again.
//
// An invocation computes eight neighbours on a line, and the next invocation those of the next
// line, which it finds at the next address. So a workgroup stands for eight blocks. The passes
// alternate between two slots of the rows, and end in PARTIAL; the rows' own PACKED is not needed.

var<private> line_start: u32;
var<private> lines: u32;
var<private> len: u32;
var<private> spacing: f32;
var<private> first_row: u32;

fn output_slot(axis: u32) -> u32 {
    return select(PACKED, PARTIAL, (dispatch.dimension - axis) % 2u == 1u);
}

// Where four cells of the line are. The first axis reads this slot of the columns, and the others
// what the axis before has left in the rows.
fn places(first: u32, slot: u32) -> vec4u {
    let in_rows = row_index(output_slot(dispatch.axis - 1u), line_start);
    let start = select(in_rows, column_index(slot, line_start), dispatch.axis == 0u);
    return start + min(first + vec4u(0u, 1u, 2u, 3u), vec4u(len - 1u)) * lines;
}

fn four_scores(first: u32) -> vec4f {
    let at = places(first, PACKED);
    var found: vec4f;
    if dispatch.axis == 0u {
        found = vec4f(columns[at.x].x, columns[at.y].x, columns[at.z].x, columns[at.w].x);
    } else {
        found = vec4f(rows[at.x].x, rows[at.y].x, rows[at.z].x, rows[at.w].x);
    }
    return select(vec4f(MASKED), found, first + vec4u(0u, 1u, 2u, 3u) < vec4u(len));
}

fn four_values(first: u32) -> mat4x4f {
    let at = places(first, PARTIAL);
    if dispatch.axis == 0u {
        return mat4x4f(columns[at.x], columns[at.y], columns[at.z], columns[at.w]);
    }
    return mat4x4f(rows[at.x], rows[at.y], rows[at.z], rows[at.w]);
}

fn scores(chunk: u32) -> mat2x4f {
    return mat2x4f(four_scores(chunk * 8u), four_scores(chunk * 8u + 4u));
}

fn values(chunk: u32) -> Strip {
    return Strip(four_values(chunk * 8u), four_values(chunk * 8u + 4u));
}

fn differences(x: vec4f, y: vec4f) -> mat4x4f {
    return mat4x4f(x - y.x, x - y.y, x - y.z, x - y.w);
}

// In cells, which is exact, and only then scaled.
fn entries(chunk: u32) -> Tile {
    let four = vec4f(0.0, 1.0, 2.0, 3.0);
    let own = f32(i32(first_row) - i32(chunk * 8u)) + four;
    let level = differences(own, four) * spacing;
    return Tile(
        Strip(level, differences(own - 4.0, four) * spacing),
        Strip(differences(own + 4.0, four) * spacing, level),
    );
}

fn eight_from(first: u32) -> mat2x4f {
    return mat2x4f(f32(first) + vec4f(0.0, 1.0, 2.0, 3.0), f32(first) + vec4f(4.0, 5.0, 6.0, 7.0));
}

// In cells: only the cityblock cost has slopes, which are the signs of the differences.
fn positions(chunk: u32, channel: u32) -> Positions {
    let is_along = f32(channel == dispatch.axis);
    return Positions(eight_from(first_row) * is_along, eight_from(chunk * 8u) * is_along);
}

fn exponent(apart: vec4f, score: f32) -> vec4f {
    if METRIC == CITYBLOCK {
        return score - abs(apart);
    }
    return fma(-apart, apart, vec4f(score));
}

fn store(line: u32, i: u32, peak: f32, sum: f32, moments: vec4f) {
    if i < len {
        let is_result = QUANTITY == NOTHING && dispatch.axis + 1u == dispatch.dimension;
        let means = means_of(peak, sum, moments.yzw);
        let result = select(means, vec4f(peak, sum, 0.0, 0.0), is_result);
        rows[row_index(output_slot(dispatch.axis), line + i)] = result;
    }
}

fn store_four(line: u32, i: u32, tally: Tally) {
    let moments = transpose(tally.moments);
    store(line, i, tally.peak.x, tally.sum.x, moments[0]);
    store(line, i + 1u, tally.peak.y, tally.sum.y, moments[1]);
    store(line, i + 2u, tally.peak.z, tally.sum.z, moments[2]);
    store(line, i + 3u, tally.peak.w, tally.sum.w, moments[3]);
}

// Loops here test at their end, because lavapipe runs the rest of a pass after a `break`.
fn perform(task: u32, first_cell: u32, chunks: u32) {
    line_start = first_cell + task % lines;
    first_row = task / lines * 8u;
    clear_tallies();
    var chunk = 0u;
    loop {
        absorb(chunk);
        chunk++;
        if chunk >= chunks { break; }
    }
    let line = first_cell + task % lines * len;
    store_four(line, first_row, upper);
    store_four(line, first_row + 4u, lower);
}

@compute @workgroup_size(64)
fn main(@builtin(workgroup_id) group: vec3u, @builtin(local_invocation_index) lane: u32) {
    let block = (dispatch.first_group + group.x) * 8u;
    let problem = owner(block);
    // Both sides of a grid have the same blocks.
    let first_block = table.problems[problem].first[0];
    // The record of a problem that takes no part may be all zeros.
    len = max(table.problems[problem].shape[dispatch.axis], 1u);
    lines = table.problems[problem].len[0] / len;
    spacing = table.problems[problem].spacing[dispatch.axis];

    let chunks = (len + 7u) / 8u;
    let tasks = select(0u, lines * chunks, takes_part(problem));
    // Only an axis of under eight cells leaves more tasks than there are invocations.
    let invocations = table.problems[problem].blocks[0] * 8u;
    var task = (block - first_block) * 8u + lane;
    if task < tasks {
        loop {
            perform(task, first_block * BLOCK, chunks);
            task += invocations;
            if task >= tasks { break; }
        }
    }
    sign_off(lane);
}
