//! NumPy's `.npy` files, of any real type, byte order and layout.

use std::io::{Read, Seek, SeekFrom};

use npyz::half::f16;
use npyz::{DType, Endianness, NpyHeader, Order, TypeChar, TypeStr};

use super::array::{Array, Content, describe};
use super::limits::{Parsed, check_count, reserve, unreadable};
use super::reading::{Layout, Options, Reading, Role};
use super::triplets::{Triplets, index};

pub const MAGIC: &[u8] = b"\x93NUMPY";
/// NumPy's own limit.
const MAX_HEADER_BYTES: usize = 10_000;
const ITEMS_PER_READ: usize = 1 << 14;

/// As [`read`], with the columns or the layout that the user has chosen.
pub fn read_chosen(input: impl Read, size: u64, reading: &mut Reading) -> Parsed<Content> {
    let array = read(input, size, reading.role)?;
    if matches!(reading.options.layout, Some(Layout::Triplets | Layout::Triangle)) {
        let entry = |&[i, j, value]: &[f64; 3]| Some((index(i)?, index(j)?, value));
        let entries = array
            .values
            .as_chunks()
            .0
            .iter()
            .map(entry)
            .collect::<Option<_>>()
            .filter(|_| matches!(array.shape[..], [_, 3]));
        return Triplets::of_numbered(
            entries.ok_or("holds no triplets: each row must be two whole numbers and a value")?,
            reading,
        )
        .map(Content::Sparse);
    }
    with_chosen_columns(array, reading).map(Content::Dense)
}

fn with_chosen_columns(mut array: Array, reading: &mut Reading) -> Parsed<Array> {
    if reading.chosen().next().is_some() {
        array.shape.resize(array.shape.len().max(2), 1);
        let [width, _] = array.widths();
        array.select(&reading.choose(&[], width, (0..width).collect())?);
    }
    Ok(array)
}

/// Reads a file of `size` bytes. Nothing is allocated for data that the file does not hold.
pub fn read(mut input: impl Read, size: u64, role: Role) -> Parsed<Array> {
    let items = Items::of(&mut input, size)?;
    let mut filling = Filling::new(&items, items.shape.clone(), 0, role)?;
    filling.read(&mut input, items.shape.iter().product())?;
    Ok(filling.array)
}

/// Reads only the [share](super::Options::share) of the rows, or one row if that is empty. Returns None, with
/// the input at its start, if the file has to be read whole.
pub fn read_share(
    mut input: impl Read + Seek,
    size: u64,
    reading: &mut Reading,
) -> Parsed<Option<Array>> {
    let Options {
        share: Some(share), layout: None | Some(Layout::Table), weight_column: None, ..
    } = reading.options
    else {
        return Ok(None);
    };
    let mut magic = [0; MAGIC.len()];
    let is_npy = input.read_exact(&mut magic).is_ok() && magic == MAGIC && reading.member.is_none();
    input.rewind().map_err(unreadable)?;
    let items = is_npy.then(|| Items::of(&mut input, size)).transpose()?;
    let Some(items) = items.filter(|items| matches!(items.shape.len(), 1 | 2)) else {
        return input.rewind().map(|()| None).map_err(unreadable);
    };

    let height = items.shape[0];
    let width = items.shape.get(1).copied().unwrap_or(1);
    let rows = Some(share.of(height)).filter(|rows| !rows.is_empty()).unwrap_or(0..1);
    let shape = [&[rows.len()], &items.shape[1..]].concat();
    let mut filling = Filling::new(&items, shape, rows.start, reading.role)?;
    // In Fortran's order, each column has a run of its own.
    let (runs, per_row) = if items.order == Order::C { (1, width) } else { (width, 1) };
    for run in 0..runs {
        let skipped = (run * height + rows.start * per_row) * items.bytes();
        input.seek(SeekFrom::Start((items.start + skipped) as u64)).map_err(unreadable)?;
        filling.read(&mut input, rows.len() * per_row)?;
    }
    reading.findings.push("NumPy; each rank has read its own rows".into());
    let array = Array { window: Some([rows.start, height]), ..filling.array };
    with_chosen_columns(array, reading).map(Some)
}

/// What a header promises, and the file's size bears out.
struct Items {
    kind: TypeStr,
    decode: fn(&[u8]) -> f64,
    shape: Vec<usize>,
    order: Order,
    /// The byte at which the first lies.
    start: usize,
}

