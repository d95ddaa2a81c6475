// Applies the kernel of a cloud or a matrix: the log-sum-exp of each row over a window of columns.
//
// A workgroup takes one block of rows and one split of the window. Its 64 invocations form a
// square: eight share the block, with eight rows each in registers, and eight such teams take the
// split's chunks in turn. They meet in workgroup memory only once, at the end.
//
// Beside what tally.wgsl asks for, a geometry provides `take_rows(problem, first_row)`.

var<workgroup> shared_values: array<f32, 512>;
// Whether the workgroup's problem takes part.
var<private> is_on: bool;

fn four_scores(first: u32) -> vec4f {
    let at = column_index(PACKED, first);
    return vec4f(columns[at].x, columns[at + 1u].x, columns[at + 2u].x, columns[at + 3u].x);
}

fn scores(chunk: u32) -> mat2x4f {
    return mat2x4f(four_scores(chunk * 8u), four_scores(chunk * 8u + 4u));
}

fn values(chunk: u32) -> Strip {
    return Strip(four_columns(PARTIAL, chunk * 8u), four_columns(PARTIAL, chunk * 8u + 4u));
}

fn put_four(at: u32, four: vec4f) {
    shared_values[at] = four.x;
    shared_values[at + 1u] = four.y;
    shared_values[at + 2u] = four.z;
    shared_values[at + 3u] = four.w;
}

fn four_teams(at: u32) -> vec4f {
    let k = at + vec4u(0u, 64u, 128u, 192u);
    return vec4f(shared_values[k.x], shared_values[k.y], shared_values[k.z], shared_values[k.w]);
}

// Gives a value for each of this invocation's rows, and returns all teams' values for row `lane`.
fn exchange(lane: u32, first: vec4f, second: vec4f) -> mat2x4f {
    if is_on {
        put_four(lane * 8u, first);
        put_four(lane * 8u + 4u, second);
    }
    workgroupBarrier();
    var teams = mat2x4f();
    if is_on {
        teams = mat2x4f(four_teams(lane), four_teams(lane + 256u));
    }
    workgroupBarrier();
    return teams;
}

fn total(lane: u32, first: vec4f, second: vec4f, fades: mat2x4f) -> f32 {
    let teams = exchange(lane, first, second);
    return dot(teams[0], fades[0]) + dot(teams[1], fades[1]);
}

@compute @workgroup_size(64)
fn main(@builtin(workgroup_id) group: vec3u, @builtin(local_invocation_index) lane: u32) {
    let block = dispatch.first_group + group.x;
    let problem = owner(block);
    is_on = takes_part(problem);

    let other = 1u - dispatch.side;
    let share = (dispatch.window.y - dispatch.window.x + dispatch.splits - 1u) / dispatch.splits;
    let start = 8u * (dispatch.window.x + group.y * share);
    let in_window = min(start + 8u * share, 8u * dispatch.window.y);
    let end = min(in_window, (table.problems[problem].len[other] + 7u) / 8u);
    let first_chunk = 8u * table.problems[problem].first[other] + start;
    let chunks = select(0u, end - start, is_on && end > start);
    let count = shortlist(problem, block, first_chunk, chunks, lane);

    clear_tallies();
    if lane / 8u < count {
        take_rows(problem, block * BLOCK + lane % 8u * 8u);
        for (var k = lane / 8u; k < count; k += 8u) {
            absorb(first_chunk + listed(k));
        }
    }

    let peaks = exchange(lane, upper.peak, lower.peak);
    let four = max(peaks[0], peaks[1]);
    let peak = max(max(four.x, four.y), max(four.z, four.w));
    let fades = mat2x4f(exp2(peaks[0] - peak), exp2(peaks[1] - peak));
    let sum = total(lane, upper.sum, lower.sum, fades);
    var result = vec4f(peak, sum, 0.0, 0.0);
    if QUANTITY != NOTHING {
        let x = total(lane, upper.moments[1], lower.moments[1], fades);
        let y = total(lane, upper.moments[2], lower.moments[2], fades);
        let z = total(lane, upper.moments[3], lower.moments[3], fades);
        result = means_of(peak, sum, vec3f(x, y, z));
    }

    if is_on {
        let at = row_index(PARTIAL + group.y, block * BLOCK + lane);
        if has(FIRST) {
            rows[at] = result;
        } else if QUANTITY == NOTHING {
            rows[at] = vec4f(merge_sums(rows[at].xy, result.xy), 0.0, 0.0);
        } else {
            rows[at] = merge_means(rows[at], result);
        }
    }
    if lane == 0u {
        atomicAdd(&table.visited, count);
    }
    sign_off(lane);
}
