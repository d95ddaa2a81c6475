// What the stages of a colour transfer share. Each other file here is compiled with this one in
// front of it.

struct Params {
    // Nodes along a side of the lattice.
    side: u32,
    // The top of the band of rows that a dispatch counts or draws.
    first_row: u32,
    // Nonzero where a texture gives or takes linear light.
    input_is_linear: u32,
    output_is_linear: u32,
    strength: f32,
    // See contrast.wgsl.
    lost_variance: f32,
    // Nonzero where the option is on.
    regrain: u32,
    dither: u32,
    // The blocks across the picture, and down the band with its margins.
    blocks: vec2u,
    padding: vec2u,
}

@group(0) @binding(0) var<uniform> params: Params;

const WORKGROUP_SIZE = 128u;
// What an opaque pixel adds to a histogram's counts.
const WHOLE_PIXEL = 65536.0;
const IDENTITY = mat3x3f(vec3(1.0, 0.0, 0.0), vec3(0.0, 1.0, 0.0), vec3(0.0, 0.0, 1.0));

// Pixels along a side of a block, and the blocks above and below a band that its grain depends on.
const BLOCK = 4;
const REACH = 3;

// Weighed sums over a block's pixels. The guide is (colour, 1), so that the last row and column of
// a product hold the plain sums, and the last entry the weight.
struct Moments {
    guide_guide: mat4x4f,
    // Column i is the guide times channel i of the shift.
    guide_shift: mat3x4f,
    shift_squared: f32,
    // One over the variance within the block, in levels squared.
    flatness: f32,
    padding: vec2f,
}

// The filtered shift is `guide * linear + kept * shift`.
struct Model {
    linear: mat3x4f,
    kept: vec4f,
}

// Where a block of the band lies in a buffer. Blocks beyond an edge repeat the last one.
fn block_index(block: vec2i) -> u32 {
    let inside = vec2u(clamp(block, vec2(0), vec2i(params.blocks) - 1));
    return inside.y * params.blocks.x + inside.x;
}

var<workgroup> shared_sums: array<vec4f, WORKGROUP_SIZE>;

fn workgroup_sum(lane: u32, value: vec4f) -> vec4f {
    shared_sums[lane] = value;
    for (var width = WORKGROUP_SIZE / 2u; width > 0u; width /= 2u) {
        workgroupBarrier();
        if lane < width {
            shared_sums[lane] += shared_sums[lane + width];
        }
    }
    workgroupBarrier();
    let sum = shared_sums[0];
    workgroupBarrier();
    return sum;
}

// A renderer's float target can hold NaN or infinity. Only a test of the bits survives fast math.
fn is_finite(texel: vec4f) -> bool {
    let exponent = vec4(0x7f800000u);
    return all((bitcast<vec4u>(texel) & exponent) != exponent);
}

fn node_count() -> u32 {
    return params.side * params.side * params.side;
}

// Blue runs fastest, as in the solver's grids.
fn node_color(node: u32) -> vec3f {
    let side = params.side;
    return vec3f(vec3(node / (side * side), node / side % side, node % side)) / f32(side - 1u);
}

// Four nodes, and the weights that make a colour their mean.
struct Tetrahedron {
    nodes: vec4u,
    weights: vec4f,
}

// Each cell is cut into six tetrahedra around its grey diagonal. The corners of one lie on a walk
// along that diagonal, by the axes in the order of the colour's offsets within the cell.
fn locate(color: vec3f) -> Tetrahedron {
    let side = params.side;
    let position = saturate(color) * f32(side - 1u);
    let cell = min(vec3u(position), vec3(side - 2u));
    let offset = position - vec3f(cell);

    let high = max(max(offset.r, offset.g), offset.b);
    let middle = max(min(offset.r, offset.g), min(max(offset.r, offset.g), offset.b));
    let low = min(min(offset.r, offset.g), offset.b);

    let steps = vec3(side * side, side, 1u);
    let first_step = select(select(steps.b, steps.g, offset.g == high), steps.r, offset.r == high);
    let last_step = select(select(steps.r, steps.g, offset.g == low), steps.b, offset.b == low);
    let darkest = cell.r * steps.r + cell.g * steps.g + cell.b;
    let lightest = darkest + steps.r + steps.g + steps.b;
    return Tetrahedron(
        vec4(darkest, darkest + first_step, lightest - last_step, lightest),
        vec4(1.0 - high, high - middle, middle - low, low),
    );
}

// The lattice spans sRGB-encoded values, whose even steps look about even. Both curves continue
// beyond 0 and 1, and give `pow` only positive numbers.
fn input_color(texel: vec4f) -> vec3f {
    if params.input_is_linear == 0u {
        return texel.rgb;
    }
    let knee = vec3(0.0031308);
    let curve = 1.055 * pow(max(texel.rgb, knee), vec3(1.0 / 2.4)) - 0.055;
    return select(curve, 12.92 * texel.rgb, texel.rgb < knee);
}

fn output_texel(color: vec3f, alpha: f32) -> vec4f {
    if params.output_is_linear == 0u {
        return vec4(color, alpha);
    }
    let knee = vec3(0.04045);
    let curve = pow((max(color, knee) + 0.055) / 1.055, vec3(2.4));
    return vec4(select(curve, color / 12.92, color < knee), alpha);
}
