// Runs `pack` on a side.

@compute @workgroup_size(64)
fn main(@builtin(workgroup_id) group: vec3u, @builtin(local_invocation_index) lane: u32) {
    let block = dispatch.first_group + group.x;
    let problem = owner(block);
    if takes_part(problem) {
        pack(problem, block * BLOCK + lane, has(RESTART));
    }
    count_workgroup(lane);
}
