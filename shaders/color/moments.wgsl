// Sums what the guided filter needs over each block of a band. src/color/regrain.rs is the twin
// of this stage and the next two, and has the reasons.

@group(0) @binding(1) var picture: texture_2d<f32>;
@group(0) @binding(2) var<storage, read> shifts: array<vec3f>;
@group(0) @binding(3) var<storage, read_write> moments: array<Moments>;

const FLAT = 4.0;
const LEAST_WEIGHT = 1e-3;

@compute @workgroup_size(WORKGROUP_SIZE)
fn main(@builtin(global_invocation_id) id: vec3u) {
    if id.x >= params.blocks.x {
        return;
    }
    let block = vec2i(id.xy);
    let corner = BLOCK * (block - vec2(0, REACH)) + vec2(0, i32(params.first_row));
    let last = vec2i(textureDimensions(picture)) - 1;

    var sums: Moments;
    for (var index = 0; index < BLOCK * BLOCK; index++) {
        let pixel = clamp(corner + vec2(index % BLOCK, index / BLOCK), vec2(0), last);
        var texel = textureLoad(picture, pixel, 0);
        if !is_finite(texel) {
            texel = vec4(0.0);
        }
        let guide = vec4(saturate(input_color(texel)), 1.0);
        let tetrahedron = locate(guide.rgb);
        let nodes = tetrahedron.nodes;
        let corners = mat4x3f(shifts[nodes.x], shifts[nodes.y], shifts[nodes.z], shifts[nodes.w]);
        let shift = corners * tetrahedron.weights;

        let weighed = clamp(texel.a, LEAST_WEIGHT, 1.0) * guide;
        sums.guide_guide += mat4x4f(weighed * guide.r, weighed * guide.g, weighed * guide.b, weighed);
        sums.guide_shift += mat3x4f(weighed * shift.r, weighed * shift.g, weighed * shift.b);
        sums.shift_squared += weighed.w * dot(shift, shift);
    }

    let products = sums.guide_guide;
    let mean = products[3].rgb / products[3].w;
    let variance = (products[0].r + products[1].g + products[2].b) / products[3].w - dot(mean, mean);
    sums.flatness = 1.0 / (max(variance, 0.0) * (255.0 * 255.0) + FLAT);
    moments[block_index(block)] = sums;
}
