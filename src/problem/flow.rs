//! A maximum flow over the pairs that are allowed.

use std::collections::VecDeque;

use crate::geometry::Side;
use crate::platform::sort_by;

/// Points lighter than this are left out, and so is flow under `DUST`: both drown in rounding.
pub(super) const LIGHT: f64 = 1e-10;
const DUST: f64 = 1e-14;
const UNSEEN: u32 = u32::MAX;

/// A bipartite flow network. Nodes are the rows, then the columns.
pub(super) struct Network {
    rows: usize,
    /// Each node's neighbours, with the index of the pair in `flow`.
    edges: Vec<(u32, u32)>,
    /// Where each node's start.
    starts: Vec<usize>,
    flow: Vec<f64>,
    /// The weight that a node has yet to send or receive.
    spare: Vec<f64>,
}

impl Network {
    /// `partners` gives the columns that a row may send to.
    pub fn new<Columns: Iterator<Item = usize> + Clone>(
        partners: &impl Fn(usize) -> Columns,
        [a, b]: [&[f64]; 2],
    ) -> Self {
        let rows = (0..a.len()).filter(|&i| a[i] > LIGHT);
        let pairs =
            rows.flat_map(|i| partners(i).filter(|&j| b[j] > LIGHT).map(move |j| [i, a.len() + j]));
        let mut starts = vec![0; a.len() + b.len() + 2];
        pairs.clone().flatten().for_each(|node| starts[node + 2] += 1);
        for node in 2..starts.len() {
            starts[node] += starts[node - 1];
        }
        let mut edges = vec![(0, 0); starts.pop().unwrap_or(0)];
        for (pair, [row, column]) in pairs.enumerate() {
            for (node, next) in [(row, column), (column, row)] {
                edges[starts[node + 1]] = (next as u32, pair as u32);
                starts[node + 1] += 1;
            }
        }
        let spare =
            a.iter().chain(b).map(|&weight| if weight > LIGHT { weight } else { 0.0 }).collect();
        let mut network =
            Self { rows: a.len(), flow: vec![0.0; edges.len() / 2], edges, starts, spare };
        network.saturate();
        network
    }

    fn edges(&self, node: usize) -> &[(u32, u32)] {
        &self.edges[self.starts[node]..self.starts[node + 1]]
    }

    fn nodes(&self, side: Side) -> std::ops::Range<usize> {
        [0..self.rows, self.rows..self.spare.len()][side].clone()
    }

    /// The weight that neither side can place.
    pub fn deficit(&self) -> f64 {
        let [a, b] = Side::BOTH.map(|side| {
            self.spare[self.nodes(side)].iter().filter(|&&spare| spare > DUST).sum::<f64>()
        });
        a.min(b)
    }

    /// Points of `side` that have more weight than all the points that they can reach, and those.
    /// Both are by their side.
    pub fn bottleneck(&self, side: Side) -> [Vec<usize>; 2] {
        let roots = self.nodes(side).filter(|&node| self.spare[node] > DUST);
        let mut reached =
            self.search(roots, side == Side::Source, &mut vec![UNSEEN; self.spare.len()]);
        sort_by(&mut reached, Ord::cmp);
        let columns = reached.split_off(reached.partition_point(|&node| node < self.rows));
        [reached, columns.into_iter().map(|node| node - self.rows).collect()]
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
            for &(next, pair) in self.edges(node) {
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
            let mut levels = vec![UNSEEN; self.spare.len()];
            self.search((0..self.rows).filter(|&i| self.spare[i] > DUST), true, &mut levels);
            let mut cursors = vec![0; self.spare.len()];
            let mut moved = false;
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
        let mut path = Vec::new();
        let mut node = row;
        while node < self.rows || self.spare[node] <= DUST {
            match self.edges(node).get(cursors[node]) {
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

    /// Numbers each side's points by their strongly connected component, so that allowed pairs
    /// never lead from a row to a column of a lower number. Flow can be rerouted through a pair just
    /// if both its ends have the same. Flow that only evens out rounding counts as none.
    pub fn components(mut self) -> [Vec<u32>; 2] {
        let weight = |node: usize| {
            self.spare[node]
                + self.edges(node).iter().map(|&(_, pair)| self.flow[pair as usize]).sum::<f64>()
        };
        let weights: Vec<f64> = (0..self.spare.len()).map(weight).collect();
        for row in 0..self.rows {
            for &(column, pair) in &self.edges[self.starts[row]..self.starts[row + 1]] {
                if self.flow[pair as usize] < 1e-9 * weights[row].min(weights[column as usize]) {
                    self.flow[pair as usize] = 0.0;
                }
            }
        }
        // Kosaraju's algorithm.
        let mut levels = vec![UNSEEN; self.spare.len()];
        let mut numbers = vec![0; self.spare.len()];
        for (number, root) in (0..).zip(self.postorder().into_iter().rev()) {
            if levels[root] == UNSEEN {
                for node in self.search([root].into_iter(), false, &mut levels) {
                    numbers[node] = number;
                }
            }
        }
        let columns = numbers.split_off(self.rows);
        [numbers, columns]
    }

    /// The nodes in the order in which a depth-first search along open edges leaves them.
    fn postorder(&self) -> Vec<usize> {
        let mut is_seen = vec![false; self.spare.len()];
        let mut order = Vec::new();
        for root in 0..self.spare.len() {
            let is_new = !std::mem::replace(&mut is_seen[root], true);
            let mut path = Vec::from_iter(is_new.then(|| (root, self.edges(root).iter())));
            while let Some((node, edges)) = path.last_mut() {
                match edges.find(|&&(next, pair)| {
                    !is_seen[next as usize] && self.capacity(*node, pair) > DUST
                }) {
                    Some(&(next, _)) => {
                        is_seen[next as usize] = true;
                        path.push((next as usize, self.edges(next as usize).iter()));
                    }
                    None => order.extend(path.pop().map(|(node, _)| node)),
                }
            }
        }
        order
    }
}
