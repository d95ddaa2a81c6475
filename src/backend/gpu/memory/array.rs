use std::ops::Range;

use crate::backend::gpu::device::records::{BLOCK, largest_binding};
use crate::error::{Error, Result, require};

/// Rows of `f32` in one of the app's buffers: points, weights or results.
///
/// Row i starts at float `offset + i × stride`. So `array<vec3f>` and `array<vec4f>` have a stride
/// of 4, and a field of an array of structs has that field's offset and the struct's stride. The
/// buffer needs [`STORAGE`](wgpu::BufferUsages::STORAGE) usage, and may be larger than one binding.
#[derive(Clone, Debug)]
#[must_use]
pub struct DeviceArray {
    buffer: wgpu::Buffer,
    offset: usize,
    stride: Option<usize>,
}

impl DeviceArray {
    /// Rows that start at the beginning of the buffer, with no gaps between them.
    pub fn new(buffer: &wgpu::Buffer) -> Self {
        Self { buffer: buffer.clone(), offset: 0, stride: None }
    }

    /// The floats before the first row.
    pub fn offset(mut self, floats: usize) -> Self {
        self.offset = floats;
        self
    }

    /// The floats from the start of one row to the start of the next.
    pub fn stride(mut self, floats: usize) -> Self {
        self.stride = Some(floats);
        self
    }

    /// Checks that the buffer holds `rows` rows of `width` floats.
    pub(crate) fn checked(
        &self,
        name: &str,
        (rows, width): (usize, usize),
        limits: &wgpu::Limits,
    ) -> Result<Rows> {
        let offset = self.offset;
        let stride = self.stride.unwrap_or(width);
        require!(
            self.buffer.usage().contains(wgpu::BufferUsages::STORAGE),
            "the buffer of the {name} lacks the STORAGE usage"
        );
        require!(
            stride >= width,
            "the stride of the {name} is {stride}, which is less than the {width} floats of a row"
        );
        let floats = offset as u128 + (rows as u128 - 1) * stride as u128 + width as u128;
        require!(
            floats <= u128::from(self.buffer.size() / 4),
            "the {name} need {} bytes for {rows} rows, but their buffer has {}",
            floats.saturating_mul(4),
            self.buffer.size()
        );
        let alignment = u64::from(limits.min_storage_buffer_offset_alignment);
        let room = largest_binding(limits).saturating_sub(alignment) / 4;
        let blocks_per_binding = (room / stride as u64 / BLOCK as u64) as u32;
        if blocks_per_binding == 0 {
            return Err(Error::TooLarge(format!(
                "64 rows of the {name} at a stride of {stride} floats exceed the {room} of a binding"
            )));
        }
        let buffer = self.buffer.clone();
        Ok(Rows { buffer, offset, stride, rows, width, alignment, blocks_per_binding })
    }
}

/// A [`DeviceArray`] that is known to hold its rows.
#[derive(Clone, Debug)]
pub(crate) struct Rows {
    buffer: wgpu::Buffer,
    offset: usize,
    pub(crate) stride: usize,
    pub(crate) rows: usize,
    pub(crate) width: usize,
    alignment: u64,
    pub(crate) blocks_per_binding: u32,
}

impl Rows {
    /// A binding that covers these rows, or the last if they lie beyond it. Returns with it the
    /// rows that it covers, and the word of the binding at which they start.
    pub(crate) fn binding(&self, rows: Range<usize>) -> (wgpu::BufferBinding<'_>, Range<u32>, u32) {
        let [first, last] = [rows.start, rows.end - 1].map(|row| row.min(self.rows - 1));
        let byte = |row: usize| 4 * (self.offset + row * self.stride) as u64;
        let offset = byte(first) - byte(first) % self.alignment;
        let size = wgpu::BufferSize::new(byte(last) + 4 * self.width as u64 - offset);
        let binding = wgpu::BufferBinding { buffer: &self.buffer, offset, size };
        (binding, first as u32..last as u32 + 1, ((byte(first) - offset) / 4) as u32)
    }
}
