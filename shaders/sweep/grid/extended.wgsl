// A grid's sums under the squared cost, in EXTENDED precision. Scores and costs each come as a whole
// number and a rest. A row's tally is relative to its `level`, the highest whole part so far.

// The spacing's first nine bits, whose product with a number of cells is exact.
const NINE_BITS = 0xffff8000u;

var<private> spacing_tail: f32;
var<private> upper_level: vec4f;
var<private> lower_level: vec4f;

// The costs of four distances in a row, as (whole parts, rests).
fn costs_from(first: f32) -> mat2x4f {
    let cells = first + vec4f(0.0, 1.0, 2.0, 3.0);
    let whole = round(cells * spacing);
    let head = bitcast<f32>(bitcast<u32>(spacing) & NINE_BITS);
    let rest = four_settled(cells * head - whole) + cells * spacing_tail;
    return mat2x4f(whole * whole, rest * (2.0 * whole + rest));
}

// Score − cost for four rows by four columns. Costs depend only on the distance, so all sixteen are
// among those of the `first` column and those of the four distances `below` them.
fn less_costs(scores: vec4f, below: vec4f, first: vec4f) -> mat4x4f {
    return mat4x4f(
        scores.x - first,
        scores.y - vec4f(below.w, first.xyz),
        scores.z - vec4f(below.zw, first.xy),
        scores.w - vec4f(below.yzw, first.x),
    );
}

fn over(level: vec4f, wholes: mat4x4f, rests: mat4x4f) -> mat4x4f {
    return rests + mat4x4f(
        four_settled(wholes[0] - level),
        four_settled(wholes[1] - level),
        four_settled(wholes[2] - level),
        four_settled(wholes[3] - level),
    );
}

// `scores` are transposed. Returns the new level.
fn add_parts(
    tally: ptr<private, Tally>,
    level: vec4f,
    scores: Strip,
    low: mat2x4f,
    middle: mat2x4f,
    high: mat2x4f,
) -> vec4f {
    let left = less_costs(scores.left[1], middle[0], high[0]);
    let right = less_costs(scores.right[1], low[0], middle[0]);
    let next = highest(highest(level, left), right);
    (*tally).peak = max((*tally).peak + four_settled(level - next), vec4f(FLOOR));
    add_powers(tally, Strip(
        over(next, left, less_costs(scores.left[2], middle[1], high[1])),
        over(next, right, less_costs(scores.right[2], low[1], middle[1])),
    ));
    return next;
}

fn four_in_parts(first: u32) -> mat4x4f {
    let found = transpose(four_inputs(PACKED, first));
    return mat4x4f(found[0], select(vec4f(MASKED), found[1], are_held(first)), found[2], found[3]);
}

fn absorb_parts(chunk: u32) {
    let scores = Strip(four_in_parts(chunk * 8u), four_in_parts(chunk * 8u + 4u));
    let apart = f32(i32(first_row) - i32(chunk * 8u));
    let below = costs_from(apart - 4.0);
    let level = costs_from(apart);
    upper_level = add_parts(&upper, upper_level, scores, costs_from(apart - 8.0), below, level);
    lower_level = add_parts(&lower, lower_level, scores, below, level, costs_from(apart + 4.0));
}

// The logarithm of the sum of two powers, all `in_parts`.
fn merge_parts(a: vec4f, b: vec4f) -> vec4f {
    let whole = max(a.y, b.y);
    let merged = merge_sums(vec2f(settled(a.y - whole) + a.z, 1.0), vec2f(settled(b.y - whole) + b.z, 1.0));
    return in_parts(whole, merged.x + log2(merged.y));
}
