// Writes a potential, or up to three means, into an app's buffer. `dispatch.axis` is the slot.

@group(0) @binding(2) var<storage, read_write> floats: array<f32>;
@group(0) @binding(3) var<storage, read> page: array<vec4f>;

// Without a product that could overflow.
fn scaled(values: vec3f) -> vec3f {
    let most = 1e38 / max(dispatch.scale, vec3f(1.0));
    return clamp(values, -most, most) * dispatch.scale;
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
        var values = page[row_index(dispatch.axis, point)].yzw;
        if has(EXTENDED) && dispatch.axis == STATE {
            values.x += page[row_index(whole_slot(), point)].x;
        }
        var result = scaled(values) + dispatch.origin;
        if has(OFFSETS) {
            result.x += page[row_index(PARTIAL, point)].x;
        }
        let at = first_word(theirs);
        for (var k = 0u; k < dispatch.width; k++) {
            floats[at + k] = result[k];
        }
    }
    sign_off(lane);
}
