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
    // Of lightness and of colour.
    strengths: vec2f,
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
fn encoded(light: vec3f) -> vec3f {
    let knee = vec3(0.0031308);
    let curve = 1.055 * pow(max(light, knee), vec3(1.0 / 2.4)) - 0.055;
    return select(curve, 12.92 * light, light < knee);
}

fn decoded(color: vec3f) -> vec3f {
    let knee = vec3(0.04045);
    let curve = pow((max(color, knee) + 0.055) / 1.055, vec3(2.4));
    return select(curve, color / 12.92, color < knee);
}

fn input_color(texel: vec4f) -> vec3f {
    if params.input_is_linear == 0u {
        return texel.rgb;
    }
    return encoded(texel.rgb);
}

fn output_texel(color: vec3f, alpha: f32) -> vec4f {
    if params.output_is_linear == 0u {
        return vec4(color, alpha);
    }
    return vec4(decoded(color), alpha);
}

// The lightness and the chroma of a colour in the lattice. The twin of src/color/oklab.rs. Each
// matrix is written by rows, and so stands to the right of its vector.
fn oklab(color: vec3f) -> vec3f {
    let cones = decoded(color) * mat3x3f(
        0.4122214708, 0.5363325363, 0.0514459929,
        0.2119034982, 0.6806995451, 0.1073969566,
        0.0883024619, 0.2817188376, 0.6299787005,
    );
    return pow(max(cones, vec3(1e-30)), vec3(1.0 / 3.0)) * mat3x3f(
        0.2104542553, 0.7936177850, -0.0040720468,
        1.9779984951, -2.4285922050, 0.4505937099,
        0.0259040371, 0.7827717662, -0.8086757660,
    );
}

// The linear light of a colour in Oklab.
fn light_of(color: vec3f) -> vec3f {
    let roots = color * mat3x3f(
        1.0, 0.3963377774, 0.2158037573,
        1.0, -0.1055613458, -0.0638541728,
        1.0, -0.0894841775, -1.2914855480,
    );
    return (roots * roots * roots) * mat3x3f(
        4.0767416621, -3.3077115913, 0.2309699292,
        -1.2684380046, 2.6097574011, -0.3413193965,
        -0.0041960863, -0.7034186147, 1.7076147010,
    );
}
