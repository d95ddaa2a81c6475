// Stored costs, in tiles of 64 × 64. A tile is 16 runs of 64 vec4, and each run holds one vec4 of
// every invocation's 8 × 8 square. So a workgroup reads whole runs, whichever side its rows are.
// A negative entry forbids its pair.

@group(0) @binding(4) var<storage, read> costs: array<vec4f>;

// Where this invocation's square would be for chunk 0, and how far on it is for each block and
// for each chunk within a block.
var<private> square_start: u32;
var<private> block_step: u32;
var<private> chunk_step: u32;
var<private> scale: f32;
// 1 if the rows that were taken begin in the middle of a square.
var<private> row_half: u32;

fn take_rows(problem: u32, first_row: u32) {
    let side = dispatch.side;
    let target_blocks = min(table.problems[problem].blocks[1], dispatch.blocks[1u - side]);
    // For the source, then the target.
    let block_steps = 1024u * vec2u(target_blocks, 1u);
    let chunk_steps = vec2u(8u, 1u);
    block_step = block_steps[1u - side];
    chunk_step = chunk_steps[1u - side];
    square_start = 1024u * table.problems[problem].first_tile
        + (first_row / BLOCK - table.problems[problem].first[side]) * block_steps[side]
        + first_row % BLOCK / 8u * chunk_steps[side]
        - table.problems[problem].first[1u - side] * block_step;
    scale = present_scale(problem);
    row_half = first_row % 8u / 4u;
}

// Four target points, each over four source points.
fn quarter(at: u32) -> mat4x4f {
    return mat4x4f(costs[at], costs[at + 64u], costs[at + 128u], costs[at + 192u]);
}

fn exponent(cost: vec4f, score: f32) -> vec4f {
    return select(score - scale * cost, vec4f(MASKED), cost < vec4f());
}

fn square_of(chunk: u32) -> u32 {
    return square_start + chunk / 8u * block_step + chunk % 8u * chunk_step;
}

fn entries(chunk: u32) -> Tile {
    let at = square_of(chunk);
    var tile = Tile(
        Strip(quarter(at), quarter(at + 256u)),
        Strip(quarter(at + 512u), quarter(at + 768u)),
    );
    if dispatch.side == 1u {
        tile = transposed(tile);
    }
    return tile;
}

fn quarter_exponents(first_column: u32) -> mat4x4f {
    let halves = vec2u(row_half, first_column % 8u / 4u);
    var entries = quarter(square_of(first_column / 8u) + dot(select(halves, halves.yx, dispatch.side == 1u), vec2u(512u, 256u)));
    if dispatch.side == 1u {
        entries = transpose(entries);
    }
    return four_exponents(entries, four_scores(first_column));
}

// Stored costs have no coordinates.
fn positions(chunk: u32, channel: u32) -> Positions {
    return Positions();
}
