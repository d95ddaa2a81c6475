// Fits the shift to the colour in the window of 3 × 3 blocks around each block.

@group(0) @binding(1) var<storage, read> moments: array<Moments>;
// From contrast.wgsl.
@group(0) @binding(2) var<storage, read> restoration: mat3x3f;
@group(0) @binding(3) var<storage, read_write> models: array<Model>;

const GRAIN = 1000.0;
const BUSY = 75.0;
const LEVELS_SQUARED = 255.0 * 255.0;

// In levels squared, from the means of the guide times each of three values.
fn covariance(products: mat3x4f, color: vec3f) -> mat3x3f {
    return LEVELS_SQUARED * mat3x3f(
        products[0].rgb - color * products[0].w,
        products[1].rgb - color * products[1].w,
        products[2].rgb - color * products[2].w,
    );
}

fn trace(square: mat3x3f) -> f32 {
    return square[0].x + square[1].y + square[2].z;
}

@compute @workgroup_size(WORKGROUP_SIZE)
fn main(@builtin(global_invocation_id) id: vec3u) {
    if id.x >= params.blocks.x {
        return;
    }
    var sums: Moments;
    for (var index = 0; index < 9; index++) {
        let block = moments[block_index(vec2i(id.xy) + vec2(index % 3, index / 3) - 1)];
        sums.guide_guide += block.guide_guide;
        sums.guide_shift += block.guide_shift;
        sums.shift_squared += block.shift_squared;
        sums.flatness += block.flatness;
    }
    let scale = 1.0 / sums.guide_guide[3].w;
    let products = scale * sums.guide_guide;
    let mixed = scale * sums.guide_shift;
    let color = products[3].rgb;
    let shift = vec3(mixed[0].w, mixed[1].w, mixed[2].w);

    var colors = covariance(mat3x4f(products[0], products[1], products[2]), color);
    let shifts = covariance(mixed, color);
    let before = max(trace(colors), 0.0);
    let growth = 2.0 * trace(shifts) + LEVELS_SQUARED * (scale * sums.shift_squared - dot(shift, shift));
    let gain = min(sqrt((max(before + growth, 0.0) + 1.0) / (before + 1.0)), 1.0);
    colors += GRAIN * IDENTITY;

    let cofactors = mat3x3f(
        cross(colors[1], colors[2]),
        cross(colors[2], colors[0]),
        cross(colors[0], colors[1]),
    );
    let inverse = (1.0 / dot(colors[0], cofactors[0])) * cofactors;
    let first = inverse * (shifts + GRAIN * (gain * restoration - IDENTITY));
    let slope = inverse * (shifts + GRAIN * first);
    let offset = shift - color * slope;
    let linear = mat3x4f(vec4(slope[0], offset.r), vec4(slope[1], offset.g), vec4(slope[2], offset.b));

    let calm = sums.flatness * (BUSY / 9.0);
    let kept = 1.0 / (calm * calm * calm * calm + 1.0);
    models[block_index(vec2i(id.xy))] = Model((1.0 - kept) * linear, vec4(kept));
}
