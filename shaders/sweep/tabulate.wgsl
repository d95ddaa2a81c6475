// Stores the costs between wide points, as matrix.wgsl reads them. The rows are the source.

@group(0) @binding(2) var<storage, read_write> costs: array<vec4f>;
@group(0) @binding(3) var<storage, read> columns: array<vec4f>;
@group(0) @binding(4) var<storage, read> rows: array<vec4f>;

fn put_quarter(at: u32, minus_costs: mat4x4f) {
    costs[at] = abs(minus_costs[0]);
    costs[at + 64u] = abs(minus_costs[1]);
    costs[at + 128u] = abs(minus_costs[2]);
    costs[at + 192u] = abs(minus_costs[3]);
}

@compute @workgroup_size(64)
fn main(@builtin(workgroup_id) group: vec3u, @builtin(local_invocation_index) lane: u32) {
    let block = dispatch.first_group + group.x;
    let problem = owner(block);
    let entry = &table.problems[problem];
    if takes_part(problem) {
        take_rows(problem, block * BLOCK + lane % 8u * 8u);
        scale = 1.0;
        let width = min((*entry).blocks[1], dispatch.blocks.y);
        let first_tile = (*entry).first_tile + (block - (*entry).first[0]) * width;
        for (var k = dispatch.window.x + group.y; k < min(dispatch.window.y, width); k += dispatch.splits) {
            let tile = exponents(8u * ((*entry).first[1] + k) + lane / 8u, false);
            let at = 1024u * (first_tile + k) + lane % 8u * 8u + lane / 8u;
            put_quarter(at, tile.upper.left);
            put_quarter(at + 256u, tile.upper.right);
            put_quarter(at + 512u, tile.lower.left);
            put_quarter(at + 768u, tile.lower.right);
        }
    }
    count_workgroup(lane);
}
