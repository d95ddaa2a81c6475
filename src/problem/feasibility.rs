//! What forbidden pairs leave possible.
//!
//! The marginal error cannot tell. It may fall to zero while the scalings run off to infinity, or
//! creep towards a floor for thousands of iterations. A maximum flow tells at once.

use std::collections::BTreeSet;

use super::flow::{LIGHT, Network};
use super::stats::ROUNDING;
use crate::error::{Result, require};
use crate::geometry::{Geometry, Side};
use crate::linalg::Matrix;
use crate::platform::sort_by;

/// The flow takes 24 bytes for each allowed pair. Only a kernel or a sparse matrix is worth more pairs than this.
const MOST_PAIRS: usize = 1 << 22;
/// How far under a⊗b, in nats, the potentials of a limit put the pairs that get no mass.
const VANISHED: f64 = 46.0;
const NO_PLAN: &str = "no plan has these marginals";

/// A pattern of forbidden pairs that leaves no plan which is positive on all the others.
#[derive(Debug)]
pub(crate) struct Pattern {
    /// The share of the mass that cannot be placed, and a sentence on where, if there is any.
    pub deficit: f64,
    pub blame: Option<String>,
    /// A sentence on the pairs that get no mass, if the plan exists only as a limit.
    pub vanishing: Option<String>,
    pub limit: Option<Limit>,
}

/// A plan that exists only as a limit: it meets the marginals, but some allowed pairs get no mass.
#[derive(Debug)]
pub(crate) struct Limit {
    pub(super) original: Geometry,
    /// Pairs between different ones get no mass. A point without weight has none.
    components: [Vec<Option<u32>>; 2],
}

/// Requires that every point with weight may go to some point with weight.
pub(crate) fn check_reachable(geometry: &Geometry, weights: [&[f64]; 2]) -> Result<()> {
    require_reached(weights, &reachable_weights(|i| partners(geometry, i), weights).1)
}

/// The same, given the weight that each point's pairs lead to.
pub(crate) fn require_reached(weights: [&[f64]; 2], reachable: &[Vec<f64>; 2]) -> Result<()> {
    for side in Side::BOTH {
        let stranded = weights[side]
            .iter()
            .zip(&reachable[side])
            .position(|(&own, &others)| own > 0.0 && others == 0.0);
        if let Some(i) = stranded {
            require!(
                false,
                "{} {i} has weight, but all its pairs are forbidden or lead to points without weight",
                ["row", "column"][side]
            );
        }
    }
    Ok(())
}

/// None if the pattern is no obstacle. The weights are each of total 1, and `total` is the user's.
pub(super) fn examine(geometry: &Geometry, weights: [&[f64]; 2], total: f64) -> Option<Pattern> {
    if is_mirrored(geometry, weights) {
        return None;
    }
    let network = flow_if_obstructed(geometry, &|i| partners(geometry, i), weights)?;
    // The flow leaves out very light points, and so the mass that they would take.
    let unseen: f64 = weights.into_iter().flatten().filter(|&&weight| weight <= LIGHT).sum();
    let deficit =
        Some(network.deficit() - unseen).filter(|&deficit| deficit > 1e-13).unwrap_or(0.0);
    let blame = (deficit > 0.0).then(|| format!("{NO_PLAN}: {}", blame(&network, weights, total)));
    let pattern = Pattern { deficit, blame, vanishing: None, limit: None };
    if deficit > ROUNDING {
        return Some(pattern);
    }
    let numbers = network.components();
    let components = Side::BOTH.map(|side| {
        numbers[side]
            .iter()
            .zip(weights[side])
            .map(|(&number, &weight)| (weight > LIGHT).then_some(number))
            .collect()
    });
    let limit = Limit { original: geometry.clone(), components };
    let pairs = (0..weights[0].len()).flat_map(|i| geometry.allowed(i).map(move |(j, _)| (i, j)));
    let mut vanishing = pairs.filter(|&(i, j)| limit.vanishes(i, j));
    let Some((i, j)) = vanishing.next() else {
        return (deficit > 0.0).then_some(pattern);
    };
    let others = match vanishing.count() {
        0 => String::new(),
        count => format!(" and on {count} more"),
    };
    let note = format!(
        "the plan exists only as a limit, so the scalings u and v are not finite: the weights leave \
         no mass on the allowed pair of row {i} and column {j}{others}"
    );
    // Pairs are left out only if the flow has seen every point, and has found each some mass.
    let [rows, columns] =
        limit.components.each_ref().map(|side| side.iter().flatten().collect::<BTreeSet<_>>());
    let is_exact = unseen == 0.0 && rows == columns;
    Some(Pattern { vanishing: Some(note), limit: is_exact.then_some(limit), ..pattern })
}

