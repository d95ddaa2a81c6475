// Where a grid's cells are. A pass along one axis has that axis as the slowest of its input and the
// fastest of its output, so after one pass for each axis the cells are in their own order again.
// The passes alternate between two slots of the rows, and end in PARTIAL; the rows' own PACKED is
// not needed. Both sides of a grid have the same pages and blocks.

// The cells of a problem that one page holds. Cell c is its point `origin + c`, which may wrap.
struct Held {
    origin: u32,
    start: u32,
    end: u32,
}

// Of the axis: its cells, and the lines that run along it.
var<private> len: u32;
var<private> lines: u32;

fn take_axis(problem: u32) {
    // The record of a problem that takes no part may be all zeros.
    len = max(table.problems[problem].shape[dispatch.axis], 1u);
    lines = max(table.problems[problem].len[0] / len, 1u);
}

fn first_header(problem: u32) -> u32 {
    return table.problems[problem].first[0] * HEADER + OWNER;
}

// `header` is that of the problem's first block in a page of this many blocks.
fn held_by(problem: u32, header: vec4f, blocks: u32) -> Held {
    let start = u32(header.y) * BLOCK;
    let end = max(start, min(start + blocks * BLOCK, table.problems[problem].len[0]));
    return Held(table.problems[problem].first[0] * BLOCK - start, start, end);
}

fn output_slot(axis: u32) -> u32 {
    return select(PACKED, PARTIAL, (dispatch.dimension - axis) % 2u == 1u);
}

// The first axis reads this slot of the other side, and the others what the axis before has left.
fn input_slot(slot: u32) -> u32 {
    return select(output_slot(dispatch.axis - 1u), slot, dispatch.axis == 0u);
}
