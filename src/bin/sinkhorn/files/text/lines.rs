//! From bytes to the lines that matter: encodings, line endings, blank lines and comments.

use std::borrow::Cow;

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

use super::cell::{self, Delimiter};

/// Whether a file that starts with `head` is text.
pub fn is_text(head: &[u8]) -> bool {
    !decode(head).contains(|c| matches!(c, '\0'..='\x08' | '\x0e'..='\x19'))
}

/// Any other 8-bit encoding reads as Windows-1252 too, which leaves its numbers as they are.
pub fn decode(bytes: &[u8]) -> Cow<'_, str> {
    let encoding = match (Encoding::for_bom(bytes), bytes) {
        (Some((marked, _)), _) => marked,
        (None, [1..=255, 0, 1..=255, 0, ..]) => UTF_16LE,
        (None, [0, 1..=255, 0, 1..=255, ..]) => UTF_16BE,
        (None, _) if str::from_utf8(bytes).is_ok() => UTF_8,
        (None, _) => WINDOWS_1252,
    };
    encoding.decode(bytes).0
}

/// The text, with every kind of line end made `\n`.
pub fn with_newlines(bytes: &[u8]) -> String {
    decode(bytes).trim_end_matches('\x1a').replace("\r\n", "\n").replace('\r', "\n")
}

/// A quoted cell may go on over this many lines. After that its quote is taken for a stray one.
const MOST_BREAKS: usize = 32;

#[derive(Clone, Copy)]
pub struct Line<'a> {
    /// From 1, as an editor counts.
    pub number: usize,
    pub text: &'a str,
}

/// The lines of a text, without those that are blank or comments.
#[derive(Clone)]
pub struct Lines<'a> {
    rest: &'a str,
    number: usize,
    /// Whether a line such as `#2 Dock,3,4` is a row.
    has_numbered_names: bool,
}

impl<'a> Lines<'a> {
    pub fn new(text: &'a str) -> Self {
        // DOS tools end a file with Ctrl-Z.
        let lines =
            Self { rest: text.trim_end_matches('\x1a'), number: 0, has_numbered_names: false };
        Self { has_numbered_names: text.contains('#') && lines.numbered_names_fit(), ..lines }
    }

    /// With the blank lines and the comments.
    pub fn unfiltered(mut self) -> impl Iterator<Item = Line<'a>> {
        std::iter::from_fn(move || self.next_unfiltered())
    }

    fn next_unfiltered(&mut self) -> Option<Line<'a>> {
        if self.rest.is_empty() {
            return None;
        }
        let (end, breaks) = end_of_row(self.rest);
        let (text, rest) = self.rest.split_at(end);
        self.rest = rest.strip_prefix("\r\n").or(rest.get(1..)).unwrap_or("");
        let number = self.number + 1;
        self.number = number + breaks;
        // Files joined with `cat` keep their byte-order marks.
        Some(Line { number, text: text.trim_start_matches('\u{feff}') })
    }

    /// Whether the lines with numbered names all split as the last other line does, which starts with a name too.
    fn numbered_names_fit(&self) -> bool {
        let numbered = || self.clone().unfiltered().filter(|line| is_numbered_name(line.text));
        let Some(other) = numbered().next().and_then(|_| self.clone().last()) else { return false };
        Delimiter::MARKS.into_iter().any(|delimiter| {
            let model = delimiter.cells(other.text);
            let fits = |line: Line| {
                let cells = delimiter.cells(line.text);
                cells.len() == model.len() && cell::is_name(cells[0])
            };
            model.len() > 1 && cell::is_name(model[0]) && numbered().all(fits)
        })
    }
}

impl<'a> Iterator for Lines<'a> {
    type Item = Line<'a>;

