// Reads the points in the pages of `rows` and `columns`.

fn owner(block: u32) -> u32 {
    return u32(rows[block * HEADER + OWNER].x);
}

fn whole_of(point: u32) -> f32 {
    return select(0.0, rows[row_index(whole_slot(), point)].x, has(EXTENDED));
}

// Four columns' vec4 of one slot.
fn four_columns(slot: u32, first: u32) -> mat4x4f {
    let at = column_index(slot, first);
    return mat4x4f(columns[at], columns[at + 1u], columns[at + 2u], columns[at + 3u]);
}

// Where a block's wide coordinates start: for each axis in turn, 16 vec4 of four points each.
fn row_coordinates(block: u32) -> u32 {
    return u32(rows[block * HEADER + OWNER].z) * HEADER;
}

fn column_coordinates(block: u32) -> u32 {
    return u32(columns[block * HEADER + OWNER].z) * HEADER;
}
