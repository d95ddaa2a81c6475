//! Queues the iterations of orders, and turns what comes back into checkpoints.

use std::f64::consts::LN_2;

use super::dispatch::{Passes, Selection, on};
use super::download::Decoder;
use crate::backend::gpu::device::records::{self, Dispatch, flag, gate, to_bits, to_nats};
use crate::backend::gpu::device::shaders::{Averaged, Shader};
use crate::error::Result;
use crate::geometry::Side;
use crate::protocol::{Checkpoint, Evaluation, Order, Reply, Sums};

impl Passes {
    /// Queues the orders, and the read of their checkpoints.
    pub fn iterate(&mut self, orders: &[(usize, Order)], symmetric: bool) -> Result<Decoder> {
        let gates = self.write_orders(orders);
        self.obey(orders, &gates, symmetric)?;
        Ok(self.read_checkpoints(orders))
    }

    /// Returns the gates that each order opens.
    pub(super) fn write_orders(&mut self, orders: &[(usize, Order)]) -> Vec<(usize, u32)> {
        let gates: Vec<_> =
            orders.iter().map(|(problem, order)| (*problem, self.note(*problem, order))).collect();
        let (continuing, new): (Vec<_>, Vec<_>) =
            gates.iter().zip(orders).partition(|(_, (_, order))| order.continues());
        continuing.into_iter().for_each(|(&(problem, _), _)| self.amend_record(problem));
        self.write_records(new.into_iter().map(|(gates, _)| *gates));
        gates
    }

    pub(super) fn obey(
        &mut self,
        orders: &[(usize, Order)],
        gates: &[(usize, u32)],
        symmetric: bool,
    ) -> Result<()> {
        let (alone, orders): (Vec<_>, Vec<_>) =
            orders.iter().copied().partition(|(_, order)| order.course.is_some());
        self.go_alone(&alone)?;
        let behind = |gate: u32| {
            gates
                .iter()
                .filter(move |(_, g)| g & gate != 0 && g & gate::ALONE == 0)
                .map(|(p, _)| *p)
        };

        for selection in self.select(behind(gate::MOVING)) {
            self.restart(&selection, 0)?;
        }
        for selection in self.select(behind(gate::SAVING_ONLY)) {
            self.pointwise(Shader::Pack, &selection, on(Side::Target, gate::SAVING_ONLY))?;
        }
        if !symmetric {
            self.sweep_columns(&self.select(behind(gate::CATCH_UP)), gate::CATCH_UP)?;
        }

        let mut running = self.select(behind(gate::RUNNING));
        for done in 0..orders.iter().map(|(_, order)| order.iterations).max().unwrap_or(0) {
            if orders.iter().any(|(_, order)| order.iterations == done) {
                let left = orders.iter().filter(|(_, order)| order.iterations > done);
                running = self.select(left.map(|(problem, _)| *problem));
            }
            if done > 0 && !symmetric {
                self.sweep_columns(&running, gate::RUNNING)?;
            }
            running.iter().try_for_each(|selection| self.finish_iteration(selection, symmetric))?;
        }
        Ok(())
    }

    pub(super) fn read_checkpoints(&mut self, orders: &[(usize, Order)]) -> Decoder {
        let problems: Vec<_> = orders.iter().map(|(problem, _)| *problem).collect();
        let orders = orders.to_vec();
        self.read_records(&problems);
        Box::new(move |passes, arrived| {
            let records = arrived.records(passes, &problems);
            let reply = |((problem, order), record): ((usize, Order), _)| {
                let mut checkpoint = passes.checkpoint(problem, record);
                if order.course.is_some() {
                    passes.add_journey(problem, &order, &record, &mut checkpoint);
                }
                (problem, Reply::Checkpoint(checkpoint))
            };
            orders.into_iter().zip(records).map(reply).collect()
        })
    }

    /// Queues evaluations, of which all or none bring a g. One is a restart, then an iteration that
    /// leaves g where it is. So the sums of the restart's row step are still good after it.
    pub fn evaluate(&mut self, requests: Vec<(usize, Order, Option<Vec<f64>>)>) -> Result<Decoder> {
        let (mut gates, mut flags) = (Vec::new(), 0);
        for (problem, order, g) in requests {
            gates
                .push((problem, self.note(problem, &Order { omega: 0.0, iterations: 1, ..order })));
            if let Some(g) = g {
                self.write_potential(problem, Side::Target, g);
                flags = flag::SET;
            }
        }
        self.write_records(gates.iter().copied());
        let problems: Vec<_> = gates.iter().map(|(problem, _)| *problem).collect();
        for selection in self.select(problems.iter().copied()) {
            self.restart(&selection, flags)?;
            self.sweep(Averaged::Nothing, &selection, on(Side::Target, gate::RUNNING))?;
            for side in [Side::Target, Side::Source] {
                self.pointwise(Shader::Update, &selection, on(side, gate::RUNNING))?;
            }
            self.verdict(&selection, gate::RUNNING, 0)?;
        }
        self.read_records(&problems);
        problems.iter().for_each(|&problem| {
            Side::BOTH.into_iter().for_each(|side| self.read_state(problem, side))
        });
        Ok(Box::new(move |passes, arrived| {
            let records = arrived.records(passes, &problems);
            let reply = |(problem, mut record): (usize, records::Problem)| {
                record.course.gates = 0;
                let [source, target] =
                    Side::BOTH.map(|side| arrived.states(&passes.inputs[problem], side));
                // The target's snapshot is its exact potential.
                let evaluation = Evaluation {
                    exact: target.clone().map(|state| state[2]).collect(),
                    potentials: [source, target]
                        .map(|states| states.map(|state| state[1]).collect()),
                };
                (problem, Reply::Evaluation(passes.checkpoint(problem, record), evaluation))
            };
            problems.into_iter().zip(records).map(reply).collect()
        }))
    }

