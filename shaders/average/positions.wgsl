// Makes three coordinates of each point or cell, times `dispatch.scale`, the values to average.

fn wide_coordinate(block: u32, lane: u32, axis: u32) -> f32 {
    let at = row_coordinates(block) + 16u * min(axis, dispatch.dimension - 1u) + lane / 4u;
    return rows[at][lane % 4u];
}

fn stored_position(block: u32, lane: u32) -> vec3f {
    let origin = rows[row_index(origin_slot(), block * BLOCK + lane)];
    if has(WIDE) {
        return origin.x * vec3f(
            wide_coordinate(block, lane, dispatch.axis),
            wide_coordinate(block, lane, dispatch.axis + 1u),
            wide_coordinate(block, lane, dispatch.axis + 2u),
        );
    }
    return origin.x * origin.yzw;
}

fn cell_position(block: u32, lane: u32) -> vec3f {
    let lens = table.problems[owner(block)].shape;
    let shape = max(vec3u(lens[0], lens[1], lens[2]), vec3u(1u));
    let cell = u32(rows[block * HEADER + OWNER].y) * BLOCK + lane;
    return vec3f(cell / vec3u(shape.y * shape.z, shape.z, 1u) % shape);
}

@compute @workgroup_size(64)
fn main(@builtin(workgroup_id) group: vec3u, @builtin(local_invocation_index) lane: u32) {
    let block = dispatch.first_group + group.x;
    if takes_part(owner(block)) {
        var position = cell_position(block, lane);
        if has(CLOUD) {
            position = stored_position(block, lane);
        }
        rows[row_index(PARTIAL, block * BLOCK + lane)] = vec4f(0.0, position * dispatch.scale);
    }
    count_workgroup(lane);
}
