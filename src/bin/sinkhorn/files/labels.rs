//! The names of rows and columns.

use std::collections::HashMap;

/// Whether labels only count, as those do that pandas and R make up. No labels at all do so too.
pub fn are_numbering(labels: &[String]) -> bool {
    let counts = |prefix: &str, first: usize| {
        labels.iter().zip(first..).all(|(label, number)| {
            label.strip_prefix(prefix).is_some_and(|rest| rest.parse() == Ok(number as f64))
        })
    };
    counts("", 0) || counts("", 1) || counts("V", 1) || counts("X", 1)
}

/// One label can be written in several ways: as `7` or `7.0`, and by R as `X7` or with dots for its spaces.
fn key(label: &str) -> String {
    let unprefixed = label
        .strip_prefix('X')
        .filter(|rest| rest.starts_with(|c: char| c.is_ascii_digit()))
        .unwrap_or(label);
    match unprefixed.parse::<f64>() {
        Ok(number) if number.abs() < 1e15 => number.to_string(),
        _ => unprefixed.to_lowercase().replace(|c: char| !c.is_alphanumeric(), "."),
    }
}

/// For each of `wanted`, its place among `found`. The error is a label that has no single one.
pub fn places_by_name<'a>(
    wanted: &'a [String],
    found: &'a [String],
) -> Result<Vec<usize>, &'a str> {
    if wanted == found {
        return Ok((0..wanted.len()).collect());
    }
    let under = |key: fn(&str) -> String| {
        let mut places: HashMap<String, usize> = HashMap::new();
        if let Some((_, repeated)) = found
            .iter()
            .enumerate()
            .find(|(place, label)| places.insert(key(label), *place).is_some())
        {
            return Err(repeated.as_str());
        }
        wanted.iter().map(|label| places.remove(&key(label)).ok_or(label.as_str())).collect()
    };
    under(str::to_owned).or_else(|_| under(key))
}

/// The first few, for a message.
pub fn list<'a>(labels: impl ExactSizeIterator<Item = &'a str>) -> String {
    let more = if labels.len() > 8 { ", …" } else { "" };
    labels.take(8).map(|label| label.escape_debug().to_string()).collect::<Vec<_>>().join(", ")
        + more
}
