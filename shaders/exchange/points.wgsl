// Takes in an app's points, after their weights. Low points are centred on the first source point,
// so that scaling them rounds little. Wide ones are scaled only after their differences are taken.

@group(0) @binding(4) var<storage, read> anchor_words: array<u32>;

const ROOT_OF_HALF = 0.7071067811865476;

fn checked(word: u32) -> f32 {
    return bitcast<f32>(select(0u, word, is_within(word, dispatch.limit)));
}

// What a point is divided by for the cosine cost to be the squared one; 0 if it has no direction.
fn cosine_length(start: u32) -> f32 {
    var largest = 0.0;
    for (var axis = 0u; axis < dispatch.width; axis++) {
        largest = max(largest, abs(checked(words[start + axis])));
    }
    if largest < 1e-30 {
        return 0.0;
    }
    var square = 0.0;
    for (var axis = 0u; axis < dispatch.width; axis++) {
        let part = checked(words[start + axis]) / largest;
        square += part * part;
    }
    return largest * sqrt(square) / ROOT_OF_HALF;
}

fn take_in(problem: u32, point: u32, index: u32, start: u32) {
    var divisor = 1.0;
    if has(COSINE) {
        divisor = cosine_length(start);
    }
    var is_bad = divisor == 0.0;
    divisor = select(divisor, 1.0, is_bad);

    let header = 4u * (point / BLOCK * HEADER + OWNER);
    let wide_start = 4u * HEADER * u32(page[header + 2u]) + point % BLOCK;
    var origin = vec4f(divisor, 0.0, 0.0, 0.0);
    // The costs from the origin and from the anchor.
    var costs = vec2f();
    for (var axis = 0u; axis < dispatch.width; axis++) {
        is_bad = is_bad || !is_within(words[start + axis], dispatch.limit);
        let x = checked(words[start + axis]) / divisor;
        let anchor = select(checked(anchor_words[dispatch.anchor + axis]), 0.0, has(COSINE));
        let apart = (x - anchor) / dispatch.scale.x;
        if has(WIDE) {
            page[wide_start + axis * BLOCK] = x / dispatch.scale.x;
            let parts = vec2f(x / dispatch.scale.x, apart);
            costs = add_axis_term(dispatch.metric, costs.xyxy, parts.xyxy).xy;
        } else {
            origin = select(origin, vec4f(apart), vec4u(0u, 1u, 2u, 3u) == vec4u(axis + 1u));
            if index == 0u {
                table.problems[problem].centre[axis] = anchor;
            }
        }
    }
    if has(WIDE) {
        origin = vec4f(divisor, select(costs, sqrt(costs), has_root(dispatch.metric)), divisor);
    }
    put(origin_slot(), point, origin);
    if is_bad {
        page[4u * row_index(PARTIAL, point) + 3u] = 1.0;
    }
}
