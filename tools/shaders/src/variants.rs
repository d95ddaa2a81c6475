//! Every shader that the library can ask a device for.

use std::fs;
use std::path::{Path, PathBuf};

use crate::Result;
use crate::shaders::{Averaged, Form, Kernel, Shader, Squares};

/// As numbered in `common.wgsl`.
const METRICS: [&str; 3] = ["squared", "euclidean", "cityblock"];
pub const SQUARED: u32 = 0;
const EUCLIDEAN: u32 = 1;
const CITYBLOCK: u32 = 2;

pub struct Variant {
    pub name: String,
    pub source: String,
    pub constants: Vec<(&'static str, f64)>,
    /// `None` for the stages of a colour transfer.
    pub shader: Option<Shader>,
}

/// Lists an enum's values. It also matches on them, so that leaving a variant out does not compile.
macro_rules! every {
    ($enum:ident: $($plain:ident),+; $($with_fields:ident => $values:expr),*) => {{
        let _ = |value| match value {
            $($enum::$plain)|+ $(| $enum::$with_fields { .. })* => (),
        };
        [$(Vec::from_iter($values),)* vec![$($enum::$plain),+]].concat()
    }};
}

fn kernels() -> Vec<Kernel> {
    let mut kernels = Vec::new();
    for squares in every!(Squares: Direct, Expanded, Extended;) {
        let low = |screened| (1..=3).map(move |axes| Form::Low { axes, screened, squares });
        let forms = every!(Form: Matrix, Sparse;
            Low => [false, true].into_iter().flat_map(low),
            Wide => [Form::Wide { squares }],
            Grid => [false, true].map(|windowed| Form::Grid { windowed, squares })
        );
        for form in forms.into_iter().filter(|form| form.squares() == squares) {
            for metric in 0..METRICS.len() as u32 {
                kernels.extend([false, true].map(|has_small_tiles| Kernel {
                    form,
                    metric,
                    has_small_tiles,
                }));
            }
        }
    }
    kernels
}

/// Whether any problem leads to this shader.
fn is_used(shader: Shader) -> bool {
    let Some(Kernel { form, metric, has_small_tiles }) = shader.kernel() else { return true };
    let (squares, is_wide) = (form.squares(), matches!(form, Form::Wide { .. }));
    let exists = (squares == Squares::Direct || metric == SQUARED)
        && match form {
            Form::Low { .. } => !has_small_tiles || squares != Squares::Extended,
            Form::Wide { .. } => squares != Squares::Extended,
            Form::Sparse => metric == CITYBLOCK && !has_small_tiles,
            Form::Matrix => {
                metric == CITYBLOCK || matches!(shader, Shader::Project(_, Averaged::Slope))
            }
            Form::Grid { windowed, .. } => {
                metric != EUCLIDEAN
                    && !has_small_tiles
                    && (squares == Squares::Direct || (windowed && squares == Squares::Extended))
            }
        };
    let is_plain =
        !matches!(form, Form::Sparse | Form::Grid { .. } | Form::Low { screened: true, .. });
    let has_costs = !has_small_tiles && (is_wide || squares == Squares::Direct);
    // The gradient of the squared cost comes from the mean of the values.
    exists
        && match shader {
            Shader::Sweep(_, Averaged::Nothing) => true,
            Shader::Sweep(_, Averaged::Slope) => {
                has_costs && metric != SQUARED && !matches!(form, Form::Matrix | Form::Sparse)
            }
            Shader::Sweep(..) => has_costs,
            Shader::Project(_, averaged) => {
                has_costs
                    && (is_wide || form == Form::Matrix)
                    && (averaged == Averaged::Values
                        || (averaged == Averaged::Slope && metric != SQUARED))
            }
            Shader::Partners(_) => has_costs && (is_wide || form == Form::Matrix),
            Shader::Fused(_) => is_plain,
            Shader::Entire(..) => is_plain && has_costs,
            _ => is_wide && has_costs,
        }
}

fn name_of(shader: Shader) -> String {
    let Some(Kernel { form, metric, has_small_tiles }) = shader.kernel() else {
        return format!("{shader:?}").to_lowercase();
    };
    let geometry = match form {
        Form::Low { axes, screened: false, .. } => format!("dense {axes}-d"),
        Form::Low { axes, screened: true, .. } => format!("screened {axes}-d"),
        Form::Wide { .. } => "wide".into(),
        Form::Matrix => "matrix".into(),
        Form::Sparse => "sparse".into(),
        Form::Grid { windowed: false, .. } => "grid".into(),
        Form::Grid { windowed: true, .. } => "windowed grid".into(),
    };
    let cost = match form.squares() {
        Squares::Direct if matches!(form, Form::Matrix | Form::Sparse) && metric == CITYBLOCK => {
            String::new()
        }
        Squares::Direct => format!(" {}", METRICS[metric as usize]),
        squares => format!(" {squares:?}"),
    };
    let job = match shader {
        Shader::Sweep(_, Averaged::Nothing) => "sum".into(),
        Shader::Sweep(_, averaged) => format!("{averaged:?}"),
        Shader::Project(_, averaged) => format!("project {averaged:?}"),
        Shader::Fused(_) => "fused".into(),
        Shader::Partners(_) => "partners".into(),
        Shader::Entire(_, blocks) => format!("entire {blocks}"),
        _ => "tabulate".into(),
    };
    format!("{geometry}{cost} {job}{}", if has_small_tiles { " small" } else { "" }).to_lowercase()
}

fn of_the_solver() -> impl Iterator<Item = Variant> {
    let averaged = every!(Averaged: Nothing, Values, Cost, Slope;);
    let with_means = |shader: fn(Kernel, Averaged) -> Shader| {
        let averaged = &averaged;
        kernels()
            .into_iter()
            .flat_map(move |kernel| averaged.iter().map(move |&averaged| shader(kernel, averaged)))
    };
    let shaders = every!(
        Shader: Probe, Outline, Pack, Update, Verdict, Collect, Weights, Points, Check, Positions, Export;
        Sweep => with_means(Shader::Sweep),
        Project => with_means(Shader::Project),
        Fused => kernels().into_iter().map(Shader::Fused),
        Entire => kernels().into_iter().flat_map(|kernel| [1, 2].map(|blocks| Shader::Entire(kernel, blocks))),
        Partners => kernels().into_iter().map(Shader::Partners),
        Tabulate => kernels().into_iter().map(Shader::Tabulate)
    );
    shaders.into_iter().filter(|&shader| is_used(shader)).map(|shader| Variant {
        name: name_of(shader),
        source: shader.source(),
        constants: shader.constants(),
        shader: Some(shader),
    })
}

/// Each file of that folder is a stage, with `common.wgsl` in front of it.
fn of_color(folder: &Path, files: &[PathBuf]) -> Result<Vec<Variant>> {
    let common = folder.join("common.wgsl");
    let stage = |file: &PathBuf| {
        let name = format!("color {}", file.file_stem().unwrap_or_default().display());
        let source = fs::read_to_string(&common)? + &fs::read_to_string(file)?;
        Ok(Variant { name, source, constants: Vec::new(), shader: None })
    };
    files.iter().filter(|&file| file.starts_with(folder) && *file != common).map(stage).collect()
}

fn wgsl_files(folder: &Path) -> Result<Vec<PathBuf>> {
    let mut files = Vec::new();
    for entry in fs::read_dir(folder)? {
        let path = entry?.path();
        if path.is_dir() {
            files.extend(wgsl_files(&path)?);
        } else if path.extension().is_some_and(|extension| extension == "wgsl") {
            files.push(path);
        }
    }
    files.sort();
    Ok(files)
}

/// The variants whose names have all these words. A file that none of them uses is an error.
pub fn named(words: &[String]) -> Result<Vec<Variant>> {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("../../shaders").canonicalize()?;
    let files = wgsl_files(&folder)?;
    let mut variants: Vec<_> = of_the_solver().collect();
    variants.extend(of_color(&folder.join("color"), &files)?);
    for file in files {
        let text = fs::read_to_string(&file)?;
        if !variants.iter().any(|variant| variant.source.contains(&text)) {
            return Err(format!("{} is part of no shader", file.display()).into());
        }
    }
    variants.retain(|v| words.iter().all(|word| v.name.split(' ').any(|own| own == word)));
    if variants.is_empty() {
        return Err(format!("no shader's name has the words `{}`", words.join(" ")).into());
    }
    Ok(variants)
}
