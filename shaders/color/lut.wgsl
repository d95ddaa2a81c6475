// Writes the look-up table to a 3-D texture of any size: x is red, y is green and z is blue.

@group(0) @binding(1) var<storage, read> shifts: array<vec3f>;
@group(0) @binding(2) var lut: texture_storage_3d<rgba16float, write>;

// An invocation writes the texels of one red and one green.
@compute @workgroup_size(WORKGROUP_SIZE)
fn main(@builtin(global_invocation_id) id: vec3u) {
    let size = textureDimensions(lut);
    if id.x >= size.x {
        return;
    }
    for (var blue = 0u; blue < size.z; blue++) {
        let texel = vec3(id.xy, blue);
        let color = vec3f(texel) / vec3f(size - 1u);
        let tetrahedron = locate(color);
        let nodes = tetrahedron.nodes;
        let corners = mat4x3f(shifts[nodes.x], shifts[nodes.y], shifts[nodes.z], shifts[nodes.w]);
        textureStore(lut, texel, vec4(color + params.strength * (corners * tetrahedron.weights), 1.0));
    }
}
