// The costs between points. A cost is a sum of one term for each axis, or the square root of that sum.
// These are the twins of `Metric` in src/geometry/cost.rs. Sweeps pass their constant METRIC, so the
// branches here cost them nothing.

const SQUARED = 0u;
const EUCLIDEAN = 1u;
const CITYBLOCK = 2u;

// Adds the term of one axis, along which four pairs lie this far `apart`.
fn add_axis_term(metric: u32, sum: vec4f, apart: vec4f) -> vec4f {
    if metric == CITYBLOCK {
        return sum + abs(apart);
    }
    return fma(apart, apart, sum);
}

fn subtract_axis_term(metric: u32, sum: vec4f, apart: vec4f) -> vec4f {
    if metric == CITYBLOCK {
        return sum - abs(apart);
    }
    return fma(-apart, apart, sum);
}

// Whether the cost is the square root of the sum.
fn has_root(metric: u32) -> bool {
    return metric == EUCLIDEAN;
}

// The cheapest metric that gives the same costs on this many axes.
fn simplified(metric: u32, axes: u32) -> u32 {
    return select(metric, CITYBLOCK, metric == EUCLIDEAN && axes == 1u);
}

// The cost's derivative along one axis, times the cost if that has a root. The host finds the
// derivative of the SQUARED cost without this.
fn axis_slope(metric: u32, apart: vec4f) -> vec4f {
    if metric == CITYBLOCK {
        return sign(apart);
    }
    return apart;
}

// The whole cost of a displacement in up to three dimensions.
fn cost_of(metric: u32, apart: vec3f) -> f32 {
    if metric == CITYBLOCK {
        return dot(abs(apart), vec3f(1.0));
    }
    let square = dot(apart, apart);
    return select(square, sqrt(square), has_root(metric));
}
