// Writes a potential, or means, into an app's buffer. `dispatch.axis` is the slot, or for wide MEANS
// the first channel. Channels beyond the third are scaled like that one.

@group(0) @binding(2) var<storage, read_write> floats: array<f32>;
@group(0) @binding(3) var<storage, read> page: array<vec4f>;

// Multiplies a value by the scale of channel k, without forming a product that could overflow.
fn scaled(value: f32, k: u32) -> f32 {
    let most = 1e38 / max(dispatch.scale[k], 1.0);
    return clamp(value, -most, most) * dispatch.scale[k];
}

fn result(problem: u32, point: u32, k: u32) -> f32 {
    let entry = &table.problems[problem];
    let third = min(k, 2u);
    if has(MEANS) {
        let start = u32(page[point / BLOCK * HEADER + OWNER].z) * HEADER + dispatch.anchor;
        let moment = page[start + 16u * (dispatch.axis + k) + point % BLOCK / 4u][point % 4u];
        return scaled(moment / max(page[row_index(PARTIAL, point)].y, 0.5), third) + dispatch.origin[third];
    }
    var value = page[row_index(dispatch.axis, point)][1u + third];
    if dispatch.axis == PARTIAL {
        return scaled(value, third) + dispatch.origin[third] + select(0.0, (*entry).centre[third], has(OFFSETS));
    }
    if has(EXTENDED) {
        value += page[row_index(whole_slot(), point)].x;
    }
    // A potential's shift is linear in the logarithms of the totals, which the host may not know yet.
    let shift = dot(dispatch.origin, vec3f(1.0, (*entry).log_totals[0], (*entry).log_totals[1]));
    return scaled(value, 0u) + shift + select(0.0, page[row_index(PARTIAL, point)].x, has(OFFSETS));
}

@compute @workgroup_size(64)
fn main(@builtin(workgroup_id) group: vec3u, @builtin(local_invocation_index) lane: u32) {
    let block = dispatch.first_group + group.x;
    let header = vec2u(page[block * HEADER + OWNER].xy);
    let index = header.y * BLOCK + lane;
    let point = block * BLOCK + lane;
    var order = vec2f();
    if has(SORTED) {
        order = page[row_index(order_slot(), point)].xy;
    }
    let theirs = app_index(header.x, index, order);
    let is_real = index < table.problems[header.x].len[dispatch.side];
    if takes_part(header.x) && is_real && is_in_window(theirs) {
        let at = first_word(theirs);
        for (var k = 0u; k < dispatch.width; k++) {
            floats[at + k] = result(header.x, point, k);
        }
    }
    count_workgroup(lane);
}
