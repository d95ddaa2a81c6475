// Prepares a side for sweeps at the present ε, from its potential. It may first ADOPT the weights
// that have come in, SET the potential to one that has, or move it as a RESTART says.
// To CARRY the potential makes it the third of the values that are averaged.

// The cost between two such coordinates stays under LARGEST.
const FARTHEST = 1e13;

fn scaled(factor: f32, value: f32) -> f32 {
    return soften(abs(factor), value) * sign(factor);
}

// In EXTENDED precision the scale is a power of two, so it rounds nothing.
fn pack_coordinates(point: u32, scale: f32) {
    var coordinates = rows[row_index(origin_slot(), point)];
    if !has(WIDE) {
        coordinates = clamp(coordinates * scale, vec4f(-FARTHEST), vec4f(FARTHEST));
    }
    rows[row_index(PACKED, point)] = coordinates;
    if has(EXTENDED) {
        let wholes = round(coordinates);
        let lost = rows[row_index(whole_slot() + 2u, point)] * scale;
        rows[row_index(whole_slot(), point)] = wholes;
        rows[row_index(whole_slot() + 1u, point)] = four_settled(coordinates - wholes) + lost;
    }
}

fn pack(problem: u32, point: u32) {
    let entry = &table.problems[problem];
    let incoming = rows[row_index(PARTIAL, point)];
    var state = rows[row_index(STATE, point)];
    var whole = whole_of(point);
    let before = vec2f(whole, state.y);
    if has(ADOPT) {
        let keeps = (*entry).keeps_potentials != 0u;
        let log_weight = incoming.x - (*entry).log_totals[dispatch.side];
        state = vec4f(log_weight, select(0.0, state.y, keeps), 0.0, 0.0);
        whole = select(0.0, whole, keeps);
    }
    if has(RESTART) {
        let keep = (*entry).keep;
        let previous = select(0.0, (*entry).previous, dispatch.side == 1u);
        state.y = scaled(keep, state.y) + scaled(previous, state.z)
            + scaled(keep + previous - 1.0, whole);
    }
    if has(SET) {
        state.y = incoming.y;
        whole = incoming.z;
    }
    if has(CARRY) {
        rows[row_index(PARTIAL, point)].w = whole + state.y;
    }
    if dispatch.side == 1u && ((*entry).gates & SAVING) != 0u {
        state.z = before.y;
    }
    state.z += settled(before.x - whole);
    rows[row_index(STATE, point)] = state;

    if has(CLOUD) {
        pack_coordinates(point, (*entry).scale);
    }
    put_score(point, whole, state.x + state.y);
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
