// Reduces Sums over a workgroup. Means are merged as means, and variances about them, so that
// nothing overflows and a large common drift does not cancel the spread.

var<workgroup> shared_sums: array<Sums, 64>;

fn combine(a: Sums, b: Sums) -> Sums {
    let mass = a.mass + b.mass;
    let shares = vec2f(a.mass, b.mass) / max(mass, 2e-38);
    let apart = b.drift - a.drift;
    return Sums(
        mass,
        a.error + b.error,
        dot(shares, vec2f(a.mean, b.mean)),
        dot(shares, vec2f(a.size, b.size)),
        select(b.drift - shares.x * apart, a.drift + shares.y * apart, a.mass > b.mass),
        dot(shares, vec2f(a.variance, b.variance)) + shares.x * shares.y * apart * apart,
        a.unresolved_mass + b.unresolved_mass,
        a.isolated + b.isolated,
    );
}

// Only lane 0 gets the result. A workgroup that is not on passes the barriers, and does no more.
fn reduce(own: Sums, lane: u32, is_on: bool) -> Sums {
    var sums = own;
    if is_on && lane >= 8u {
        shared_sums[lane] = sums;
    }
    workgroupBarrier();
    if is_on && lane < 8u {
        for (var k = lane + 8u; k < 64u; k += 8u) {
            sums = combine(sums, shared_sums[k]);
        }
        shared_sums[lane] = sums;
    }
    workgroupBarrier();
    if is_on && lane == 0u {
        for (var k = 1u; k < 8u; k++) {
            sums = combine(sums, shared_sums[k]);
        }
    }
    return sums;
}

// Leaves the sums of a block's points in its header.
fn publish(own: Sums, block: u32, lane: u32, is_on: bool) {
    let sums = reduce(own, lane, is_on);
    if is_on && lane == 0u {
        let at = block * HEADER + BLOCK_SUMS;
        rows[at] = vec4f(sums.mass, sums.error, sums.mean, sums.size);
        rows[at + 1u] = vec4f(sums.drift, sums.variance, sums.unresolved_mass, sums.isolated);
    }
}

fn published(first: vec4f, second: vec4f) -> Sums {
    return Sums(first.x, first.y, first.z, first.w, second.x, second.y, second.z, second.w);
}
