//! One cell of a table: how lines split into cells, and how numbers are spelled.

/// What stands between the cells of a row.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Delimiter {
    Mark(u8),
    /// Any run of spaces and tabs.
    Blanks,
}

impl Delimiter {
    pub const COMMA: Self = Self::Mark(b',');
    pub const SEMICOLON: Self = Self::Mark(b';');
    pub const MARKS: [Self; 4] =
        [Self::SEMICOLON, Self::Mark(b'\t'), Self::COMMA, Self::Mark(b'|')];
    /// In the order to try them: a comma may be a decimal one, and a space may pad any cell.
    pub const ALL: [Self; 5] =
        [Self::SEMICOLON, Self::Mark(b'\t'), Self::COMMA, Self::Mark(b'|'), Self::Blanks];

    /// The cells of `line`, without padding and quotes.
    pub fn split(self, line: &str) -> impl Iterator<Item = &str> {
        let mut quoted = false;
        line.split(move |c: char| {
            quoted ^= c == '"';
            !quoted
                && match self {
                    Self::Mark(mark) => c == char::from(mark),
                    Self::Blanks => c == ' ' || c == '\t',
                }
        })
        .filter(move |cell| self != Self::Blanks || !cell.is_empty())
        .map(|cell| {
            let cell = cell.trim();
            let inner = cell.strip_prefix('"').and_then(|cell| cell.strip_suffix('"'));
            inner.map_or(cell, str::trim)
        })
    }

    /// As [`Self::split`], without the empty cells that a delimiter at the end of a row leaves.
    pub fn cells(self, line: &str) -> Vec<&str> {
        let mut cells: Vec<_> = self.split(line).collect();
        while cells.last() == Some(&"") {
            cells.pop();
        }
        cells
    }
}

/// The value of a cell, with either decimal mark. The caller sees to it that a file keeps to one.
pub fn number(cell: &str) -> Option<f64> {
    if let Ok(value) = cell.parse() {
        return Some(value);
    }
    let mut respelled = String::new();
    for c in cell.chars() {
        match c {
            '0'..='9' | '+' | '-' | '.' | 'e' | 'E' => respelled.push(c),
            ',' => respelled.push('.'),
            '−' => respelled.push('-'),
            '∞' => respelled.push_str("inf"),
            // Fortran's exponent.
            'd' | 'D' => respelled.push('e'),
            _ => return as_windows_prints(cell),
        }
    }
    respelled.parse().ok()
}

/// Programs that are built with Microsoft's C library have spellings of their own for NaN and infinity.
fn as_windows_prints(cell: &str) -> Option<f64> {
    let (sign, word) = cell.strip_prefix('-').map_or((1.0, cell), |word| (-1.0, word));
    match word.trim_end_matches('0') {
        "nan(ind)" | "nan(snan)" | "NAN(IND)" | "NAN(SNAN)" | "1.#IND" | "1.#QNAN" | "1.#SNAN" => {
            Some(f64::NAN)
        }
        "1.#INF" => Some(sign * f64::INFINITY),
        _ => None,
    }
}

pub fn is_number(cell: &str) -> bool {
    number(cell).is_some()
}

pub fn is_integer(cell: &str) -> bool {
    !cell.is_empty() && cell.bytes().all(|byte| byte.is_ascii_digit())
}

/// Whether the comma in a number could as well group thousands, as in `1,250`.
pub fn could_group_thousands(cell: &str) -> bool {
    cell.trim_start_matches(['-', '−', '+']).split_once(',').is_some_and(|(whole, rest)| {
        is_integer(whole)
            && whole.len() <= 3
            && !whole.starts_with('0')
            && is_integer(rest)
            && rest.len() == 3
    })
}

/// Whether a cell stands for a value that is not there.
pub fn is_missing(cell: &str) -> bool {
    const WORDS: [&str; 7] = ["na", "n/a", "<na>", "null", "none", "missing", "?"];
    WORDS.iter().any(|word| cell.eq_ignore_ascii_case(word))
        || cell.strip_prefix('#').is_some_and(is_error_code)
}

/// Whether a cell is empty, or holds what people type into one that has no value.
pub fn is_gap(cell: &str) -> bool {
    cell.chars().all(|c| matches!(c, '-' | '–' | '—' | '−' | '.' | '…'))
}

/// What follows the `#` of a spreadsheet's error, such as `#N/A` or `#DIV/0!`.
pub fn is_error_code(code: &str) -> bool {
    ["N/A", "NV", "N/D", "N/B"].contains(&code)
        || code.len() > 3 && code.ends_with(['!', '?']) && !code.contains(char::is_lowercase)
}

/// Whether a cell could name a row. A number with a unit or a stray sign, such as `12 kg` or `$5`, cannot.
pub fn is_name(cell: &str) -> bool {
    let rest = cell.trim_start_matches(|c: char| c.is_ascii_digit());
    let letters = cell.chars().filter(|c| c.is_alphabetic()).count();
    let is_shaped = match cell.chars().next() {
        Some(first) if first.is_alphabetic() => true,
        _ if cell.contains([';', '|', '\t']) => false,
        // Dates, ranges, ordinals and addresses.
        Some('0'..='9') => {
            rest.starts_with(['-', '/', ':', '_'])
                || ["st", "nd", "rd", "th"].iter().any(|suffix| rest.starts_with(suffix))
                || (letters > 4 && !rest.starts_with(['.', ',']))
        }
        _ => {
            letters > 1
                && !cell.trim_start_matches(['+', '-', '−', '.']).starts_with(char::is_numeric)
        }
    };
    is_shaped && !is_number(cell) && !is_missing(cell)
}

/// A cell as a label.
pub fn label(cell: &str) -> String {
    cell.replace("\"\"", "\"").replace("\r\n", "\n").replace('\r', "\n")
}

/// Whether a column of whole numbers under this heading is likely to identify the rows.
pub fn names_a_key(cell: &str) -> bool {
    const WORDS: [&str; 20] = [
        "id", "zone", "taz", "code", "name", "label", "key", "row", "no", "nr", "fips", "geoid",
        "zip", "node", "station", "site", "point", "origin", "from", "bin",
    ];
    let has_suffix = cell.len() > 2 && (cell.ends_with("ID") || cell.ends_with("Id"));
    has_suffix
        || cell
            .split(|c: char| !c.is_alphanumeric())
            .any(|word| WORDS.iter().any(|known| word.eq_ignore_ascii_case(known)))
}

/// Whether a row of this name sums up the others.
pub fn names_a_total(cell: &str) -> bool {
    ["total", "totals", "grand total", "sum"].iter().any(|name| cell.eq_ignore_ascii_case(name))
}

/// Whether a header gives this name to a column that only numbers the rows.
pub fn names_an_index(cell: &str) -> bool {
    const NAMES: [&str; 7] = ["", "#", "id", "idx", "index", "...1", "rownames"];
    NAMES.iter().any(|name| cell.eq_ignore_ascii_case(name)) || cell.starts_with("Unnamed: 0")
}

/// Whether `cells` are `first`, `first + 1`, and so on.
pub fn count_from<'a>(first: usize, cells: impl IntoIterator<Item = &'a str>) -> bool {
    cells.into_iter().zip(first..).all(|(cell, expected)| cell.parse() == Ok(expected))
}

/// A cell or a line for a message: in quotes, and cut if it is long.
pub fn quote(text: &str) -> String {
    match text.char_indices().nth(40) {
        Some((end, _)) => format!("{:?}…", &text[..end]),
        None => format!("{text:?}"),
    }
}
