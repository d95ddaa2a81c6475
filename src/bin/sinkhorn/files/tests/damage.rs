//! Valid files that are cut, padded or edited give their right content, a refusal or a note.

use proptest::prelude::*;
use proptest::sample::{Index, select};

use super::{Role, parse_with_notes, seeded};

#[derive(Clone, Debug)]
struct Row {
    label: String,
    cells: [String; 3],
}

impl Row {
    /// No two rows have a value in common.
    fn new(number: usize) -> Self {
        let cells = [0.5, 1.25, 2.75].map(|part| (10.0 * number as f64 + part).to_string());
        Self { label: format!("Site{number}"), cells }
    }

    fn values(&self) -> [f64; 3] {
        self.cells.each_ref().map(|cell| cell.parse().unwrap_or(f64::NAN))
    }
}

/// A header with `N` or `#` for the number of rows, and a row with `L`, `X`, `Y`, `Z` and `I` for its
/// label, its cells and its number. Binary rows have no pattern.
const FORMATS: [(&str, &str); 14] = [
    ("", "X,Y,Z\n"),
    ("", "X Y Z\n"),
    ("x;y;z\n", "X;Y;Z\n"),
    ("name,x,y,z\n", "L,X,Y,Z\n"),
    ("Survey\n\nname\tx\ty\tz\n", "L\tX\tY\tZ\r\n"),
    ("", "L,X,Y,Z\n"),
    (",x,y,z\n", "I,X,Y,Z\n"),
    ("N\n", "X Y Z\n"),
    ("# a mesh\no one\n", "v X Y Z\n"),
    ("%%MatrixMarket matrix coordinate real general\nN 3 M\n", "I 1 X\nI 2 Y\nI 3 Z\n"),
    ("ply\nformat ascii 1.0\nelement vertex N\nAXES", "X Y Z\n"),
    ("ply\nformat binary_little_endian 1.0\nelement vertex N\nAXES", ""),
    ("FIELDS x y z\nSIZE 8 8 8\nTYPE F F F\nPOINTS #\nDATA ascii\n", "X Y Z\n"),
    ("FIELDS x y z\nSIZE 8 8 8\nTYPE F F F\nPOINTS #\nDATA binary\n", ""),
];

fn header(pattern: &str, rows: usize) -> Vec<u8> {
    let axes = "property double x\nproperty double y\nproperty double z\nend_header\n";
    let text = pattern.replace("POINTS #", &format!("POINTS {rows}")).replace("AXES", axes);
    let text = text.replace("N 3 M", &format!("{rows} 3 {}", 3 * rows));
    text.replace("N\n", &format!("{rows}\n")).into_bytes()
}

fn record(pattern: &str, number: usize, row: &Row) -> Vec<u8> {
    if pattern.is_empty() {
        return row.values().map(f64::to_le_bytes).concat();
    }
    let part = |symbol| match symbol {
        'L' => row.label.clone(),
        'X' | 'Y' | 'Z' => row.cells[symbol as usize - 'X' as usize].clone(),
        'I' => (number + 1).to_string(),
        other => other.to_string(),
    };
    pattern.chars().map(part).collect::<String>().into_bytes()
}

fn records(pattern: &str, rows: &[Row]) -> Vec<Vec<u8>> {
    rows.iter().enumerate().map(|(number, row)| record(pattern, number, row)).collect()
}

/// None if the file is refused, or has a note that `intact` has not.
fn read_in_silence(file: &[u8], intact: &[u8]) -> Option<Vec<f64>> {
    let usual = parse_with_notes(intact, Role::Points).unwrap().1;
    let (array, notes) = parse_with_notes(file, Role::Points).ok()?;
    (notes == usual).then_some(array.values)
}

fn values(rows: &[Row]) -> Vec<f64> {
    rows.iter().flat_map(Row::values).collect()
}