    /// Queues work for the time that the checkpoints travel: more iterations for the problems that coast,
    /// and for those in step with the host the sweep that their next orders begin with.
    pub fn run_ahead(&mut self, orders: &[(usize, Order)]) -> Result<()> {
        self.coast(orders)?;
        let in_step = orders.iter().filter(|(_, order)| order.course.is_none());
        self.sweep_columns(&self.select(in_step.map(|(problem, _)| *problem)), gate::AHEAD)
    }

    /// Copies an order into its problem's record, and returns the gates that it opens.
    fn note(&mut self, problem: usize, order: &Order) -> u32 {
        let resident = &mut self.residents[problem];
        let record = &mut resident.record;
        record.bias = order.bias.map(to_bits);
        record.shift = order.shift.map(to_bits);
        (record.omega, record.safeguard) = (order.omega as f32, order.safeguard.into());
        let before = std::mem::replace(&mut record.iterations, order.iterations);
        record.goal = order.target.min(1e6) as f32;
        let saving = if order.saves { gate::SAVING } else { 0 };
        if let Some(restart) = order.restart {
            resident.epsilon = restart.epsilon;
            [record.course.keep, record.course.previous] =
                [restart.keep, restart.previous].map(|factor| factor.clamp(-1e30, 1e30) as f32);
            record.course.restart_omega = restart.omega as f32;
        }
        self.inputs[problem].describe(resident.epsilon, record);
        if order.course.is_some() {
            return self.note_course(problem, order, before) | saving;
        }
        if order.restart.is_none() {
            let first = if resident.is_ahead { 0 } else { gate::CATCH_UP };
            return gate::RUNNING
                | first
                | if order.saves { saving | gate::SAVING_ONLY } else { 0 };
        }
        gate::RUNNING | gate::CATCH_UP | gate::MOVING | gate::CHOSEN | saving
    }

    /// Moves the potentials of the problems that restart, and takes their row step. `flags` are for the target.
    fn restart(&mut self, selection: &Selection, flags: u32) -> Result<()> {
        let [source, target] =
            Side::BOTH.map(|side| Dispatch { flags: flag::RESTART, ..on(side, gate::MOVING) });
        self.pointwise(Shader::Pack, selection, source)?;
        self.pointwise(
            Shader::Pack,
            selection,
            Dispatch { flags: target.flags | flags, ..target },
        )?;
        self.sweep(Averaged::Nothing, selection, source)?;
        self.pointwise(Shader::Update, selection, source)
    }

    fn sweep_columns(&mut self, selections: &[Selection], gate: u32) -> Result<()> {
        let sweep = |selection| self.sweep(Averaged::Nothing, selection, on(Side::Target, gate));
        selections.iter().try_for_each(sweep)
    }

    /// All of an iteration that follows the sweep for the columns.
    fn finish_iteration(&mut self, selection: &Selection, symmetric: bool) -> Result<()> {
        let flags = if symmetric { flag::SYMMETRIC } else { 0 };
        let [source, target] = Side::BOTH.map(|side| Dispatch { flags, ..on(side, gate::RUNNING) });
        self.pointwise(Shader::Update, selection, target)?;
        self.sweep(Averaged::Nothing, selection, source)?;
        self.pointwise(Shader::Update, selection, source)?;
        self.verdict(selection, gate::RUNNING, flags)
    }

    fn checkpoint(&mut self, problem: usize, record: records::Problem) -> Checkpoint {
        self.residents[problem].is_ahead = record.course.gates & gate::AHEAD != 0;
        let input = &self.inputs[problem];
        let sides = record.sums.map(|sums| Sums {
            mass: sums.mass.into(),
            error: sums.error.into(),
            mean: to_nats(sums.mean),
            size: to_nats(sums.size),
            variance: to_nats(sums.variance) * LN_2,
            unresolved_mass: sums.unresolved_mass.into(),
            is_stranded: sums.stranded > 0.0 && input.is_imported(),
        });
        Checkpoint {
            iterations: record.course.done,
            sides,
            arithmetic: input.arithmetic,
            journey: None,
        }
    }
}
