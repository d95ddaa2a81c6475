//! What forbidden pairs leave possible.

use std::collections::VecDeque;

use super::stats::ROUNDING;
use crate::error::{Result, require};
use crate::geometry::Side;
use crate::linalg::Matrix;

/// Requires that every point with weight may go to some point with weight.
pub(crate) fn check_reachable(costs: &Matrix, weights: [&[f64]; 2]) -> Result<()> {
    for side in Side::BOTH {
        for (i, &weight) in weights[side].iter().enumerate() {
            let allowed = |(j, &other): (usize, &f64)| {
                other > 0.0 && costs[side.pair(i, j).into()].is_finite()
            };
            require!(
                weight == 0.0 || weights[side.other()].iter().enumerate().any(allowed),
                "{} {i} has weight, but all its pairs are forbidden or lead to points without weight",
                ["row", "column"][side]
            );
        }
    }
    Ok(())
}

/// Whether some plan with these marginals, each of total 1, is positive on exactly the allowed
/// pairs. Scalings of a kernel exist just then.
///
/// The marginal error cannot tell: without such a plan it may still fall to zero, while the
/// scalings run off to infinity. So this finds a maximum flow. The plan exists if the flow moves
/// all the mass, and every allowed pair lies on a cycle along which flow can be rerouted.
pub(crate) fn has_scaling(costs: &Matrix, weights: [&[f64]; 2]) -> bool {
    let mut network = Network::new(costs, weights);
    network.saturate();
    network.spare[..costs.rows()].iter().sum::<f64>() <= ROUNDING && network.is_reversible()
}

/// Points lighter than this are left out, and so is flow under `DUST`: both drown in rounding.
const LIGHT: f64 = 1e-10;
const DUST: f64 = 1e-14;
const UNSEEN: u32 = u32::MAX;

/// A bipartite flow network. Nodes are the rows, then the columns.
struct Network {
    rows: usize,
    /// Each node's neighbours, with the index of the pair in `flow`.
    edges: Vec<Vec<(u32, u32)>>,
    flow: Vec<f64>,
    /// The weight that a node has yet to send or receive.
    spare: Vec<f64>,
}

impl Network {
    fn new(costs: &Matrix, [a, b]: [&[f64]; 2]) -> Self {
        let (mut edges, mut pairs) = (vec![Vec::new(); a.len() + b.len()], 0);
        for i in (0..a.len()).filter(|&i| a[i] > LIGHT) {
            for j in (0..b.len()).filter(|&j| b[j] > LIGHT && costs[(i, j)].is_finite()) {
                edges[i].push(((a.len() + j) as u32, pairs));
                edges[a.len() + j].push((i as u32, pairs));
                pairs += 1;
            }
        }
        Self { rows: a.len(), edges, flow: vec![0.0; pairs as usize], spare: [a, b].concat() }
    }

    /// How much more can go from `node` along a pair: a row can always send, and a column can
    /// give back what it got.
    fn capacity(&self, node: usize, pair: u32) -> f64 {
        if node < self.rows { f64::INFINITY } else { self.flow[pair as usize] }
    }

    /// Writes the distance from `roots` of every unseen node that can be reached, along open edges
    /// or against them, and returns those nodes.
    fn search(
        &self,
        roots: impl Iterator<Item = usize>,
        forward: bool,
        levels: &mut [u32],
    ) -> Vec<usize> {
        let mut queue: VecDeque<usize> = roots.inspect(|&root| levels[root] = 0).collect();
        let mut reached = Vec::new();
        while let Some(node) = queue.pop_front() {
            reached.push(node);
            for &(next, pair) in &self.edges[node] {
                let next = next as usize;
                if levels[next] == UNSEEN
                    && self.capacity(if forward { node } else { next }, pair) > DUST
                {
                    levels[next] = levels[node] + 1;
                    queue.push_back(next);
                }
            }
        }
        reached
    }

    /// Dinic's algorithm.
    fn saturate(&mut self) {
        loop {
            let mut levels = vec![UNSEEN; self.edges.len()];
            self.search((0..self.rows).filter(|&i| self.spare[i] > DUST), true, &mut levels);
            let (mut cursors, mut moved) = (vec![0; self.edges.len()], false);
            for row in 0..self.rows {
                while self.spare[row] > DUST && self.augment(row, &levels, &mut cursors) {
                    moved = true;
                }
            }
            if !moved {
                return;
            }
        }
    }

