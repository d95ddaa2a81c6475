// Shrinks a table that would stretch a nearly blank picture into noise. One workgroup does it all.
// src/color/slope.rs is its twin, and has the reasons.

@group(0) @binding(1) var<storage, read> weights: array<f32>;
@group(0) @binding(2) var<storage, read_write> shifts: array<vec3f>;

const GENTLE = 2.0;
const NOISE = 2.0 / 255.0;

// The mean of the nodes' colours after `share` of their shifts, and the variance of a channel.
fn mean_and_variance(lane: u32, share: f32) -> vec4f {
    var sums = vec4(0.0);
    for (var node = lane; node < node_count(); node += WORKGROUP_SIZE) {
        sums += weights[node] * vec4(node_color(node) + share * shifts[node], 1.0);
    }
    sums = workgroup_sum(lane, sums);
    let total = max(sums.w, 1.0 / WHOLE_PIXEL);
    let mean = sums.rgb / total;

    var squares = 0.0;
    for (var node = lane; node < node_count(); node += WORKGROUP_SIZE) {
        let d = node_color(node) + share * shifts[node] - mean;
        squares += weights[node] * dot(d, d);
    }
    return vec4(mean, workgroup_sum(lane, vec4(squares)).x / (3.0 * total));
}

@compute @workgroup_size(WORKGROUP_SIZE)
fn main(@builtin(local_invocation_index) lane: u32) {
    let before = mean_and_variance(lane, 0.0).w;
    let after = mean_and_variance(lane, 1.0);
    let half_cell = 0.5 / f32(params.side - 1u);
    let spread = sqrt(max(before - half_cell * half_cell, 0.0));
    let allowed = max(GENTLE, spread / NOISE) * sqrt(before);
    let found = sqrt(after.w);
    if found > allowed + 1e-3 / 255.0 {
        // Each invocation rewrites only the nodes that it alone has read.
        for (var node = lane; node < node_count(); node += WORKGROUP_SIZE) {
            let color = node_color(node);
            shifts[node] = mix(after.rgb, color + shifts[node], allowed / found) - color;
        }
    }
}
