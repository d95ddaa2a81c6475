//! The network simplex on a list of pairs that may grow, started from potentials.
//!
//! The textbook start puts a huge price on mass that is not placed, and so forgets any potentials. Here
//! that price starts at nothing and rises in steps, each of which is solved to its optimum. Most mass is
//! then placed while the trees are small and pivots are cheap, and the potentials move no further than
//! they have to.

use super::forest::Forest;
use super::search::Pair;

/// A reduced cost counts as negative below this share of the potentials' size.
const ROUNDING: f64 = 32.0 * f64::EPSILON;
/// A pivot takes the best of at least this many pairs.
const LEAST_BLOCK: f64 = 32.0;

pub(super) struct Simplex {
    pub forest: Forest,
    pub pairs: Vec<Pair>,
    pub pivots: u64,
    /// The pairs that were nearly tight when all were last looked at. Pivots are chosen among these.
    shortlist: Vec<Pair>,
    /// The first of them that the present pass has not come to.
    cursor: usize,
    /// The pairs that a pivot chooses among. It follows the nodes that pivots have lately visited, since a
    /// dear pivot is worth choosing well.
    block: f64,
    /// The reduced cost up to which a pair is nearly tight.
    margin: f64,
    /// The median size of a potential, to which the rounding of the small ones is proportional.
    scale: f64,
}

impl Simplex {
    pub fn new(masses: [&[i64]; 2], potentials: [&[f64]; 2], pairs: Vec<Pair>) -> Self {
        let forest = Forest::new(masses, potentials);
        let shortlist = Vec::new();
        let mut simplex = Self {
            forest,
            pairs,
            pivots: 0,
            shortlist,
            cursor: 0,
            block: 0.0,
            margin: 0.0,
            scale: 0.0,
        };
        simplex.refresh();
        simplex
    }

    /// What rounding may have done to a reduced cost that was computed with this potential.
    #[inline]
    pub fn rounding(&self, potential: f64) -> f64 {
        ROUNDING * (potential.abs() + self.scale)
    }

    /// Raises the price of mass that is not placed.
    pub fn raise(&mut self, step: f64) {
        self.margin = step / 4.0;
        self.scale = self.scale.max(step);
        self.forest.raise(step, 0.0);
    }

    /// Removes the rounding that pivots have left in the potentials, and centres them on 0.
    pub fn refresh(&mut self) {
        let [mut f, g] = self.forest.potentials();
        let level = median(&mut f);
        self.forest.raise(0.0, level);
        let sizes = f.iter().map(|f| (f - level).abs()).chain(g.iter().map(|g| (g + level).abs()));
        self.scale = median(&mut sizes.collect::<Vec<_>>());
    }

    /// Pivots until no pair has a negative reduced cost, and returns true, or until the forest's count of
    /// work has passed `limit`.
    pub fn optimize(&mut self, limit: u64) -> bool {
        loop {
            let is_new = self.shortlist.is_empty();
            if is_new {
                self.select();
            }
            let before = self.pivots;
            while self.cursor < self.shortlist.len() {
                self.try_block();
                if self.forest.work > limit && self.pivots > before {
                    return false;
                }
            }
            self.cursor = 0;
            if self.pivots == before {
                self.shortlist.clear();
            }
            if self.pivots == before && is_new {
                return true;
            }
        }
    }

    /// Whether a pair's reduced cost is negative beyond rounding.
    pub fn is_negative(&self, pair: &Pair) -> bool {
        self.entering(&[*pair]).is_some()
    }

    /// Pivots on the best of the shortlist's next pairs, if any will do.
    fn try_block(&mut self) {
        let start = self.cursor;
        self.cursor = self.shortlist.len().min(start + self.block.max(LEAST_BLOCK) as usize);
        self.forest.work += (self.cursor - start) as u64 / 2;
        if let Some(pair) = self.entering(&self.shortlist[start..self.cursor]) {
            let before = self.forest.work;
            self.forest.pivot(pair.row, pair.column, pair.cost);
            self.block += ((self.forest.work - before) as f64 - self.block) / 32.0;
            self.pivots += 1;
        }
    }

    /// Fills the shortlist. Its loop has no branch, since no processor could predict one.
    fn select(&mut self) {
        for pairs in self.pairs.chunks(256) {
            let mut len = self.shortlist.len();
            self.shortlist.extend_from_slice(pairs);
            for pair in pairs {
                let [f, g] = self.forest.potentials_of(pair.row, pair.column);
                self.shortlist[len] = *pair;
                len += usize::from(pair.cost - f - g < self.margin);
            }
            self.shortlist.truncate(len);
        }
        self.forest.work += self.pairs.len() as u64;
    }

    /// The pair with the most negative reduced cost, rounding aside.
    #[inline]
    fn entering(&self, pairs: &[Pair]) -> Option<Pair> {
        let mut best = None;
        let mut least = -2.0 * self.rounding(0.0);
        for pair in pairs {
            let [f, g] = self.forest.potentials_of(pair.row, pair.column);
            let reduced = pair.cost - f - g;
            if reduced < least && reduced < -(self.rounding(f) + self.rounding(g)) {
                best = Some(*pair);
                least = reduced;
            }
        }
        best
    }
}

/// It reorders the values, of which there must be some.
pub(super) fn median(values: &mut [f64]) -> f64 {
    *values.select_nth_unstable_by(values.len() / 2, f64::total_cmp).1
}
