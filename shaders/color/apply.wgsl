// Recolours a texture through the look-up table. It draws, because sRGB and BGRA textures and
// surfaces can be render targets on every device, but storage textures on few.

@group(0) @binding(1) var picture: texture_2d<f32>;
@group(0) @binding(2) var<storage, read> shifts: array<vec3f>;
// From smooth.wgsl, and read only with `params.regrain`.
@group(0) @binding(3) var<storage, read> models: array<Model>;

// One triangle that covers the target.
@vertex
fn cover(@builtin(vertex_index) corner: u32) -> @builtin(position) vec4f {
    return vec4(4.0 * vec2f(vec2(corner & 1u, corner >> 1u)) - 1.0, 0.0, 1.0);
}

fn modelled(block: vec2i, guide: vec4f, shift: vec3f) -> vec3f {
    let model = models[block_index(block)];
    return guide * model.linear + model.kept.x * shift;
}

// The models of the four nearest blocks, interpolated between their centres.
fn regrained(position: vec2f, color: vec3f, shift: vec3f) -> vec3f {
    let place = (position - vec2(0.0, f32(params.first_row))) / f32(BLOCK) + vec2(-0.5, f32(REACH) - 0.5);
    let block = vec2i(floor(place));
    let share = fract(place);
    let guide = vec4(color, 1.0);
    let upper = mix(modelled(block, guide, shift), modelled(block + vec2(1, 0), guide, shift), share.x);
    let lower = mix(modelled(block + vec2(0, 1), guide, shift), modelled(block + 1, guide, shift), share.x);
    return saturate(color + mix(upper, lower, share.y)) - color;
}

// The twin of `dither` in src/color/finish.rs, which has the reasons.
fn dither(pixel: vec2u) -> f32 {
    let phase = pixel.x * 3242174889u + pixel.y * 2447445414u;
    return f32(bitcast<i32>(phase)) * (0.49 / 0x1p31f);
}

@fragment
fn main(@builtin(position) position: vec4f) -> @location(0) vec4f {
    let texel = textureLoad(picture, vec2u(position.xy), 0);
    let color = input_color(texel);
    let tetrahedron = locate(color);
    let nodes = tetrahedron.nodes;
    let corners = mat4x3f(shifts[nodes.x], shifts[nodes.y], shifts[nodes.z], shifts[nodes.w]);
    var shift = corners * tetrahedron.weights;
    if params.regrain != 0u {
        shift = regrained(position.xy, saturate(color), shift);
    }
    var result = color + params.strength * shift;
    if params.dither != 0u {
        result = round(255.0 * result + dither(vec2u(position.xy))) / 255.0;
    }
    return output_texel(result, texel.a);
}
