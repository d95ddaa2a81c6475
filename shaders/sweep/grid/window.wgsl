// Finds the chunks of a line that matter to eight neighbouring outputs.
//
// The cost is convex in the distance, so the inputs that matter move along with the output and never
// back. The window therefore runs from the first chunk that matters to the first output, to the last
// that matters to the last. outline.wgsl gives a true term and a bound on all terms for each chunk.

// The most that rounding moves a term by, as a share of its parts.
const TERM_ROUNDING = 1e-6;

fn outline_of(chunk: u32) -> vec3f {
    return input(column_index(dispatch.whole_slots.y, line_start + max(chunk * 8u, input_cells.x) * lines)).yzw;
}

// score − cost, moved by its rounding in the direction of `sign`.
fn term(score: f32, apart: f32, sign: f32) -> f32 {
    let cost = cost_of(METRIC, vec3f(apart * spacing, 0.0, 0.0));
    return score - cost + sign * TERM_ROUNDING * (abs(score) + cost);
}

fn highest_term(outline: vec3f, chunk: u32, output: f32) -> f32 {
    var lean = outline.z * (0.5 / max(spacing * spacing, 1e-9));
    if METRIC == CITYBLOCK {
        lean = select(0.0, 1e6 * sign(outline.z), abs(outline.z) > spacing);
    }
    let cell = clamp(output + lean, f32(chunk * 8u), f32(chunk * 8u + 7u));
    return term(outline.x + outline.z * (cell - outline.y), output - cell, 1.0);
}

// `chunks` are the first and the last that there are.
fn window(chunks: vec2u, negligible: f32) -> vec2u {
    let ends = f32(first_row) + vec2f(0.0, 7.0);
    var least = vec2f(FLOOR);
    var found = chunks.xx;
    var chunk = chunks.x;
    loop {
        let outline = outline_of(chunk);
        let apart = ends - outline.y;
        least = max(least, vec2f(term(outline.x, apart.x, -1.0), term(outline.x, apart.y, -1.0)) + negligible);
        found.y = select(found.y, chunk, highest_term(outline, chunk, ends.y) >= least.y);
        chunk++;
        if chunk > chunks.y { break; }
    }
    while found.x < found.y && highest_term(outline_of(found.x), found.x, ends.x) < least.x {
        found.x++;
    }
    return found;
}
