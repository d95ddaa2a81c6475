// Merges the splits of a sweep's means into the first. From plain SUMS it makes
// (log sum, the whole part that it is relative to, -, -).

fn collect(point: u32) -> vec4f {
    var merged = rows[row_index(PARTIAL, point)];
    for (var split = 1u; split < dispatch.splits; split++) {
        let more = rows[row_index(PARTIAL + split, point)];
        if has(SUMS) {
            merged = vec4f(merge_sums(merged.xy, more.xy), 0.0, 0.0);
        } else {
            merged = merge_means(merged, more);
        }
    }
    if has(SUMS) {
        return vec4f(means_of(merged.x, merged.y, vec3f()).x, whole_of(point), 0.0, 0.0);
    }
    return merged;
}

@compute @workgroup_size(64)
fn main(@builtin(workgroup_id) group: vec3u, @builtin(local_invocation_index) lane: u32) {
    let block = dispatch.first_group + group.x;
    if takes_part(owner(block)) {
        let point = block * BLOCK + lane;
        rows[row_index(PARTIAL, point)] = collect(point);
    }
    count_workgroup(lane);
}