impl Items {
    fn of(input: &mut impl Read, size: u64) -> Parsed<Self> {
        let (header, start) = read_header(input)?;
        let DType::Plain(kind) = header.dtype() else {
            return Err(RECORDS.into());
        };
        let decode = decoder(&kind)?;
        let shape: Vec<usize> = header
            .shape()
            .iter()
            .map(|&side| usize::try_from(side).unwrap_or(usize::MAX))
            .collect();
        let count = shape.iter().fold(1, |count: usize, &side| count.saturating_mul(side));
        if count == 0 {
            return Err(format!("holds no numbers: its shape is {}", describe(&shape)));
        }
        let promised = count as u128 * u128::from(kind.size_field());
        let held = u128::from(size.saturating_sub(start as u64));
        if promised != held {
            let verdict =
                if promised > held { "is cut short" } else { "holds more than one array" };
            return Err(format!(
                "{verdict}: its header promises {} numbers in {promised} bytes, and {held} follow",
                describe(&shape)
            ));
        }
        Ok(Self { kind, decode, shape, order: header.order(), start })
    }

    /// Of each.
    fn bytes(&self) -> usize {
        self.kind.size_field() as usize
    }
}

/// An array that is being read, in the order of its file.
struct Filling<'a> {
    items: &'a Items,
    array: Array,
    position: Position,
    /// The row of the file at which it starts.
    first_row: usize,
    role: Role,
}

impl<'a> Filling<'a> {
    fn new(items: &'a Items, shape: Vec<usize>, first_row: usize, role: Role) -> Parsed<Self> {
        let count = shape.iter().product();
        let mut values = Vec::new();
        check_count(count)?;
        reserve(&mut values, count)?;
        values.resize(count, 0.0);
        let position = Position::new(&shape, items.order);
        Ok(Self { items, array: Array::new(shape, values), position, first_row, role })
    }

    /// Reads so many more items.
    fn read(&mut self, input: &mut impl Read, count: usize) -> Parsed<()> {
        let Self { items, array, position, first_row, role } = self;
        let item_bytes = items.bytes();
        let mut buffer = vec![0; count.min(ITEMS_PER_READ) * item_bytes];
        for done in (0..count).step_by(ITEMS_PER_READ) {
            let bytes = &mut buffer[..(count - done).min(ITEMS_PER_READ) * item_bytes];
            input.read_exact(bytes).map_err(unreadable)?;
            for item in bytes.chunks_exact_mut(item_bytes) {
                if items.kind.endianness() == Endianness::Big {
                    item.reverse();
                }
                let value = (items.decode)(item);
                if let Some(rule) = role.objection(value) {
                    for row in position.index.iter_mut().take(1) {
                        *row += *first_row;
                    }
                    return Err(format!("element {:?} is {value}, but {rule}", position.index));
                }
                array.values[position.offset] = value;
                position.advance();
            }
        }
        Ok(())
    }
}

const RECORDS: &str = "holds records with named fields; save a plain array of numbers";

/// The header and its length. npyz trusts the lengths it reads, so they are checked first.
fn read_header(input: &mut impl Read) -> Parsed<(NpyHeader, usize)> {
    let mut bytes = Vec::new();
    let mut take = |count: usize| -> Parsed<Vec<u8>> {
        let mut part = vec![0; count];
        input.read_exact(&mut part).map_err(|_| "is cut short: it ends within its header")?;
        bytes.extend_from_slice(&part);
        Ok(part)
    };
    let major_version = take(MAGIC.len() + 2)?[MAGIC.len()];
    let length = unsigned(&take(if major_version == 1 { 2 } else { 4 })?) as usize;
    if length > MAX_HEADER_BYTES {
        return Err(format!("has a broken header, which claims {length} bytes"));
    }
    let text = String::from_utf8_lossy(&take(length)?).into_owned();

    // A plain array has one dictionary and one tuple. Parsing nested ones takes exponential time.
    if text.matches(['{', '[', '(']).count() > 2 {
        return Err(RECORDS.into());
    }
    // npyz multiplies the sides without a check, in either direction.
    let sides = text.split(['(', '[']).nth(1).unwrap_or("").split([')', ']']).next().unwrap_or("");
    let product = sides
        .split(',')
        .map(str::trim)
        .filter(|side| !side.is_empty())
        .try_fold(1, |product: u64, side| product.checked_mul(side.parse::<u64>().ok()?.max(1)));
    if product.is_none() {
        return Err(format!(
            "has a broken header: no array has the shape ({})",
            sides.escape_debug()
        ));
    }
    match NpyHeader::from_reader(bytes.as_slice()) {
        Ok(header) => Ok((header, bytes.len())),
        Err(error) => {
            let error = error.to_string();
            Err(format!("has a broken header: {}", error.lines().next().unwrap_or("")))
        }
    }
}

