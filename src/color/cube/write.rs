//! Writing `.cube` files.

use std::io::{self, BufWriter, Write};

use crate::color::lattice::{Lattice, MOST_NODES};
use crate::color::range::Shaper;

/// Writes what `recolor` does to the nodes of `lattice`. The shapers are the source's and the
/// reference's.
pub(in crate::color) fn write(
    writer: impl Write,
    lattice: Lattice,
    [source, reference]: [Shaper; 2],
    recolor: &dyn Fn(&mut [[f32; 3]]),
) -> io::Result<()> {
    // The file's values are interpolated as they are, and not through a shaper. Cells that are
    // split evenly follow the curve more closely, and change nothing else.
    let cells = lattice.side() - 1;
    let is_curved = source.curvature > 0.0 || reference.curvature > 0.0;
    let cells = if is_curved { ((MOST_NODES - 1) / cells).max(1) * cells } else { cells };
    let side = cells + 1;

    let mut writer = BufWriter::new(writer);
    let [black, white] = source.decode([0.0, 1.0]);
    if source.curvature > 0.0 {
        // This form has no title.
        let steps = (32.0 * source.curvature).clamp(4095.0, 65535.0) as usize;
        writeln!(writer, "LUT_1D_SIZE {}\nLUT_1D_INPUT_RANGE {black} {white}", steps + 1)?;
        writeln!(writer, "LUT_3D_SIZE {side}\nLUT_3D_INPUT_RANGE 0 1")?;
        for step in 0..=steps {
            let [value] = source.encode([black + source.span * step as f32 / steps as f32]);
            writeln!(writer, "{value:.7} {value:.7} {value:.7}")?;
        }
    } else {
        writeln!(writer, "TITLE \"Colour transfer\"\nLUT_3D_SIZE {side}")?;
        if source != Shaper::UNIT {
            writeln!(writer, "DOMAIN_MIN {black} {black} {black}")?;
            writeln!(writer, "DOMAIN_MAX {white} {white} {white}")?;
        }
    }

    // Red runs fastest in the file.
    let node = |line: usize| {
        let steps = [line % side, line / side % side, line / (side * side)];
        source.decode(steps.map(|step| step as f32 / cells as f32))
    };
    let mut colors: Vec<_> = (0..side.pow(3)).map(node).collect();
    recolor(&mut colors);
    // Six digits of the smallest part of the range that matters.
    let knee = reference.span / (1.0 + reference.curvature);
    let digits = 6 + (-knee.log10()).max(0.0) as usize;
    let least = source.black.min(reference.black);
    for color in colors {
        // Rounding must not leave a black of −0.
        let [red, green, blue] = color.map(|value| if value > least { value } else { least });
        writeln!(writer, "{red:.digits$} {green:.digits$} {blue:.digits$}")?;
    }
    writer.flush()
}
