// The ways in which a point's state is changed in its page.

// The cost between two scaled coordinates stays under LARGEST.
const FARTHEST = 1e13;

// Stores what sweeps read of a potential. `rest` includes the log weight.
fn put_score(point: u32, whole: f32, rest: f32) {
    rows[row_index(PACKED, point)].x = whole + rest;
    if has(EXTENDED) {
        rows[row_index(whole_slot(), point)].x = whole;
        if has(CLOUD) {
            rows[row_index(whole_slot() + 1u, point)].x = rest;
        } else {
            rows[row_index(PACKED, point)] = in_parts(whole, rest);
        }
    }
}

fn scaled(factor: f32, value: f32) -> f32 {
    return soften(abs(factor), value) * sign(factor);
}

// In EXTENDED precision the scale is a power of two, so it rounds nothing.
fn scaled_coordinates(point: u32, scale: f32) -> vec4f {
    return clamp(rows[row_index(origin_slot(), point)] * scale, vec4f(-FARTHEST), vec4f(FARTHEST));
}

// What the scaled coordinates have beside their whole parts.
fn coordinate_rests(point: u32, scale: f32, coordinates: vec4f) -> vec4f {
    let lost = rows[row_index(whole_slot() + 2u, point)] * scale;
    return four_settled(coordinates - round(coordinates)) + lost;
}

fn pack_coordinates(point: u32, scale: f32) {
    var coordinates = rows[row_index(origin_slot(), point)];
    if !has(WIDE) {
        coordinates = scaled_coordinates(point, scale);
    }
    rows[row_index(PACKED, point)] = coordinates;
    if has(EXTENDED) {
        rows[row_index(whole_slot(), point)] = round(coordinates);
        rows[row_index(whole_slot() + 1u, point)] = coordinate_rests(point, scale, coordinates);
    }
}

// Prepares a point for sweeps at the present ε, from its potential. It may first ADOPT the weight
// that has come in, SET the potential to one that has, or move it as a restart says.
// To CARRY the potential makes it the third of the values that are averaged.
fn pack(problem: u32, point: u32, restarts: bool) {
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
    if restarts {
        let keep = (*entry).loop_state.keep;
        let previous = select(0.0, (*entry).loop_state.previous, dispatch.side == 1u);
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
    if dispatch.side == 1u && ((*entry).loop_state.gates & SAVING) != 0u {
        state.z = before.y;
    }
    state.z += settled(before.x - whole);
    rows[row_index(STATE, point)] = state;

    if has(CLOUD) {
        pack_coordinates(point, present_scale(problem));
    }
    put_score(point, whole, state.x + state.y);
}

// Finishes a point's half-step, and measures it. Only the writes depend on `is_on`: within a branch,
// lavapipe reads the table once for each lane.
fn update(problem: u32, point: u32, merged: vec2f, turn: Turn, is_on: bool) -> Sums {
    let side = dispatch.side;
    let entry = &table.problems[problem];
    let whole = whole_of(point);
    let kappa = (*entry).kappa[side];
    let shift = select(vec2f(), vec2f((*entry).shift[0], (*entry).shift[1]), turn.is_first);
    let terms = Terms(whole, kappa, (*entry).bias[side] - soften(kappa, whole), shift);
    var stepped = half_step(rows[row_index(STATE, point)], side, merged, turn, terms);
    if side == 1u && has(SYMMETRIC) {
        stepped.next = columns[column_index(STATE, point)].z + shift.x;
        stepped.state.y = stepped.next;
    }
    // Whole parts stay as they are in a restart, whose sums may be used again, and in a symmetric
    // problem, whose two sides share them.
    let carries = has(EXTENDED) && !turn.restarts && !has(SYMMETRIC);
    let carry = settled(select(0.0, settled(whole + round(stepped.next)) - whole, carries));
    if is_on {
        rows[row_index(STATE, point)] = vec4f(stepped.state.x, stepped.state.yzw - carry);
        put_score(point, whole + carry, stepped.state.x + settled(stepped.next - carry));
    }
    return stepped.sums;
}
