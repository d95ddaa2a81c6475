//! Which pieces of WGSL make up each shader, and the constants that specialise it.
//!
//! This file uses nothing else of the crate, so that `tools/shaders` can compile the same variants.

macro_rules! pieces {
    ($($name:literal),+) => {
        const { &[$(piece!(include_str!(concat!("../../../../shaders/", $name, ".wgsl")))),+] as &[&str] }
    };
}

#[cfg(not(target_arch = "wasm32"))]
macro_rules! piece {
    ($text:expr) => {
        $text
    };
}

/// A page need not download comments and layout.
#[cfg(target_arch = "wasm32")]
macro_rules! piece {
    ($text:expr) => {{
        const CODE: [u8; strip($text, &mut [])] = {
            let mut code = [b' '; _];
            strip($text, &mut code);
            code
        };
        match str::from_utf8(&CODE) {
            Ok(code) => code,
            Err(_) => panic!("a shader is no longer UTF-8"),
        }
    }};
}

/// Writes over the spaces of `code` as much as fits of the text, without its comments and needless spaces.
/// Returns the length of it all.
#[cfg(target_arch = "wasm32")]
const fn strip(text: &str, code: &mut [u8]) -> usize {
    const fn is_of_a_word(byte: u8) -> bool {
        byte.is_ascii_alphanumeric() || matches!(byte, b'_' | b'.')
    }
    const fn is_operator(byte: u8) -> bool {
        !is_of_a_word(byte)
            && !matches!(byte, b'(' | b')' | b'[' | b']' | b'{' | b'}' | b',' | b';' | b':')
    }
    let mut left = text.as_bytes();
    let mut len = 0;
    let mut last = b';';
    let mut is_comment = false;
    let mut is_apart = false;
    while let [byte, rest @ ..] = left {
        is_comment = *byte != b'\n' && (is_comment || matches!(left, [b'/', b'/', ..]));
        left = rest;
        if is_comment || byte.is_ascii_whitespace() {
            is_apart = true;
            continue;
        }
        // Two words would run together, and so would two operators.
        let needs_space = is_apart
            && (is_of_a_word(last) && is_of_a_word(*byte)
                || is_operator(last) && is_operator(*byte));
        len += needs_space as usize;
        if len < code.len() {
            code[len] = *byte;
        }
        len += 1;
        last = *byte;
        is_apart = false;
    }
    len
}

/// Where a shader gets its costs from: points in few or many dimensions, a matrix, or a grid.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Form {
    Low { axes: u32, screened: bool, squares: Squares },
    Wide { squares: Squares },
    Matrix,
    Sparse,
    Grid { windowed: bool, squares: Squares },
}

/// How the squared cost is computed. Other costs are always `Direct`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Squares {
    Direct,
    /// As a product, with less arithmetic and more rounding.
    Expanded,
    /// In whole parts and rests, with more arithmetic and less rounding.
    Extended,
}

/// The pieces and constants that give a shader its costs.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Kernel {
    pub form: Form,
    /// As numbered in `metric.wgsl`.
    pub metric: u32,
    pub has_small_tiles: bool,
}

impl Form {
    pub fn squares(self) -> Squares {
        match self {
            Self::Low { squares, .. } | Self::Wide { squares } | Self::Grid { squares, .. } => {
                squares
            }
            Self::Matrix | Self::Sparse => Squares::Direct,
        }
    }

    pub fn with_squares(mut self, other: Squares) -> Self {
        if let Self::Low { squares, .. } | Self::Wide { squares } | Self::Grid { squares, .. } =
            &mut self
        {
            *squares = other;
        }
        self
    }
}

impl Kernel {
    fn source(self) -> String {
        let costs = match self.form {
            Form::Low { squares: Squares::Extended, .. } => pieces!("sweep/low_extended"),
            Form::Low { .. } => pieces!("sweep/low"),
            Form::Wide { .. } => pieces!("sweep/wide"),
            Form::Matrix => pieces!("sweep/matrix", "sweep/entrywise"),
            Form::Sparse => return pieces!("sweep/sparse").concat(),
            Form::Grid { .. } => {
                return pieces!(
                    "sweep/tally",
                    "sweep/grid/cells",
                    "sweep/grid/axis",
                    "sweep/grid/window",
                    "sweep/grid/extended",
                    "sweep/entrywise"
                )
                .concat();
            }
        };
        let is_screened = matches!(self.form, Form::Low { screened: true, .. });
        [
            pieces!("sweep/tally", "sweep/teams"),
            costs,
            if is_screened { pieces!("sweep/screen") } else { pieces!("sweep/dense") },
        ]
        .concat()
        .concat()
    }

