// A sweep over a sparse matrix. Its rows are cut into segments of eight entries, so that every
// invocation has as much to do however unequal the rows are.
//
// A workgroup takes one block of rows, and `dispatch.width` of its tiles from `dispatch.offset` on. A
// tile has a segment for each invocation. Their results meet in workgroup memory, where each row
// merges its own. src/backend/gpu/memory/segments.rs lays the tiles out.

// First (start, tiles, -, -) for each block of the source, then for each of the target.
@group(0) @binding(4) var<storage, read> entries: array<vec4u>;

// As in tally.wgsl.
override QUANTITY: u32 = NOTHING;
const NOTHING = 0u;
const COST = 2u;

// Two runs of 64 vec4 with the columns, two with the costs, and 16 with each row's segments.
const SPARSE_TILE = 272u;

var<workgroup> shared_segments: array<vec4f, 64>;
var<workgroup> shared_tiles: u32;

fn four_scores(four: vec4u) -> vec4f {
    let at = column_index(PACKED, 0u) + four;
    return vec4f(columns[at.x].x, columns[at.y].x, columns[at.z].x, columns[at.w].x);
}

fn four_values(four: vec4u) -> mat4x4f {
    let at = column_index(PARTIAL, 0u) + four;
    return mat4x4f(columns[at.x], columns[at.y], columns[at.z], columns[at.w]);
}

// A negative cost is padding, and stays negative under any scale.
fn exponents_of(four: vec4u, costs: vec4f) -> vec4f {
    return select(four_scores(four) - costs, vec4f(MASKED), costs < vec4f());
}

fn sum_segment(at: u32, scale: f32) -> vec4f {
    let left = entries[at];
    let right = entries[at + 64u];
    let costs = mat2x4f(bitcast<vec4f>(entries[at + 128u]), bitcast<vec4f>(entries[at + 192u])) * scale;
    let exponents = mat2x4f(exponents_of(left, costs[0]), exponents_of(right, costs[1]));
    let four = max(exponents[0], exponents[1]);
    let peak = max(max(max(four.x, four.y), max(four.z, four.w)), FLOOR);
    let powers = mat2x4f(exp2(exponents[0] - peak), exp2(exponents[1] - peak));
    let sum = dot(powers[0] + powers[1], vec4f(1.0));
    if QUANTITY == NOTHING {
        return vec4f(peak, sum, 0.0, 0.0);
    }
    var moments = (four_values(left) * powers[0] + four_values(right) * powers[1]).yzw;
    if QUANTITY == COST {
        moments.x += dot(powers[0], costs[0]) + dot(powers[1], costs[1]);
    }
    return means_of(peak, sum, moments);
}

fn nothing_yet() -> vec4f {
    return vec4f(select(MASKED, FLOOR, QUANTITY == NOTHING), 0.0, 0.0, 0.0);
}

fn merged(a: vec4f, b: vec4f) -> vec4f {
    if QUANTITY == NOTHING {
        return vec4f(merge_sums(a.xy, b.xy), 0.0, 0.0);
    }
    return merge_means(a, b);
}

@compute @workgroup_size(64)
fn main(@builtin(workgroup_id) group: vec3u, @builtin(local_invocation_index) lane: u32) {
    let block = dispatch.first_group + group.x;
    let problem = owner(block);
    let header = entries[dispatch.side * dispatch.blocks.y + block];
    if lane == 0u {
        shared_tiles = select(0u, min(header.y, dispatch.offset + dispatch.width), takes_part(problem));
    }
    let tiles = workgroupUniformLoad(&shared_tiles);
    let scale = present_scale(problem);
    var result = nothing_yet();
    for (var tile = dispatch.offset; tile < tiles; tile++) {
        let at = header.x + tile * SPARSE_TILE;
        shared_segments[lane] = sum_segment(at + lane, scale);
        workgroupBarrier();
        let own = entries[at + 256u + lane / 4u][lane % 4u];
        var part = nothing_yet();
        for (var k = own & 0xffu; k < (own >> 8u); k++) {
            part = merged(part, shared_segments[k]);
        }
        result = merged(result, part);
        workgroupBarrier();
    }
    if takes_part(problem) {
        let at = row_index(PARTIAL, block * BLOCK + lane);
        if !has(FIRST) {
            result = merged(rows[at], result);
        }
        rows[at] = result;
    }
    count_workgroup(lane);
}
