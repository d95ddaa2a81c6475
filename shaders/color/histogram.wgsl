// Counts the colours in one band of a texture's rows.

@group(0) @binding(1) var picture: texture_2d<f32>;
// Two words a node, the low one first: one alone would overflow at 65,536 pixels of one colour.
@group(0) @binding(2) var<storage, read_write> counts: array<atomic<u32>>;

// Rows that one invocation walks down. Neighbours mostly share their nodes, so summing a run in
// registers spares the atomics where they would collide the most.
const RUN = 16u;

fn add(nodes: vec4u, amounts: vec4u) {
    for (var corner = 0; corner < 4; corner++) {
        let amount = amounts[corner];
        if amount != 0u {
            let low = 2u * nodes[corner];
            let before = atomicAdd(&counts[low], amount);
            if before + amount < before {
                atomicAdd(&counts[low + 1u], 1u);
            }
        }
    }
}

@compute @workgroup_size(WORKGROUP_SIZE)
fn main(@builtin(global_invocation_id) id: vec3u) {
    let size = textureDimensions(picture);
    if id.x >= size.x {
        return;
    }
    let top = params.first_row + id.y * RUN;

    var nodes = vec4(0u);
    var amounts = vec4(0u);
    for (var row = top; row < min(top + RUN, size.y); row++) {
        let texel = textureLoad(picture, vec2(id.x, row), 0);
        if !is_finite(texel) {
            continue;
        }
        let tetrahedron = locate(input_color(texel));
        if any(tetrahedron.nodes != nodes) {
            add(nodes, amounts);
            nodes = tetrahedron.nodes;
            amounts = vec4(0u);
        }
        amounts += vec4u(tetrahedron.weights * (saturate(texel.a) * WHOLE_PIXEL) + 0.5);
    }
    add(nodes, amounts);
}