    fn constants(self) -> Vec<(&'static str, f64)> {
        let squares = self.form.squares();
        let expanded = ("EXPANDED", (squares == Squares::Expanded).into());
        let mut constants = vec![("METRIC", self.metric.into())];
        match self.form {
            Form::Low { axes, .. } => constants.extend([expanded, ("AXES", axes.into())]),
            Form::Wide { .. } => constants.push(expanded),
            Form::Grid { windowed, .. } => constants.extend([
                ("IS_WINDOWED", windowed.into()),
                ("IS_EXTENDED", (squares == Squares::Extended).into()),
            ]),
            Form::Sparse => constants.clear(),
            Form::Matrix => {}
        }
        constants.extend(self.has_small_tiles.then_some(("SMALL_TILES", 1.0)));
        constants
    }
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
    Sweep(Kernel, Averaged),
    Project(Kernel, Averaged),
    Fused(Kernel),
    /// With the most blocks on a side.
    Entire(Kernel, u32),
    Tabulate(Kernel),
    Partners(Kernel),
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
    pub fn source(self) -> String {
        const PAGES: &[&str] = pieces!("pages", "points");
        const ROWS: &[&str] = pieces!("sweep/rows");
        const STEP: &[&str] = pieces!("sums", "iterate/relax", "iterate/half_step");
        let kernel = self.kernel().map_or_else(String::new, Kernel::source);
        let own: &[&[&str]] = match self {
            Self::Sweep(Kernel { form: Form::Grid { .. } | Form::Sparse, .. }, _) => &[PAGES],
            Self::Sweep(..) => &[PAGES, ROWS, pieces!("sweep/main")],
            Self::Project(..) => &[PAGES, pieces!("average/project")],
            Self::Fused(_) => {
                &[PAGES, STEP, pieces!("iterate/store", "iterate/schedule", "iterate/fused")]
            }
            Self::Entire(..) => {
                &[ROWS, STEP, pieces!("points", "iterate/schedule", "iterate/entire")]
            }
            Self::Tabulate(_) => &[pieces!("points", "sweep/tabulate")],
            Self::Partners(_) => &[PAGES, pieces!("sweep/partners")],
            Self::Probe => &[PAGES, pieces!("sweep/probe")],
            Self::Outline => &[PAGES, pieces!("sweep/grid/cells", "sweep/grid/outline")],
            Self::Pack => &[PAGES, STEP, pieces!("iterate/store", "iterate/pack")],
            Self::Update => &[PAGES, STEP, pieces!("iterate/store", "iterate/update")],
            Self::Verdict => &[PAGES, pieces!("sums", "iterate/schedule", "iterate/verdict")],
            Self::Collect => &[PAGES, pieces!("average/collect")],
            Self::Weights => &[pieces!("exchange/window", "exchange/import", "exchange/weights")],
            Self::Points => &[pieces!("exchange/window", "exchange/import", "exchange/points")],
            Self::Check => &[PAGES, pieces!("sums", "exchange/check")],
            Self::Positions => &[PAGES, pieces!("average/positions")],
            Self::Export => &[pieces!("exchange/window", "exchange/export")],
        };
        [pieces!("common", "metric").concat(), kernel, own.concat().concat()].concat()
    }

    pub fn kernel(self) -> Option<Kernel> {
        match self {
            Self::Sweep(kernel, _)
            | Self::Project(kernel, _)
            | Self::Fused(kernel)
            | Self::Entire(kernel, _)
            | Self::Partners(kernel)
            | Self::Tabulate(kernel) => Some(kernel),
            _ => None,
        }
    }

    /// The values of its `override` declarations. WebKit refuses one that the entry point does not use,
    /// which `tools/shaders` checks.
    pub fn constants(self) -> Vec<(&'static str, f64)> {
        let mut constants = self.kernel().map_or_else(Vec::new, Kernel::constants);
        match self {
            Self::Sweep(_, averaged) | Self::Project(_, averaged) => {
                constants.push(("QUANTITY", (averaged as u8).into()))
            }
            // These take no slopes, so stored costs need no metric.
            Self::Partners(Kernel { form: Form::Matrix, .. })
            | Self::Entire(Kernel { form: Form::Matrix, .. }, _) => constants.clear(),
            _ => {}
        }
        if let Self::Entire(_, blocks) = self {
            constants.push(("BLOCKS", blocks.into()));
        }
        constants
    }
}
