//! Which pieces of WGSL make up each shader, and the constants that specialise it.
//!
//! This file uses nothing else of the crate, so that `tools/shaders` can compile the same variants.

macro_rules! pieces {
    ($($name:literal),+) => {
        concat!(
            include_str!("../../../../shaders/common.wgsl"),
            $(include_str!(concat!("../../../../shaders/", $name, ".wgsl"))),+
        )
    };
}

/// How costs are come by. Only plain sums are ever in `extended` precision.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Form {
    Low { axes: u32, screened: bool, extended: bool },
    Wide { expanded: bool },
    Matrix,
    Grid { windowed: bool, extended: bool },
}

/// What a sweep averages beside its sum, as numbered in `tally.wgsl`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Averaged {
    Nothing,
    Values,
    Cost,
    Slope,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Shader {
    /// `metric` is as numbered in `common.wgsl`.
    Sweep {
        form: Form,
        metric: u32,
        averaged: Averaged,
    },
    Probe,
    Outline,
    Pack,
    Update,
    Verdict,
    Collect,
    Weights,
    Points,
    Check,
    Positions,
    Export,
}

impl Shader {
    /// The entry point is `main`.
    pub fn source(self) -> &'static str {
        match self {
            Self::Sweep { form, .. } => match form {
                Form::Low { screened: false, extended: true, .. } => pieces!(
                    "pages",
                    "sweep/tally",
                    "sweep/low_extended",
                    "sweep/dense",
                    "sweep/main"
                ),
                Form::Low { screened: true, extended: true, .. } => pieces!(
                    "pages",
                    "sweep/tally",
                    "sweep/low_extended",
                    "sweep/screen",
                    "sweep/main"
                ),
                Form::Low { screened: false, .. } => {
                    pieces!("pages", "sweep/tally", "sweep/low", "sweep/dense", "sweep/main")
                }
                Form::Low { screened: true, .. } => {
                    pieces!("pages", "sweep/tally", "sweep/low", "sweep/screen", "sweep/main")
                }
                Form::Wide { .. } => {
                    pieces!("pages", "sweep/tally", "sweep/wide", "sweep/dense", "sweep/main")
                }
                Form::Matrix => {
                    pieces!(
                        "pages",
                        "sweep/tally",
                        "sweep/matrix",
                        "sweep/entrywise",
                        "sweep/dense",
                        "sweep/main"
                    )
                }
                Form::Grid { .. } => pieces!(
                    "pages",
                    "sweep/tally",
                    "sweep/grid/cells",
                    "sweep/grid/axis",
                    "sweep/grid/window",
                    "sweep/grid/extended",
                    "sweep/entrywise"
                ),
            },
            Self::Probe => pieces!("pages", "sweep/probe"),
            Self::Outline => pieces!("pages", "sweep/grid/cells", "sweep/grid/outline"),
            Self::Pack => pieces!("pages", "iterate/relax", "iterate/pack"),
            Self::Update => pieces!("pages", "sums", "iterate/relax", "iterate/update"),
            Self::Verdict => pieces!("pages", "sums", "iterate/verdict"),
            Self::Collect => pieces!("pages", "average/collect"),
            Self::Weights => pieces!("exchange/window", "exchange/import", "exchange/weights"),
            Self::Points => pieces!("exchange/window", "exchange/import", "exchange/points"),
            Self::Check => pieces!("pages", "sums", "exchange/check"),
            Self::Positions => pieces!("pages", "average/positions"),
            Self::Export => pieces!("exchange/window", "exchange/export"),
        }
    }

    /// The values of its `override` declarations.
    pub fn constants(self) -> Vec<(&'static str, f64)> {
        let Self::Sweep { form, metric, averaged } = self else { return Vec::new() };
        let mut constants = vec![("METRIC", metric.into()), ("QUANTITY", (averaged as u8).into())];
        match form {
            Form::Low { axes, .. } => constants.push(("AXES", axes.into())),
            Form::Wide { expanded } => constants.push(("EXPANDED", u8::from(expanded).into())),
            Form::Grid { windowed, extended } => constants
                .extend([("IS_WINDOWED", windowed.into()), ("IS_EXTENDED", extended.into())]),
            Form::Matrix => {}
        }
        constants
    }
}
