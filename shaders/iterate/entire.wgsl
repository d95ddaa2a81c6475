// A small problem's entire burst in one workgroup, from the row step of its restart on.
//
// The source is always the rows. Each invocation has one tile of 8 × 8 costs, which serves both
// half-steps, and the state of one point in each block. With one block a side, the tile stays in its
// registers for a whole stage. The dispatch covers the problems from `offset` on.

@group(0) @binding(2) var<storage, read_write> rows: array<vec4f>;
@group(0) @binding(3) var<storage, read_write> columns: array<vec4f>;

// The most blocks on a side: 1 or 2.
override BLOCKS: u32 = 1u;

// Errors are totalled in whole multiples of this share of the goal, so that their order does not matter.
const ERROR_UNIT = 1e-4;

// By side, then block, then point.
var<workgroup> shared_scores: array<f32, 256>;
var<workgroup> shared_error: atomic<u32>;
var<workgroup> shared_verdict: u32;

const GO_ON = 0u;
const NEXT_STAGE = 1u;
const STOP = 2u;

// This invocation's point in each of a side's blocks.
struct Points {
    first: vec4f,
    second: vec4f,
}

var<private> own_problem: u32;
var<private> own_blocks: vec2u;
// What the present ε multiplies the packed costs by.
var<private> sharpening: f32;
var<private> own_tile: Tile;

fn sharpened(q: mat4x4f) -> mat4x4f {
    let least = vec4f(MASKED / sharpening);
    return mat4x4f(max(q[0], least), max(q[1], least), max(q[2], least), max(q[3], least)) * sharpening;
}

fn load_tile(lane: u32, blocks: vec2u) {
    let first = table.problems[own_problem].first;
    let at = vec2u(first[0], first[1]) + min(blocks, own_blocks - 1u);
    take_rows(own_problem, at.x * BLOCK + lane % 8u * 8u);
    let tile = exponents(at.y * 8u + lane / 8u, false);
    own_tile = Tile(
        Strip(sharpened(tile.upper.left), sharpened(tile.upper.right)),
        Strip(sharpened(tile.lower.left), sharpened(tile.lower.right)),
    );
}

fn shared_four(at: u32) -> vec4f {
    return vec4f(shared_scores[at], shared_scores[at + 1u], shared_scores[at + 2u], shared_scores[at + 3u]);
}

fn log_sums(tally: Tally) -> vec4f {
    return select(vec4f(MASKED), tally.peak + log2(max(tally.sum, vec4f(0.5))), tally.sum > vec4f(0.5));
}

fn add_tile(side: u32, lane: u32, own: u32, other: u32) {
    if BLOCKS > 1u {
        load_tile(lane, select(vec2u(own, other), vec2u(other, own), side == 1u));
    }
    var tile = own_tile;
    if side == 1u {
        tile = transposed(tile);
    }
    let at = (1u - side) * 128u + other * BLOCK + select(lane / 8u, lane % 8u, side == 1u) * 8u;
    let left = shared_four(at);
    let right = shared_four(at + 4u);
    add_powers(&upper, Strip(plus(tile.upper.left, left), plus(tile.upper.right, right)));
    add_powers(&lower, Strip(plus(tile.lower.left, left), plus(tile.lower.right, right)));
}

fn step_block(state: ptr<function, vec4f>, side: u32, block: u32, lane: u32, turn: Turn) -> Sums {
    clear_tallies();
    if BLOCKS > 1u {
        // If this loop were written out, both tiles would be computed at once, and would spill from the
        // registers.
        for (var other = 0u; other < own_blocks[1u - side]; other++) {
            add_tile(side, lane, block, other);
        }
    } else {
        add_tile(side, lane, block, 0u);
    }
    let at = select(lane, lane % 8u * 8u + lane / 8u, side == 1u) * 8u;
    put_four(at, log_sums(upper));
    put_four(at + 4u, log_sums(lower));
    workgroupBarrier();
    let teams = mat2x4f(four_teams(lane), four_teams(lane + 256u));
    let peak = max(highest_of(teams), FLOOR);
    let sum = dot(exp2(teams[0] - peak) + exp2(teams[1] - peak), vec4f(1.0));
    let stepped = half_step(*state, side, vec2f(peak, sum), turn, Terms());
    *state = stepped.state;
    shared_scores[side * 128u + block * BLOCK + lane] = stepped.state.x + stepped.next;
    workgroupBarrier();
    return stepped.sums;
}

