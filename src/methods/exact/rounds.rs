//! Solves on a few pairs for each point, and adds the pairs that the potentials then call for.

use super::instance::Instance;
use super::masses::Masses;
use super::search::{Costs, Pair, Wanted};
use super::simplex::{Simplex, median};
use crate::geometry::Side;
use crate::tune;

pub(super) struct Start {
    pub g: Vec<f64>,
    pub cap: f64,
    pub tie: f64,
}

pub(super) struct Rounds {
    pub costs: Costs,
    pub masses: Masses,
    pub simplex: Simplex,
    shape: [usize; 2],
    step: f64,
    horizon: f64,
    tie: f64,
    pub spread: f64,
    pub passes: u32,
    pub search_time: f64,
}

impl Rounds {
    pub fn new(instance: &Instance, start: Start) -> Self {
        let t = crate::cpu();
        let shape @ [m, n] = instance.shape();
        let costs = instance.costs();
        let masses = Masses::new(&instance.weights, instance.mass);
        let Start { mut g, cap, tie } = start;
        let count = tune!("k", 8.0) as usize;
        let wanted = Wanted { side: Side::Source, potential: &g, ceilings: None, count: count * n.div_ceil(m).min(1), tie, salt: 0 };
        let mut pairs = costs.partners(wanted);
        let mut f = vec![0.0; m];
        let mut spreads = Vec::with_capacity(m);
        for partners in pairs.chunk_by(|a, b| a.row == b.row) {
            let value = |pair: &Pair| pair.cost - g[pair.column as usize];
            f[partners[0].row as usize] = value(&partners[0]).min(cap);
            let spread = value(&partners[partners.len() - 1]) - value(&partners[0]);
            spreads.extend((spread > 1e-9 * (partners[0].cost.abs() + value(&partners[0]).abs())).then_some(spread));
        }
        let spread = if spreads.is_empty() { 1.0 } else { median(&mut spreads) };
        let count = tune!("kc", 0.0) as usize;
        if count > 0 {
            let more = costs.partners(Wanted { side: Side::Target, potential: &f, count, ..wanted });
            if tune!("tight", 1.0) > 0.0 {
            for partners in more.chunk_by(|a, b| a.column == b.column) {
                g[partners[0].column as usize] = partners[0].cost - f[partners[0].row as usize];
            }}
            pairs.extend(more);
            pairs.sort_unstable_by_key(|pair| (pair.row, pair.column));
            pairs.dedup_by_key(|pair| (pair.row, pair.column));
        }
        let largest = |values: &[f64]| values.iter().copied().fold(f64::MIN, f64::max);
        let caps = [largest(&f), largest(&g)];
        if masses.units[0].len() > m {
            f.push(-caps[1]);
            pairs.extend((0..n as u32).map(|column| Pair { row: m as u32, column, cost: 0.0 }));
        }
        if masses.units[1].len() > n {
            g.push(-caps[0]);
            pairs.extend((0..m as u32).map(|row| Pair { row, column: n as u32, cost: 0.0 }));
        }
        let mut simplex = Simplex::new([&masses.units[0], &masses.units[1]], [&f, &g], pairs);
        simplex.refresh();
        let step = spread * tune!("step", 0.0625);
        Self { costs, masses, simplex, shape, step, horizon: spread * tune!("horizon", 1.0), passes: 1, spread, tie, search_time: crate::cpu() - t }
    }

    pub fn run(&mut self) {
        let [m, n] = self.shape;
        loop {
            let t = crate::cpu();
            let mut room = self.simplex.forest.raise(0.0, 0.0);
            while self.step <= self.horizon && room > self.masses.dust {
                room = self.simplex.raise(self.step);
                self.step *= tune!("growth", 2.0);
                self.simplex.optimize(u64::MAX);
                if tune!("v", 0.0) > 1.0 { eprintln!("    step {:.3} roots {} pivots {} work {} scans {} short {}", self.step / self.spread, self.simplex.forest.unplaced()[1].len(), self.simplex.pivots, self.simplex.forest.work, self.simplex.scans, self.simplex.short); }
            }
            self.simplex.refresh();
            self.simplex.optimize(u64::MAX);
            let room = self.simplex.forest.raise(0.0, 0.0);
            let t1 = crate::cpu();
            let [f, g] = self.simplex.forest.potentials();
            let ceilings: Vec<f64> = f.iter().map(|&f| f - 2.0 * self.simplex.rounding(f)).collect();
            let wanted = Wanted { side: Side::Source, potential: &g[..n], ceilings: Some(&ceilings[..m]), count: tune!("kp", 4.0) as usize, tie: self.tie, salt: self.passes.into() };
            let cg: Vec<f64> = g.iter().map(|&f| f - 2.0 * self.simplex.rounding(f)).collect();
            let wanted = if tune!("alt", 1.0) > 0.0 && self.passes % 2 == 0 { Wanted { side: Side::Target, potential: &f[..m], ceilings: Some(&cg[..n]), ..wanted } } else { wanted };
            let mut pairs = self.costs.partners(wanted);
            pairs.retain(|pair| self.simplex.is_negative(pair));
            if pairs.len() as f64 > tune!("both", 1e9) * m as f64 {
                let ceilings: Vec<f64> = g.iter().map(|&f| f - 2.0 * self.simplex.rounding(f)).collect();
                pairs.extend(self.costs.partners(Wanted { side: Side::Target, potential: &f[..m], ceilings: Some(&ceilings[..n]), ..wanted }));
                pairs.sort_unstable_by_key(|pair| (pair.row, pair.column));
                pairs.dedup_by_key(|pair| (pair.row, pair.column));
            }
            self.passes += 1;
            let t2 = crate::cpu();
            self.search_time += t2 - t1;
            if pairs.is_empty() && room <= self.masses.dust {
                return;
            }
            self.simplex.add(&pairs);
            self.simplex.optimize(u64::MAX);
            if tune!("v", 0.0) > 0.0 { eprintln!("  pass: room {:.2e} added {} pivots {} work {} simplex {:.4}+{:.4} search {:.4}", room as f64 / self.masses.total as f64, pairs.len(), self.simplex.pivots, self.simplex.forest.work, t1 - t, crate::cpu() - t2, t2 - t1); }
            if (pairs.len() as f64) < tune!("hold", 1e9) * m as f64 { self.horizon *= tune!("hgrowth", 4.0); }
        }
    }
}
