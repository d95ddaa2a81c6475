// Finishes a half-step: merges a sweep's splits, takes the relaxed step, and measures the side's residual.

@compute @workgroup_size(64)
fn main(@builtin(workgroup_id) group: vec3u, @builtin(local_invocation_index) lane: u32) {
    let block = dispatch.first_group + group.x;
    let point = block * BLOCK + lane;
    let problem = owner(block);
    let entry = &table.problems[problem];
    let is_on = takes_part(problem);

    var merged = vec2f(FLOOR, 0.0);
    var split = 0u;
    loop {
        merged = merge_sums(merged, rows[row_index(PARTIAL + split, point)].xy);
        split++;
        if split >= dispatch.splits { break; }
    }
    let omega = select((*entry).omega, (*entry).loop_state.restart_omega, has(RESTART));
    let turn = Turn(has(RESTART), (*entry).loop_state.done == 0u, omega, (*entry).safeguard != 0u);
    publish(update(problem, point, merged, turn, is_on), block, lane, is_on);
    count_workgroup(lane);
}
