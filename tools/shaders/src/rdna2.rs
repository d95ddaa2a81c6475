//! Reports what each compute shader takes on AMD RDNA2, and holds that to the targets.

use naga::{Module, ShaderStage};

use crate::Result;
use crate::listing::{Counts, inner_loop};
use crate::radv::{Binary, Radv};
use crate::shaders::{Averaged, Form, Kernel, Shader, Squares};
use crate::translate::{Stage, stages};
use crate::variants::{SQUARED, Variant};

/// For each pair in the inner loop of the 3-D kernel.
const MOST_VECTOR: f64 = 10.5;
/// The same, where it expands its squares.
const MOST_VECTOR_EXPANDED: f64 = 7.5;
const MOST_EXP: f64 = 1.15;
/// Of the vector instructions in the inner loop over many dimensions.
const LEAST_MULTIPLY_ADDS: f64 = 0.7;

/// With small tiles. A Mali runs half as many threads beyond this.
const MOST_REGISTERS: u64 = 64;

struct Figures {
    registers: u64,
    /// How many of its waves a SIMD can hold, to hide the wait for loads.
    waves: u64,
    /// Spilled registers, and words of scratch memory.
    spills: u64,
    /// For a sweep: its inner loop, and the pairs in one pass of it.
    inner: Option<(Counts, f64)>,
}

impl Figures {
    fn of(binary: &Binary, stage: &Stage, shader: Option<Shader>) -> Result<Self> {
        let get = |name: &str| {
            let value = binary.statistics.get(name).copied();
            value.ok_or_else(|| format!("the driver reports no `{name}`"))
        };
        let share = if has_small_tiles(shader) { 0.25 } else { 1.0 };
        let pairs = pairs_in_a_tile(&stage.module)
            .filter(|_| matches!(shader, Some(Shader::Sweep(..))))
            .map(|pairs| share * pairs);
        Ok(Self {
            registers: get("VGPRs")?,
            waves: get("Subgroups per SIMD")?,
            spills: get("Spilled VGPRs")?
                + get("Spilled SGPRs")?
                + get("Scratch size")?.div_ceil(4),
            inner: inner_loop(&binary.listing).zip(pairs),
        })
    }

    fn misses(&self, shader: Option<Shader>) -> Vec<String> {
        let mut misses = Vec::new();
        if self.spills > 0 {
            misses.push(format!("it spills {} words", self.spills));
        }
        if has_small_tiles(shader) && self.registers > MOST_REGISTERS {
            misses.push(format!("it takes {} registers, over {MOST_REGISTERS}", self.registers));
        }
        let Some(Shader::Sweep(
            Kernel { form, metric: SQUARED, has_small_tiles: false },
            Averaged::Nothing,
        )) = shader
        else {
            return misses;
        };
        let Some((counts, pairs)) = self.inner else {
            misses.push("its inner loop was not found".into());
            return misses;
        };
        let (vector, exp) = (counts.vector as f64 / pairs, counts.exp as f64 / pairs);
        let share = counts.multiply_adds as f64 / counts.vector as f64;
        let is_3d =
            matches!(form, Form::Low { axes: 3, squares: Squares::Direct | Squares::Expanded, .. });
        let most =
            if form.squares() == Squares::Expanded { MOST_VECTOR_EXPANDED } else { MOST_VECTOR };
        if is_3d && vector > most {
            misses.push(format!("{vector:.2} vector instructions a pair, over {most}"));
        }
        // Under 1, the loop that was counted cannot be the one over the pairs.
        if is_3d && !(1.0..=MOST_EXP).contains(&exp) {
            misses.push(format!("{exp:.3} exp a pair, outside 1 to {MOST_EXP}"));
        }
        if form == (Form::Wide { squares: Squares::Expanded }) && share < LEAST_MULTIPLY_ADDS {
            misses.push(format!(
                "multiply-adds are a share of {share:.2}, under {LEAST_MULTIPLY_ADDS}"
            ));
        }
        misses
    }

