// A sweep: each workgroup takes one block of rows and one split of a window of columns.

@compute @workgroup_size(64)
fn main(@builtin(workgroup_id) group: vec3u, @builtin(local_invocation_index) lane: u32) {
    let block = dispatch.first_group + group.x;
    let problem = owner(block);
    is_on = takes_part(problem);

    let other = 1u - dispatch.side;
    let share = (dispatch.window.y - dispatch.window.x + dispatch.splits - 1u) / dispatch.splits;
    let start = 8u * (dispatch.window.x + group.y * share);
    let in_window = min(start + 8u * share, 8u * dispatch.window.y);
    let end = min(in_window, (table.problems[problem].len[other] + 7u) / 8u);
    let first_chunk = 8u * table.problems[problem].first[other] + start;
    let chunks = select(0u, end - start, is_on && end > start);
    let result = sweep_block(problem, block, lane, first_chunk, chunks);

    if is_on {
        let at = row_index(PARTIAL + group.y, block * BLOCK + lane);
        if has(FIRST) {
            rows[at] = result;
        } else if QUANTITY == NOTHING {
            rows[at] = vec4f(merge_sums(rows[at].xy, result.xy), 0.0, 0.0);
        } else {
            rows[at] = merge_means(rows[at], result);
        }
    }
    count_workgroup(lane);
}
