//! Queues a whole warm solve, from the app's buffers back into them, that waits for the host nowhere.

use super::dispatch::Passes;
use super::download::Decoder;
use super::exchange::Export;
use crate::backend::gpu::device::records::Gates;
use crate::error::Result;
use crate::protocol::{Burst, Reply};

impl Passes {
    /// Every burst has a restart. With `reports` it also queues the reads for a [`Reply::Frame`] each.
    pub fn frame(
        &mut self,
        bursts: &[(usize, Burst)],
        exports: &[Export],
        reports: bool,
    ) -> Result<Option<Decoder>> {
        let problems: Vec<_> = bursts.iter().map(|(problem, _)| *problem).collect();
        self.upload(&problems);
        for &problem in &problems {
            let record = &mut self.device_states[problem].record;
            record.log_totals = [0.0; 2];
            record.keeps_potentials = 1;
        }
        let gates = self.write_bursts(bursts);
        self.keeps_records = true;
        let outcome = self.frame_passes(bursts, &gates, exports, reports);
        self.keeps_records = false;
        outcome
    }

    fn frame_passes(
        &mut self,
        bursts: &[(usize, Burst)],
        gates: &[(usize, Gates)],
        exports: &[Export],
        reports: bool,
    ) -> Result<Option<Decoder>> {
        let problems = bursts.iter().map(|(problem, _)| *problem);
        let imported: Vec<_> =
            problems.clone().filter(|&problem| self.inputs[problem].is_imported()).collect();
        self.take_in(&imported)?;
        let checks = reports.then(|| self.read_checks(imported));
        self.adopt(&Vec::from_iter(problems.map(|problem| (problem, ([1.0; 2], true)))))?;
        self.run_burst(bursts, gates, false)?;
        let measurements = reports.then(|| self.read_measurements(bursts));
        self.export(exports)?;
        Ok(checks.zip(measurements).map(|(checks, measurements)| -> Decoder {
            Box::new(move |passes, arrived| {
                let mut checks = checks(passes, arrived).into_iter().peekable();
                let joined = |(problem, reply)| {
                    let check = checks.next_if(|(own, _)| *own == problem).map(|(_, check)| check);
                    (problem, Reply::Frame(check.into_iter().chain([reply]).collect()))
                };
                measurements(passes, arrived).into_iter().map(joined).collect()
            })
        }))
    }
}
