// Looks the right half of the camera's picture up in the colour table.

@group(0) @binding(0) var picture: texture_2d<f32>;
@group(0) @binding(1) var lut: texture_3d<f32>;
@group(0) @binding(2) var linear: sampler;

// The camera gives and takes linear light, but the table is sRGB-encoded.
fn encoded(light: vec3f) -> vec3f {
    let curve = 1.055 * pow(max(light, vec3(0.0031308)), vec3(1.0 / 2.4)) - 0.055;
    return select(curve, 12.92 * light, light < vec3(0.0031308));
}

fn decoded(color: vec3f) -> vec3f {
    let curve = pow((max(color, vec3(0.04045)) + 0.055) / 1.055, vec3(2.4));
    return select(curve, color / 12.92, color < vec3(0.04045));
}

// One triangle that covers the target.
@vertex
fn grade_vertex(@builtin(vertex_index) corner: u32) -> @builtin(position) vec4f {
    return vec4(4.0 * vec2f(vec2(corner & 1u, corner >> 1u)) - 1.0, 0.0, 1.0);
}

@fragment
fn grade_fragment(@builtin(position) position: vec4f) -> @location(0) vec4f {
    let light = textureLoad(picture, vec2u(position.xy), 0).rgb;
    let side = vec3f(textureDimensions(lut));
    let graded = textureSample(lut, linear, (encoded(light) * (side - 1.0) + 0.5) / side).rgb;
    let is_right = 2.0 * position.x > f32(textureDimensions(picture).x);
    return vec4(select(light, decoded(graded), is_right), 1.0);
}
