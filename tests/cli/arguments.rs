//! Bad arguments and bad files: exit status 2, and a message that names the cause.

use crate::support::{Folder, figure};

#[test]
fn a_bad_argument_is_named() {
    let folder = Folder::new();
    for option in [
        "--epsilon 0",
        "--epsilon -1e-3",
        "--epsilon nan",
        "--tolerance 0",
        "--max-iterations 0",
        "--max-iterations -1",
        "--omega 2",
        "--omega -1",
        "--omega fast",
        "--omega residual:2",
        "--omega spectral:x",
        "--rho 0",
        "--rho 1,2,3",
        "--cost manhattan",
        "--backend tpu",
        "--warmup some",
    ] {
        let (name, value) = option.split_once(' ').unwrap();
        folder.assert_refused(
            &format!("solve x.csv y.csv {option}"),
            &format!("'{value}' for '{name}"),
        );
    }
}

#[test]
fn arguments_that_do_not_go_together_are_refused() {
    let folder = Folder::new();
    for (arguments, cause) in [
        ("x.csv", "<TARGET>"),
        ("x.csv y.csv --cost-matrix c.csv", "cannot be used with"),
        ("--cost-matrix c.csv --kernel c.csv", "cannot be used with"),
        ("--cost-matrix c.csv --cost cosine", "cannot be used with"),
        ("--kernel c.csv --epsilon 1", "cannot be used with"),
        ("--grid x.csv y.csv --source-weights x.csv", "cannot be used with"),
        ("--cost-matrix c.csv --map map.csv", "--map needs points"),
        ("--cost-matrix c.csv --divergence", "--divergence needs points"),
    ] {
        folder.assert_refused(&format!("solve {arguments}"), cause);
    }
}

#[test]
fn a_bad_file_is_named() {
    let folder = Folder::new();
    folder.write("nan.csv", "x\n1\nnan\n");
    folder.write("three.csv", "1\n2\n3\n");
    folder.save("deep.npy", &[1, 1, 1, 1], &[0.0]);
    for (arguments, cause) in [
        ("x.csv missing.csv", "missing.csv: cannot be read"),
        ("x.csv .", "is a folder"),
        ("nan.csv y.csv", "nan.csv: line 3, column 1"),
        ("x.csv c.csv", "x.csv have dimension 1, but those in c.csv have dimension 2"),
        ("x.csv deep.npy", "deep.npy: has the shape 1 × 1 × 1 × 1"),
        ("x.csv y.csv --target-weights three.csv", "three.csv: has 3 weights for 2 target points"),
        ("x.csv y.csv --cost cosine", "source point 0 is zero"),
        ("x.csv y.csv --start nowhere", "f.npy: cannot be read"),
    ] {
        folder.assert_refused(&format!("solve {arguments}"), cause);
    }
}

#[test]
fn columns_in_another_order_and_case_are_matched_by_name() {
    let folder = Folder::new();
    folder.write("north.csv", "lat,lon\n1,2\n");
    folder.write("east.csv", "Lon,Lat\n2,4\n");
    let cost = figure(&folder.solve("north.csv east.csv"), "transport_cost");
    assert!((cost - 9.0).abs() < 1e-9, "{cost}");
}

#[test]
fn a_file_is_known_by_its_content() {
    let folder = Folder::new();
    folder.save("binary.csv", &[2], &[0.0, 1.0]);
    folder.write("text.npy", "0\n1\n");
    let cost = |files| figure(&folder.solve(&format!("{files} --epsilon 1")), "transport_cost");
    assert_eq!(cost("binary.csv text.npy"), cost("x.csv y.csv"));
}

#[test]
fn a_job_over_the_limits_is_refused_before_it_starts() {
    let folder = Folder::new();
    folder.save("many.npy", &[30_000], &[0.5; 30_000]);
    folder.save("batch.npy", &[30_000, 1, 1], &[0.5; 30_000]);
    folder.assert_refused("solve many.npy many.npy --plan plan.npy", "30000 × 30000 numbers");
    folder.assert_refused("solve many.npy batch.npy", "a batch of 30000 problems");
}
