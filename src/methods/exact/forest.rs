//! The basis of the network simplex: a forest of pairs, with their flows and the potentials that make
//! them tight.
//!
//! Nodes are the rows, and then the columns. Every tree hangs from one artificial root, by an arc that
//! carries what its top node has yet to send or to receive. Flow runs from rows to columns, so a row's
//! arc points to its parent and a column's away from it. A column's arc always carries some flow, which
//! makes the basis *strongly feasible* (Cunningham, 1976): degenerate pivots cannot cycle.

use super::masses::Flow;

/// What a walk over a subtree reads and writes.
#[derive(Clone, Copy)]
struct Node {
    /// f for a row, and −g for a column.
    potential: f64,
    depth: u32,
    /// The next node in preorder. The last one's is the root.
    next: u32,
}

/// The arc between a node and its parent.
#[derive(Clone, Copy)]
struct Link {
    flow: i64,
    parent: u32,
    /// The node before this one in preorder.
    previous: u32,
}

pub(super) struct Forest {
    rows: usize,
    nodes: Vec<Node>,
    links: Vec<Link>,
    /// The cost of each link.
    costs: Vec<f64>,
    /// The nodes that pivots have visited.
    pub work: u64,
}

impl Forest {
    /// Each node is a tree of its own, and no mass is placed. All masses must be positive.
    pub fn new(masses: [&[i64]; 2], [f, g]: [&[f64]; 2]) -> Self {
        let root = (f.len() + g.len()) as u32;
        let potentials = f.iter().copied().chain(g.iter().map(|g| -g));
        let mut nodes: Vec<_> = potentials
            .zip(1..)
            .map(|(potential, next)| Node { potential, depth: 1, next })
            .collect();
        nodes.push(Node { potential: 0.0, depth: 0, next: 0 });
        let flows = masses.into_iter().flatten().chain([&0]);
        let previous = [root].into_iter().chain(0..);
        let links =
            flows.zip(previous).map(|(&flow, previous)| Link { flow, parent: root, previous });
        Self {
            rows: f.len(),
            costs: vec![0.0; nodes.len()],
            nodes,
            links: links.collect(),
            work: 0,
        }
    }

    fn root(&self) -> usize {
        self.nodes.len() - 1
    }

    /// fᵢ and gⱼ.
    #[inline]
    pub fn potentials_of(&self, row: u32, column: u32) -> [f64; 2] {
        [self.nodes[row as usize].potential, -self.nodes[self.rows + column as usize].potential]
    }

    pub fn potentials(&self) -> [Vec<f64>; 2] {
        let (rows, columns) = self.nodes[..self.root()].split_at(self.rows);
        [
            rows.iter().map(|node| node.potential).collect(),
            columns.iter().map(|node| -node.potential).collect(),
        ]
    }

    /// The pairs that carry flow.
    pub fn flows(&self) -> impl Iterator<Item = Flow> {
        let links = self.links.iter().enumerate();
        links.filter(|(_, link)| link.flow > 0 && link.parent as usize != self.root()).map(
            |(node, link)| {
                let parent = link.parent as usize;
                (node.min(parent), node.max(parent) - self.rows, link.flow)
            },
        )
    }

    /// The rows that have mass left to send and the columns that have room left, with how much.
    pub fn unplaced(&self) -> [Vec<(usize, i64)>; 2] {
        let (rows, columns) = self.links[..self.root()].split_at(self.rows);
        [rows, columns].map(|links| {
            let tops =
                links.iter().enumerate().filter(|(_, link)| link.parent as usize == self.root());
            tops.map(|(i, link)| (i, link.flow)).filter(|&(_, flow)| flow > 0).collect()
        })
    }

    /// For each row and each column, whether it is in a tree that has room left.
    pub fn has_room(&self) -> [Vec<bool>; 2] {
        let mut has_room = vec![false; self.root()];
        let mut node = self.nodes[self.root()].next as usize;
        while node != self.root() {
            let parent = self.links[node].parent as usize;
            has_room[node] = has_room.get(parent).copied().unwrap_or(node >= self.rows);
            node = self.nodes[node].next as usize;
        }
        let columns = has_room.split_off(self.rows);
        [has_room, columns]
    }

