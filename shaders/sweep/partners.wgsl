// Finds the two columns with the highest exponents for each row, within one of CLASSES classes of columns.
// A row's best few partners over all columns are nearly always among those of the classes.
//
// A class has every fourth column of every fourth chunk, and `dispatch.axis` says which. The workgroup
// is laid out as in teams.wgsl. A row's first partial gets (exponent, column, next exponent, its column).

const CLASSES = 16u;

// For four rows.
struct Leaders {
    first: vec4f,
    first_column: vec4f,
    second: vec4f,
    second_column: vec4f,
}

fn no_leaders() -> Leaders {
    return Leaders(vec4f(FLOOR), vec4f(), vec4f(FLOOR), vec4f());
}

fn offer(old: Leaders, exponent: vec4f, column: vec4f) -> Leaders {
    let is_first = exponent > old.first;
    let is_second = exponent > old.second;
    return Leaders(
        max(old.first, exponent),
        select(old.first_column, column, is_first),
        max(old.second, min(old.first, exponent)),
        select(select(old.second_column, column, is_second), old.first_column, is_first),
    );
}

fn offer_strip(old: Leaders, strip: Strip, picked: vec4f, column: f32) -> Leaders {
    let left = offer(old, strip.left * picked, vec4f(column));
    return offer(left, strip.right * picked, vec4f(column + 4.0));
}

fn merge(old: Leaders, more: Leaders) -> Leaders {
    return offer(offer(old, more.first, more.first_column), more.second, more.second_column);
}

fn turned(best: Leaders) -> Leaders {
    return Leaders(best.first.yzwx, best.first_column.yzwx, best.second.yzwx, best.second_column.yzwx);
}

@compute @workgroup_size(64)
fn main(@builtin(workgroup_id) group: vec3u, @builtin(local_invocation_index) lane: u32) {
    let block = dispatch.first_group + group.x;
    let problem = owner(block);
    is_on = takes_part(problem);

    let other = 1u - dispatch.side;
    let first_chunk = 8u * table.problems[problem].first[other];
    let end = min(8u * dispatch.window.y, (table.problems[problem].len[other] + 7u) / 8u);
    let place = dispatch.axis % 4u;
    let picked = vec4f(vec4u(place) == vec4u(0u, 1u, 2u, 3u));

    var above = no_leaders();
    var below = no_leaders();
    if is_on {
        take_rows(problem, block * BLOCK + lane % 8u * 8u);
        let start = 8u * dispatch.window.x + dispatch.axis % CLASSES / 4u;
        for (var k = start + lane / 8u * 4u; k < end; k += 32u) {
            let chunk = first_chunk + k;
            let tile = exponents(chunk, true);
            let column = columns[chunk / 8u * HEADER + OWNER].y * f32(BLOCK) + f32(chunk % 8u * 8u + place);
            above = offer_strip(above, tile.upper, picked, column);
            below = offer_strip(below, tile.lower, picked, column);
        }
    }

    let firsts = exchange(lane, above.first, below.first);
    let first_columns = exchange(lane, above.first_column, below.first_column);
    let seconds = exchange(lane, above.second, below.second);
    let second_columns = exchange(lane, above.second_column, below.second_column);
    // From here on the four parts of a vector are four teams, and the first gathers them all.
    let teams = merge(
        Leaders(firsts[0], first_columns[0], seconds[0], second_columns[0]),
        Leaders(firsts[1], first_columns[1], seconds[1], second_columns[1]),
    );
    let pairs = merge(teams, turned(teams));
    var best = merge(pairs, turned(turned(pairs)));

    if is_on {
        let at = row_index(PARTIAL, block * BLOCK + lane);
        if !has(FIRST) {
            let earlier = rows[at];
            best = merge(best, Leaders(earlier.xxxx, earlier.yyyy, earlier.zzzz, earlier.wwww));
        }
        rows[at] = vec4f(best.first.x, best.first_column.x, best.second.x, best.second_column.x);
    }
    count_workgroup(lane);
}
