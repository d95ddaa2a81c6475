//! The relaxed update of one potential. `shaders/iterate/relax.wgsl` is its twin on the device.

/// Moves `current` towards `exact` and, for ω > 1, past it. Both are in units of ε, and `kappa` is
/// ε/ρ, which is 0 for an exact marginal.
///
/// With `safeguard` the overshoot is cut to where this coordinate's share of the dual objective is
/// still no lower than before; docs/method.md has the proof. The cut is inactive near the solution.
#[inline]
pub(crate) fn relax(current: f64, exact: f64, omega: f64, kappa: f64, safeguard: bool) -> f64 {
    let step = exact - current;
    exact + overshoot(if step > 0.0 { step } else { -kappa * step }, omega, safeguard) * step
}

/// The overshoot as a share of the step: ω − 1, or under the safeguard at most log(1 + x)/x. `x` is
/// the step's length in the direction in which overshooting can lower the dual objective.
#[inline]
pub(crate) fn overshoot(x: f64, omega: f64, safeguard: bool) -> f64 {
    let factor = omega - 1.0;
    // log(1 + x)/x ≥ 1 − x/2, so the logarithm is seldom needed.
    if safeguard && factor > 1.0 - x / 2.0 { factor.min(x.ln_1p() / x) } else { factor }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    /// What a coordinate at a distance from its exact value takes from the dual objective.
    fn loss(distance: f64, kappa: f64) -> f64 {
        distance.exp_m1()
            + if kappa == 0.0 { -distance } else { (-kappa * distance).exp_m1() / kappa }
    }

    proptest! {
        #![proptest_config(crate::testing::seeded(4000))]

        #[test]
        fn no_coordinate_loses(
            size in -4.0..2.5f64,
            sign in prop::sample::select(vec![-1.0, 1.0]),
            omega in 0.01..2.0f64,
            kappa in prop_oneof![Just(0.0), (-4.0..2.0f64).prop_map(|e| 10f64.powf(e))],
        ) {
            let current = sign * 10f64.powf(size);
            let next = relax(current, 0.0, omega, kappa, true);
            prop_assert!(loss(next, kappa) <= loss(current, kappa) * (1.0 + 1e-9));
        }
    }

    #[test]
    fn without_the_safeguard_a_coordinate_can_lose() {
        assert!(loss(relax(-5.0, 0.0, 1.9, 0.0, false), 0.0) > loss(-5.0, 0.0));
    }

    #[test]
    fn the_safeguard_is_inactive_near_the_solution() {
        assert_eq!(relax(-0.01, 0.0, 1.9, 0.5, true), relax(-0.01, 0.0, 1.9, 0.5, false));
    }
}