    /// Sends flow from `row` along one path of rising level, if any ends at a column with room.
    fn augment(&mut self, row: usize, levels: &[u32], cursors: &mut [usize]) -> bool {
        let (mut path, mut node) = (Vec::new(), row);
        while node < self.rows || self.spare[node] <= DUST {
            match self.edges[node].get(cursors[node]) {
                Some(&(next, pair))
                    if levels[next as usize] == levels[node] + 1
                        && self.capacity(node, pair) > DUST =>
                {
                    path.push((node, pair));
                    node = next as usize;
                }
                Some(_) => cursors[node] += 1,
                None => {
                    let Some((previous, _)) = path.pop() else { return false };
                    node = previous;
                    cursors[node] += 1;
                }
            }
        }
        let capacities = path.iter().map(|&(from, pair)| self.capacity(from, pair));
        let amount = capacities.fold(self.spare[row].min(self.spare[node]), f64::min);
        for (from, pair) in path {
            self.flow[pair as usize] += if from < self.rows { amount } else { -amount };
        }
        self.spare[row] -= amount;
        self.spare[node] -= amount;
        true
    }

    /// Whether every part of the network that hangs together is strongly connected. Flow that
    /// only evens out rounding between the weights counts as none.
    fn is_reversible(&mut self) -> bool {
        for (node, edges) in self.edges.iter().enumerate().take(self.rows) {
            let sent: f64 = edges.iter().map(|&(_, pair)| self.flow[pair as usize]).sum();
            for &(_, pair) in edges {
                if self.flow[pair as usize] < 1e-9 * (sent + self.spare[node]) {
                    self.flow[pair as usize] = 0.0;
                }
            }
        }
        let [mut ahead, mut behind] = [(); 2].map(|()| vec![UNSEEN; self.edges.len()]);
        (0..self.rows).all(|root| {
            if ahead[root] != UNSEEN {
                return true;
            }
            let reached = self.search([root].into_iter(), true, &mut ahead);
            let reaching = self.search([root].into_iter(), false, &mut behind);
            reached.len() == reaching.len() && reached.iter().all(|&node| behind[node] != UNSEEN)
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn scalable<const N: usize>(pattern: &[[f64; N]], a: &[f64], b: &[f64]) -> bool {
        let costs = Matrix::from_fn(pattern.len(), N, |i, j| -pattern[i][j].ln());
        has_scaling(&costs, [a, b])
    }

    #[test]
    fn a_triangle_scales_only_if_its_corner_gets_mass() {
        let triangle = [[1.0, 1.0], [0.0, 1.0]];
        assert!(scalable(&triangle, &[0.6, 0.4], &[0.5, 0.5]));
        assert!(!scalable(&triangle, &[0.5, 0.5], &[0.5, 0.5]));
        assert!(!scalable(&triangle, &[0.4999, 0.5001], &[0.5, 0.5]));
    }

    #[test]
    fn blocks_scale_if_each_balances() {
        let blocks = [[1.0, 1.0, 0.0], [1.0, 1.0, 0.0], [0.0, 0.0, 1.0]];
        assert!(scalable(&blocks, &[0.1, 0.2, 0.7], &[0.15, 0.15, 0.7]));
        assert!(!scalable(&blocks, &[0.1, 0.2, 0.7], &[0.15, 0.1501, 0.6999]));
    }

    #[test]
    fn a_cycle_needs_rerouted_flow() {
        let cycle = [[1.0, 1.0, 0.0], [1.0, 0.0, 1.0], [0.0, 1.0, 1.0]];
        assert!(scalable(&cycle, &[1.0 / 3.0; 3], &[1.0 / 3.0; 3]));
        assert!(scalable(&cycle, &[0.4, 0.4, 0.2], &[0.4, 0.5, 0.1]));
        assert!(!scalable(&cycle, &[0.5, 0.25, 0.25], &[0.25, 0.25, 0.5]));
    }
}
