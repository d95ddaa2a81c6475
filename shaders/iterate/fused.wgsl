// A sweep and its update in one dispatch, for SCHEDULED problems. Each workgroup takes a block of rows
// against all columns. `dispatch.axis` is the iteration's place in its STEERING_INTERVAL.
//
// A restart takes the place of an interval's first iteration: the target only moves its potential, and
// the source takes its row step from that.

// A restart changes the scale of the coordinates. Not every device shows a lane what another has stored
// in the same dispatch, even after a barrier. So each lane scales its rows itself, and reads only values
// that a restart leaves as they are.
fn row_point(slot: u32, point: u32, scale: f32) -> vec4f {
    let coordinates = scaled_coordinates(point, scale);
    if slot == PACKED {
        return coordinates;
    }
    if slot == whole_slot() {
        return vec4f(whole_of(point), round(coordinates.yzw));
    }
    return coordinate_rests(point, scale, coordinates);
}

// As in sweep/rows.wgsl.
fn four_rows(problem: u32, slot: u32, first: u32) -> mat4x4f {
    let scale = present_scale(problem);
    return transpose(mat4x4f(
        row_point(slot, first, scale),
        row_point(slot, first + 1u, scale),
        row_point(slot, first + 2u, scale),
        row_point(slot, first + 3u, scale),
    ));
}

@compute @workgroup_size(64)
fn main(@builtin(workgroup_id) group: vec3u, @builtin(local_invocation_index) lane: u32) {
    let block = dispatch.first_group + group.x;
    let point = block * BLOCK + lane;
    let problem = owner(block);
    let entry = &table.problems[problem];
    let is_restarting = ((*entry).loop_state.gates & RESTARTING) != 0u;
    let restarts = is_restarting && dispatch.axis == 0u;
    if takes_part(problem) && restarts {
        pack(problem, point, true);
    }
    storageBarrier();

    let other = 1u - dispatch.side;
    is_on = takes_part(problem) && !(restarts && other == 0u);
    let chunks = select(0u, ((*entry).len[other] + 7u) / 8u, is_on);
    let merged = sweep_block(problem, block, lane, 8u * (*entry).first[other], chunks).xy;
    storageBarrier();

    let omega = omega_now(schedule_of(problem), (*entry).loop_state, restarts);
    let is_first = has(FIRST) || (is_restarting && dispatch.axis == 1u);
    let sums = update(problem, point, merged, Turn(restarts, is_first, omega, (*entry).safeguard != 0u), is_on);
    if dispatch.axis + 1u == STEERING_INTERVAL {
        publish(sums, block, lane, is_on);
    }
    count_workgroup(lane);
}
