// Replaces the table with the natural grade that follows it. One workgroup does it all.
// src/color/natural.rs and skin.rs are its twins, and have the reasons.

@group(0) @binding(1) var<storage, read> weights: array<f32>;
@group(0) @binding(2) var<storage, read_write> shifts: array<vec3f>;
@group(0) @binding(3) var<storage, read_write> restoration: mat3x3f;

struct Bounds {
    slopes: vec2f,
    gains: vec2f,
    tint: f32,
    refinement: f32,
}

const POINTS = 9u;
const STEP = 1.0 / f32(POINTS - 1u);
const PRIOR = 0.03;
const ROUNDS = 3u;
const TOE = 2u;
const TOE_GAIN = 1.2;
const PORTRAIT = Bounds(vec2(0.6, 1.5), vec2(0.5, 1.15), 0.07, 0.0);
const SCENERY = Bounds(vec2(0.4, 2.5), vec2(0.25, 1.15), 0.2, 1.0);
const FAINT_CHROMA = 1e-4;
const SKIN_TONES = vec2(0.16, 0.2);
const SKIN_GAINS = vec2(0.75, 1.1);
const SKIN_TURN = 0.08;
const SKIN_REACH = 0.084;
const SKIN_HUE = 0.87;
const PORTRAIT_SHARE = 0.08;
const IDENTITY_2 = mat2x2f(1.0, 0.0, 0.0, 1.0);

// For the pixels of about one lightness: their colour and their weight, and their shift.
var<private> band_colors: array<vec4f, POINTS>;
var<private> band_shifts: array<vec3f, POINTS>;

var<private> misses: array<vec3f, POINTS>;

// The grade. Every invocation works out all of it.
var<private> greys: array<vec3f, POINTS>;
var<private> saturation: mat2x2f;
var<private> skin_chroma: vec2f;
var<private> skin_correction: vec2f;

fn skin_likeness(color: vec3f) -> f32 {
    let vividness = length(color.yz) / max(color.x, 1e-3);
    // A grey has no hue.
    if vividness < 0.03 {
        return 0.0;
    }
    return (1.0 - smoothstep(0.3, 0.5, abs(atan2(color.z, color.y) - SKIN_HUE)))
        * smoothstep(0.03, 0.06, vividness)
        * (1.0 - smoothstep(0.17, 0.22, vividness))
        * smoothstep(0.3, 0.45, color.x);
}

// The entries of a times the transpose of b, by columns.
fn outer(a: vec2f, b: vec2f) -> vec4f {
    return vec4(a * b.x, a * b.y);
}

fn bounds_of(skin_presence: f32) -> Bounds {
    return Bounds(
        mix(SCENERY.slopes, PORTRAIT.slopes, skin_presence),
        mix(SCENERY.gains, PORTRAIT.gains, skin_presence),
        mix(SCENERY.tint, PORTRAIT.tint, skin_presence),
        mix(SCENERY.refinement, PORTRAIT.refinement, skin_presence),
    );
}

fn fit_saturation(variance: vec4f, covariance: vec4f, bounds: Bounds) {
    let v = variance + vec4(FAINT_CHROMA, 0.0, 0.0, FAINT_CHROMA);
    let inverse = mat2x2f(v.w, -v.y, -v.z, v.x) * (1.0 / (v.x * v.w - v.y * v.z));
    let slope = inverse * mat2x2f(covariance.xy, covariance.zw);
    let symmetric = IDENTITY_2 + 0.5 * (slope + transpose(slope));
    let mean = 0.5 * (symmetric[0].x + symmetric[1].y);
    let deviation = symmetric - mean * IDENTITY_2;
    let radius = max(length(deviation[0]), 1e-6);
    let gains = clamp(mean + vec2(-radius, radius), bounds.gains.xx, bounds.gains.yy);
    saturation = 0.5 * (gains.x + gains.y) * IDENTITY_2 + (gains.y - gains.x) / (2.0 * radius) * deviation;
}

fn find_misses(share: f32) {
    for (var point = 0u; point < POINTS; point++) {
        let color = band_colors[point].xyz;
        misses[point] = share * (color + band_shifts[point] - graded(color));
    }
}

fn fit_tone_curve(bounds: Bounds) {
    for (var nth = 0u; nth < ROUNDS; nth++) {
        find_misses(select(bounds.refinement, 1.0, nth == 0u));
        for (var point = 1u; point < POINTS; point++) {
            let lightness = f32(point) * STEP;
            let reach = greys[point - 1u].x + bounds.slopes * STEP;
            let in_toe = select(1.0, TOE_GAIN, point == TOE) * lightness;
            let ceiling = select(1.0 - bounds.slopes.x * (1.0 - lightness), in_toe, point <= TOE);
            greys[point].x = max(min(greys[point].x + misses[point].x, min(reach.y, ceiling)), reach.x);
        }
    }
}

fn keep_skin_tone(lightness: f32, presence: f32) {
    let rise = graded_grey(lightness).x - lightness;
    let allowed = select(SKIN_TONES.x * lightness, SKIN_TONES.y * (1.0 - lightness), rise > 0.0);
    let excess = max(1.0 - allowed / max(abs(rise), 1e-6), 0.0);
    for (var point = 0u; point < POINTS; point++) {
        greys[point].x = mix(greys[point].x, f32(point) * STEP, presence * excess);
    }
}