    fn next(&mut self) -> Option<Line<'a>> {
        loop {
            let Line { number, mut text } = self.next_unfiltered()?;
            if !(self.has_numbered_names && is_numbered_name(text)) {
                text = without_comment(text);
            }
            if text.contains(|c: char| !c.is_whitespace() && !matches!(c, ',' | ';' | '"')) {
                return Some(Line { number, text });
            }
        }
    }
}

/// Whether a line starts as `#2 Dock` does. `#2nd` and `#2024-05-01` are rather rows that were commented out.
pub fn is_numbered_name(line: &str) -> bool {
    let Some(rest) = line.strip_prefix('#') else { return false };
    rest.split_once(' ').is_some_and(|(number, name)| {
        cell::is_integer(number) && name.starts_with(char::is_alphabetic)
    })
}

pub fn has_comment(line: &str) -> bool {
    without_comment(line).len() < line.len()
}

/// Where the first row of a text ends, and the line breaks that it has within quotes.
fn end_of_row(text: &str) -> (usize, usize) {
    let bytes = text.as_bytes();
    let is_break = |byte: &u8| matches!(byte, b'\n' | b'\r');
    let first = bytes.iter().position(is_break).unwrap_or(bytes.len());
    if !bytes[..first].contains(&b'"') || without_comment(&text[..first]).is_empty() {
        return (first, 0);
    }
    let is_edge = |at: Option<usize>| {
        at.and_then(|at| bytes.get(at)).is_none_or(|byte| b",;|\t \r\n\"".contains(byte))
    };
    let mut is_quoted = false;
    let mut breaks = 0;
    for (at, byte) in bytes.iter().enumerate() {
        match byte {
            // Only a quote at the edge of a cell opens or closes one.
            b'"' if !is_edge(if is_quoted {
                Some(at + 1)
            } else {
                at.checked_sub(1).filter(|_| &text[..at] != "\u{feff}")
            }) =>
            {
                return (first, 0);
            }
            b'"' => is_quoted = !is_quoted,
            b'\n' | b'\r' if !is_quoted => return (at, breaks),
            b'\n' | b'\r' if breaks == MOST_BREAKS => return (first, 0),
            b'\n' | b'\r' => breaks += usize::from(!bytes[at..].starts_with(b"\r\n")),
            _ => {}
        }
    }
    if is_quoted { (first, 0) } else { (bytes.len(), breaks) }
}

fn without_comment(line: &str) -> &str {
    let start = line.trim_start();
    if start.starts_with('#') {
        // A spreadsheet starts rows with `#N/A`, and names its index column `#`.
        let first = start.split([',', ';', '\t', ' ']).next().unwrap_or(start);
        let names_index = start.starts_with("#,") || start.starts_with("#;");
        return if cell::is_missing(first) || names_index { line } else { "" };
    }
    if ["%", "//", "```"].iter().any(|mark| start.starts_with(mark)) {
        return "";
    }
    match line.split_once('#') {
        Some((data, comment))
            if data.ends_with([' ', '\t'])
                && data.matches('"').count() % 2 == 0
                && !continues_a_name(data, comment)
                && !comment
                    .split([',', ';', '\t', ' '])
                    .next()
                    .is_some_and(cell::is_error_code) =>
        {
            data
        }
        _ => line,
    }
}

/// Whether the `#` between two parts of a line is that of `Dock #2`, `Item #,x,y` or `Flat #B,1,2`.
fn continues_a_name(before: &str, after: &str) -> bool {
    const MARKS: [char; 4] = [',', ';', '\t', '|'];
    let word = before.trim_end_matches(' ').rsplit([',', ';', '\t', '|', ' ']).next().unwrap_or("");
    let ends_in_number =
        after.rsplit_once(MARKS).is_some_and(|(_, last)| cell::is_number(last.trim()));
    let is_joined = after.starts_with(|c: char| c.is_ascii_digit() || MARKS.contains(&c));
    word.contains(char::is_alphabetic) && !cell::is_number(word) && (is_joined || ends_in_number)
}
