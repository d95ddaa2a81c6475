//! `solve` against closed forms, and what it prints.

use serde_json::Value;

use crate::support::{Folder, assert_all_near, assert_near, figure, skips_gpu};

/// The transport cost between two pairs of points 1 apart, at ε = 1: 1/(1 + e).
const PAIR_COST: f64 = 0.268_941_421;

#[test]
fn json_has_the_documented_keys() {
    let run = Folder::new().run("solve x.csv y.csv --epsilon 1 --json", 0);
    let object = run.object();
    let keys: Vec<_> = object.as_object().unwrap().keys().map(String::as_str).collect();
    let expected = "status reason iterations newton_steps marginal_error transport_cost cost_error regularized_cost \
                    mass epsilon omega theta_squared backend device solve_seconds read";
    assert_eq!(keys.join(" "), expected);
    assert_eq!((&object["status"], &object["reason"]), (&"converged".into(), &Value::Null));
    assert_eq!(run.stderr, "");
}

#[test]
fn points_and_costs_give_the_closed_form_on_every_backend() {
    let folder = Folder::new();
    for backend in
        ["cpu", "reference", "gpu"].into_iter().filter(|&name| name != "gpu" || !skips_gpu())
    {
        for input in ["x.csv y.csv", "--cost-matrix c.csv", "x.csv y.csv --cost euclidean"] {
            let object =
                folder.solve(&format!("{input} --epsilon 1 --tolerance 1e-5 --backend {backend}"));
            assert_near(figure(&object, "transport_cost"), PAIR_COST, 1e-5);
            assert_eq!(object["backend"], backend);
        }
    }
}

#[test]
fn each_cost_is_the_one_it_names() {
    let folder = Folder::new();
    folder.write("p.csv", "3,0\n");
    folder.write("q.csv", "0,4\n");
    for (cost, expected) in
        [("sqeuclidean", 25.0), ("euclidean", 5.0), ("cityblock", 7.0), ("cosine", 1.0)]
    {
        assert_near(
            figure(&folder.solve(&format!("p.csv q.csv --cost {cost}")), "transport_cost"),
            expected,
            1e-4,
        );
    }
}

#[test]
fn the_summary_reports_the_default_epsilon_and_the_backend() {
    let summary = Folder::new().run("solve x.csv y.csv", 0).stdout;
    let line =
        |name: &str| summary.lines().find_map(|line| line.strip_prefix(name)).unwrap().trim();
    assert_eq!(line("status"), "converged");
    assert_eq!(line("epsilon"), "0.025 (the default)");
    assert!(line("backend").starts_with("cpu on "));
}

#[test]
fn weights_may_be_a_row_or_a_column_and_must_balance() {
    let folder = Folder::new();
    folder.write("row.csv", "3,1\n");
    folder.write("column.csv", "weight\n1\n3\n");
    let object = folder
        .solve("x.csv y.csv --source-weights row.csv --target-weights column.csv --epsilon 0.01");
    assert_near(figure(&object, "mass"), 4.0, 1e-2);
    assert_near(figure(&object, "transport_cost"), 2.0, 1e-2);

    folder.assert_refused("solve x.csv y.csv --source-weights row.csv", "total 4");
    let object = folder.solve("x.csv y.csv --source-weights row.csv --normalize --epsilon 0.01");
    assert_near(figure(&object, "transport_cost"), 0.25, 2e-3);
}

#[test]
fn inf_forbids_a_pair() {
    let folder = Folder::new();
    folder.write("c.csv", "inf,2\n2,Inf\n");
    folder.solve("--cost-matrix c.csv --plan plan.npy");
    assert_all_near(&folder.load("plan.npy").1, &[0.0, 0.5, 0.5, 0.0], 1e-6);
}

#[test]
fn a_kernel_is_scaled_to_the_weights() {
    let folder = Folder::new();
    folder.write("k.txt", "1 2 3\n4 5 0\n");
    folder.solve("--kernel k.txt --tolerance 1e-10 --out out");
    let (u, v) = (folder.load("out/u.npy").1, folder.load("out/v.npy").1);
    let kernel = [[1.0, 2.0, 3.0], [4.0, 5.0, 0.0]];
    let entry = |i: usize, j: usize| u[i] * kernel[i][j] * v[j];
    assert_all_near(&[0, 1].map(|i| (0..3).map(|j| entry(i, j)).sum()), &[0.5; 2], 1e-9);
    assert_all_near(&[0, 1, 2].map(|j| entry(0, j) + entry(1, j)), &[1.0 / 3.0; 3], 1e-9);
}

#[test]
fn zeros_that_stand_in_the_way_are_explained() {
    let folder = Folder::new();
    folder.write("k.csv", "1,1\n0,1\n");
    let run = folder.run("solve --kernel k.csv --out out --plan plan.npy", 0);
    assert!(run.stderr.contains("u and v are not finite"), "{}", run.stderr);
    assert_all_near(&folder.load("plan.npy").1, &[0.5, 0.0, 0.0, 0.5], 1e-6);
    assert!(folder.load("out/u.npy").1.iter().all(|u| u.is_nan()));

    folder.write("a.csv", "0.2,0.8\n");
    let run = folder.run("solve --kernel k.csv --source-weights a.csv", 3);
    assert!(run.stderr.contains("row 1 (weight 0.8) only to column 1"), "{}", run.stderr);
}

