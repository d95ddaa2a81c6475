//! Finds a JPEG file that was cut short, and then given an end marker.
//!
//! Upload and recovery tools make such files, and decoders may fill the missing rows with grey. So
//! the blocks of the last scan are counted here, by stepping over their Huffman codes. A progressive
//! file is only checked for having all its scans, of which the last adds little.

use super::segments::{HUFFMAN_TABLES, PROGRESSIVE, RESTART_INTERVAL, START_OF_SCAN, Segment};

/// Whether blocks are known to be missing. Any other fault is left for the decoder to name.
pub fn are_missing(segments: &[Segment]) -> bool {
    try_are_missing(segments).unwrap_or(false)
}

fn try_are_missing(segments: &[Segment]) -> Option<bool> {
    let start = segments.iter().find(|segment| segment.starts_frame())?;
    let frame = Frame::read(start.payload)?;
    let is_scan = |segment: &Segment| segment.marker == START_OF_SCAN;
    let scans = segments.iter().filter(|segment| is_scan(segment));
    if start.marker == PROGRESSIVE {
        let is_complete = |(id, _): &(u8, _)| coded_in_full(scans.clone(), *id) == u64::MAX;
        return Some(!frame.components.iter().all(is_complete));
    }
    if scans.flat_map(scanned_components).count() < frame.components.len() {
        return Some(true);
    }

    let last = segments.iter().rposition(is_scan)?;
    let scan = &segments[last];
    let before = &segments[..last];
    let (mut units, blocks) = frame.units(scanned_components(scan), before)?;
    let mut intervals = restart_intervals(scan.data);
    let restart = before.iter().rfind(|segment| segment.marker == RESTART_INTERVAL);
    let per_interval = restart.and_then(|segment| segment.payload.first_chunk().copied());
    let per_interval = match per_interval.map_or(0, u16::from_be_bytes) {
        0 => units,
        count => count.into(),
    };
    let earlier_intervals = units.checked_sub(1)? / per_interval;
    units -= earlier_intervals * per_interval;
    let Some(data) = intervals.nth(earlier_intervals) else { return Some(true) };

    let mut bits = Bits::unescaped(data);
    for _ in 0..units {
        for (count, tables) in &blocks {
            for _ in 0..*count {
                if bits.skip_block(tables).is_none() {
                    // The ones that pad the last byte are no code.
                    return Some(bits.position + LONGEST_CODE > bits.length);
                }
            }
        }
        if bits.position > bits.length {
            return Some(true);
        }
    }
    Some(false)
}

/// A bit for each of a component's 64 coefficients, set if some scan holds its last bit (T.81, section G.1.1.1).
fn coded_in_full<'a>(scans: impl Iterator<Item = &'a Segment<'a>>, component: u8) -> u64 {
    let mut coefficients = 0;
    for scan in scans.filter(|scan| scanned_components(scan).iter().any(|[id, _]| *id == component))
    {
        if let Some(&[first, last, bits]) = scan.payload.last_chunk()
            && nibbles(bits)[1] == 0
        {
            coefficients = (first..=last.min(63)).fold(coefficients, |all, one| all | 1 << one);
        }
    }
    coefficients
}

/// For each component of a scan, its identifier and the numbers of its two tables.
fn scanned_components<'a>(scan: &Segment<'a>) -> &'a [[u8; 2]] {
    let Some((&count, rest)) = scan.payload.split_first() else { return &[] };
    rest.as_chunks().0.get(..count.into()).unwrap_or_default()
}

/// The coded data between restart markers.
fn restart_intervals(data: &[u8]) -> impl Iterator<Item = &[u8]> {
    let mut rest = Some(data);
    std::iter::from_fn(move || {
        let data = rest?;
        let end = data.windows(2).position(|pair| matches!(pair, [0xff, 0xd0..=0xd7]));
        rest = end.map(|end| &data[end + 2..]);
        Some(&data[..end.unwrap_or(data.len())])
    })
}

struct Frame {
    /// Across and down, in pixels.
    size: [usize; 2],
    /// Each identifier, with its sampling factors across and down.
    components: Vec<(u8, [usize; 2])>,
}

/// How many blocks a component has in each coded unit, with their tables for DC and for AC.
type Blocks = (usize, [Table; 2]);