/// The maximum flow over some of a geometry's pairs. None if so few pairs are left out that they can
/// be no obstacle, or if the flow would take too much memory.
pub(super) fn flow_if_obstructed<Columns: Iterator<Item = usize> + Clone>(
    geometry: &Geometry,
    partners: &impl Fn(usize) -> Columns,
    weights: [&[f64]; 2],
) -> Option<Network> {
    let (pairs, reachable) = reachable_weights(partners, weights);
    let forbidden = reachable.map(|weights| 1.0 - weights.into_iter().fold(1.0, f64::min));
    // An obstacle is a block of forbidden pairs whose rows and columns weigh at least 1 together.
    let may_obstruct = forbidden[0] + forbidden[1] >= 1.0 - ROUNDING;
    let fits = pairs <= MOST_PAIRS || geometry.is_kernel() || geometry.sparse().is_some();
    (may_obstruct && fits).then(|| Network::new(partners, weights))
}

/// The columns of a row's allowed pairs.
pub(crate) fn partners(geometry: &Geometry, i: usize) -> impl Iterator<Item = usize> + Clone {
    geometry.allowed(i).map(|(j, _)| j)
}

/// Whether a symmetric problem lets each point keep its mass. Then any two can swap a little of it, so
/// every allowed pair can have some.
fn is_mirrored(geometry: &Geometry, [a, b]: [&[f64]; 2]) -> bool {
    let may_stay = |i: usize| a[i] == 0.0 || geometry.allowed(i).any(|(j, _)| j == i);
    geometry.ground().is_symmetric() && a == b && (0..a.len()).all(may_stay)
}

/// The number of pairs, and for each point the weight that its own lead to.
pub(crate) fn reachable_weights<Columns: Iterator<Item = usize>>(
    partners: impl Fn(usize) -> Columns,
    [a, b]: [&[f64]; 2],
) -> (usize, [Vec<f64>; 2]) {
    let mut pairs = 0;
    let [mut rows, mut columns] = [a, b].map(|weights| vec![0.0; weights.len()]);
    for (i, row) in rows.iter_mut().enumerate() {
        for j in partners(i) {
            pairs += 1;
            *row += b[j];
            columns[j] += a[i];
        }
    }
    (pairs, [rows, columns])
}

/// Why no plan has these weights as its marginals, or moves this mass within them.
pub(super) fn explain(geometry: &Geometry, weights: [&[f64]; 2], mass: Option<f64>) -> String {
    let totals = weights.map(|weights| weights.iter().sum::<f64>());
    let total = totals[0].min(totals[1]);
    let [a, b] =
        weights.map(|weights| weights.iter().map(|weight| weight / total).collect::<Vec<_>>());
    let network = Network::new(&|i| partners(geometry, i), [&a, &b]);
    let claim = match mass {
        Some(mass) => {
            let most = total * (1.0 - network.deficit()).max(0.0);
            format!("no plan moves a mass of {mass}, since at most {} can be moved", most as f32)
        }
        None => NO_PLAN.into(),
    };
    match network.deficit() > 0.0 {
        true => format!("{claim}: {}", blame(&network, [&a, &b], total)),
        false => format!("{claim}: the forbidden pairs leave no place for a very small part of it"),
    }
}

fn blame(network: &Network, weights: [&[f64]; 2], total: f64) -> String {
    let [by_rows, by_columns] = Side::BOTH.map(|side| network.bottleneck(side));
    let (side, points) = if by_rows.concat().len() <= by_columns.concat().len() {
        (Side::Source, by_rows)
    } else {
        (Side::Target, by_columns)
    };
    let [heavy, light] = [side, side.other()].map(|side| {
        let weight = total * points[side].iter().map(|&i| weights[side][i]).sum::<f64>();
        let mut names: Vec<_> = points[side].iter().take(8).map(usize::to_string).collect();
        names.extend(
            (points[side].len() > 8).then(|| format!("and {} more", points[side].len() - 8)),
        );
        let plural = if points[side].len() == 1 { "" } else { "s" };
        format!(
            "{}{plural} {} (weight {})",
            ["row", "column"][side],
            names.join(", "),
            weight as f32
        )
    });
    format!("the zeros or forbidden pairs link {heavy} only to {light}; they count from 0")
}

impl Limit {
    /// For an allowed pair.
    fn vanishes(&self, i: usize, j: usize) -> bool {
        self.components[0][i].zip(self.components[1][j]).is_some_and(|(a, b)| a != b)
    }