#[test]
fn rho_frees_one_marginal_or_both() {
    let folder = Folder::new();
    folder.solve("x.csv y.csv --epsilon 1 --rho 1 --tolerance 1e-6 --plan plan.npy");
    assert_near(folder.load("plan.npy").1[0], 0.3221, 1e-4);

    folder.write("a.csv", "2\n1\n");
    let mass = |rho| {
        figure(&folder.solve(&format!("x.csv y.csv --source-weights a.csv --rho {rho}")), "mass")
    };
    assert_near(mass("inf,1"), 3.0, 1e-2);
    assert_near(mass("1,inf"), 1.0, 1e-2);
}

#[test]
fn the_divergence_of_a_shift_is_its_square() {
    let folder = Folder::new();
    folder.write("y.csv", "2\n3\n");
    assert_near(
        figure(&folder.solve("x.csv y.csv --epsilon 1 --divergence"), "divergence"),
        4.0,
        1e-3,
    );
}

#[test]
fn every_rule_for_omega_reaches_the_same_cost() {
    let folder = Folder::with_clouds();
    let solve = |rule| {
        folder.solve(&format!(
            "x.npy y.npy --epsilon 0.01 --tolerance 1e-8 --warmup none --omega {rule}"
        ))
    };
    let plain = solve("1");
    assert_eq!(plain["omega"], 1.0);
    for rule in ["auto", "1.5", "1.5 --no-safeguard", "residual:20", "spectral:20", "guaranteed"] {
        let object = solve(rule);
        assert_near(figure(&object, "transport_cost"), figure(&plain, "transport_cost"), 1e-7);
        assert!(
            rule == "guaranteed" || figure(&object, "iterations") < figure(&plain, "iterations"),
            "{rule}"
        );
    }
}

#[test]
fn an_omega_that_cannot_be_guaranteed_is_noted_once() {
    let folder = Folder::new();
    folder.write("k.csv", "1,1\n0,1\n");
    folder.write("b.csv", "0.2,0.8\n0.3,0.7\n");
    let run = folder.run("solve --kernel k.csv --target-weights b.csv --omega guaranteed", 0);
    assert_eq!(run.stderr.matches("so ω is 1").count(), 1, "{}", run.stderr);
}

#[test]
fn each_way_of_not_converging_has_its_reason_and_advice() {
    let folder = Folder::with_clouds();
    folder.write("k.csv", "1,0\n0,1\n");
    folder.write("b.csv", "0.9\n0.1\n");
    for (arguments, status, reason, advice) in [
        ("x.npy y.npy --max-iterations 3", "max_iterations", "max_iterations", "--max-iterations"),
        ("x.npy y.npy --tolerance 1e-30", "stalled", "precision", "--tolerance"),
        ("--kernel k.csv --target-weights b.csv", "stalled", "no_solution", "zeros"),
        (
            "x.npy y.npy --epsilon 1e-4 --omega 1.99 --no-safeguard --warmup none",
            "stalled",
            "diverged",
            "--no-safeguard",
        ),
    ] {
        let run = folder.run(&format!("solve --json {arguments}"), 3);
        assert_eq!(
            (&run.object()["status"], &run.object()["reason"]),
            (&status.into(), &reason.into())
        );
        assert!(run.stderr.contains(advice), "{}", run.stderr);
    }
}

#[test]
fn advice_fits_the_settings_in_use() {
    let folder = Folder::with_clouds();
    folder.write("k.csv", "1,2\n3,40\n");
    folder.write("b.csv", "0.5\n0.499999\n");
    let mut cases = vec![
        ("x.npy y.npy --tolerance 1e-30", "--epsilon", "auto"),
        ("x.npy y.npy --max-iterations 2", "--epsilon", "--omega"),
        ("x.npy y.npy --max-iterations 2 --omega 1", "--omega", "--backend"),
        ("--kernel k.csv --tolerance 1e-30", "--tolerance", "--epsilon"),
        ("x.csv y.csv --target-weights b.csv --tolerance 1e-9", "normalize", "--epsilon"),
    ];
    if !skips_gpu() {
        cases.push(("x.npy y.npy --tolerance 1e-9 --backend gpu", "--backend at auto", "--omega"));
    }
    for (arguments, helpful, useless) in cases {
        let said = folder.run(&format!("solve {arguments}"), 3).stderr;
        assert!(said.contains(helpful) && !said.contains(useless), "{arguments}: {said}");
    }
}

#[test]
fn a_shrunken_map_gets_a_note() {
    let folder = Folder::with_clouds();
    let said = |options| folder.run(&format!("solve x.npy y.npy {options}"), 0).stderr;
    assert!(said("--map m.npy").contains("has shrunk the map to 9"), "{}", said("--map m.npy"));
    assert_eq!(said("--map m.npy --epsilon 1e-4"), "");
    assert_eq!(said(""), "");
}
