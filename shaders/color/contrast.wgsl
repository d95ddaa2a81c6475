// Finds how much of the contrast that the entropy takes is given back. One workgroup does it all.
// src/color/contrast.rs is its twin, and has the reasons.

@group(0) @binding(1) var<storage, read> source_weights: array<f32>;
@group(0) @binding(2) var<storage, read> reference_weights: array<f32>;
@group(0) @binding(3) var<storage, read_write> restoration: mat3x3f;

const NEGLIGIBLE = 1e-6;
// Jacobi's method converges quadratically, and reaches f32's precision in about four.
const SWEEPS = 6;

fn weight(of_reference: bool, node: u32) -> f32 {
    return select(source_weights[node], reference_weights[node], of_reference);
}

fn covariance(of_reference: bool, lane: u32) -> mat3x3f {
    var sums = vec4(0.0);
    for (var node = lane; node < node_count(); node += WORKGROUP_SIZE) {
        sums += weight(of_reference, node) * vec4(node_color(node), 1.0);
    }
    sums = workgroup_sum(lane, sums);
    let total = max(sums.w, 1.0 / WHOLE_PIXEL);
    let mean = sums.rgb / total;

    var squares = vec3(0.0);
    var products = vec3(0.0);
    for (var node = lane; node < node_count(); node += WORKGROUP_SIZE) {
        let d = node_color(node) - mean;
        squares += weight(of_reference, node) * d * d;
        products += weight(of_reference, node) * d * d.gbr;
    }
    let s = workgroup_sum(lane, vec4(squares, 0.0)) / total;
    let p = workgroup_sum(lane, vec4(products, 0.0)) / total;
    return mat3x3f(vec3(s.x, p.x, p.z), vec3(p.x, s.y, p.y), vec3(p.z, p.y, s.z));
}

// Turns the first two axes until they are uncorrelated, and moves the first to the back, so that
// three calls meet every pair.
fn decorrelate(axes: mat3x3f, spread: mat3x3f) -> mat3x3f {
    let u = axes[0];
    let v = axes[1];
    let coupling = 2.0 * dot(u, spread * v);
    let gap = dot(v, spread * v) - dot(u, spread * u);
    var tangent = 0.0;
    if abs(coupling) > 1e-12 {
        tangent = select(coupling, -coupling, gap < 0.0) / (abs(gap) + length(vec2(gap, coupling)));
    }
    return mat3x3f(normalize(v + tangent * u), axes[2], normalize(u - tangent * v));
}

// The part of the restoration that acts along one principal axis of the reference.
fn along(axis: vec3f, source: mat3x3f, spread: mat3x3f) -> mat3x3f {
    let lost = min(dot(axis, source * axis), params.lost_variance);
    let room = max(dot(axis, spread * axis), 0.0);
    var share = 1.0;
    if room + NEGLIGIBLE < lost {
        share = sqrt(max(room - NEGLIGIBLE, 0.0) / lost);
    }
    return share * mat3x3f(axis * axis.x, axis * axis.y, axis * axis.z);
}

@compute @workgroup_size(WORKGROUP_SIZE)
fn main(@builtin(local_invocation_index) lane: u32) {
    let source = covariance(false, lane);
    let spread = covariance(true, lane);
    if lane == 0u {
        var axes = IDENTITY;
        for (var turn = 0; turn < 3 * SWEEPS; turn++) {
            axes = decorrelate(axes, spread);
        }
        restoration = along(axes[0], source, spread)
            + along(axes[1], source, spread)
            + along(axes[2], source, spread);
    }
}
