// One point's half-step and its share of the residual: the twin of src/backend/host/step.rs.

// Exponents of masses are cut here, so that a diverging run stays finite.
const LEAST_EXPONENT = -120.0;
const LARGEST_EXPONENT = 80.0;
// The most that rounding moves a score by, as a share of the potential: 8 times 2⁻²⁴.
const POTENTIAL_ROUNDING = 4.8e-7;
// Sums of whole parts up to this size are exact.
const LARGEST_EXACT = 4194304.0;

// The size that a score's rounding is proportional to. In EXTENDED precision only the rests round, and
// costs leave rests of about the square root of the whole part.
fn rounded_size(whole: f32, rest: f32) -> f32 {
    return abs(rest) + select(2.0 * sqrt(abs(whole)), abs(whole), abs(whole) > LARGEST_EXACT);
}

fn mass_of(exponent: f32) -> f32 {
    return exp2(clamp(exponent, LEAST_EXPONENT, LARGEST_EXPONENT));
}

// One point's statistics. `tilt` is log₂(mass to reach / weight), and `log_ratio` is log₂(the plan's
// mass / weight).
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
    let isolated = f32(log_ratio < FLOOR);
    return Sums(wanted, error, potential, size, clamp(change, -1e9, 1e9), 0.0, unresolved, isolated);
}

struct Turn {
    restarts: bool,
    // Whether the snapshot is taken, and the burst's shift applied.
    is_first: bool,
    omega: f32,
    safeguard: bool,
}

// The extra terms of a half-step. All are 0 in a balanced problem in plain precision.
struct Terms {
    whole: f32,
    kappa: f32,
    bias: f32,
    shift: vec2f,
}

struct Stepped {
    state: vec4f,
    // The potential that the other side's sweep is to see.
    next: f32,
    sums: Sums,
}

// `merged` is the sweep's (maximum, sum of powers).
fn half_step(before: vec4f, side: u32, merged: vec2f, turn: Turn, terms: Terms) -> Stepped {
    let is_reached = has_terms(merged.y);
    var exact = select(0.0, -merged.x - log2(max(merged.y, 1e-30)), is_reached);
    var state = before;
    if side == 1u {
        // The sweep ran before the shift of f was known.
        exact -= terms.shift.x;
        state.y += terms.shift.y;
    } else if !turn.restarts {
        state.y = state.z + terms.shift.x;
    }
    let wanted = (exact + terms.bias) / (1.0 + terms.kappa);
    let next = select(state.y, relax(state.y, wanted, turn.omega, terms.kappa, turn.safeguard), is_reached);
    if side == 0u {
        state.z = next;
    } else {
        state.y = next;
    }
    let tracked = select(exact, state.y, side == 0u);
    state.w = select(state.w, tracked, turn.is_first);

    let log_ratio = select(MASKED, state.y - exact, is_reached);
    let tilt = terms.bias - soften(terms.kappa, state.y);
    return Stepped(state, next, measure(state, terms.whole, tilt, log_ratio, tracked - state.w));
}
