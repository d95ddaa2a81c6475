//! Queues the iterations of bursts, and turns what comes back into measurements.

use std::f64::consts::LN_2;

use super::dispatch::{Passes, Selection, on};
use super::download::Decoder;
use crate::backend::gpu::device::records::{self, Dispatch, Flags, Gates, to_bits, to_nats};
use crate::backend::gpu::device::shaders::{Averaged, Shader};
use crate::error::Result;
use crate::geometry::Side;
use crate::protocol::{Burst, Evaluation, Measurement, Reply, Sums};

impl Passes {
    /// Queues the bursts, and the read of their measurements.
    pub fn iterate(&mut self, bursts: &[(usize, Burst)], symmetric: bool) -> Result<Decoder> {
        let gates = self.write_bursts(bursts);
        self.run_burst(bursts, &gates, symmetric)?;
        Ok(self.read_measurements(bursts))
    }

    /// Returns the gates that each burst opens.
    pub(super) fn write_bursts(&mut self, bursts: &[(usize, Burst)]) -> Vec<(usize, Gates)> {
        let gates: Vec<_> =
            bursts.iter().map(|(problem, burst)| (*problem, self.note(*problem, burst))).collect();
        let (continuing, new): (Vec<_>, Vec<_>) =
            gates.iter().zip(bursts).partition(|(_, (_, burst))| burst.continues());
        for (&(problem, _), _) in continuing {
            self.amend_record(problem);
        }
        self.write_records(new.into_iter().map(|(gates, _)| *gates));
        gates
    }

    pub(super) fn run_burst(
        &mut self,
        bursts: &[(usize, Burst)],
        gates: &[(usize, Gates)],
        symmetric: bool,
    ) -> Result<()> {
        let (scheduled, bursts): (Vec<_>, Vec<_>) =
            bursts.iter().copied().partition(|(_, burst)| burst.schedule.is_some());
        self.follow_schedules(&scheduled)?;
        let behind = |gate: Gates| {
            gates
                .iter()
                .filter(move |(_, open)| open.contains(gate) && !open.contains(Gates::SCHEDULED))
                .map(|(problem, _)| *problem)
        };

        for selection in self.select(behind(Gates::MOVING)) {
            self.restart(&selection, Flags::empty())?;
        }
        for selection in self.select(behind(Gates::SAVING_ONLY)) {
            self.pointwise(Shader::Pack, &selection, on(Side::Target, Gates::SAVING_ONLY))?;
        }
        if !symmetric {
            self.sweep_columns(&self.select(behind(Gates::CATCH_UP)), Gates::CATCH_UP)?;
        }

        let mut running = self.select(behind(Gates::RUNNING));
        for done in 0..bursts.iter().map(|(_, burst)| burst.iterations).max().unwrap_or(0) {
            if bursts.iter().any(|(_, burst)| burst.iterations == done) {
                let left = bursts.iter().filter(|(_, burst)| burst.iterations > done);
                running = self.select(left.map(|(problem, _)| *problem));
            }
            if done > 0 && !symmetric {
                self.sweep_columns(&running, Gates::RUNNING)?;
            }
            running.iter().try_for_each(|selection| self.finish_iteration(selection, symmetric))?;
        }
        Ok(())
    }

    pub(super) fn read_measurements(&mut self, bursts: &[(usize, Burst)]) -> Decoder {
        let problems: Vec<_> = bursts.iter().map(|(problem, _)| *problem).collect();
        let bursts = bursts.to_vec();
        self.read_records(&problems);
        Box::new(move |passes, arrived| {
            let records = arrived.records(passes, &problems);
            let reply = |((problem, burst), record): ((usize, Burst), _)| {
                let mut measurement = passes.measurement(problem, record);
                if burst.schedule.is_some() {
                    passes.add_device_progress(problem, &burst, &record, &mut measurement);
                }
                (problem, Reply::Measurement(measurement))
            };
            bursts.into_iter().zip(records).map(reply).collect()
        })
    }

    /// Queues evaluations. Either all of the requests bring a g, or none does. An evaluation is a
    /// restart, and then an iteration with ω = 0. That leaves g where it is, so the sums of the
    /// restart's row step stay valid.
    pub fn evaluate(&mut self, requests: Vec<(usize, Burst, Option<Vec<f64>>)>) -> Result<Decoder> {
        let mut gates = Vec::new();
        let mut flags = Flags::empty();
        for (problem, burst, g) in requests {
            gates
                .push((problem, self.note(problem, &Burst { omega: 0.0, iterations: 1, ..burst })));
            if let Some(g) = g {
                self.write_potential(problem, Side::Target, g);
                flags = Flags::SET;
            }
        }
        self.write_records(gates.iter().copied());
        let problems: Vec<_> = gates.iter().map(|(problem, _)| *problem).collect();
        for selection in self.select(problems.iter().copied()) {
            self.restart(&selection, flags)?;
            self.sweep(Averaged::Nothing, &selection, on(Side::Target, Gates::RUNNING))?;
            for side in [Side::Target, Side::Source] {
                self.pointwise(Shader::Update, &selection, on(side, Gates::RUNNING))?;
            }
            self.verdict(&selection, Gates::RUNNING, Flags::empty())?;
        }
        self.read_records(&problems);
        for &problem in problems.iter() {
            for side in Side::BOTH {
                self.read_state(problem, side);
            }
        }
        Ok(Box::new(move |passes, arrived| {
            let records = arrived.records(passes, &problems);
            let reply = |(problem, mut record): (usize, records::Problem)| {
                record.loop_state.gates = Gates::empty();
                let [source, target] =
                    Side::BOTH.map(|side| arrived.states(&passes.inputs[problem], side));
                // The target's snapshot is its exact potential.
                let evaluation = Evaluation {
                    exact: target.clone().map(|state| state[2]).collect(),
                    potentials: [source, target]
                        .map(|states| states.map(|state| state[1]).collect()),
                };
                (problem, Reply::Evaluation(passes.measurement(problem, record), evaluation))
            };
            problems.into_iter().zip(records).map(reply).collect()
        }))
    }

