// Ends an iteration, a STEERING_INTERVAL or the CHECKING of an app's buffers. It totals each problem's
// blocks, and stops the problem if that has had its iterations or met its goal. The rows are the source.
// A problem of several pages takes one dispatch for each page, from the FIRST to the LAST.
//
// The dispatch covers `width` problems from `offset` on. A workgroup takes one of them, or if they
// are all SMALL, each invocation does.

fn side_sums(problem: u32, side: u32, lane: u32, is_on: bool) -> Sums {
    let first = table.problems[problem].first[side];
    let in_page = min(table.problems[problem].blocks[side], dispatch.blocks[side]);
    let blocks = select(0u, in_page, is_on);
    var sums = Sums();
    let team = select(64u, 1u, has(SMALL));
    for (var block = lane % team; block < blocks; block += team) {
        let at = (first + block) * HEADER + BLOCK_SUMS;
        if side == 0u || has(SYMMETRIC) {
            sums = combine(sums, published(rows[at], rows[at + 1u]));
        } else {
            sums = combine(sums, published(columns[at], columns[at + 1u]));
        }
    }
    return reduce(sums, lane, is_on && !has(SMALL));
}

// The twin of `BufferProblem::complete` in src/run/check.rs.
fn is_valid(problem: u32, source: Sums, other: Sums) -> bool {
    let entry = &table.problems[problem];
    let masses = vec2f(source.mass, other.mass);
    let totals = select(vec2f(1.0), masses, vec2u((*entry).keeps_totals[0], (*entry).keeps_totals[1]) != vec2u());
    let is_unequal = (*entry).is_balanced != 0u && abs(totals.x - totals.y) > 1e-5 * max(totals.x, totals.y);
    return source.error + other.error == 0.0 && all(masses >= vec2f(1e-30)) && !is_unequal;
}

fn judge(problem: u32, source: Sums, other: Sums) {
    let entry = &table.problems[problem];
    let loop_state = &(*entry).loop_state;
    let error = source.error + other.error;
    if has(CHECKING) {
        (*entry).log_totals = array(log2(max(source.mass, 1e-30)), log2(max(other.mass, 1e-30)));
        (*loop_state).gates *= u32(is_valid(problem, source, other));
    } else if dispatch.gate == SCHEDULED {
        *loop_state = steer(schedule_of(problem), *loop_state, STEERING_INTERVAL, error);
    } else {
        (*loop_state).done += 1u;
        if error < (*entry).goal * source.mass {
            (*loop_state).gates &= CHOSEN;
        } else if (*loop_state).done == (*entry).iterations {
            // The next burst will most likely begin with the same sweep, whatever its ω.
            (*loop_state).gates = ((*loop_state).gates & CHOSEN) | AHEAD;
        }
    }
}

@compute @workgroup_size(64)
fn main(@builtin(workgroup_id) group: vec3u, @builtin(local_invocation_index) lane: u32) {
    let nth_group = dispatch.first_group + group.x;
    let nth = select(nth_group, nth_group * 64u + lane, has(SMALL));
    let problem = dispatch.offset + min(nth, dispatch.width - 1u);
    let is_on = nth < dispatch.width && takes_part(problem);
    var of_rows = side_sums(problem, 0u, lane, is_on);
    workgroupBarrier();
    var of_columns = side_sums(problem, 1u, lane, is_on);
    // Every lane has read the gates before one changes them.
    storageBarrier();

    if is_on && (lane == 0u || has(SMALL)) {
        let entry = &table.problems[problem];
        if !has(FIRST) {
            of_rows = combine((*entry).sums[0], of_rows);
            of_columns = combine((*entry).sums[1], of_columns);
        }
        (*entry).sums[0] = of_rows;
        (*entry).sums[1] = of_columns;
        if has(LAST) {
            judge(problem, of_rows, of_columns);
        }
    }
    count_workgroup(lane);
}
