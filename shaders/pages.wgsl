// The two pages of a dispatch: the side that it works on, and the other.

@group(0) @binding(2) var<storage, read_write> rows: array<vec4f>;
@group(0) @binding(3) var<storage, read> columns: array<vec4f>;