    /// Queues work for the device to do while the measurements travel to the host. A scheduled
    /// problem takes more iterations. Any other takes the sweep that its next burst will begin with.
    pub fn run_ahead(&mut self, bursts: &[(usize, Burst)]) -> Result<()> {
        self.iterate_ahead(bursts)?;
        let in_step = bursts.iter().filter(|(_, burst)| burst.schedule.is_none());
        self.sweep_columns(&self.select(in_step.map(|(problem, _)| *problem)), Gates::AHEAD)
    }

    /// Copies a burst into its problem's record, and returns the gates that it opens.
    fn note(&mut self, problem: usize, burst: &Burst) -> Gates {
        let device_state = &mut self.device_states[problem];
        let record = &mut device_state.record;
        record.bias = burst.bias.map(to_bits);
        record.shift = burst.shift.map(to_bits);
        record.omega = burst.omega as f32;
        record.safeguard = burst.safeguard.into();
        let before = std::mem::replace(&mut record.iterations, burst.iterations);
        record.goal = burst.target.min(1e6) as f32;
        let saving = Gates::SAVING.only_if(burst.saves);
        if let Some(restart) = burst.restart {
            device_state.epsilon = restart.epsilon;
            [record.loop_state.keep, record.loop_state.previous] =
                [restart.keep, restart.previous].map(|factor| factor.clamp(-1e30, 1e30) as f32);
            record.loop_state.restart_omega = restart.omega as f32;
        }
        self.inputs[problem].describe(device_state.epsilon, record);
        if burst.schedule.is_some() {
            return self.note_schedule(problem, burst, before) | saving;
        }
        if burst.restart.is_none() {
            let first = Gates::CATCH_UP.only_if(!device_state.has_swept_ahead);
            return Gates::RUNNING | first | saving | Gates::SAVING_ONLY.only_if(burst.saves);
        }
        Gates::RUNNING | Gates::CATCH_UP | Gates::MOVING | Gates::CHOSEN | saving
    }

    /// Moves the potentials of the problems that restart, and takes their row step. `flags` are for the target.
    fn restart(&mut self, selection: &Selection, flags: Flags) -> Result<()> {
        let [source, target] =
            Side::BOTH.map(|side| Dispatch { flags: Flags::RESTART, ..on(side, Gates::MOVING) });
        self.pointwise(Shader::Pack, selection, source)?;
        self.pointwise(
            Shader::Pack,
            selection,
            Dispatch { flags: target.flags | flags, ..target },
        )?;
        self.sweep(Averaged::Nothing, selection, source)?;
        self.pointwise(Shader::Update, selection, source)
    }

    fn sweep_columns(&mut self, selections: &[Selection], gate: Gates) -> Result<()> {
        let sweep = |selection| self.sweep(Averaged::Nothing, selection, on(Side::Target, gate));
        selections.iter().try_for_each(sweep)
    }

    /// All of an iteration that follows the sweep for the columns.
    fn finish_iteration(&mut self, selection: &Selection, symmetric: bool) -> Result<()> {
        let flags = Flags::SYMMETRIC.only_if(symmetric);
        let [source, target] =
            Side::BOTH.map(|side| Dispatch { flags, ..on(side, Gates::RUNNING) });
        self.pointwise(Shader::Update, selection, target)?;
        self.sweep(Averaged::Nothing, selection, source)?;
        self.pointwise(Shader::Update, selection, source)?;
        self.verdict(selection, Gates::RUNNING, flags)
    }

    fn measurement(&mut self, problem: usize, record: records::Problem) -> Measurement {
        self.device_states[problem].has_swept_ahead =
            record.loop_state.gates.contains(Gates::AHEAD);
        let input = &self.inputs[problem];
        let sides = record.sums.map(|sums| Sums {
            mass: sums.mass.into(),
            error: sums.error.into(),
            mean: to_nats(sums.mean),
            size: to_nats(sums.size),
            variance: to_nats(sums.variance) * LN_2,
            unresolved_mass: sums.unresolved_mass.into(),
            has_isolated_point: sums.isolated > 0.0 && input.is_imported(),
        });
        Measurement {
            iterations: record.loop_state.done,
            sides,
            arithmetic: input.arithmetic,
            device_progress: None,
        }
    }
}