fn step_side(points: ptr<function, Points>, side: u32, lane: u32, turn: Turn) -> Sums {
    var first = (*points).first;
    var second = (*points).second;
    var sums = step_block(&first, side, 0u, lane, turn);
    if BLOCKS > 1u {
        sums = combine(sums, step_block(&second, side, 1u, lane, turn));
    }
    *points = Points(first, second);
    return sums;
}

// The target's state at the start of the next stage.
fn extrapolated(state: vec4f, loop_state: LoopState) -> vec4f {
    let g = clamp(loop_state.keep * state.y + loop_state.previous * state.z, -LARGEST, LARGEST);
    return vec4f(state.x, g, state.y, state.w);
}

// Returns the verdict, the same in all invocations.
fn agree(lane: u32, loop_state: LoopState, iterations: u32) -> u32 {
    if lane == 0u {
        let is_over = (loop_state.gates & SCHEDULED) == 0u || loop_state.done >= iterations;
        shared_verdict = select(select(GO_ON, NEXT_STAGE, (loop_state.gates & RESTARTING) != 0u), STOP, is_over);
        atomicStore(&shared_error, 0u);
    }
    return workgroupUniformLoad(&shared_verdict);
}

@compute @workgroup_size(64)
fn main(@builtin(workgroup_id) group: vec3u, @builtin(local_invocation_index) lane: u32) {
    own_problem = dispatch.offset + dispatch.first_group + group.x;
    let entry = &table.problems[own_problem];
    let schedule = schedule_of(own_problem);
    let iterations = (*entry).iterations;
    let safeguard = (*entry).safeguard != 0u;
    var loop_state = (*entry).loop_state;
    if dispatch.gate == SCHEDULED && agree(lane, loop_state, iterations) != STOP {
        own_blocks = vec2u((*entry).blocks[0], (*entry).blocks[1]);
        let at = vec2u(row_index(STATE, (*entry).first[0] * BLOCK + lane), column_index(STATE, (*entry).first[1] * BLOCK + lane));
        let last = at + (own_blocks - 1u) * BLOCK;
        let absent = vec4f(MASKED, 0.0, 0.0, 0.0);
        var sources = Points(rows[at.x], select(absent, rows[last.x], own_blocks.x > 1u));
        var targets = Points(columns[at.y], select(absent, columns[last.y], own_blocks.y > 1u));
        var of_rows = Sums();
        var of_columns = Sums();
        var verdict = GO_ON;
        sharpening = 1.0;
        loop {
            shared_scores[128u + lane] = targets.first.x + targets.first.y;
            shared_scores[192u + lane] = targets.second.x + targets.second.y;
            load_tile(lane, vec2u());
            workgroupBarrier();
            step_side(&sources, 0u, lane, Turn(true, true, loop_state.restart_omega, safeguard));
            var is_first = true;
            loop {
                let turn = Turn(false, is_first, omega_now(schedule, loop_state, false), safeguard);
                of_columns = step_side(&targets, 1u, lane, turn);
                of_rows = step_side(&sources, 0u, lane, turn);
                let unit = ERROR_UNIT * max(select(schedule.goal, schedule.stage_goal, loop_state.stages_left > 0u), 1e-20);
                atomicAdd(&shared_error, u32(ceil(min(of_rows.error + of_columns.error, 3e7 * unit) / unit)));
                workgroupBarrier();
                loop_state = steer(schedule, loop_state, 1u + u32(is_first), f32(atomicLoad(&shared_error)) * unit);
                workgroupBarrier();
                verdict = agree(lane, loop_state, iterations);
                is_first = false;
                if verdict != GO_ON { break; }
            }
            if verdict == STOP { break; }
            targets = Points(extrapolated(targets.first, loop_state), extrapolated(targets.second, loop_state));
            sharpening *= STAGE_RATIO;
        }

        // With one block, `last` is `at`.
        rows[last.x] = sources.second;
        columns[last.y] = targets.second;
        rows[at.x] = sources.first;
        columns[at.y] = targets.first;
        of_rows = reduce(of_rows, lane, true);
        workgroupBarrier();
        of_columns = reduce(of_columns, lane, true);
        storageBarrier();
        if lane == 0u {
            (*entry).loop_state = loop_state;
            (*entry).sums = array(of_rows, of_columns);
            atomicAdd(&table.visited, 16u * loop_state.done * own_blocks.x * own_blocks.y);
        }
    }
    count_workgroup(lane);
}
