// Finishes a half-step: merges a sweep's splits into the exact potential, takes the relaxed step,
// and measures the side's residual. The twin of src/backend/host/iteration.rs.

// Exponents of masses are cut here, so that a diverging run stays finite.
const LEAST_EXPONENT = -120.0;
const LARGEST_EXPONENT = 80.0;
// The most that rounding moves a score by, as a share of the potential: 8 times 2⁻²⁴.
const POTENTIAL_ROUNDING = 4.8e-7;
// Sums of whole parts up to this size are exact.
const LARGEST_EXACT = 4194304.0;

// What a score's rounding is proportional to. Beside whole parts, costs leave rests of about their root.
fn rounded_size(whole: f32, rest: f32) -> f32 {
    return abs(rest) + select(2.0 * sqrt(abs(whole)), abs(whole), abs(whole) > LARGEST_EXACT);
}

fn mass_of(exponent: f32) -> f32 {
    return exp2(clamp(exponent, LEAST_EXPONENT, LARGEST_EXPONENT));
}

// `tilt` is the logarithm of the mass to reach over the weight, and `log_ratio` that of the plan's.
fn measure(state: vec4f, whole: f32, tilt: f32, log_ratio: f32, change: f32) -> Sums {
    let log_weight = state.x;
    if log_weight < FLOOR {
        return Sums();
    }
    let wanted = mass_of(log_weight + tilt);
    let x = LN_2 * (log_ratio - tilt);
    var error = abs(mass_of(log_weight + log_ratio) - wanted);
    if abs(x) < 0.1 {
        error = wanted * abs(x * (1.0 + x * (1.0 / 2.0 + x * (1.0 / 6.0 + x / 24.0))));
    }
    let rounding = POTENTIAL_ROUNDING * rounded_size(whole, state.y);
    let unresolved = select(0.0, mass_of(log_weight + tilt + rounding), rounding > 1.0);
    let size = rounded_size(whole, state.y) - log_weight;
    let potential = whole + state.y;
    let stranded = f32(log_ratio < FLOOR);
    return Sums(wanted, error, potential, size, clamp(change, -1e9, 1e9), 0.0, unresolved, stranded);
}

// Only the writes depend on `is_on`: within a branch, lavapipe reads the table once for each lane.
fn update(problem: u32, point: u32, is_on: bool) -> Sums {
    let side = dispatch.side;
    let entry = &table.problems[problem];
    let restarts = has(RESTART);
    let is_first = (*entry).done == 0u;
    let shift = select(vec2f(), vec2f((*entry).shift[0], (*entry).shift[1]), is_first);
    let kappa = (*entry).kappa[side];
    let whole = whole_of(point);
    let bias = (*entry).bias[side] - soften(kappa, whole);

    var merged = vec2f(FLOOR, 0.0);
    var split = 0u;
    loop {
        merged = merge_sums(merged, rows[row_index(PARTIAL + split, point)].xy);
        split++;
        if split >= dispatch.splits { break; }
    }
    let is_reached = has_terms(merged.y);
    var exact = select(0.0, -merged.x - log2(max(merged.y, 1e-30)), is_reached);

    var state = rows[row_index(STATE, point)];
    if side == 1u {
        // The sweep ran before the shift of f was known.
        exact -= shift.x;
        state.y += shift.y;
    } else if !restarts {
        state.y = state.z + shift.x;
    }
    let omega = select((*entry).omega, (*entry).restart_omega, restarts);
    let wanted = (exact + bias) / (1.0 + kappa);
    let relaxed = relax(state.y, wanted, omega, kappa, (*entry).safeguard != 0u);
    var next = select(state.y, relaxed, is_reached);
    if side == 0u {
        state.z = next;
    } else if has(SYMMETRIC) {
        next = columns[column_index(STATE, point)].z + shift.x;
        state.y = next;
    } else {
        state.y = next;
    }
    let tracked = select(exact, state.y, side == 0u);
    if is_first {
        state.w = tracked;
    }
    // A restart's sums may be used again, and a symmetric problem's two sides share their whole parts.
    let carries = has(EXTENDED) && !restarts && !has(SYMMETRIC);
    let carry = select(0.0, settled(whole + round(next)) - whole, carries);
    if is_on {
        rows[row_index(STATE, point)] = vec4f(state.x, state.yzw - settled(carry));
        put_score(point, whole + carry, state.x + settled(next - settled(carry)));
    }

    let log_ratio = select(MASKED, state.y - exact, is_reached);
    return measure(state, whole, bias - soften(kappa, state.y), log_ratio, tracked - state.w);
}

@compute @workgroup_size(64)
fn main(@builtin(workgroup_id) group: vec3u, @builtin(local_invocation_index) lane: u32) {
    let block = dispatch.first_group + group.x;
    let problem = owner(block);
    let is_on = takes_part(problem);
    publish(update(problem, block * BLOCK + lane, is_on), block, lane, is_on);
    sign_off(lane);
}
