// Merges the splits of a sweep's means into the first.

@compute @workgroup_size(64)
fn main(@builtin(workgroup_id) group: vec3u, @builtin(local_invocation_index) lane: u32) {
    let block = dispatch.first_group + group.x;
    if takes_part(owner(block)) {
        let point = block * BLOCK + lane;
        var means = rows[row_index(PARTIAL, point)];
        for (var split = 1u; split < dispatch.splits; split++) {
            means = merge_means(means, rows[row_index(PARTIAL + split, point)]);
        }
        rows[row_index(PARTIAL, point)] = means;
    }
    sign_off(lane);
}