    /// Raises g and lowers f by `step` in each tree that has room left, which makes its columns more
    /// attractive to all other rows. It also computes every potential anew from the top of its tree, less
    /// `level`, so that rounding does not add up.
    pub fn raise(&mut self, step: f64, level: f64) {
        let root = self.root();
        let mut node = self.nodes[root].next as usize;
        while node != root {
            let parent = self.links[node].parent;
            let above = self.nodes[parent as usize].potential;
            self.nodes[node].potential = match (parent as usize == root, node < self.rows) {
                (true, true) => self.nodes[node].potential - level,
                (true, false) => self.nodes[node].potential - level - step,
                (false, true) => above + self.costs[node],
                (false, false) => above - self.costs[node],
            };
            node = self.nodes[node].next as usize;
        }
        self.work += root as u64;
    }

    /// Brings in a pair whose reduced cost is negative, and sends as much as can go round its cycle.
    pub fn pivot(&mut self, row: u32, column: u32, cost: f64) {
        let [f, g] = self.potentials_of(row, column);
        let [row, column] = [row as usize, self.rows + column as usize];

        // Of the arcs that run dry first, the last one leaves, going round from the cycle's top by way of
        // the row to the column.
        let [mut from_row, mut from_column] = [row, column];
        let [mut row_limit, mut column_limit] = [(i64::MAX, row), (i64::MAX, column)];
        while from_row != from_column && row_limit.0 > 0 {
            self.work += 1;
            if self.nodes[from_row].depth >= self.nodes[from_column].depth {
                let Link { flow, parent, .. } = self.links[from_row];
                if from_row < self.rows && flow < row_limit.0 {
                    row_limit = (flow, from_row);
                }
                from_row = parent as usize;
            } else {
                let Link { flow, parent, .. } = self.links[from_column];
                if from_column >= self.rows && flow <= column_limit.0 {
                    column_limit = (flow, from_column);
                }
                from_column = parent as usize;
            }
        }
        let flow = row_limit.0.min(column_limit.0);
        if flow > 0 {
            self.send(row, from_row, -flow);
            self.send(column, from_row, flow);
        }
        let reduced = cost - f - g;
        if column_limit.0 == flow {
            self.regraft(column_limit.1, column, row, (flow, cost), -reduced);
        } else {
            self.regraft(row_limit.1, row, column, (flow, cost), reduced);
        }
    }

    /// Sends flow from a node up to its ancestor.
    fn send(&mut self, mut node: usize, ancestor: usize, flow: i64) {
        while node != ancestor {
            let link = &mut self.links[node];
            link.flow += if node < self.rows { flow } else { -flow };
            node = link.parent as usize;
        }
    }

    /// Cuts off the subtree of `top`, and hangs it from `parent` by its node `first`, with this flow and
    /// cost. The path from `first` to `top` is reversed, and all the subtree's potentials shift.
    fn regraft(&mut self, top: usize, first: usize, parent: usize, link: (i64, f64), shift: f64) {
        let (mut flow, mut cost) = link;
        let before = self.links[top].previous as usize;
        let [mut node, mut parent] = [first, parent];
        let anchor = parent;
        // The new preorder has each node of the path, followed by those of its descendants that are not
        // under the last such node. In the old order that one's are a run, which ends before `after`.
        let mut tail = None;
        let mut after = self.nodes[first].next as usize;
        loop {
            let depth = self.nodes[node].depth;
            let change = (self.nodes[parent].depth + 1).wrapping_sub(depth);
            let mut last = node;
            self.shift(node, shift, change);
            if let Some(tail) = tail {
                while self.nodes[last].next as usize != parent {
                    last = self.nodes[last].next as usize;
                    self.shift(last, shift, change);
                }
                self.join(tail, node);
            }
            if self.nodes[after].depth > depth {
                self.join(last, after);
                while self.nodes[after].depth > depth {
                    self.shift(after, shift, change);
                    last = after;
                    after = self.nodes[after].next as usize;
                }
            }
            tail = Some(last);

            let link = &mut self.links[node];
            let above = std::mem::replace(&mut link.parent, parent as u32) as usize;
            std::mem::swap(&mut link.flow, &mut flow);
            std::mem::swap(&mut self.costs[node], &mut cost);
            if node == top {
                self.join(before, after);
                self.join(last, self.nodes[anchor].next as usize);
                self.join(anchor, first);
                return;
            }
            [node, parent] = [above, node];
        }
    }

    #[inline(always)]
    fn shift(&mut self, node: usize, potential: f64, depth: u32) {
        let node = &mut self.nodes[node];
        node.potential += potential;
        node.depth = node.depth.wrapping_add(depth);
        self.work += 1;
    }

    /// Makes two nodes neighbours in preorder.
    #[inline(always)]
    fn join(&mut self, first: usize, second: usize) {
        self.nodes[first].next = second as u32;
        self.links[second].previous = first as u32;
    }
}
