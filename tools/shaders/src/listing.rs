//! Finds the inner loop of an AMD listing, and counts its instructions.

use std::collections::HashMap;
use std::ops::Range;

/// Instructions by kind. The last two are among the vector ones.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Counts {
    pub loads: usize,
    pub vector: usize,
    pub exp: usize,
    pub multiply_adds: usize,
}

fn count(lines: &[&str]) -> Counts {
    let starting = |prefixes: &[&str]| {
        lines.iter().filter(|line| prefixes.iter().any(|&p| line.starts_with(p))).count()
    };
    Counts {
        loads: starting(&["buffer_load", "global_load", "ds_read"]),
        vector: starting(&["v_"]),
        exp: starting(&["v_exp_f32"]),
        multiply_adds: starting(&["v_fma_f32", "v_fmac_f32", "v_fmaak_f32", "v_fmamk_f32"]),
    }
}

/// From each label that some branch goes back to, up to the last such branch.
fn loops(lines: &[&str]) -> Vec<Range<usize>> {
    let (mut labels, mut ends) = (HashMap::new(), HashMap::new());
    for (at, line) in lines.iter().enumerate() {
        if let Some(label) = line.strip_suffix(':') {
            labels.insert(label, at);
        } else if line.starts_with("s_branch") || line.starts_with("s_cbranch") {
            let start = line.split_whitespace().nth(1).and_then(|label| labels.get(label));
            ends.extend(start.map(|&start| (start, at + 1)));
        }
    }
    ends.into_iter().map(|(start, end)| start..end).collect()
}

/// One pass, with all of its branches taken, of a loop that has no other inside it: the one with the
/// most exponentials, or else the longest.
pub fn inner_loop(listing: &str) -> Option<Counts> {
    let lines: Vec<_> = listing.lines().map(str::trim).collect();
    let loops = loops(&lines);
    let is_innermost =
        |outer: &&Range<usize>| !loops.iter().any(|l| l != *outer && outer.contains(&l.start));
    let counts = loops.iter().filter(is_innermost).map(|range| count(&lines[range.clone()]));
    counts.max_by_key(|counts| (counts.exp, counts.vector, counts.multiply_adds, counts.loads))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_longest_innermost_loop_is_counted() {
        let listing = "
            BB0:
                v_mov_b32_e32 v0, 0
            BB1:
                v_exp_f32_e32 v1, v0
            BB2:
                s_cbranch_execz BB3          ; bf880009
                buffer_load_dwordx4 v[4:7], v2, s[0:3], 0 offen
                v_fmac_f32_e32 v1, v4, v5
                s_cbranch_scc1 BB2
                v_exp_f32_e32 v1, v1
                v_add_f32_e32 v0, v0, v1
                s_branch BB2                 ; bf82fff0
            BB3:
                v_add_f32_e32 v0, v0, v1
                s_branch BB1
            BB4:
                v_add_f32_e32 v0, v0, v1
                s_cbranch_execnz BB4";
        let expected = Counts { loads: 1, vector: 3, exp: 1, multiply_adds: 1 };
        assert_eq!(inner_loop(listing), Some(expected));
        assert_eq!(inner_loop("BB0:\n s_branch BB1\n v_nop\nBB1:\n s_endpgm"), None);
    }
}
