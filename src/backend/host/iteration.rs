//! One problem's iteration on the host.

use std::sync::Arc;

use super::step::{PARALLEL_POINTS, Points, Step};
use super::{Kernel, Usage};
use crate::geometry::Side;
use crate::peers::Peers;
use crate::platform::threads;
use crate::problem::{NormalizedProblem, scale};
use crate::protocol::{
    Arithmetic, Burst, Evaluation, Measurement, Mode, Quantity, Query, Readout, Sums, Vectors,
};

pub(crate) struct Iteration {
    /// The processes that have the source's other rows, if these are only some. The kernel's sums over
    /// the columns then include their rows.
    pub peers: Option<Arc<dyn Peers>>,
    problem: NormalizedProblem,
    kernel: Box<dyn Kernel>,
    symmetric: bool,
    epsilon: f64,
    log_weights: [Vec<f64>; 2],
    potentials: [Vec<f64>; 2],
    /// T(g) and T′(f).
    exact: [Vec<f64>; 2],
    next_f: Vec<f64>,
    /// T′(next_f), if `ahead`.
    next_exact: Vec<f64>,
    ahead: bool,
    /// The saved g.
    saved_g: Vec<f64>,
    /// f and T′(f) after a burst's first iteration.
    snapshots: [Vec<f64>; 2],
    scores: [Vec<f64>; 2],
}

impl Iteration {
    pub fn new(problem: &NormalizedProblem, mode: Mode, kernel: Box<dyn Kernel>) -> Self {
        let zeros = |side| vec![0.0; problem.len(side)];
        Self {
            peers: None,
            problem: problem.clone(),
            kernel,
            symmetric: mode.symmetric,
            epsilon: problem.stats.epsilon,
            log_weights: problem.log_weights(),
            potentials: Side::BOTH.map(zeros),
            exact: Side::BOTH.map(zeros),
            next_f: zeros(Side::Source),
            next_exact: zeros(Side::Target),
            ahead: false,
            saved_g: zeros(Side::Target),
            snapshots: Side::BOTH.map(zeros),
            scores: Side::BOTH.map(zeros),
        }
    }

    pub fn into_kernel(self) -> Box<dyn Kernel> {
        self.kernel
    }

    pub fn work(&self) -> f64 {
        self.problem.work()
    }

    pub fn usage(&self) -> Usage {
        self.kernel.usage()
    }

    pub fn set(&mut self, potentials: &[Vec<f64>; 2]) {
        self.potentials.clone_from(potentials);
    }

    pub fn read(&mut self, query: &Query) -> Readout {
        let mut readout = Readout::default();
        if let Some((side, quantity)) = &query.average {
            self.score(side.other(), false);
            readout.averages =
                self.kernel.averages(*side, self.epsilon, &self.scores[side.other()], quantity);
        }
        if let Some((_, Quantity::Cost)) = query.average {
            let weights = &self.problem.weights[1];
            let g = &self.potentials[1];
            let moment = |j: usize| {
                let potential = self.problem.geometry.offset(Side::Target, j) + self.epsilon * g[j];
                scale(weights[j], g[j] - self.exact[1][j]) * potential
            };
            readout.target_moment = (0..g.len()).map(moment).sum();
        }
        match query.vectors {
            Some(Vectors::Potentials) => readout.vectors = self.potentials.clone(),
            Some(Vectors::Scores) => {
                for side in Side::BOTH {
                    self.score(side, false);
                }
                readout.vectors = self.scores.clone();
            }
            None => {}
        }
        readout
    }

    pub fn evaluate(&mut self, burst: &Burst, g: Option<&[f64]>) -> (Measurement, Evaluation) {
        let steps = self.begin(burst);
        if let Some(g) = g {
            self.potentials[1].copy_from_slice(g);
        }
        self.row_step(Step {
            omega: burst.restart.map_or(1.0, |restart| restart.omega),
            ..steps[0]
        });
        self.commit_rows();
        self.snapshot();
        let mut measurement = self.measurement(1, steps);
        self.describe(steps, &mut measurement);
        (
            measurement,
            Evaluation { potentials: self.potentials.clone(), exact: self.exact[1].clone() },
        )
    }

    pub fn run_burst(&mut self, burst: &Burst) -> Measurement {
        let steps = self.begin(burst);
        if let Some(restart) = &burst.restart {
            self.row_step(Step { omega: restart.omega, ..steps[0] });
        } else if burst.shift != [0.0; 2] {
            for f in self.next_f.iter_mut() {
                *f += burst.shift[0];
            }
            for exact in self.next_exact.iter_mut() {
                *exact -= burst.shift[0];
            }
            for g in self.potentials[1].iter_mut() {
                *g += burst.shift[1];
            }
        }

        let mut done = 0;
        loop {
            self.column_step(steps[1]);
            self.row_step(steps[0]);
            if self.symmetric {
                let [rows, columns] = &mut self.exact;
                columns.copy_from_slice(rows);
            }
            if done == 0 {
                self.snapshot();
            }
            done += 1;
            let mut measurement = self.measurement(done, steps);
            if done == burst.iterations || measurement.error() < burst.target {
                self.describe(steps, &mut measurement);
                return measurement;
            }
        }
    }

