// Reads the rows' points as an earlier dispatch has packed them. fused.wgsl has its own `four_rows`.

// Four rows' vec4 of one slot, transposed.
fn four_rows(problem: u32, slot: u32, first: u32) -> mat4x4f {
    let at = row_index(slot, first);
    return transpose(mat4x4f(rows[at], rows[at + 1u], rows[at + 2u], rows[at + 3u]));
}
