//! A GPU's engine as a kernel for the host's iteration. Each half-step is one round trip.

use std::sync::Arc;

use super::threads::ask;
use crate::backend::gpu::{Gpu, GpuBatch, Input};
use crate::backend::host::{Kernel, Usage};
use crate::error::{Error, Result};
use crate::geometry::Side;
use crate::problem::NormalizedProblem;
use crate::protocol::{Arithmetic, Averages, Mode, Quantity, Query, Reply, Request, Vectors};

pub(super) struct DeviceKernel {
    engine: GpuBatch,
    arithmetic: Arithmetic,
    log_weights: [Vec<f64>; 2],
    /// Each side's latest potential. In extended precision the device takes its sums relative to
    /// these.
    potentials: [Vec<f64>; 2],
    dimension: usize,
    failure: Option<Error>,
}

impl DeviceKernel {
    pub fn new(gpu: &Gpu, problem: &NormalizedProblem, mode: Mode) -> Result<Self> {
        let input = Input::new(problem, mode);
        let arithmetic = input.arithmetic;
        let mut engine = GpuBatch::new(gpu, &[input], mode)?;
        let load = Request::Load { problem: Box::new(problem.clone()), keeps_potentials: false };
        ask(&mut engine, vec![(0, load)])?;
        Ok(Self {
            engine,
            arithmetic,
            log_weights: problem.log_weights(),
            potentials: Side::BOTH.map(|side| vec![0.0; problem.len(side)]),
            dimension: problem.geometry.dimension(),
            failure: None,
        })
    }

    fn read(&mut self, side: Side, epsilon: f64, quantity: &Quantity) -> Result<Averages> {
        ask(&mut self.engine, vec![(0, Request::Set(Arc::new(self.potentials.clone())))])?;
        self.engine.set_epsilon(0, epsilon);
        let vectors = matches!(quantity, Quantity::Cost).then_some(Vectors::Potentials);
        let query = Query { vectors, ..Query::average(side, quantity.clone()) };
        match ask(&mut self.engine, vec![(0, Request::Read(query))])?.pop() {
            Some(Reply::Readout(readout)) => Ok(readout.averages),
            _ => Err(Error::Device("a query went unanswered".into())),
        }
    }

    /// Makes the rows' half-step their potential. Returns whether the old potential was so far off
    /// that the half-step has been rounded by more than [`Arithmetic`] allows for, and must be taken
    /// again.
    fn follow(&mut self, exact: &[f64]) -> bool {
        let mut has_strayed = false;
        for (f, &exact) in self.potentials[0].iter_mut().zip(exact).filter(|(_, x)| x.is_finite()) {
            has_strayed |= (exact - *f).abs() > 4.0 + self.arithmetic.rounded_size(exact.abs());
            *f = exact;
        }
        has_strayed
    }

    fn try_averages(&mut self, side: Side, epsilon: f64, quantity: &Quantity) -> Result<Averages> {
        let averages = self.read(side, epsilon, quantity)?;
        match side == Side::Source && self.arithmetic.extended && self.follow(&averages.exact) {
            true => self.read(side, epsilon, quantity),
            false => Ok(averages),
        }
    }
}

impl Kernel for DeviceKernel {
    fn arithmetic(&self) -> Arithmetic {
        self.arithmetic
    }

    fn averages(
        &mut self,
        side: Side,
        epsilon: f64,
        scores: &[f64],
        quantity: &Quantity,
    ) -> Averages {
        let points = scores.iter().zip(&self.log_weights[side.other()]);
        for (potential, (score, log_weight)) in self.potentials[side.other()].iter_mut().zip(points)
        {
            *potential = if log_weight.is_finite() { score - log_weight } else { *potential };
        }
        self.try_averages(side, epsilon, quantity).unwrap_or_else(|error| {
            self.failure.get_or_insert(error);
            Averages::of_nothing(self.log_weights[side].len(), quantity.channels(self.dimension))
        })
    }

    fn softmin(&mut self, side: Side, epsilon: f64, scores: &[f64], exact: &mut [f64]) {
        exact.copy_from_slice(&self.averages(side, epsilon, scores, &Quantity::Nothing).exact);
    }

    fn failure(&self) -> Option<&Error> {
        self.failure.as_ref()
    }

    fn usage(&self) -> Usage {
        Usage::of(&self.engine)
    }
}
