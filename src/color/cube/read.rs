//! Reading `.cube` files.

use std::array;

use crate::color::Lut;
use crate::color::lattice::Lattice;
use crate::color::range::Shaper;
use crate::color::regrain::Grain;
use crate::color::table::Table;
use crate::{Error, Result};

/// A file that is more than a plain lattice is sampled with up to this many cells along a side.
const SAMPLED_CELLS: usize = 128;

/// The curves of a file, or its lattice.
struct Section {
    /// The entries along each axis, or 0 if the file has no such section.
    size: usize,
    /// The inputs of the first and of the last entry, for each channel.
    domain: [[f32; 3]; 2],
    entries: Vec<[f32; 3]>,
}

pub(in crate::color) fn read(text: &str) -> Result<Lut> {
    let [curves, cube] = parse(text).map_err(Error::InvalidInput)?;
    let [low, high] = if curves.size > 0 { curves.domain } else { cube.domain };
    let mut source = covering(low.into_iter().chain(high));
    let is_plain = curves.size == 0 && low == [low[0]; 3] && high == [high[0]; 3];
    if curves.size > 0 && cube.size > 0 {
        source.curvature = curves.curvature();
    }
    let cells = cube.size.max(2) - 1;
    let parts = if is_plain { 1 } else { (SAMPLED_CELLS / cells).max(1) };
    let lattice = Lattice::of_file(cells * parts + 1);

    let color = |node| lattice.color(node).map(|value| value as f32);
    let recolor = |node| cube.in_lattice(curves.on_curves(source.decode(color(node))));
    let mut shifts: Vec<_> = (0..lattice.nodes()).map(recolor).collect();
    let result = covering(shifts.iter().flatten().copied().chain([source.black]).chain(high));
    if !(source.span.is_normal() && result.span.is_normal()) {
        return Err(Error::InvalidInput("its numbers are too large or too small".into()));
    }
    let shifts = shifts.drain(..).enumerate().map(|(node, target)| {
        let [from, to] = [color(node), result.encode(target)];
        [to[0] - from[0], to[1] - from[1], to[2] - from[2], 0.0]
    });
    Ok(Lut {
        table: Table { lattice, shifts: shifts.collect() },
        shapers: [source, result],
        strength: 1.0,
        grain: Grain::unchanged(1.0 / 255.0, source.span / result.span),
    })
}

/// The straight shaper from the least of some values to the greatest.
fn covering(values: impl Iterator<Item = f32> + Clone) -> Shaper {
    let black = values.clone().fold(f32::MAX, f32::min);
    Shaper { black, span: values.fold(f32::MIN, f32::max) - black, curvature: 0.0 }
}

