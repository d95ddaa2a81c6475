//! Names a module's functions so that `wasm-opt --reorder-functions-by-name` puts similar ones side by side.
//! gzip finds repeats only within 32 kB, so this takes 7% off a download.

use std::collections::{HashMap, VecDeque};
use std::error::Error;
use std::fs;

use wasm_encoder::{NameMap, NameSection, Section};
use wasmparser::{Parser, Payload, TypeRef};

/// Functions are compared by their runs of this many bytes.
const RUN: usize = 4;
/// The bytes of code that the next function should resemble.
const WINDOW: usize = 28_000;

fn main() -> Result<(), Box<dyn Error>> {
    let path = std::env::args().nth(1).ok_or("usage: rank MODULE")?;
    let mut module = fs::read(&path)?;
    let mut imported = 0;
    let mut bodies = Vec::new();
    for payload in Parser::new(0).parse_all(&module) {
        match payload? {
            Payload::ImportSection(imports) => {
                for import in imports.into_imports() {
                    imported += u32::from(matches!(import?.ty, TypeRef::Func(_)));
                }
            }
            Payload::CodeSectionEntry(body) => bodies.push(body.as_bytes()),
            _ => {}
        }
    }
    let mut names = NameMap::new();
    for (index, rank) in (imported..).zip(ranks(&bodies)) {
        names.append(index, &format!("f{rank:06}"));
    }
    let mut section = NameSection::new();
    section.functions(&names);
    section.append_to(&mut module);
    Ok(fs::write(path, module)?)
}

/// Each next function is the one that has the largest share of its runs in the window. Rare runs count most.
fn ranks(bodies: &[&[u8]]) -> Vec<usize> {
    let (runs, users) = index(bodies);
    let mut ranks = vec![None; bodies.len()];
    let mut scores = vec![0.0_f64; bodies.len()];
    let mut uses_in_window = vec![0; users.len()];
    let mut count = |function: usize, change: i32, scores: &mut [f64]| {
        for &run in &runs[function] {
            let was_absent = uses_in_window[run] == 0;
            uses_in_window[run] += change;
            if was_absent || uses_in_window[run] == 0 {
                let weight = f64::from(change) / (users[run].len() as f64).sqrt();
                for &user in &users[run] {
                    scores[user] += weight / runs[user].len() as f64;
                }
            }
        }
    };
    let mut window = VecDeque::new();
    let mut bytes = 0;
    for rank in 0..bodies.len() {
        let left = (0..bodies.len()).filter(|&function| ranks[function].is_none());
        let Some(next) = left.max_by(|&a, &b| scores[a].total_cmp(&scores[b])) else { break };
        ranks[next] = Some(rank);
        count(next, 1, &mut scores);
        window.push_back(next);
        bytes += bodies[next].len();
        while bytes > WINDOW
            && window.len() > 1
            && let Some(oldest) = window.pop_front()
        {
            count(oldest, -1, &mut scores);
            bytes -= bodies[oldest].len();
        }
    }
    ranks.into_iter().flatten().collect()
}

/// Numbers the distinct runs. It returns those of each function, and the functions that have each.
fn index(bodies: &[&[u8]]) -> (Vec<Vec<usize>>, Vec<Vec<usize>>) {
    let mut numbers = HashMap::new();
    let mut runs = vec![Vec::new(); bodies.len()];
    let mut users: Vec<Vec<usize>> = Vec::new();
    for (function, body) in bodies.iter().enumerate() {
        for bytes in body.windows(RUN) {
            let run = *numbers.entry(bytes).or_insert_with(|| {
                users.push(Vec::new());
                users.len() - 1
            });
            if users[run].last() != Some(&function) {
                users[run].push(function);
                runs[function].push(run);
            }
        }
    }
    (runs, users)
}
