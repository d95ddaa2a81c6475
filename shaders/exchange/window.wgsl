// Finds a point in an app's buffer, of which a dispatch has bound only a window.

// `order` is the point's own entry in the order slot. The padding stands for the last point.
fn app_index(problem: u32, index: u32, order: vec2f) -> u32 {
    let own = min(index, table.problems[problem].len[dispatch.side] - 1u);
    return select(own, u32(order.x) * BLOCK + u32(order.y), has(SORTED));
}

fn is_in_window(index: u32) -> bool {
    return index >= dispatch.first_point && index - dispatch.first_point < dispatch.point_count;
}

fn first_word(index: u32) -> u32 {
    return dispatch.offset + (index - dispatch.first_point) * dispatch.stride;
}
