//! The buffers of a [`Layout`], and their bind groups.

use wgpu::{BindGroup, Buffer, BufferBinding, BufferUsages};

use super::layout::{Cohort, Layout};
use crate::backend::gpu::device::faults::guarded;
use crate::backend::gpu::device::handle::Gpu;
use crate::backend::gpu::device::records::{Dispatch, Problem, VEC4, largest_binding};

use crate::error::{Error, Result};
use crate::geometry::Side;

/// The most bytes that are written or read in one piece.
pub(crate) const TRANSFER: u64 = 4 << 20;
const MAILBOX: u64 = 1 << 20;
/// The dispatches whose parameters the ring holds.
pub(crate) const RING_SLOTS: u32 = 512;

pub(crate) struct CohortStorage {
    pub table: Buffer,
    pub pages: [Vec<Buffer>; 2],
    /// By source page, then target page.
    pub costs: Vec<Vec<Buffer>>,
    /// For each side as the rows: by its page, then the other side's.
    pub bindings: [Vec<Vec<BindGroup>>; 2],
    /// For a grid, the same between two pages of one side. A page is bound only once.
    pub own_bindings: [Vec<Vec<BindGroup>>; 2],
    /// With the first page of both sides to write.
    pub both_sides: BindGroup,
}

pub(crate) struct Storage {
    /// The usual layout, and the one in which the pages of both sides can be written.
    layouts: [wgpu::BindGroupLayout; 2],
    /// A staging buffer for writes that must happen in the middle of an encoder: they are written
    /// here, and copied on by a command. It is also bound as a placeholder where a shader reads
    /// nothing.
    pub mailbox: Buffer,
    /// The parameters of recent dispatches, each in a slot of `ring_stride` bytes.
    pub ring: Buffer,
    pub ring_stride: u64,
    pub staging: Buffer,
    pub cohorts: Vec<CohortStorage>,
}

impl Storage {
    pub fn new(gpu: &Gpu, layout: &Layout) -> Result<Self> {
        let device = gpu.device();
        let limits = gpu.device().limits();
        let tables: u64 =
            layout.cohorts.iter().map(|cohort| Problem::offset(cohort.problems)).sum();
        let bulk: u64 = layout.cohorts.iter().map(bytes).sum();
        let piece = bulk.min(TRANSFER).min(largest_binding(&limits) / 2);
        let counts = VEC4 * layout.cohorts.len() as u64;
        let staging = tables.min(largest_binding(&limits)).max(piece + counts) / VEC4 * VEC4;
        let alignment = limits.min_uniform_buffer_offset_alignment.into();
        let ring_stride = (size_of::<Dispatch>() as u64).next_multiple_of(alignment);
        let layouts =
            [gpu.pipelines().layout(device, false)?, gpu.pipelines().layout(device, true)?];

        let allocate = || {
            let ring = ring_stride * u64::from(RING_SLOTS);
            let mut storage = guarded(device, || Self {
                layouts,
                mailbox: buffer(
                    device,
                    "mailbox",
                    staging.min(MAILBOX).min(largest_binding(&limits)),
                    BufferUsages::STORAGE | BufferUsages::COPY_SRC,
                ),
                ring: buffer(device, "dispatches", ring, BufferUsages::UNIFORM),
                ring_stride,
                staging: buffer(device, "readback", staging, BufferUsages::MAP_READ),
                cohorts: Vec::new(),
            })?;
            // It stops at the first failure, before smaller buffers have taken what memory is left.
            layout
                .cohorts
                .iter()
                .try_for_each(|cohort| guarded(device, || storage.add(device, cohort)))?;
            Ok(storage)
        };
        allocate().map_err(|error| match error {
            Error::OutOfMemory(_) => {
                let mebibytes = (tables + bulk + staging) as f64 / f64::from(1 << 20);
                Error::OutOfMemory(format!("the job needs {mebibytes:.1} MiB"))
            }
            other => other,
        })
    }