    /// Saves and moves the potentials as the burst says, and returns each side's rule.
    fn begin(&mut self, burst: &Burst) -> [Step; 2] {
        if burst.restart.is_some() || burst.saves {
            let (keep, previous) =
                burst.restart.map_or((1.0, 0.0), |restart| (restart.keep, restart.previous));
            self.epsilon = burst.restart.map_or(self.epsilon, |restart| restart.epsilon);
            for f in self.potentials[0].iter_mut() {
                *f *= keep;
            }
            for (g, saved) in self.potentials[1].iter_mut().zip(&mut self.saved_g) {
                (*g, *saved) =
                    (keep * *g + previous * *saved, if burst.saves { *g } else { *saved });
            }
        }
        Side::BOTH.map(|side| {
            let kappa = self.epsilon / self.problem.stats.rho[side];
            let Burst { omega, safeguard, bias, .. } = *burst;
            Step { omega, safeguard, kappa, damping: 1.0 / (1.0 + kappa), bias: bias[side] }
        })
    }

    fn snapshot(&mut self) {
        self.snapshots[0].copy_from_slice(&self.potentials[0]);
        self.snapshots[1].copy_from_slice(&self.exact[1]);
    }

    fn measurement(&self, iterations: u32, steps: [Step; 2]) -> Measurement {
        let points = Side::BOTH.map(|side| self.points(side));
        let mut sides = on_both_sides(points, |side| steps[side].residual(points[side]));
        if let Some(peers) = &self.peers {
            let mut sums = [sides[0].mass, sides[0].error];
            peers.pool_sums(&mut sums);
            [sides[0].mass, sides[0].error] = sums;
        }
        Measurement {
            iterations,
            sides,
            arithmetic: self.kernel.arithmetic(),
            device_progress: None,
        }
    }

    /// Fills one side's scores, from its potential or from the pending f.
    fn score(&mut self, side: Side, pending: bool) {
        let potential = if pending { &self.next_f } else { &self.potentials[side] };
        for ((score, log_weight), value) in
            self.scores[side].iter_mut().zip(&self.log_weights[side]).zip(potential)
        {
            *score = log_weight + value;
        }
    }

    /// Finds T(g), and from it the next f.
    fn row_step(&mut self, step: Step) {
        self.score(Side::Target, false);
        let f = &self.potentials[0];
        let log_weights = &self.log_weights[0];
        let scores = &self.scores[1];
        if self.symmetric {
            self.kernel.softmin(Side::Source, self.epsilon, scores, &mut self.exact[0]);
        } else {
            let respond = |i: usize, exact: f64| log_weights[i] + step.next(f[i], exact);
            self.ahead = self.kernel.sweep(
                self.epsilon,
                scores,
                &respond,
                [&mut self.exact[0], &mut self.next_exact],
            );
        }
        self.next_f.copy_from_slice(f);
        step.advance(&mut self.next_f, &self.exact[0]);
    }

    /// Commits the next f, and updates g.
    fn column_step(&mut self, step: Step) {
        if self.symmetric {
            for potential in self.potentials.iter_mut() {
                potential.copy_from_slice(&self.next_f);
            }
            return;
        }
        self.commit_rows();
        step.advance(&mut self.potentials[1], &self.exact[1]);
    }

    /// Makes the next f the present one, and finds its T′.
    fn commit_rows(&mut self) {
        if !self.ahead {
            self.score(Side::Source, true);
            self.kernel.softmin(Side::Target, self.epsilon, &self.scores[0], &mut self.next_exact);
        }
        std::mem::swap(&mut self.potentials[0], &mut self.next_f);
        std::mem::swap(&mut self.exact[1], &mut self.next_exact);
    }

    fn points(&self, side: Side) -> Points<'_> {
        Points {
            weights: &self.problem.weights[side],
            log_weights: &self.log_weights[side],
            potentials: &self.potentials[side],
            exact: &self.exact[side],
        }
    }

    /// Fills in what the controller needs only at a measurement.
    fn describe(&self, steps: [Step; 2], measurement: &mut Measurement) {
        let points = Side::BOTH.map(|side| self.points(side));
        let snapshots = &self.snapshots;
        let tracked = [&self.potentials[0], &self.exact[1]];
        let peers = self.peers.as_deref();
        if let Some(peers) = peers {
            let mut coarsest = measurement.arithmetic.ranked();
            peers.pool_maxima(&mut coarsest);
            measurement.arithmetic = Arithmetic::of_ranked(coarsest);
        }
        let sums = |side: Side| {
            let change = |i: usize| tracked[side][i] - snapshots[side][i];
            let arithmetic = measurement.arithmetic;
            let peers = peers.filter(|_| side == Side::Source);
            steps[side].describe(points[side], change, arithmetic, peers, measurement.sides[side])
        };
        // Peers may only be reached on the caller's thread.
        measurement.sides =
            if peers.is_some() { Side::BOTH.map(sums) } else { on_both_sides(points, sums) };
    }
}

fn on_both_sides(points: [Points; 2], sums: impl Fn(Side) -> Sums + Sync) -> [Sums; 2] {
    if points.iter().any(|points| points.weights.len() < PARALLEL_POINTS) {
        return Side::BOTH.map(sums);
    }
    threads::join(|| sums(Side::Source), || sums(Side::Target)).into()
}