fn fit_tints(bounds: Bounds) {
    for (var nth = 0u; nth < ROUNDS; nth++) {
        find_misses(select(bounds.refinement, 1.0, nth == 0u));
        for (var point = TOE; point < POINTS; point++) {
            let wanted = greys[point].yz + misses[point].yz;
            let most = bounds.tint * min(2.0 * greys[point].x, 1.0);
            greys[point] = vec3(greys[point].x, wanted * most / max(length(wanted), most));
        }
    }
}

fn keep_skin_color(color: vec3f, presence: f32) {
    let result = graded(color);
    let before = color.yz / color.x;
    let after = result.yz / result.x;
    let across = vec2(-before.y, before.x);
    let gain = clamp(dot(after, before) / dot(before, before), SKIN_GAINS.x, SKIN_GAINS.y);
    let turn = clamp(dot(after, across) / dot(before, before) / gain, -SKIN_TURN, SKIN_TURN);
    skin_chroma = color.yz;
    skin_correction = presence * (gain * (before + turn * across) - after);
}

fn graded_grey(lightness: f32) -> vec3f {
    let t = saturate(lightness);
    var grey = greys[0];
    var factor = 1.0;
    for (var point = 1u; point < POINTS; point++) {
        factor *= t * f32(POINTS - point) / f32(point);
        grey = (1.0 - t) * grey + factor * greys[point];
    }
    return grey;
}

fn graded(color: vec3f) -> vec3f {
    let grey = graded_grey(color.x);
    let dimming = saturate(grey.x / max(color.x, 1e-6));
    let offset = (color.yz - skin_chroma) / SKIN_REACH;
    let nearness = exp(-0.5 * dot(offset, offset));
    return grey + vec3(0.0, dimming * (saturation * color.yz) + nearness * grey.x * skin_correction);
}

// The part of a colour's shift that is made.
fn within_gamut(color: vec3f, shift: vec3f) -> vec3f {
    let room = select(color, 1.0 - color, shift > vec3(0.0));
    let slowed = room - room * room / (4.0 * max(abs(shift), vec3(1e-12)));
    return select(shift, sign(shift) * slowed, abs(shift) > 0.5 * room);
}

@compute @workgroup_size(WORKGROUP_SIZE)
fn main(@builtin(local_invocation_index) lane: u32) {
    var chroma_chroma = vec4(0.0);
    var chroma_shift = vec4(0.0);
    var skin = vec4(0.0);
    for (var node = lane; node < node_count(); node += WORKGROUP_SIZE) {
        let weight = weights[node];
        let color = oklab(node_color(node));
        let shift = oklab(node_color(node) + shifts[node]) - color;
        let position = saturate(color.x) / STEP;
        let below = min(u32(position), POINTS - 2u);
        let share = position - f32(below);
        band_colors[below] += weight * (1.0 - share) * vec4(color, 1.0);
        band_shifts[below] += weight * (1.0 - share) * shift;
        band_colors[below + 1u] += weight * share * vec4(color, 1.0);
        band_shifts[below + 1u] += weight * share * shift;
        chroma_chroma += weight * outer(color.yz, color.yz);
        chroma_shift += weight * outer(color.yz, shift.yz);
        skin += weight * skin_likeness(color) * vec4(color, 1.0);
    }

    var mean_color = vec4(0.0);
    var mean_shift = vec3(0.0);
    for (var point = 0u; point < POINTS; point++) {
        band_colors[point] = workgroup_sum(lane, band_colors[point]);
        band_shifts[point] = workgroup_sum(lane, vec4(band_shifts[point], 0.0)).xyz;
        mean_color += band_colors[point];
        mean_shift += band_shifts[point];
    }
    let total = max(mean_color.w, 1.0 / WHOLE_PIXEL);
    mean_color /= total;
    mean_shift /= total;
    for (var point = 0u; point < POINTS; point++) {
        let weight = band_colors[point].w / total + PRIOR;
        band_colors[point] = (band_colors[point] / total + PRIOR * mean_color) / weight;
        band_shifts[point] = (band_shifts[point] / total + PRIOR * mean_shift) / weight;
        greys[point].x = f32(point) * STEP;
    }
    chroma_chroma = workgroup_sum(lane, chroma_chroma) / total;
    chroma_shift = workgroup_sum(lane, chroma_shift) / total;
    skin = workgroup_sum(lane, skin) / total;

    let has_skin = skin.w > 1e-6;
    let presence = select(0.0, min(skin.w / PORTRAIT_SHARE, 1.0), has_skin);
    let bounds = bounds_of(presence);
    let chroma = mean_color.yz;
    fit_saturation(chroma_chroma - outer(chroma, chroma), chroma_shift - outer(chroma, mean_shift.yz), bounds);
    fit_tone_curve(bounds);
    if has_skin {
        keep_skin_tone(skin.x / skin.w, presence);
    }
    fit_tints(bounds);
    if has_skin {
        keep_skin_color(skin.xyz / skin.w, presence);
    }

    // Each invocation rewrites only the nodes that it alone has read.
    for (var node = lane; node < node_count(); node += WORKGROUP_SIZE) {
        let color = node_color(node);
        shifts[node] = within_gamut(color, encoded(light_of(graded(oklab(color)))) - color);
    }
    if lane == 0u {
        restoration = IDENTITY;
    }
}
