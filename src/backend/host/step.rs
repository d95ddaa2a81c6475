//! What an iteration on the host does for each point: its update, and its share of the error.
//!
//! Next to a kernel that fits the cache this is much of the work. So points go in blocks, and a
//! block that has no special case in it takes a loop without branches, which compiles to vectors.

use fearless_simd::{Level, dispatch};

use super::safeguard::relax;
use crate::peers::Peers;
use crate::platform::threads::prelude::*;
use crate::protocol::{Arithmetic, Sums};

/// Exponents are cut here, so that a diverging run stays finite.
const LARGEST_EXPONENT: f64 = 200.0;
const BLOCK: usize = 16;
/// From this many points on, work on each point is shared among threads.
pub(crate) const PARALLEL_POINTS: usize = 1 << 13;
/// Rounding moves a score by at most this many times roundoff·|potential|.
const POTENTIAL_ROUNDING: f64 = 8.0;

/// One side's update rule under a burst.
#[derive(Clone, Copy)]
pub(crate) struct Step {
    pub omega: f64,
    pub safeguard: bool,
    pub kappa: f64,
    /// 1/(1 + κ).
    pub damping: f64,
    pub bias: f64,
}

/// One side's points.
#[derive(Clone, Copy)]
pub(crate) struct Points<'a> {
    pub weights: &'a [f64],
    pub log_weights: &'a [f64],
    pub potentials: &'a [f64],
    pub exact: &'a [f64],
}

impl Step {
    #[inline(always)]
    fn goal(&self, exact: f64) -> f64 {
        (exact + self.bias) * self.damping
    }

    #[inline]
    pub fn next(&self, current: f64, exact: f64) -> f64 {
        if exact == f64::INFINITY {
            return current;
        }
        relax(current, self.goal(exact), self.omega, self.kappa, self.safeguard)
    }

    /// [`Step::next`] for every point.
    pub fn advance(self, potentials: &mut [f64], exact: &[f64]) {
        if potentials.len() > PARALLEL_POINTS {
            let parts =
                potentials.par_chunks_mut(PARALLEL_POINTS).zip(exact.par_chunks(PARALLEL_POINTS));
            return parts.for_each(|(potentials, exact)| self.advance(potentials, exact));
        }
        // The safeguard leaves steps up to this long alone.
        let safe = 2.0 * (2.0 - self.omega) / self.kappa.max(1.0);
        let limit = if self.safeguard && self.omega > 1.0 { safe } else { f64::MAX };
        let each = |potentials: &mut [f64], exact: &[f64]| {
            for (p, &exact) in potentials.iter_mut().zip(exact) {
                *p = self.next(*p, exact);
            }
        };
        let (blocks, rest) = potentials.as_chunks_mut();
        let exact = exact.as_chunks::<BLOCK>();
        each(rest, exact.1);
        dispatch!(Level::new(), _simd => {
            for (block, exact) in blocks.iter_mut().zip(exact.0) {
                let mut next = [0.0; BLOCK];
                let mut calm = true;
                for k in 0..BLOCK {
                    let goal = self.goal(exact[k]);
                    calm &= (goal - block[k]).abs() <= limit;
                    next[k] = relax(block[k], goal, self.omega, self.kappa, false);
                }
                if calm { *block = next } else { each(block, exact) }
            }
        });
    }

    /// log(marginal to reach / weight), which is 0 on an exact side.
    fn tilt(&self, potential: f64) -> f64 {
        self.bias - self.kappa * potential
    }

    /// The mass that a point with weight must reach.
    #[inline]
    pub fn wanted(&self, points: &Points, i: usize) -> f64 {
        match self.tilt(points.potentials[i]) {
            0.0 => points.weights[i],
            tilt => (points.log_weights[i] + tilt).clamp(-LARGEST_EXPONENT, LARGEST_EXPONENT).exp(),
        }
    }

    /// Finds [`Sums::mass`] and [`Sums::error`].
    pub fn residual(self, points: Points) -> Sums {
        let mut sums = Sums::default();
        let mut each = |range: std::ops::Range<usize>| {
            for i in range.filter(|&i| points.weights[i] > 0.0) {
                let wanted = self.wanted(&points, i);
                let potential = points.potentials[i];
                let log_ratio = potential - points.exact[i];
                let x = log_ratio - self.tilt(potential);
                sums.mass += wanted;
                sums.error += if x.abs() < 1.0 {
                    wanted * excess(x)
                } else {
                    ((points.log_weights[i] + log_ratio).min(LARGEST_EXPONENT).exp() - wanted).abs()
                };
            }
        };
        let len = points.weights.len();
        let tilts = self.kappa != 0.0 || self.bias != 0.0;
        let in_blocks = if tilts { 0 } else { len / BLOCK * BLOCK };
        each(in_blocks..len);
        if in_blocks == 0 {
            return sums;
        }

        let [weights, potentials, exact] = [points.weights, points.potentials, points.exact]
            .map(|values| values.as_chunks::<BLOCK>().0);
        let (mass, error) = dispatch!(Level::new(), _simd => {
            let mut masses = [0.0; BLOCK];
            let mut errors = [0.0; BLOCK];
            let blocks = weights.iter().zip(potentials).zip(exact);
            for (index, ((weights, potentials), exact)) in blocks.enumerate() {
                let mut x = [0.0; BLOCK];
                let mut near = true;
                for k in 0..BLOCK {
                    let log_ratio = potentials[k] - exact[k];
                    x[k] = if weights[k] > 0.0 { log_ratio } else { 0.0 };
                    near &= x[k].abs() < 1.0;
                }
                if !near {
                    each(index * BLOCK..(index + 1) * BLOCK);
                    continue;
                }
                for k in 0..BLOCK {
                    masses[k] += weights[k];
                    errors[k] += weights[k] * excess(x[k]);
                }
            }
            (masses.iter().sum::<f64>(), errors.iter().sum::<f64>())
        });
        Sums { mass: sums.mass + mass, error: sums.error + error, ..sums }
    }