/// The curves and the lattice, or what is wrong with the text.
fn parse(text: &str) -> std::result::Result<[Section; 2], String> {
    let section = || Section { size: 0, domain: [[0.0; 3], [1.0; 3]], entries: Vec::new() };
    let [mut curves, mut cube] = [section(), section()];
    let mut domain = [None; 2];
    let lines = text.trim_start_matches('\u{feff}').lines().enumerate();
    for (index, line) in
        lines.flat_map(|(index, line)| line.split('\r').map(move |part| (index, part)))
    {
        let line = line.split('#').next().unwrap_or_default().trim();
        let (keyword, rest) = line.split_once(char::is_whitespace).unwrap_or((line, ""));
        let bad = |expected: &str| format!("line {}: expected {expected}", index + 1);
        let size = |most: usize| {
            let size = rest.trim().parse().ok().filter(|size| (2..=most).contains(size));
            size.ok_or_else(|| bad(&format!("a size from 2 to {most}")))
        };
        let triple = |text| numbers(text).ok_or_else(|| bad("three finite numbers"));
        let range = || match numbers(rest) {
            Some([low, high]) => Ok([[low; 3], [high; 3]]),
            None => Err(bad("two finite numbers")),
        };
        match keyword {
            "" | "TITLE" => {}
            "LUT_1D_SIZE" => curves.size = size(65536)?,
            "LUT_3D_SIZE" => cube.size = size(256)?,
            "LUT_1D_INPUT_RANGE" => curves.domain = range()?,
            "LUT_3D_INPUT_RANGE" => cube.domain = range()?,
            "DOMAIN_MIN" => domain[0] = Some(triple(rest)?),
            "DOMAIN_MAX" => domain[1] = Some(triple(rest)?),
            // These tell a grading program how to convert a clip, and are no part of the table.
            "LUT_IN_VIDEO_RANGE" | "LUT_OUT_VIDEO_RANGE" => {}
            _ if curves.size + cube.size == 0 => return Err(bad("LUT_3D_SIZE or LUT_1D_SIZE")),
            _ if curves.entries.len() < curves.size => curves.entries.push(triple(line)?),
            _ => cube.entries.push(triple(line)?),
        }
    }
    let first = if curves.size > 0 { &mut curves } else { &mut cube };
    first.domain = [0, 1].map(|end| domain[end].unwrap_or(first.domain[end]));

    let stated = curves.size + cube.size.pow(3);
    let found = curves.entries.len() + cube.entries.len();
    if stated == 0 {
        return Err("it holds no table".into());
    }
    if found != stated || curves.entries.len() != curves.size {
        return Err(format!("its size calls for {stated} entries, but it has {found}"));
    }
    for [low, high] in [curves.domain, cube.domain] {
        if (0..3).any(|channel| low[channel] >= high[channel]) {
            return Err("its domain must end above where it starts".into());
        }
    }
    Ok([curves, cube])
}

fn numbers<const N: usize>(text: &str) -> Option<[f32; N]> {
    let number = |word: &str| word.parse().ok().filter(|value: &f32| value.is_finite());
    text.split_whitespace().map(number).collect::<Option<Vec<_>>>()?.try_into().ok()
}

impl Section {
    /// Along one axis: the entry below a value, and how far the value lies towards the next.
    fn locate(&self, channel: usize, value: f32) -> (usize, f32) {
        let [low, high] = self.domain.map(|end| end[channel]);
        let position = ((value - low) / (high - low)).clamp(0.0, 1.0) * (self.size - 1) as f32;
        let entry = (position as usize).min(self.size - 2);
        (entry, position - entry as f32)
    }

    fn on_curves(&self, color: [f32; 3]) -> [f32; 3] {
        if self.size == 0 {
            return color;
        }
        array::from_fn(|channel| {
            let (entry, share) = self.locate(channel, color[channel]);
            let [below, above] = [entry, entry + 1].map(|entry| self.entries[entry][channel]);
            below + share * (above - below)
        })
    }

    /// By tetrahedral interpolation: a walk through the cell, along the longest offset first.
    fn in_lattice(&self, color: [f32; 3]) -> [f32; 3] {
        if self.size == 0 {
            return color;
        }
        // Red runs fastest in the file.
        let mut axes =
            [0, 1, 2].map(|axis| (self.size.pow(axis as u32), self.locate(axis, color[axis])));
        axes.sort_unstable_by(|(_, (_, one)), (_, (_, other))| other.total_cmp(one));
        let mut index: usize = axes.iter().map(|(stride, (entry, _))| stride * entry).sum();
        let mut result = self.entries[index];
        for (stride, (_, share)) in axes {
            let [from, to] = [self.entries[index], self.entries[index + stride]];
            result =
                array::from_fn(|channel| result[channel] + share * (to[channel] - from[channel]));
            index += stride;
        }
        result
    }

    /// That of the [`Shaper`] which gets half way where the green curve does.
    fn curvature(&self) -> f32 {
        let green = |entry: usize| self.entries[entry][1];
        let half = green(0).midpoint(green(self.size - 1));
        let Some(entry) =
            (0..self.size - 1).find(|&entry| green(entry) < half && green(entry + 1) >= half)
        else {
            return 0.0;
        };
        let share = (half - green(entry)) / (green(entry + 1) - green(entry));
        let input = (entry as f32 + share) / (self.size - 1) as f32;
        let curvature = (1.0 - 2.0 * input) / (input * input);
        if curvature < 0.5 { 0.0 } else { curvature.min(1e6) }
    }
}
