// Gives each block the mean of the models of all the windows that hold it.

@group(0) @binding(1) var<storage, read> models: array<Model>;
@group(0) @binding(2) var<storage, read_write> smoothed: array<Model>;

@compute @workgroup_size(WORKGROUP_SIZE)
fn main(@builtin(global_invocation_id) id: vec3u) {
    if id.x >= params.blocks.x {
        return;
    }
    var sum: Model;
    for (var index = 0; index < 9; index++) {
        let model = models[block_index(vec2i(id.xy) + vec2(index % 3, index / 3) - 1)];
        sum.linear += model.linear;
        sum.kept += model.kept;
    }
    smoothed[block_index(vec2i(id.xy))] = Model((1.0 / 9.0) * sum.linear, sum.kept / 9.0);
}