    /// Adds to a [residual](Step::residual) what the controller needs only at a measurement. `change` is
    /// that of [`Sums::variance`]. With `peers` it covers their points too, as the residual must.
    pub fn describe(
        self,
        points: Points,
        change: impl Fn(usize) -> f64,
        arithmetic: Arithmetic,
        peers: Option<&dyn Peers>,
        sums: Sums,
    ) -> Sums {
        let weighted = (0..points.weights.len()).filter(|&i| points.weights[i] > 0.0);
        let marginal = weighted.map(|i| (i, self.wanted(&points, i)));
        // Changes are taken about the heaviest point's, as their common drift can dwarf their spread.
        let heaviest = marginal.clone().fold((0, 0.0), |a, b| if b.1 >= a.1 { b } else { a });
        let mut common = 0.0;
        let per_mass = 1.0 / sums.mass;
        if heaviest.1 > 0.0 {
            common = change(heaviest.0);
        }
        if let Some(peers) = peers {
            let mut moments = [heaviest.1, heaviest.1 * common];
            peers.pool_sums(&mut moments);
            common = moments[1] / moments[0];
        }
        let [mut mean, mut size, mut variance, mut drift, mut unresolved] = [0.0; 5];
        for (i, wanted) in marginal {
            let share = wanted * per_mass;
            let potential = points.potentials[i];
            let change = change(i) - common;
            mean += share * potential;
            let rounded = arithmetic.rounded_size(potential.abs());
            size += share * (rounded - points.log_weights[i]);
            variance += share * change * change;
            drift += share * change;
            let rounding = POTENTIAL_ROUNDING * arithmetic.roundoff * rounded;
            if rounding > std::f64::consts::LN_2 {
                unresolved += (wanted.ln() + rounding).min(LARGEST_EXPONENT).exp();
            }
        }
        let mut totals = [mean, size, variance, drift, unresolved];
        if let Some(peers) = peers {
            peers.pool_sums(&mut totals);
        }
        let [mean, size, variance, drift, unresolved_mass] = totals;
        Sums { mean, size, variance: variance - drift * drift, unresolved_mass, ..sums }
    }
}

/// |exp(x) − 1| for |x| < 1, to six digits, at a fraction of its price.
#[inline(always)]
fn excess(x: f64) -> f64 {
    let square = x * x;
    let odd = 1.0 / 120.0 + square * (1.0 / 5040.0 + square * (1.0 / 362_880.0));
    let even = 1.0 / 24.0 + square * (1.0 / 720.0 + square * (1.0 / 40_320.0));
    (x * (1.0 + square * (1.0 / 6.0 + square * odd)) + square * (0.5 + square * even)).abs()
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Calm blocks, then blocks with long steps and points that reach nothing, then a remainder.
    fn exact() -> Vec<f64> {
        let value = |k: u32| match k {
            70 => f64::INFINITY,
            _ => f64::from(k).sin() * (f64::from(k) / 10.0 - 7.0).exp(),
        };
        (0..101).map(value).collect()
    }

    #[test]
    fn blocks_advance_as_their_points_do() {
        for (omega, kappa) in [(0.5, 0.0), (1.0, 0.0), (1.9, 0.0), (1.5, 0.1), (1.9, 30.0)] {
            let step =
                Step { omega, safeguard: true, kappa, damping: 1.0 / (1.0 + kappa), bias: 0.01 };
            let mut potentials = vec![0.02; 101];
            step.advance(&mut potentials, &exact());
            let apart: Vec<f64> = exact().into_iter().map(|exact| step.next(0.02, exact)).collect();
            assert_eq!(potentials, apart);
        }
    }

    #[test]
    fn the_residual_follows_its_definition() {
        let weights: Vec<f64> = (0..101).map(|k| f64::from(k % 7) / 300.0).collect();
        let log_weights: Vec<f64> = weights.iter().map(|weight| weight.ln()).collect();
        let step = Step { omega: 1.0, safeguard: true, kappa: 0.0, damping: 1.0, bias: 0.0 };
        for len in [10, 64, 101] {
            let weights = &weights[..len];
            let exact = &exact()[..len];
            let potentials = &vec![0.0; len];
            let sums =
                step.residual(Points { weights, log_weights: &log_weights, potentials, exact });
            let error: f64 = weights.iter().zip(exact).map(|(w, e)| w * (-e).exp_m1().abs()).sum();
            assert!((sums.error / error - 1.0).abs() < 1e-6);
            assert!((sums.mass / weights.iter().sum::<f64>() - 1.0).abs() < 1e-14);
        }
    }
}
