//! The files that `solve` writes, and those that it must not touch.

use std::fs;

use crate::support::{Folder, assert_all_near, assert_near, figure};

#[test]
fn the_plan_and_the_map_follow_from_the_potentials() {
    let folder = Folder::new();
    folder.solve(
        "x.csv y.csv --epsilon 1 --tolerance 1e-10 --out deep/out --plan plan.tsv --map map.csv",
    );
    let (f, g) = (folder.load("deep/out/f.npy").1, folder.load("deep/out/g.npy").1);
    let entry = |i: usize, j: usize| (f[i] + g[j] - i.abs_diff(j) as f64).exp() / 4.0;
    let numbers = |name| {
        folder
            .text(name)
            .split_terminator(['\t', '\n'])
            .map(|cell| cell.parse().unwrap())
            .collect::<Vec<f64>>()
    };
    assert_eq!(folder.text("plan.tsv").lines().count(), 2);
    assert_all_near(
        &numbers("plan.tsv"),
        &[entry(0, 0), entry(0, 1), entry(1, 0), entry(1, 1)],
        1e-12,
    );
    assert_all_near(&numbers("map.csv"), &[0.268_941_421, 0.731_058_579], 1e-8);
}

#[test]
fn a_solve_that_is_cut_short_resumes_at_the_same_epsilon() {
    let folder = Folder::with_clouds();
    let solve = "x.npy y.npy --tolerance 1e-9 --omega 1 --warmup none";
    let whole = folder.solve(solve);
    let first = folder.run(&format!("solve {solve} --max-iterations 50 --out out --json"), 3);
    assert!(first.stderr.contains("--start out"), "{}", first.stderr);
    let rest = folder.solve(&format!("{solve} --start out --out out"));
    assert_eq!(rest["epsilon"], first.object()["epsilon"]);
    assert_near(figure(&rest, "iterations") + 50.0, figure(&whole, "iterations"), 20.0);
    assert_near(figure(&rest, "transport_cost"), figure(&whole, "transport_cost"), 1e-9);
    folder.assert_refused(
        "solve x.csv y.csv --start out",
        "has 60 potentials, but this problem has 2",
    );
}

#[test]
fn the_plot_has_a_curve_for_each_problem() {
    let folder = Folder::new();
    folder.write("b.csv", "0.5,0.5\n0.9,0.1\n");
    folder.run("solve x.csv y.csv --target-weights b.csv --plot plot.svg", 0);
    let svg = folder.text("plot.svg");
    for part in ["<svg", "marginal error", "ω", "problem 0", "problem 1", "</svg>"] {
        assert!(svg.contains(part), "{part}");
    }
}

#[test]
fn a_bad_output_is_refused_before_the_solve_and_leaves_nothing() {
    let folder = Folder::new();
    let before = folder.names();
    for (outputs, cause) in [
        ("--out new/out --plan nowhere/plan.npy", "there is no folder"),
        ("--out c.csv", "c.csv: cannot be made a folder"),
        ("--plan .", "is a folder"),
        ("--plan plan.xlsx", "or .mtx for a sparse plan"),
        ("--checkpoint st --map st/checkpoint", "two outputs"),
        ("--checkpoint st --out st/checkpoint --map st", "is a folder"),
        ("--plot plot.png", "use .svg"),
        ("--map ./x.csv", "is an input"),
        ("--map same.csv --plan same.csv", "two outputs"),
        ("--out out --plan out/f.npy", "two outputs"),
        ("--out out --source-weights y.csv --target-weights c.csv --cost cosine", "is zero"),
    ] {
        folder.assert_refused(&format!("solve x.csv y.csv {outputs}"), cause);
        assert_eq!(folder.names(), before, "{outputs}");
    }
    assert_eq!(folder.text("x.csv"), "0\n1\n");
    folder.assert_refused("solve c.csv c.csv --map moved.obj", ".txt or .ply");
}

#[test]
fn potentials_do_not_replace_an_input_of_their_name() {
    let folder = Folder::new();
    fs::copy(folder.path("x.csv"), folder.path("f.npy")).unwrap();
    folder.assert_refused("solve f.npy y.csv --out .", "is an input");
}

#[cfg(unix)]
#[test]
fn an_output_keeps_its_link_and_its_permissions() {
    use std::os::unix::fs::{PermissionsExt, symlink};

    let folder = Folder::new();
    folder.write("old.csv", "old");
    fs::set_permissions(folder.path("old.csv"), fs::Permissions::from_mode(0o640)).unwrap();
    symlink("old.csv", folder.path("link.csv")).unwrap();
    folder.solve("x.csv y.csv --plan link.csv");
    assert!(folder.path("link.csv").is_symlink());
    assert_eq!(folder.text("old.csv").lines().count(), 2);
    assert_eq!(fs::metadata(folder.path("old.csv")).unwrap().permissions().mode() & 0o777, 0o640);

    symlink("x.csv", folder.path("alias.csv")).unwrap();
    folder.assert_refused("solve x.csv y.csv --plan alias.csv", "is an input");
}