    fn add(&mut self, device: &wgpu::Device, cohort: &Cohort) {
        let usage = BufferUsages::STORAGE | BufferUsages::COPY_SRC;
        let table = buffer(device, "table", Problem::offset(cohort.problems), usage);
        let pages: [Vec<_>; 2] = Side::BOTH.map(|side| {
            let sizes = cohort.pages[side].iter().map(|page| cohort.page_bytes(side, page));
            sizes.map(|size| buffer(device, "page", size, usage)).collect()
        });
        let costs_from = |source| {
            let sizes = cohort.pages[1].iter().map(|target| cohort.cost_bytes(source, target));
            sizes.map(|size| buffer(device, "costs", size, usage)).collect()
        };
        let costs: Vec<Vec<_>> = match cohort.borrows {
            Some(lender) => self.cohorts[lender].costs.clone(),
            None if cohort.family.has_costs => cohort.pages[0].iter().map(costs_from).collect(),
            None => Vec::new(),
        };
        let bind_all = |side: Side, is_own: bool| {
            let bind = |own: usize, other: usize| {
                let from = if is_own && own != other { side } else { side.other() };
                let [source, target] = side.pair(own, other);
                let columns = &pages[from][other];
                let costs = costs.get(source).map_or(columns, |costs| &costs[target]);
                let buffers = [&table, &pages[side][own], columns, costs];
                self.bind(device, buffers.map(Buffer::as_entire_buffer_binding))
            };
            let row = |own| (0..pages[side.other()].len()).map(|other| bind(own, other)).collect();
            (0..pages[side].len()).map(row).collect()
        };
        let bindings = Side::BOTH.map(|side| bind_all(side, false));
        let own_bindings = Side::BOTH
            .map(|side| if cohort.family.is_grid() { bind_all(side, true) } else { Vec::new() });
        let buffers = [
            &table,
            &pages[0][0],
            &pages[1][0],
            costs.first().map_or(&self.mailbox, |costs| &costs[0]),
        ];
        let both_sides =
            self.bind_as(device, &self.layouts[1], buffers.map(Buffer::as_entire_buffer_binding));
        self.cohorts.push(CohortStorage {
            table,
            pages,
            costs,
            bindings,
            own_bindings,
            both_sides,
        });
    }

    /// Binds a table, a buffer to write and two to read.
    pub fn bind(&self, device: &wgpu::Device, buffers: [BufferBinding; 4]) -> BindGroup {
        self.bind_as(device, &self.layouts[0], buffers)
    }

    fn bind_as(
        &self,
        device: &wgpu::Device,
        layout: &wgpu::BindGroupLayout,
        buffers: [BufferBinding; 4],
    ) -> BindGroup {
        let slot = BufferBinding { buffer: &self.ring, offset: 0, size: Dispatch::SIZE };
        let entry = |(binding, buffer)| wgpu::BindGroupEntry {
            binding,
            resource: wgpu::BindingResource::Buffer(buffer),
        };
        device.create_bind_group(&wgpu::BindGroupDescriptor {
            label: Some("sinkhorn"),
            layout,
            entries: &(0..).zip([slot].into_iter().chain(buffers)).map(entry).collect::<Vec<_>>(),
        })
    }

    /// The buffers of points and of stored costs.
    pub fn bulk(&self) -> impl Iterator<Item = &Buffer> {
        self.cohorts.iter().flat_map(|cohort| cohort.pages.iter().chain(&cohort.costs).flatten())
    }
}

/// The bytes of a cohort's pages and stored costs.
fn bytes(cohort: &Cohort) -> u64 {
    let side =
        |side: Side| cohort.pages[side].iter().map(move |page| cohort.page_bytes(side, page));
    let has_costs = cohort.family.has_costs && cohort.borrows.is_none();
    let costs = (cohort.pages[0].iter().filter(|_| has_costs))
        .flat_map(|source| cohort.pages[1].iter().map(|target| cohort.cost_bytes(source, target)));
    Side::BOTH.into_iter().flat_map(side).chain(costs).sum()
}

fn buffer(device: &wgpu::Device, name: &str, size: u64, usage: BufferUsages) -> Buffer {
    device.create_buffer(&wgpu::BufferDescriptor {
        label: Some(&format!("sinkhorn {name}")),
        size,
        usage: usage | BufferUsages::COPY_DST,
        mapped_at_creation: false,
    })
}
