// How a workgroup applies the kernel of a cloud or a matrix: the log-sum-exp of each row over some columns.
//
// A workgroup takes one block of rows. Its 64 invocations form a
// square: eight share the block, with eight rows each in registers, and eight such teams take the
// chunks of columns in turn. They meet in workgroup memory only once, at the end.
//
// Beside what tally.wgsl asks for, a geometry provides `take_rows(problem, first_row)`, and
// `quarter_exponents(first_column)` for four columns and the first four of those rows.

// Whether plain sums go in tiles of 4 × 4, which need half the registers.
override SMALL_TILES: bool = false;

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

// (maxima, sums) for four rows.
fn sum_in_quarters(problem: u32, first_row: u32, first_chunk: u32, count: u32, team: u32) -> mat2x4f {
    take_rows(problem, first_row);
    var peak = vec4f(FLOOR);
    var sum = vec4f();
    for (var k = 2u * team; k < 2u * count; k += select(1u, 15u, k % 2u == 1u)) {
        let quarter = quarter_exponents((first_chunk + listed(k / 2u)) * 8u + k % 2u * 4u);
        let next = highest(peak, quarter);
        sum = fma(sum, exp2(peak - next), across(powers_of(quarter, next)));
        peak = next;
    }
    return mat2x4f(peak, sum);
}

fn highest_of(teams: mat2x4f) -> f32 {
    let four = max(teams[0], teams[1]);
    return max(max(four.x, four.y), max(four.z, four.w));
}

// The result for row `lane` of a block, over some chunks of columns.
fn sweep_block(problem: u32, block: u32, lane: u32, first_chunk: u32, chunks: u32) -> vec4f {
    let count = shortlist(problem, block, first_chunk, chunks, lane);
    let first_row = block * BLOCK + lane % 8u * 8u;
    clear_tallies();
    if lane / 8u < count {
        if SMALL_TILES {
            let above = sum_in_quarters(problem, first_row, first_chunk, count, lane / 8u);
            let below = sum_in_quarters(problem, first_row + 4u, first_chunk, count, lane / 8u);
            upper = Tally(above[0], above[1], mat4x4f());
            lower = Tally(below[0], below[1], mat4x4f());
        } else {
            take_rows(problem, first_row);
            for (var k = lane / 8u; k < count; k += 8u) {
                absorb(first_chunk + listed(k));
            }
        }
    }
    if lane == 0u {
        atomicAdd(&table.visited, count);
    }

    let peaks = exchange(lane, upper.peak, lower.peak);
    var peak = highest_of(peaks);
    let fades = mat2x4f(exp2(peaks[0] - peak), exp2(peaks[1] - peak));
    let sum = total(lane, upper.sum, lower.sum, fades);
    if QUANTITY != NOTHING {
        let x = total(lane, upper.moments[1], lower.moments[1], fades);
        let y = total(lane, upper.moments[2], lower.moments[2], fades);
        let z = total(lane, upper.moments[3], lower.moments[3], fades);
        return means_of(peak, sum, vec3f(x, y, z));
    }
    // low.wgsl leaves the row's own square out of its exponents.
    if EXPANDED && !has(WIDE) {
        peak -= cost_of(SQUARED, rows[row_index(PACKED, block * BLOCK + lane)].yzw);
    }
    return vec4f(peak, sum, 0.0, 0.0);
}