/// Turns the little-endian bytes of one item into a number.
fn decoder(kind: &TypeStr) -> Parsed<fn(&[u8]) -> f64> {
    Ok(match (kind.type_char(), kind.size_field()) {
        (TypeChar::Float, 2) => |item| f16::from_bits(unsigned(item) as u16).to_f64(),
        (TypeChar::Float, 4) => |item| f32::from_le_bytes(leading(item)).into(),
        (TypeChar::Float, 8) => |item| f64::from_le_bytes(leading(item)),
        (TypeChar::Float, 16) => long_double,
        (TypeChar::Uint | TypeChar::Bool, 1..=8) => |item| unsigned(item) as f64,
        (TypeChar::Int, 1..=8) => |item| {
            let spare_bits = 64 - 8 * item.len();
            ((unsigned(item) << spare_bits) as i64 >> spare_bits) as f64
        },
        (other, _) => {
            let content = match other {
                TypeChar::Complex => "complex numbers",
                TypeChar::Object => "Python objects",
                TypeChar::ByteStr | TypeChar::UnicodeStr => "strings",
                _ => "items",
            };
            return Err(format!("holds {content} of type {kind}; save floats or integers"));
        }
    })
}

/// The same for a type that is given as F, I or U, with its size.
pub fn decoder_for(kind: &str, size: usize) -> Option<fn(&[u8]) -> f64> {
    let kind = ["F", "I", "U"].into_iter().find(|known| *known == kind)?.to_lowercase();
    decoder(&format!("<{kind}{size}").parse().ok()?).ok()
}

fn leading<const N: usize>(item: &[u8]) -> [u8; N] {
    std::array::from_fn(|index| item[index])
}

fn unsigned(item: &[u8]) -> u64 {
    item.iter().rev().fold(0, |value, &byte| value << 8 | u64::from(byte))
}

/// NumPy's `longdouble`. The file does not say which of two formats it is in, so like NumPy we take
/// this machine's: 80 bits on x86, IEEE quadruple precision elsewhere.
fn long_double(item: &[u8]) -> f64 {
    let bits = u128::from_le_bytes(leading(item));
    let (significand, top) = if cfg!(any(target_arch = "x86", target_arch = "x86_64")) {
        (bits as u64, (bits >> 64) as u16)
    } else {
        ((bits >> 49) as u64 | 1 << 63, (bits >> 112) as u16)
    };
    let magnitude = match i32::from(top & 0x7fff) {
        0 => 0.0,
        0x7fff if significand == 1 << 63 => f64::INFINITY,
        0x7fff => f64::NAN,
        _ if significand >> 63 == 0 => f64::NAN,
        exponent => significand as f64 * 2_f64.powi(-63) * f64::from(exponent - 16383).exp2(),
    };
    if top >> 15 == 1 { -magnitude } else { magnitude }
}

/// Walks an array in the order of its file, and keeps the matching offset in C order.
struct Position {
    index: Vec<usize>,
    offset: usize,
    /// Each axis with its length and its stride in C order, the fastest in the file first.
    axes: Vec<(usize, usize, usize)>,
}

impl Position {
    fn new(shape: &[usize], order: Order) -> Self {
        let mut axes: Vec<_> = (0..shape.len())
            .map(|axis| (axis, shape[axis], shape[axis + 1..].iter().product()))
            .collect();
        axes.retain(|&(_, length, _)| length > 1);
        if order == Order::C {
            axes.reverse();
        }
        Self { index: vec![0; shape.len()], offset: 0, axes }
    }

    fn advance(&mut self) {
        for &(axis, length, stride) in &self.axes {
            self.index[axis] += 1;
            self.offset += stride;
            if self.index[axis] < length {
                return;
            }
            self.index[axis] = 0;
            self.offset -= length * stride;
        }
    }
}
