// A sky by day, and the particles.

struct Frame {
    progress: f32,
    aspect: f32,
}

@group(0) @binding(0) var<uniform> frame: Frame;
@group(0) @binding(1) var<storage> origins: array<vec2f>;
@group(0) @binding(2) var<storage> destinations: array<vec2f>;
// Where each particle began, which gives it its colour.
@group(0) @binding(3) var<storage> homes: array<vec2f>;

struct Vertex {
    @builtin(position) position: vec4f,
    @location(0) offset: vec2f,
    @location(1) color: vec3f,
}

const RADIUS = 0.007;
// A triangle around the unit disc.
const CORNERS = array(vec2(0.0, 2.0), vec2(-1.74, -1.0), vec2(1.74, -1.0));

@vertex
fn sky_vertex(@builtin(vertex_index) corner: u32) -> Vertex {
    let place = 2.0 * CORNERS[corner];
    return Vertex(vec4(place, 0.0, 1.0), place, vec3(0.0));
}

@fragment
fn sky_fragment(vertex: Vertex) -> @location(0) vec4f {
    let height = 0.5 + 0.5 * vertex.offset.y;
    return vec4(pow(mix(vec3(0.35, 0.55, 0.7), vec3(0.04, 0.1, 0.3), height), vec3(2.2)), 1.0);
}

@vertex
fn particle_vertex(@builtin(vertex_index) index: u32) -> Vertex {
    let particle = index / 3u;
    let offset = CORNERS[index % 3u];
    let center = mix(origins[particle], destinations[particle], smoothstep(0.0, 1.0, frame.progress));
    let place = (center + RADIUS * offset) / vec2(frame.aspect, 1.0);
    // Rings of green and white show how the particles keep their neighbours.
    let rings = 0.5 + 0.5 * cos(30.0 * length(homes[particle]));
    return Vertex(vec4(place, 0.0, 1.0), offset, mix(vec3(0.1, 0.55, 0.35), vec3(0.9, 0.95, 1.0), rings));
}

@fragment
fn particle_fragment(vertex: Vertex) -> @location(0) vec4f {
    return vec4(vertex.color, 1.0 - smoothstep(0.5, 1.0, length(vertex.offset)));
}