    fn row(&self, name: &str) -> String {
        let Self { registers, waves, spills, inner } = self;
        let mut row = format!("{name:<36}{registers:>6}{waves:>7}{spills:>8}");
        if let Some((counts, pairs)) = inner {
            let [vector, exp, loads] =
                [counts.vector, counts.exp, counts.loads].map(|count| count as f64 / pairs);
            let percent = 100.0 * counts.multiply_adds as f64 / counts.vector as f64;
            row += &format!("{vector:>8.2}{exp:>7.3}{loads:>7.3}{percent:>5.0}%");
        }
        row
    }
}

fn has_small_tiles(shader: Option<Shader>) -> bool {
    shader.and_then(Shader::kernel).is_some_and(|kernel| kernel.has_small_tiles)
}

/// A pass of a sweep's inner loop works on one `Tile`, which has a float for each pair.
fn pairs_in_a_tile(module: &Module) -> Option<f64> {
    let (_, tile) = module.types.iter().find(|(_, ty)| ty.name.as_deref() == Some("Tile"))?;
    Some(f64::from(tile.inner.size(module.to_ctx()) / 4))
}

fn for_each_binary(
    variants: &[Variant],
    heading: &str,
    mut visit: impl FnMut(&Variant, &Stage, Binary) -> Result<()>,
) -> Result<()> {
    // SAFETY: the program has one thread.
    let radv = unsafe { Radv::open() }?;
    println!("{}\n{heading}", radv.name);
    for variant in variants {
        let mut compile = || {
            let stages = stages(variant)?;
            let mut compute = stages.iter().filter(|s| s.entry_point.0 == ShaderStage::Compute);
            compute.try_for_each(|stage| visit(variant, stage, radv.compile(stage)?))
        };
        compile().map_err(|error| format!("{}: {error}", variant.name))?;
    }
    Ok(())
}

/// Prints the table, and returns the targets that are missed.
pub fn report(variants: &[Variant]) -> Result<Vec<String>> {
    let heading = format!(
        "{:59}inner loop, for each pair\n{:36} VGPRs  waves  spills  vector    exp  loads   fma",
        "", "shader"
    );
    let mut faults = Vec::new();
    for_each_binary(variants, &heading, |Variant { name, shader, .. }, stage, binary| {
        let figures = Figures::of(&binary, stage, *shader)?;
        println!("{}", figures.row(name));
        faults.extend(figures.misses(*shader).iter().map(|miss| format!("{name}: {miss}")));
        Ok(())
    })?;
    Ok(faults)
}

pub fn print_listings(variants: &[Variant]) -> Result<Vec<String>> {
    for_each_binary(variants, "", |variant, _, binary| {
        println!("; {}\n{}", variant.name, binary.listing);
        Ok(())
    })?;
    Ok(Vec::new())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn misses(form: Form, spills: u64, [vector, exp, multiply_adds]: [usize; 3]) -> usize {
        let inner = Some((Counts { loads: 0, vector, exp, multiply_adds }, 100.0));
        let shader = Shader::Sweep(
            Kernel { form, metric: SQUARED, has_small_tiles: false },
            Averaged::Nothing,
        );
        Figures { registers: 128, waves: 8, spills, inner }.misses(Some(shader)).len()
    }

    #[test]
    fn each_target_is_missed_just_beyond_its_limit() {
        let (low, wide) = (
            Form::Low { axes: 3, screened: false, squares: Squares::Direct },
            Form::Wide { squares: Squares::Expanded },
        );
        assert_eq!(misses(low, 0, [1050, 115, 0]), 0);
        assert_eq!(misses(low, 1, [1050, 115, 0]), 1);
        assert_eq!(misses(low, 0, [1051, 115, 0]), 1);
        assert_eq!(misses(low, 0, [1050, 116, 0]), 1);
        assert_eq!(misses(low, 0, [1050, 99, 0]), 1);
        let expanded = low.with_squares(Squares::Expanded);
        assert_eq!([750, 751].map(|vector| misses(expanded, 0, [vector, 115, 0])), [0, 1]);
        let small = Shader::Fused(Kernel { form: low, metric: SQUARED, has_small_tiles: true });
        let taking = |registers| {
            Figures { registers, waves: 8, spills: 0, inner: None }.misses(Some(small)).len()
        };
        assert_eq!([64, 65].map(taking), [0, 1]);
        assert_eq!(misses(wide, 0, [200, 0, 140]), 0);
        assert_eq!(misses(wide, 0, [200, 0, 139]), 1);
    }
}
