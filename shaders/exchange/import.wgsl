// What the shaders that read an app's buffer share. They see its floats as bits, because a shader
// cannot test a float for NaN. They see the page as single floats, because neighbours write to the
// same vec4 of wide coordinates.

@group(0) @binding(2) var<storage, read_write> page: array<f32>;
@group(0) @binding(3) var<storage, read> words: array<u32>;

const MAGNITUDE = 0x7fffffffu;
const LEAST_NORMAL = 0x00800000u;

// Whether the float is a number no larger than `limit` in size.
fn is_within(word: u32, limit: f32) -> bool {
    return (word & MAGNITUDE) <= bitcast<u32>(limit);
}

fn owner(block: u32) -> u32 {
    return u32(page[4u * (block * HEADER + OWNER)]);
}

// The point's index within its problem.
fn index_of(block: u32, lane: u32) -> u32 {
    return u32(page[4u * (block * HEADER + OWNER) + 1u]) * BLOCK + lane;
}

fn put(slot: u32, point: u32, value: vec4f) {
    let at = 4u * row_index(slot, point);
    page[at] = value.x;
    page[at + 1u] = value.y;
    page[at + 2u] = value.z;
    page[at + 3u] = value.w;
}

@compute @workgroup_size(64)
fn main(@builtin(workgroup_id) group: vec3u, @builtin(local_invocation_index) lane: u32) {
    let block = dispatch.first_group + group.x;
    let problem = owner(block);
    let point = block * BLOCK + lane;
    var order = vec2f();
    if has(SORTED) {
        let at = 4u * row_index(order_slot(), point);
        order = vec2f(page[at], page[at + 1u]);
    }
    let index = index_of(block, lane);
    let theirs = app_index(problem, index, order);
    if takes_part(problem) && is_in_window(theirs) {
        take_in(problem, point, index, first_word(theirs));
    }
    count_workgroup(lane);
}
