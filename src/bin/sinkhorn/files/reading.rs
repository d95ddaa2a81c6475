//! What is asked of one file, and what is found out about it.

use std::ops::Range;

use super::limits::Parsed;

/// What a file is read for. It decides which values are allowed, and settles some ambiguous tables.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    Points,
    Costs,
    Kernel,
    /// A kernel of which the absolute values are taken.
    SignedKernel,
    Histogram,
    Weights {
        count: usize,
    },
    Potentials,
}

impl Role {
    pub fn is_matrix(self) -> bool {
        matches!(self, Self::Costs | Self::Kernel | Self::SignedKernel)
    }

    /// The rule that `value` breaks, if any. The library checks too, but knows no file or line.
    pub fn objection(self, value: f64) -> Option<&'static str> {
        let finite = value.is_finite();
        let mass = finite && value >= 0.0;
        let (allowed, rule) = match self {
            Self::Points => (finite, "coordinates must be finite"),
            Self::Costs => {
                (finite || value == f64::INFINITY, "costs must be finite, or inf to forbid a pair")
            }
            Self::Kernel if finite => {
                (mass, "a kernel must not be negative; --abs takes absolute values")
            }
            Self::Kernel | Self::SignedKernel => (finite, "a kernel must be finite"),
            Self::Histogram => (mass, "a histogram must be finite and not negative"),
            Self::Weights { .. } => (mass, "weights must be finite and not negative"),
            Self::Potentials => (finite, "potentials must be finite"),
        };
        (!allowed).then_some(rule)
    }
}

/// How the rows of a table make a matrix.
#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub enum Layout {
    /// Each is a row of the matrix
    Table,
    /// Each is a row number, a column number and a value
    Triplets,
    /// Triplets for one triangle of a symmetric matrix
    Triangle,
}

/// What the user has said of a table.
#[derive(Clone, Debug, Default)]
pub struct Options {
    pub header_rows: Option<usize>,
    pub label_columns: Option<usize>,
    pub layout: Option<Layout>,
    /// By name, or by number from 1. None stands for all that hold numbers.
    pub columns: Vec<String>,
    /// It becomes the array's last column.
    pub weight_column: Option<String>,
    /// The rows that are needed. Only a plain `.npy` file can leave the others unread.
    pub share: Option<Share>,
}

/// One of several equal shares of a file's rows.
#[derive(Clone, Copy, Debug)]
pub struct Share {
    pub index: usize,
    pub count: usize,
}

impl Share {
    pub fn of(self, rows: usize) -> Range<usize> {
        let cut = |index: usize| (rows as u128 * index as u128 / self.count as u128) as usize;
        cut(self.index)..cut(self.index + 1)
    }
}

pub struct Reading {
    pub role: Role,
    pub options: Options,
    /// The array or sheet that the path names after a colon.
    pub member: Option<String>,
    /// In lower case, and under any `.gz`.
    pub extension: String,
    /// For weights, the labels of their points.
    pub points: Vec<String>,
    /// Guesses, to warn of.
    pub notes: Vec<String>,
    /// How the file was read, for the summary.
    pub findings: Vec<String>,
}

impl Reading {
    pub fn new(role: Role) -> Self {
        Self {
            role,
            options: Options::default(),
            member: None,
            extension: String::new(),
            points: Vec::new(),
            notes: Vec::new(),
            findings: Vec::new(),
        }
    }

    /// Those that the user has chosen, the weights last.
    pub fn chosen(&self) -> impl Iterator<Item = &String> {
        self.options.columns.iter().chain(&self.options.weight_column)
    }

    /// The columns to read out of `width`: those that the user has chosen, or else the `usual` ones.
    /// `names` may be empty.
    pub fn choose(
        &mut self,
        names: &[&str],
        width: usize,
        mut usual: Vec<usize>,
    ) -> Parsed<Vec<usize>> {
        let find = |wanted: &String| {
            let named = names
                .iter()
                .position(|name| name == wanted)
                .or(names.iter().position(|name| name.eq_ignore_ascii_case(wanted)));
            named
                .or(wanted
                    .parse::<usize>()
                    .ok()
                    .filter(|number| (1..=width).contains(number))
                    .map(|number| number - 1))
                .ok_or_else(|| match names {
                    [] => format!(
                        "has no column {wanted:?}; it has {width} without names, which count from 1"
                    ),
                    _ => format!(
                        "has no column {wanted:?}; it has {}",
                        super::labels::list(names.iter().copied())
                    ),
                })
        };
        if !self.options.columns.is_empty() {
            usual = self.options.columns.iter().map(find).collect::<Parsed<_>>()?;
        }
        if let Some(weights) = self.options.weight_column.as_ref().map(find).transpose()? {
            usual.retain(|&column| column != weights);
            if usual.is_empty() {
                return Err("has no column of coordinates beside its weights".into());
            }
            usual.push(weights);
            self.findings.push(format!("weights in column {}", weights + 1));
        }
        Ok(usual)
    }

    /// `place` says where a value stands, if its role does not allow it.
    pub fn check(&self, value: f64, place: impl FnOnce() -> String) -> Parsed<f64> {
        self.role
            .objection(value)
            .map_or(Ok(value), |rule| Err(format!("{}: the value is {value}, but {rule}", place())))
    }
}
