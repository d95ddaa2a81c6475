// Lays the look-up table out for a copy to a 3-D texture of halves: x is red, y is green and z is blue.
// A storage texture would spare the copy, but on OpenGL wgpu binds only its first slice.

@group(0) @binding(1) var<storage, read> shifts: array<vec3f>;
// The texture's width, height and depth, and the texels from one row of the buffer to the next.
@group(0) @binding(2) var<uniform> size: vec4u;
@group(0) @binding(3) var<storage, read_write> texels: array<vec2u>;

// The bits of the nearest halves to values from 0 to 1. Not every device has `pack2x16float`.
fn halves(values: vec4f) -> vec4u {
    let subnormal = vec4u(round(values * 0x1p24f));
    let normal = (bitcast<vec4u>(values) - 0x38000000u + 0x1000u) >> vec4(13u);
    return select(normal, subnormal, values < vec4(0x1p-14f));
}

// An invocation writes the texels of one red and one green.
@compute @workgroup_size(WORKGROUP_SIZE)
fn main(@builtin(global_invocation_id) id: vec3u) {
    if id.x >= size.x {
        return;
    }
    for (var blue = 0u; blue < size.z; blue++) {
        let color = vec3f(vec3(id.xy, blue)) / vec3f(size.xyz - 1u);
        let tetrahedron = locate(color);
        let nodes = tetrahedron.nodes;
        let corners = mat4x3f(shifts[nodes.x], shifts[nodes.y], shifts[nodes.z], shifts[nodes.w]);
        let bits = halves(saturate(vec4(color + params.strength * (corners * tetrahedron.weights), 1.0)));
        texels[(blue * size.y + id.y) * size.w + id.x] = bits.rb | (bits.ga << vec2(16u));
    }
}
