//! `solve --exact`.

use serde_json::Value;

use crate::support::{Folder, assert_all_near, assert_near, figure, random};

/// On a line, the cheapest matching keeps the order: 0 → 1, 1 → 2 and 2 → 0, each over a distance of 1.
fn on_a_line() -> Folder {
    let folder = Folder::new();
    folder.write("x.csv", "0\n10\n20\n");
    folder.write("y.csv", "21\n1\n11\n");
    folder
}

#[test]
fn it_has_the_keys_and_the_files_of_an_entropic_solve() {
    let folder = on_a_line();
    let files = "--out out --plan plan.npy --map map.npy --matching matching.csv";
    let exact = folder.solve(&format!("x.csv y.csv --exact {files}"));
    let keys = |object: &Value| Vec::from_iter(object.as_object().unwrap().keys().cloned());
    let mut own = keys(&exact);
    own.retain(|key| key != "gap");
    assert_eq!(own, keys(&folder.solve("x.csv y.csv")));
    assert_eq!(figure(&exact, "epsilon"), 0.0);
    assert_near(figure(&exact, "transport_cost"), 1.0, 1e-12);
    assert_near(figure(&exact, "gap"), 0.0, 1e-12);

    assert_eq!(folder.text("matching.csv"), "1\n2\n0\n");
    assert_all_near(&folder.load("map.npy").1, &[1.0, 11.0, 21.0], 1e-12);
    let plan = [0.0, 1.0, 0.0, 0.0, 0.0, 1.0, 1.0, 0.0, 0.0].map(|share| share / 3.0);
    assert_all_near(&folder.load("plan.npy").1, &plan, 1e-15);
    let potentials = [folder.load("out/f.npy").1, folder.load("out/g.npy").1].concat();
    assert_near(potentials.iter().sum::<f64>() / 3.0, 1.0, 1e-12);

    let again = folder.solve("x.csv y.csv --exact --start out");
    assert_near(figure(&again, "transport_cost"), 1.0, 1e-12);
    assert!(folder.run("solve x.csv y.csv --exact", 0).stdout.contains("gap"));
}

#[test]
fn a_partial_matching_leaves_the_outlier_and_keeps_names() {
    let folder = Folder::new();
    folder.write("c.csv", ",paint,wire,tile\nAnn,9,1,9\nBob,50,50,50\nCy,2,9,9\n");
    folder.write("ones.csv", "1\n1\n1\n");
    let problem =
        "--cost-matrix c.csv --source-weights ones.csv --target-weights ones.csv --exact --mass 2";
    let found = folder.solve(&format!("{problem} --matching named.csv"));
    assert_eq!([figure(&found, "transport_cost"), figure(&found, "mass")], [3.0, 2.0]);
    assert_eq!(folder.text("named.csv"), "source,target\nAnn,wire\nBob,\nCy,paint\n");

    folder.solve(&format!("{problem} --matching matching.npy"));
    let bytes = std::fs::read(folder.path("matching.npy")).unwrap();
    assert_eq!(npyz::NpyFile::new(&bytes[..]).unwrap().into_vec::<i64>().unwrap(), [1, -1, 0]);
}

#[test]
fn a_share_of_equal_weights_is_a_matching() {
    let folder = Folder::new();
    folder.save("x.npy", &[70, 2], &random(1, 140));
    folder.save("y.npy", &[70, 2], &random(2, 140));
    folder.solve("x.npy y.npy --exact --mass 0.9 --matching m.csv");
    assert_eq!(folder.text("m.csv").lines().filter(|&line| line == "-1").count(), 7);
}

#[test]
fn batches_and_grids_are_solved() {
    let folder = on_a_line();
    folder.save("both.npy", &[2, 3, 1], &[0.0, 10.0, 20.0, 21.0, 1.0, 11.0]);
    let run = folder.run("solve both.npy y.csv --exact --json --matching m.csv", 0);
    let costs = Vec::from_iter(run.objects().iter().map(|each| figure(each, "transport_cost")));
    assert_all_near(&costs, &[1.0, 0.0], 1e-12);
    assert_eq!(folder.text("m.csv"), "1,2,0\n0,1,2\n");

    folder.save("a.npy", &[3], &[1.0, 1.0, 0.0]);
    folder.save("b.npy", &[3], &[0.0, 1.0, 1.0]);
    let found = folder.solve("--grid a.npy b.npy --exact --plan plan.mtx");
    assert_near(figure(&found, "transport_cost"), 0.5, 1e-12);
    assert!(folder.text("plan.mtx").ends_with("3 3 2\n1 2 1.0\n2 3 1.0\n"));
}

#[test]
fn the_gap_bounds_a_solve_that_stops_early() {
    let folder = Folder::new();
    folder.save("x.npy", &[900, 2], &random(1, 1800));
    folder.save("y.npy", &[800, 2], &Vec::from_iter(random(2, 1600).iter().map(|y| y * y)));
    let optimum = figure(&folder.solve("x.npy y.npy --exact"), "transport_cost");
    let early = folder.solve("x.npy y.npy --exact --gap-tolerance 0.1");
    let [cost, gap] = ["transport_cost", "gap"].map(|key| figure(&early, key));
    assert!(gap <= 0.1 * cost && cost - gap <= optimum + 1e-12 && optimum <= cost + 1e-12);
}

#[test]
fn an_infeasible_problem_names_its_rows() {
    let folder = Folder::new();
    folder.write("c.csv", "1,inf,inf\n1,inf,inf\n1,1,1\n");
    let run = folder.run("solve --cost-matrix c.csv --exact --json", 3);
    assert_eq!(run.object()["reason"], "no_solution");
    assert!(run.object()["transport_cost"].is_null());
    assert!(run.stderr.contains("rows") || run.stderr.contains("columns"), "{}", run.stderr);

    folder.write("c.csv", "1,2\ninf,inf\n");
    let found = folder.solve("--cost-matrix c.csv --exact --mass 0.5");
    assert_near(figure(&found, "transport_cost"), 0.5, 1e-12);
}

#[test]
fn what_does_not_go_with_it_is_refused() {
    let folder = Folder::with_clouds();
    for (arguments, cause) in [
        ("x.csv y.csv --exact --epsilon 1", "--epsilon"),
        ("x.csv y.csv --exact --rho 1", "--rho"),
        ("--kernel c.csv --exact", "--kernel"),
        ("x.csv y.csv --mass 0.5", "--mass needs --exact"),
        ("x.csv y.csv --matching m.csv", "--matching needs --exact"),
        ("x.csv y.csv --exact --mass 2", "at most the smaller total"),
        ("x.csv y.csv --exact --gap-tolerance -1", "0 or a positive number"),
        ("x.csv y.csv --exact --matching m.ply", "no format for a matching"),
        ("x.npy y.npy --exact --matching m.csv", "60 sources and 50 targets"),
    ] {
        folder.assert_refused(&format!("solve {arguments}"), cause);
    }
}

#[test]
fn a_plan_that_splits_a_point_is_no_matching_and_the_rest_is_kept() {
    let folder = Folder::new();
    folder.write("a.csv", "0.75\n0.25\n");
    let files = "--matching m.csv --map map.npy --json";
    let run = folder.run(&format!("solve x.csv y.csv --exact --source-weights a.csv {files}"), 2);
    assert!(run.stderr.contains("not one to one"), "{}", run.stderr);
    assert_near(figure(&run.object(), "transport_cost"), 0.25, 1e-12);
    assert!(folder.path("map.npy").exists() && !folder.path("m.csv").exists());
}
