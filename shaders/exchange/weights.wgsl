// Takes in an app's weights, or UNIFORM ones, for check.wgsl to total and pack.wgsl to adopt.

// So that no total overflows.
const LARGEST_WEIGHT = 1e25;

fn take_in(problem: u32, point: u32, index: u32, start: u32) {
    var word = 0u;
    if index < table.problems[problem].len[dispatch.side] {
        word = bitcast<u32>(1.0f);
        if !has(UNIFORM) {
            word = words[start];
        }
    }
    var incoming = vec4f(MASKED, 0.0, 0.0, 0.0);
    if (word & MAGNITUDE) >= LEAST_NORMAL {
        if word <= MAGNITUDE && is_within(word, LARGEST_WEIGHT) {
            let weight = bitcast<f32>(word);
            incoming = vec4f(log2(weight), 0.0, weight, 0.0);
        } else {
            incoming.w = 1.0;
        }
    }
    put(PARTIAL, point, incoming);
}
