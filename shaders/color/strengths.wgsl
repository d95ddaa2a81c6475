// Leaves the table only a share of its change of lightness, and another of its change of chroma.
// src/color/strengths.rs is its twin, and has the reasons.

@group(0) @binding(1) var<storage, read_write> shifts: array<vec3f>;
@group(0) @binding(2) var<storage, read_write> restoration: mat3x3f;

fn dimmed(color: vec3f, lightness: f32) -> vec2f {
    return color.yz * saturate(lightness / max(color.x, 1e-6));
}

fn fitting(room: f32, needed: f32) -> f32 {
    return select(1.0, room / max(needed, 1e-12), needed > room);
}

@compute @workgroup_size(WORKGROUP_SIZE)
fn main(@builtin(global_invocation_id) id: vec3u) {
    if id.x >= node_count() {
        return;
    }
    let color = node_color(id.x);
    let before = oklab(color);
    let after = oklab(color + shifts[id.x]);
    let lightness = mix(before.x, after.x, params.strengths.x);
    let chroma = mix(dimmed(before, lightness), dimmed(after, lightness), params.strengths.y);

    let grey = saturate(lightness * lightness * lightness);
    let excess = light_of(vec3(lightness, chroma)) - grey;
    let above = max(max(excess.r, excess.g), excess.b);
    let below = -min(min(excess.r, excess.g), excess.b);
    let share = min(fitting(1.0 - grey, above), fitting(grey, below));
    shifts[id.x] = saturate(encoded(grey + share * excess)) - color;
    if id.x == 0u {
        restoration = params.strengths.y * restoration + (1.0 - params.strengths.y) * IDENTITY;
    }
}
