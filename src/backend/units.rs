//! Units that keep numbers within the range of f32.

/// The unit that costs are converted to f32 in, so that those which matter at this ε are well
/// within its range. It is a power of 2³², so problems at similar ε agree on it and can share costs.
pub(crate) fn cost_unit(epsilon: f64) -> f64 {
    ((epsilon.log2() / 32.0 + 0.125).round() * 32.0).exp2()
}

/// The same for values that are to be averaged: their largest size.
pub(crate) fn value_unit(values: impl Iterator<Item = f64>) -> f64 {
    values.fold(1e-300, |unit, value| value.abs().max(unit))
}
