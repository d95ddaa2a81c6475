//! Brings bytes back without blocking, together with proof that the work before them ran.

use std::ops::Range;

use wgpu::{Buffer, CommandEncoder};

use super::signal::Signal;
use crate::backend::gpu::device::faults::{explained, lost};
use crate::backend::gpu::device::records::{BLOCK, VEC4, Vec4};
use crate::backend::gpu::memory::storage::Storage;
use crate::error::{Error, Result};

/// The staging buffer. It holds the head of each table, then what has been read.
pub(super) struct Readback {
    staging: Buffer,
    tables: Vec<Buffer>,
    /// The bytes that follow the heads.
    staged: u64,
    /// The fetch that is on its way, and what the tables' progress counts must add up to.
    in_flight: Option<(Signal, u32)>,
    pub arrived: Vec<Vec4>,
    pub visited_pairs: u64,
}

impl Readback {
    pub fn new(storage: &Storage) -> Self {
        Self {
            staging: storage.staging.clone(),
            tables: storage.cohorts.iter().map(|cohort| cohort.table.clone()).collect(),
            staged: 0,
            in_flight: None,
            arrived: Vec::new(),
            visited_pairs: 0,
        }
    }

    pub fn in_flight(&self) -> Option<&Signal> {
        self.in_flight.as_ref().map(|(signal, _)| signal)
    }

    fn end(&self) -> u64 {
        VEC4 * self.tables.len() as u64 + self.staged
    }

    /// Copies as many of the bytes as fit, and leaves the rest in `bytes`.
    pub fn stage(&mut self, encoder: &mut CommandEncoder, from: &Buffer, bytes: &mut Range<u64>) {
        let len = (bytes.end - bytes.start).min(self.staging.size() - self.end());
        if len > 0 {
            encoder.copy_buffer_to_buffer(from, bytes.start, &self.staging, self.end(), len);
        }
        bytes.start += len;
        self.staged += len;
    }

    pub fn fetch(&mut self, encoder: &mut CommandEncoder, progress: u32) {
        for (k, table) in (0..).zip(&self.tables) {
            encoder.copy_buffer_to_buffer(table, 0, &self.staging, k * VEC4, VEC4);
        }
        let (sender, signal) = Signal::new();
        let mapped =
            move |result: Result<(), _>| sender.send(result.map_err(|_| explained(lost())));
        encoder.map_buffer_on_submit(&self.staging, wgpu::MapMode::Read, ..self.end(), mapped);
        self.in_flight = Some((signal, progress));
    }

    /// Takes in the fetch, if it has arrived.
    pub fn receive(&mut self) -> Result<()> {
        let Some((signal, expected)) = &self.in_flight else { return Ok(()) };
        let Some(()) = signal.get().transpose()? else { return Ok(()) };
        let view = self.staging.get_mapped_range(..self.end()).map_err(|_| lost())?;
        let (heads, values) = view.split_at(VEC4 as usize * self.tables.len());
        let heads = heads.chunks(VEC4 as usize).map(bytemuck::pod_read_unaligned::<[u32; 4]>);
        let [progress, visited] =
            [0, 1].map(|k| heads.clone().fold(0u32, |sum, head| sum.wrapping_add(head[k])));
        if progress != *expected {
            return Err(explained(Error::Device(
                "some of its work never ran: the driver cut it short, or an encoder was not \
                 submitted before the next step"
                    .into(),
            )));
        }
        self.arrived.extend(values.chunks(VEC4 as usize).map(bytemuck::pod_read_unaligned::<Vec4>));
        drop(view);
        self.staging.unmap();
        // The device's count of chunks wraps around.
        let chunk = 8 * BLOCK as u64;
        self.visited_pairs +=
            chunk * u64::from(visited.wrapping_sub((self.visited_pairs / chunk) as u32));
        self.staged = 0;
        self.in_flight = None;
        Ok(())
    }
}
