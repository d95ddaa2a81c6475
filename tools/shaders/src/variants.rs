//! Every shader that the library can ask a device for.

use std::fs;
use std::path::{Path, PathBuf};

use crate::Result;
use crate::shaders::{Averaged, Form, Shader};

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

fn forms() -> Vec<Form> {
    let pairs = [[false, false], [false, true], [true, false], [true, true]];
let low = |[screened, extended]: [bool; 2]| (1..=3).map(move |axes| Form::Low { axes, screened, extended });
every!(Form: Matrix;
        Low => pairs.into_iter().flat_map(low),
        Wide => [false, true].map(|expanded| Form::Wide { expanded }),
        Grid => pairs.map(|[windowed, extended]| Form::Grid { windowed, extended })
    )
}

/// Whether any problem leads to this sweep.
fn is_used(form: Form, metric: u32, averaged: Averaged) -> bool {
    // The gradient of the squared cost comes from the mean of the values.
    let can_average = averaged != Averaged::Slope || metric != SQUARED;
    can_average
        && match form {
            Form::Low { extended: true, .. } | Form::Grid { windowed: true, extended: true } => metric == SQUARED && averaged == Averaged::Nothing,
Form::Low { .. } | Form::Wide { expanded: false } => true,
            Form::Wide { expanded: true } => metric == SQUARED,
            Form::Matrix => metric == CITYBLOCK && averaged != Averaged::Slope,
            Form::Grid { extended, .. } => metric != EUCLIDEAN && !extended,
        }
}

fn sweeps() -> Vec<Shader> {
    let mut sweeps = Vec::new();
    for form in forms() {
        for metric in 0..METRICS.len() as u32 {
            let all = every!(Averaged: Nothing, Values, Cost, Slope;).into_iter();
            let used = all.filter(|&averaged| is_used(form, metric, averaged));
            sweeps.extend(used.map(|averaged| Shader::Sweep { form, metric, averaged }));
        }
    }
    sweeps
}

fn name_of(shader: Shader) -> String {
    let Shader::Sweep { form, metric, averaged } = shader else {
        return format!("{shader:?}").to_lowercase();
    };
    let metric = METRICS[metric as usize];
    let geometry = match form {
        Form::Low { axes, screened: false, .. } => format!("dense {axes}-d {metric}"),
        Form::Low { axes, screened: true, .. } => format!("screened {axes}-d {metric}"),
        Form::Wide { expanded: false } => format!("wide {metric}"),
        Form::Wide { expanded: true } => "wide expanded".into(),
        Form::Matrix => "matrix".into(),
        Form::Grid { windowed: false, .. } => format!("grid {metric}"),
Form::Grid { windowed: true, .. } => format!("windowed grid {metric}"),
    };
    let is_extended = matches!(form, Form::Low { extended: true, .. } | Form::Grid { extended: true, .. });
match averaged { _ if is_extended => format!("{geometry} extended"),
Averaged::Nothing => format!("{geometry} sum"),
        _ => format!("{geometry} {averaged:?}").to_lowercase(),
    }
}

fn of_the_solver() -> impl Iterator<Item = Variant> {
    let shaders = every!(
        Shader: Probe, Outline, Pack, Update, Verdict, Collect, Weights, Points, Check, Positions, Export;
        Sweep => sweeps()
    );
    shaders.into_iter().map(|shader| Variant {
        name: name_of(shader),
        source: shader.source().into(),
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