    /// The costs with the pairs that get no mass forbidden, which have a solution of the usual kind.
    pub(super) fn geometry(&self) -> Result<Geometry> {
        if let Some(dense) = self.original.dense() {
            let cost =
                |i, j| if self.vanishes(i, j) { f64::INFINITY } else { dense.costs.get(i, j) };
            return Geometry::cost_matrix(Matrix::from_fn(
                self.components[0].len(),
                self.components[1].len(),
                cost,
            ));
        }
        let entries = (0..self.components[0].len())
            .flat_map(|i| self.original.allowed(i).map(move |(j, cost)| (i, j, cost)));
        Geometry::sparse_costs(
            self.original.shape(),
            entries.filter(|&(i, j, _)| !self.vanishes(i, j)),
        )
    }

    /// Moves the components' potentials apart until they give that solution under the original costs
    /// too. They and the weights are the user's.
    pub fn approach(&self, [f, g]: &mut [Vec<f64>; 2], [a, b]: [&[f64]; 2], epsilon: f64) {
        let [of_rows, of_columns] = &self.components;
        let mut shifts = vec![0.0; f.len() + g.len()];
        let mut rows: Vec<_> =
            (0..f.len()).filter_map(|i| Some((of_rows[i]? as usize, i))).collect();
        sort_by(&mut rows, Ord::cmp);
        let margin = epsilon * (VANISHED + b.iter().sum::<f64>().ln());
        for &(own, i) in &rows {
            for (j, cost) in self.original.allowed(i).filter(|&(j, _)| self.vanishes(i, j)) {
                let Some(other) = of_columns[j].map(|number| number as usize) else { continue };
                shifts[other] = f64::max(shifts[other], shifts[own] + f[i] + g[j] - cost + margin);
            }
        }
        let mean =
            rows.iter().map(|&(own, i)| a[i] * shifts[own]).sum::<f64>() / a.iter().sum::<f64>();
        let shift = |component: &Option<u32>| {
            component.map_or(0.0, |number| shifts[number as usize] - mean)
        };
        for (f, component) in f.iter_mut().zip(of_rows) {
            *f += shift(component);
        }
        for (g, component) in g.iter_mut().zip(of_columns) {
            *g -= shift(component);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn note<const N: usize>(kernel: &[[f64; N]], a: &[f64], b: &[f64]) -> String {
        let pattern = examine(&Geometry::kernel(kernel).unwrap(), [a, b], 1.0);
        pattern.and_then(|pattern| pattern.blame.or(pattern.vanishing)).unwrap_or_default()
    }

    #[test]
    fn a_triangle_scales_only_if_its_corner_gets_mass() {
        let triangle = [[1.0, 1.0], [0.0, 1.0]];
        assert_eq!(note(&triangle, &[0.6, 0.4], &[0.5, 0.5]), "");
        assert!(note(&triangle, &[0.5, 0.5], &[0.5, 0.5]).ends_with("pair of row 0 and column 1"));
        assert!(
            note(&triangle, &[0.4999, 0.5001], &[0.5, 0.5])
                .contains("row 1 (weight 0.5001) only to column 1 (weight 0.5)")
        );
    }

    #[test]
    fn blocks_scale_if_each_balances() {
        let blocks = [[1.0, 1.0, 0.0], [1.0, 1.0, 0.0], [0.0, 0.0, 1.0]];
        assert_eq!(note(&blocks, &[0.1, 0.2, 0.7], &[0.15, 0.15, 0.7]), "");
        assert!(note(&blocks, &[0.1, 0.2, 0.7], &[0.15, 0.1501, 0.6999]).contains("link row 2 "));
        assert!(note(&blocks, &[0.1, 0.2, 0.7], &[0.1, 0.1, 0.8]).contains("link column 2 "));
    }

    #[test]
    fn a_light_column_is_no_limit() {
        let kernel = [[1.0, 1.0, 0.0], [0.0, 0.0, 1.0]];
        for light in [2e-10, 5e-11] {
            assert_eq!(note(&kernel, &[0.5, 0.5], &[0.5 - light, light, 0.5]), "");
        }
    }

    #[test]
    fn a_cycle_needs_rerouted_flow() {
        let cycle = [[1.0, 1.0, 0.0], [1.0, 0.0, 1.0], [0.0, 1.0, 1.0]];
        assert_eq!(note(&cycle, &[1.0 / 3.0; 3], &[1.0 / 3.0; 3]), "");
        assert_eq!(note(&cycle, &[0.4, 0.4, 0.2], &[0.4, 0.5, 0.1]), "");
        assert!(note(&cycle, &[0.5, 0.25, 0.25], &[0.25, 0.25, 0.5]).contains("only as a limit"));
    }
}
