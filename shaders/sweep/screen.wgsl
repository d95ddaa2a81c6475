// A sweep over sorted points that skips the chunks which no row of the block sends mass to.
//
// For every x in a box with centre c and half-widths h, the share that goes to column j is at most
// that of c, times 2^(2h·|yⱼ − ȳ|) under the squared cost and 2^(2·cost(h)) under the others.
// docs/kernels.md derives this, and probe.wgsl finds c, h and ȳ.

// A split has at most 1024 chunks.
var<workgroup> shared_list: array<u32, 1024>;
var<workgroup> shared_counts: array<u32, 64>;

// The logarithm of the bound, but for a term that all columns share.
fn bound(column: vec4f, centre: vec3f, extent: vec3f, mean: vec3f) -> f32 {
    let at_centre = column.x - cost_of(METRIC, column.yzw - centre);
    if METRIC == SQUARED {
        return at_centre + 2.0 * dot(extent, abs(column.yzw - mean));
    }
    return at_centre;
}

fn highest_bound(four: mat4x4f, centre: vec3f, extent: vec3f, mean: vec3f) -> f32 {
    return max(
        max(bound(four[0], centre, extent, mean), bound(four[1], centre, extent, mean)),
        max(bound(four[2], centre, extent, mean), bound(four[3], centre, extent, mean)),
    );
}

// Lists those of `count` chunks that matter, in an order that no timing changes, and counts them.
fn shortlist(problem: u32, block: u32, first_chunk: u32, count: u32, lane: u32) -> u32 {
    let at = block * HEADER + PROBE;
    let centre = rows[at].xyz;
    let extent = rows[at + 1u].xyz;
    let probe = rows[at + 2u];
    let anywhere = select(2.0 * cost_of(METRIC, extent), 0.0, METRIC == SQUARED);
    let least = probe.x + table.problems[problem].negligible - anywhere;

    var kept = 0u;
    for (var k = lane; k < count; k += 64u) {
        let first = (first_chunk + k) * 8u;
        let left = highest_bound(four_columns(PACKED, first), centre, extent, probe.yzw);
        let right = highest_bound(four_columns(PACKED, first + 4u), centre, extent, probe.yzw);
        kept |= u32(max(left, right) >= least) << (k / 64u);
    }
    shared_counts[lane] = countOneBits(kept);
    workgroupBarrier();

    var place = 0u;
    var all_kept = 0u;
    for (var other = 0u; other < 64u; other++) {
        place = select(place, all_kept, other == lane);
        all_kept += shared_counts[other];
    }
    for (; kept != 0u; kept &= kept - 1u) {
        shared_list[place] = firstTrailingBit(kept) * 64u + lane;
        place++;
    }
    workgroupBarrier();
    return all_kept;
}

fn listed(k: u32) -> u32 {
    return shared_list[k];
}
