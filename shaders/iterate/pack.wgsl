// Prepares a side for sweeps at the present ε, from its potential. It may first ADOPT the weights
// that have come in, SET the potential to one that has, or move it as a RESTART says.
// To CARRY the potential makes it the third of the values that are averaged.

// The cost between two such coordinates stays under LARGEST.
const FARTHEST = 1e13;

fn pack(problem: u32, point: u32) {
    let entry = &table.problems[problem];
    var state = rows[row_index(STATE, point)];
    let before = state.y;
    if has(ADOPT) {
        let log_weight = rows[row_index(PARTIAL, point)].x - (*entry).log_totals[dispatch.side];
        state = vec4f(log_weight, select(0.0, state.y, (*entry).keeps_potentials != 0u), 0.0, 0.0);
    }
    if has(RESTART) {
        let factors = vec2f((*entry).keep, select(0.0, (*entry).previous, dispatch.side == 1u));
        let moved = soften(abs(factors.x), state.y) * sign(factors.x)
            + soften(abs(factors.y), state.z) * sign(factors.y);
        state.y = moved;
    }
    if has(SET) {
        state.y = rows[row_index(PARTIAL, point)].y;
    }
    if has(CARRY) {
        rows[row_index(PARTIAL, point)].w = state.y;
    }
    if dispatch.side == 1u && ((*entry).gates & SAVING) != 0u {
        state.z = before;
    }
    rows[row_index(STATE, point)] = state;

    var coordinates = vec3f();
    if has(CLOUD) {
        coordinates = rows[row_index(origin_slot(), point)].yzw;
        if !has(WIDE) {
            coordinates = clamp(coordinates * (*entry).scale, vec3f(-FARTHEST), vec3f(FARTHEST));
        }
    }
    rows[row_index(PACKED, point)] = vec4f(state.x + state.y, coordinates);
}

@compute @workgroup_size(64)
fn main(@builtin(workgroup_id) group: vec3u, @builtin(local_invocation_index) lane: u32) {
    let block = dispatch.first_group + group.x;
    let problem = owner(block);
    if takes_part(problem) {
        pack(problem, block * BLOCK + lane);
    }
    sign_off(lane);
}
