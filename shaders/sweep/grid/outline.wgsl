// Describes each chunk of eight inputs on a grid's line for window.wgsl, by a straight line that
// touches their scores from above: (-, the score that it touches, that cell, its slope). The rows are
// the page of inputs. A chunk's first cell in that page holds the result, beside its whole part.

fn outline(point: u32, first_cell: u32, count: u32) -> vec3f {
    let at = row_index(input_slot(PACKED), point);
    // Each is (cell, score).
    var first = vec2f(f32(first_cell), MASKED);
    var last = first;
    for (var k = 0u; k < count; k++) {
        let own = vec2f(f32(first_cell + k), rows[at + k * lines].x);
        last = select(last, own, own.y > FLOOR);
        first = select(last, first, first.y > FLOOR);
    }
    let slope = (last.y - first.y) / max(last.x - first.x, 1.0);
    var top = first;
    for (var k = 1u; k < count; k++) {
        let own = vec2f(f32(first_cell + k), rows[at + k * lines].x);
        top = select(top, own, own.y - top.y > slope * (own.x - top.x));
    }
    return vec3f(top.yx, slope);
}

@compute @workgroup_size(64)
fn main(@builtin(workgroup_id) group: vec3u, @builtin(local_invocation_index) lane: u32) {
    let block = dispatch.first_group + group.x;
    let problem = owner(block);
    take_axis(problem);
    let held = held_by(problem, rows[first_header(problem)], dispatch.blocks.x);
    let point = block * BLOCK + lane;
    let cell = point - held.origin;
    let along = cell / lines;
    if takes_part(problem) && cell < held.end && (along % 8u == 0u || cell < held.start + lines) {
        let count = min(8u - along % 8u, (held.end - cell + lines - 1u) / lines);
        let at = row_index(whole_slot(), point);
        rows[at] = vec4f(rows[at].x, outline(point, along, count));
    }
    count_workgroup(lane);
}