impl Frame {
    fn read(payload: &[u8]) -> Option<Self> {
        let (head, rest) = payload.split_first_chunk::<6>()?;
        let side = |start: usize| usize::from(u16::from_be_bytes([head[start], head[start + 1]]));
        let components = rest.as_chunks().0.get(..head[5].into())?.iter();
        Some(Self {
            size: [side(3), side(1)],
            components: components.map(|&[id, factors, _]| (id, nibbles(factors))).collect(),
        })
    }

    /// The number of a scan's minimum coded units, and what each holds (T.81, section A.2).
    fn units(&self, scanned: &[[u8; 2]], before: &[Segment]) -> Option<(usize, Vec<Blocks>)> {
        // A component that is scanned alone has one block in each unit, at its own resolution.
        let is_alone = scanned.len() == 1;
        let mut resolution = [1; 2];
        let mut blocks = Vec::new();
        for &[id, tables] in scanned {
            let (_, factors) = self.components.iter().find(|(own, _)| *own == id)?;
            let [dc, ac] = nibbles(tables);
            let tables = [Table::find(before, [0, dc])?, Table::find(before, [1, ac])?];
            if is_alone {
                resolution = *factors;
            }
            blocks.push((if is_alone { 1 } else { factors[0] * factors[1] }, tables));
        }
        let along = |axis: usize| {
            let finest = self.components.iter().fold(1, |most, (_, own)| own[axis].max(most));
            (self.size[axis] * resolution[axis]).div_ceil(8 * finest)
        };
        Some((along(0) * along(1), blocks))
    }
}

fn nibbles(byte: u8) -> [usize; 2] {
    [byte >> 4, byte & 15].map(usize::from)
}

const LONGEST_CODE: usize = 16;

/// For each value of the next 16 bits, the length of the code that they start with, and its symbol.
struct Table(Vec<[u8; 2]>);

impl Table {
    /// The latest one of this class and number.
    fn find(segments: &[Segment], wanted: [usize; 2]) -> Option<Self> {
        let mut latest = None;
        for segment in segments.iter().filter(|segment| segment.marker == HUFFMAN_TABLES) {
            let mut rest = segment.payload;
            while let Some(([id, counts @ ..], after)) = rest.split_first_chunk::<17>() {
                let symbols;
                let total = counts.iter().copied().map(usize::from).sum();
                (symbols, rest) = after.split_at_checked(total)?;
                if nibbles(*id) == wanted {
                    latest = Some((counts, symbols));
                }
            }
        }
        // Codes count upwards from 0, the shortest first.
        let (counts, symbols) = latest?;
        let lengths =
            (1..).zip(counts).flat_map(|(length, &count)| (0..count).map(move |_| length));
        let entries = lengths.zip(symbols).flat_map(|(length, &symbol)| {
            std::iter::repeat_n([length, symbol], 1 << (LONGEST_CODE - usize::from(length)))
        });
        Some(Self(entries.take(1 << LONGEST_CODE).collect()))
    }
}

struct Bits {
    bytes: Vec<u8>,
    /// In bits, as is `position`.
    length: usize,
    position: usize,
}

impl Bits {
    /// A byte 0xff of coded data is stored with a 0 after it.
    fn unescaped(data: &[u8]) -> Self {
        let mut runs = data.split(|&byte| byte == 0xff);
        let mut bytes = runs.next().unwrap_or_default().to_vec();
        for run in runs.filter(|run| !run.is_empty()) {
            bytes.push(0xff);
            bytes.extend(&run[1..]);
        }
        let length = 8 * bytes.len();
        bytes.extend([0xff; 4]);
        Self { bytes, length, position: 0 }
    }

    /// `None` if the bits hold no code.
    fn skip_block(&mut self, [dc, ac]: &[Table; 2]) -> Option<()> {
        self.skip_coefficient(dc)?;
        let mut coefficient = 1;
        while coefficient < 64 {
            match self.skip_coefficient(ac)? {
                // The end of the block.
                [0..15, 0] => break,
                [zeros, _] => coefficient += zeros + 1,
            }
        }
        Some(())
    }

    /// Returns the number of zeros before the coefficient, and the bits of its value.
    fn skip_coefficient(&mut self, table: &Table) -> Option<[usize; 2]> {
        let word = u32::from_be_bytes(*self.bytes.get(self.position / 8..)?.first_chunk()?);
        let next = word << (self.position % 8) >> (32 - LONGEST_CODE);
        let &[length, symbol] = table.0.get(next as usize)?;
        let [zeros, size] = nibbles(symbol);
        self.position += usize::from(length) + size;
        Some([zeros, size])
    }
}