/// Its rows, its header, the pattern of a row, and the whole file.
fn any_file() -> impl Strategy<Value = (Vec<Row>, Vec<u8>, &'static str, Vec<u8>)> {
    (select(&FORMATS[..]), 3..7_usize).prop_map(|((head, pattern), count)| {
        let rows = Vec::from_iter((0..count).map(Row::new));
        let head = header(head, count);
        let whole = [head.clone(), records(pattern, &rows).concat()].concat();
        assert_eq!(read_in_silence(&whole, &whole), Some(values(&rows)));
        (rows, head, pattern, whole)
    })
}

proptest! {
    #![proptest_config(seeded(1500))]

    /// Text cannot show that its last number has lost digits, nor a plain table that it has lost rows.
    #[test]
    fn a_file_that_is_cut_keeps_every_row_that_it_begins((rows, head, pattern, whole) in any_file(), place: Index) {
        let mut ends = vec![head.len()];
        for record in records(pattern, &rows) {
            ends.push(ends[ends.len() - 1] + record.len());
        }
        let length = ends[2] + place.index(whole.len() - ends[2]);
        let is_counted = head.iter().any(u8::is_ascii_digit);
        let begun = if is_counted { rows.len() } else { ends.partition_point(|&end| end < length) };
        if let Some(found) = read_in_silence(&whole[..length], &whole) {
            prop_assert_eq!(found.len(), 3 * begun);
            prop_assert_eq!(&found[..3 * begun - 1], &values(&rows)[..3 * begun - 1]);
        }
    }

    #[test]
    fn a_row_that_is_added_is_read((mut rows, head, pattern, whole) in any_file(), more in 1..3_usize) {
        rows.extend((20..20 + more).map(Row::new));
        let file = [head, records(pattern, &rows).concat()].concat();
        if let Some(found) = read_in_silence(&file, &whole) {
            prop_assert_eq!(found, values(&rows));
        }
    }

    #[test]
    fn padding_changes_no_value(
        (rows, head, pattern, whole) in any_file(),
        place: Index,
        padding in select(&["\n", "\r\n", "  \n", "# 1 2\n", ",,,\n", "\u{feff}", "\x1a", "x,y,z\n", "end\n", "\0\0\0\0"][..]),
    ) {
        let mut records = records(pattern, &rows);
        // Within binary records, padding cannot be told from data.
        let place = if pattern.is_empty() { rows.len() } else { place.index(rows.len() + 1) };
        records.insert(place, padding.into());
        if let Some(found) = read_in_silence(&[head, records.concat()].concat(), &whole) {
            prop_assert_eq!(found, values(&rows));
        }
    }

    #[test]
    fn a_row_with_gaps_is_never_passed_over(
        (mut rows, head, pattern, whole) in any_file(),
        place: Index,
        spoiled in 1..8_usize,
        junk in select(&["", "-", "–", "NA", "#N/A", "?", "tbd", "n.d.", "1.2.3"][..]),
    ) {
        let place = place.index(rows.len());
        // A line of blanks is no row, and words above all else are a header.
        let is_no_row = spoiled == 7 && ((junk.is_empty() && pattern == "X Y Z\n") || (place == 0 && head.is_empty()));
        for axis in (0..3).filter(|axis| spoiled >> axis & 1 == 1) {
            rows[place].cells[axis] = junk.into();
        }
        let file = [head, records(pattern, &rows).concat()].concat();
        if !is_no_row && !pattern.is_empty() {
            prop_assert_eq!(read_in_silence(&file, &whole), None, "{}", String::from_utf8_lossy(&file));
        }
    }

    #[test]
    fn no_label_costs_its_row(
        (mut rows, head, pattern, whole) in any_file(),
        place: Index,
        label in select(&["#2 Dock", "#2", "#top", "# of trips", "% share", "//host", "Dock #2", "Gate 5 #2", "Flat #B", "NA", "", "17", "5\" pipe"][..]),
    ) {
        // An empty corner is what marks pandas' header.
        prop_assume!(!(label.is_empty() && head.is_empty() && place.index(rows.len()) == 0));
        place.get_mut(&mut rows).label = label.into();
        let file = [head, records(pattern, &rows).concat()].concat();
        if let Some(found) = read_in_silence(&file, &whole) {
            prop_assert_eq!(found, values(&rows), "{}", String::from_utf8_lossy(&file));
        }
    }
}
