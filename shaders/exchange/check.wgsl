// Totals what has come in from an app's buffers, in the fields of `Sums`. `mass` is the total weight,
// and `error` counts the bad values. The others are means under the weights: `mean` of the weights
// themselves, `size` of the cost from the centre, and `variance` of the cost from the block's first
// point (for wide points, from the origin).

@compute @workgroup_size(64)
fn main(@builtin(workgroup_id) group: vec3u, @builtin(local_invocation_index) lane: u32) {
    let block = dispatch.first_group + group.x;
    let point = block * BLOCK + lane;
    let incoming = rows[row_index(PARTIAL, point)];
    var cost_to_centre = 0.0;
    var scatter = 0.0;
    if has(CLOUD) {
        let origin = rows[row_index(origin_slot(), point)].yzw;
        cost_to_centre = origin.y;
        scatter = origin.x;
        if !has(WIDE) {
            let first = rows[row_index(origin_slot(), block * BLOCK)].yzw;
            cost_to_centre = cost_of(dispatch.metric, origin);
            scatter = cost_of(dispatch.metric, origin - first);
        }
    }
    let sums = Sums(incoming.z, incoming.w, incoming.z, cost_to_centre, 0.0, scatter, 0.0, 0.0);
    publish(sums, block, lane, takes_part(owner(block)));
    count_workgroup(lane);
}
