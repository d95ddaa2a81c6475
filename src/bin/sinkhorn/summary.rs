//! Text for people: numbers cut to a readable length, in columns that line up.

use std::time::Duration;

use sinkhorn_wgpu::Backend;

/// Values with their names.
pub type Figures = Vec<(&'static str, String)>;

/// One problem's figures as a list, or a batch's as a table; then those that they all share.
pub fn of_problems(mut problems: Vec<Figures>, shared: Figures) -> String {
    let list = |figures: Figures| {
        table(&Vec::from_iter(figures.into_iter().map(|(name, value)| [name.to_owned(), value])))
    };
    if problems.len() == 1 {
        return list([problems.remove(0), shared].concat());
    }
    let names = problems.iter().take(1).flatten().map(|(name, _)| *name);
    let mut rows: Vec<Vec<_>> =
        vec![["problem"].into_iter().chain(names).map(String::from).collect()];
    rows.extend(problems.into_iter().enumerate().map(|(index, figures)| {
        [index.to_string()].into_iter().chain(figures.into_iter().map(|(_, value)| value)).collect()
    }));
    format!("{}\n\n{}", table(&rows), list(shared))
}

/// How each file was read.
pub fn files(accounts: &[String]) -> Figures {
    accounts.iter().map(|account| ("read", account.clone())).collect()
}

pub fn machine(backend: Backend, device: &str, time: Duration) -> Figures {
    vec![("backend", format!("{backend} on {device}")), ("time", format!("{time:.1?}"))]
}

/// `value` to `digits` significant digits, with an exponent only where that is shorter.
pub fn number(value: f64, digits: usize) -> String {
    let scientific = format!("{value:.*e}", digits - 1);
    match scientific.parse::<f64>() {
        Ok(rounded) if rounded == 0.0 || (1e-3..1e6).contains(&rounded.abs()) => {
            rounded.to_string()
        }
        Ok(rounded) => format!("{rounded:e}"),
        Err(_) => scientific,
    }
}

/// As [`number`], but with more digits for a value near 1, where the gap is what matters.
pub fn near_one(value: f64) -> String {
    let zeros = -(value - 1.0).abs().log10();
    number(value, 4 + zeros.clamp(0.0, 12.0) as usize)
}

/// Rows of cells, padded so that each column starts at one place.
pub fn table<Row: AsRef<[String]>>(rows: &[Row]) -> String {
    let mut widths = Vec::new();
    for row in rows.iter().map(Row::as_ref) {
        widths.resize(widths.len().max(row.len()), 0);
        for (width, cell) in widths.iter_mut().zip(row) {
            *width = cell.chars().count().max(*width);
        }
    }
    let lines = rows.iter().map(|row| {
        let cells =
            row.as_ref().iter().zip(&widths).map(|(cell, &width)| format!("{cell:width$}  "));
        cells.collect::<String>().trim_end().to_owned()
    });
    lines.collect::<Vec<_>>().join("\n")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn numbers_keep_the_digits_that_matter() {
        assert_eq!(number(0.268_941_42, 6), "0.268941");
        assert_eq!(number(0.999_999_99, 6), "1");
        assert_eq!(number(-0.000_123_4, 2), "-1.2e-4");
        assert_eq!(number(f64::INFINITY, 2), "inf");
        assert_eq!(near_one(0.999_998_765_432), "0.999998765");
    }
}
