// Applies a grid's kernel along one axis, from one page of inputs to one page of outputs.
//
// An invocation computes eight neighbours on a line, and the next invocation those of the next
// line, which it finds at the next address. So a workgroup stands for eight blocks.

// Whether only the window of a line that matters is visited.
override IS_WINDOWED: bool = false;
override IS_EXTENDED: bool = false;

var<private> spacing: f32;
var<private> outputs: Held;
// The point of the line's first input, and the range of its inputs that the page holds.
var<private> line_start: u32;
var<private> input_cells: vec2u;
var<private> first_row: u32;

// A buffer cannot be bound twice, so where the inputs are in the rows' OWN page they are read there.
fn input(at: u32) -> vec4f {
    if has(OWN) {
        return rows[at];
    }
    return columns[at];
}

fn are_held(first: u32) -> vec4<bool> {
    return first + vec4u(0u, 1u, 2u, 3u) - input_cells.x < vec4u(input_cells.y - input_cells.x);
}

fn four_inputs(slot: u32, first: u32) -> mat4x4f {
    let cells = clamp(first + vec4u(0u, 1u, 2u, 3u), input_cells.xxxx, input_cells.yyyy - 1u);
    let at = column_index(input_slot(slot), line_start) + cells * lines;
    if has(OWN) {
        return mat4x4f(rows[at.x], rows[at.y], rows[at.z], rows[at.w]);
    }
    return mat4x4f(columns[at.x], columns[at.y], columns[at.z], columns[at.w]);
}

fn four_scores(first: u32) -> vec4f {
    return select(vec4f(MASKED), transpose(four_inputs(PACKED, first))[0], are_held(first));
}

fn scores(chunk: u32) -> mat2x4f {
    return mat2x4f(four_scores(chunk * 8u), four_scores(chunk * 8u + 4u));
}

fn values(chunk: u32) -> Strip {
    return Strip(four_inputs(PARTIAL, chunk * 8u), four_inputs(PARTIAL, chunk * 8u + 4u));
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

// All pages of inputs but the FIRST add to what is there.
fn store(line: u32, i: u32, level: f32, peak: f32, sum: f32, moments: vec4f) {
    let cell = line * len + i;
    if i >= len || cell < outputs.start || cell >= outputs.end {
        return;
    }
    let point = outputs.origin + cell;
    let at = row_index(output_slot(dispatch.axis), point);
    var result = means_of(peak, sum, moments.yzw);
    if QUANTITY == NOTHING && dispatch.axis + 1u == dispatch.dimension {
        result = vec4f(peak, sum, 0.0, 0.0);
        if IS_EXTENDED {
            result.x += settled(level + whole_of(point));
        }
        if !has(FIRST) {
            result = vec4f(merge_sums(rows[at].xy, result.xy), 0.0, 0.0);
        }
    } else if IS_EXTENDED {
        result = in_parts(level, result.x);
        if !has(FIRST) {
            result = merge_parts(rows[at], result);
        }
    } else if !has(FIRST) {
        result = merge_means(rows[at], result);
    }
    rows[at] = result;
}

fn store_four(line: u32, i: u32, level: vec4f, tally: Tally) {
    let moments = transpose(tally.moments);
    store(line, i, level.x, tally.peak.x, tally.sum.x, moments[0]);
    store(line, i + 1u, level.y, tally.peak.y, tally.sum.y, moments[1]);
    store(line, i + 2u, level.z, tally.peak.z, tally.sum.z, moments[2]);
    store(line, i + 3u, level.w, tally.peak.w, tally.sum.w, moments[3]);
}

// Loops here test at their end, because lavapipe runs the rest of a pass after a `break`.
fn perform(line: u32, inputs: Held, negligible: f32) {
    line_start = inputs.origin + line;
    input_cells = (vec2u(inputs.start, inputs.end) + (lines - 1u - line)) / lines;
    clear_tallies();
    upper_level = vec4f(FLOOR);
    lower_level = vec4f(FLOOR);
    if input_cells.x < input_cells.y {
        var chunks = vec2u(input_cells.x, input_cells.y - 1u) / 8u;
        if IS_WINDOWED {
            chunks = window(chunks, negligible);
        }
        loop {
            if IS_EXTENDED {
                absorb_parts(chunks.x);
            } else {
                absorb(chunks.x);
            }
            chunks.x++;
            if chunks.x > chunks.y { break; }
        }
    }
    store_four(line, first_row, upper_level, upper);
    store_four(line, first_row + 4u, lower_level, lower);
}

@compute @workgroup_size(64)
fn main(@builtin(workgroup_id) group: vec3u, @builtin(local_invocation_index) lane: u32) {
    let block = (dispatch.first_group + group.x) * 8u;
    let problem = owner(block);
    let entry = &table.problems[problem];
    take_axis(problem);
    spacing = (*entry).spacing[dispatch.axis];
    spacing_tail = (*entry).spacing_tail[dispatch.axis];
    outputs = held_by(problem, rows[first_header(problem)], dispatch.blocks.x);
    let inputs = held_by(problem, columns[first_header(problem)], dispatch.blocks.y);
    let negligible = (*entry).negligible;

    let first_line = outputs.start / len;
    let own_lines = (outputs.end + len - 1u) / len - first_line;
    let tasks = select(0u, own_lines * ((len + 7u) / 8u), takes_part(problem) && outputs.start < outputs.end);
    // Only short axes and the ends of pages leave more tasks than there are invocations.
    let invocations = min((*entry).blocks[0], dispatch.blocks.x) * 8u;
    var task = (block - (*entry).first[0]) * 8u + lane;
    if task < tasks {
        loop {
            first_row = task / own_lines * 8u;
            perform(first_line + task % own_lines, inputs, negligible);
            task += invocations;
            if task >= tasks { break; }
        }
    }
    count_workgroup(lane);
}
