//! `gromov`.

use crate::support::{Folder, assert_all_near, figure};

/// Three points on a line, and the same on a line in the plane, in reverse.
fn with_lines() -> Folder {
    let folder = Folder::new();
    folder.write("x.csv", "name,t\na,0.0\nb,1.0\nc,3.0\n");
    folder.write("y.csv", "name,u,v\np,5.0,3.0\nq,5.0,1.0\nr,5.0,0.0\n");
    folder
}

#[test]
fn points_and_their_distances_are_aligned_alike() {
    let folder = with_lines();
    let of_points =
        folder.run("gromov x.csv y.csv --json --map map.npy --plan plan.mtx --out out", 0).object();
    assert_all_near(&folder.load("map.npy").1, &[5.0, 0.0, 5.0, 1.0, 5.0, 3.0], 0.01);
    assert!(figure(&of_points, "gromov_cost") < 0.1, "{of_points}");
    // The points weigh the same, so f has a mean of 0.
    let (shape, f) = folder.load("out/f.npy");
    assert_eq!([shape, folder.load("out/g.npy").0], [[3], [3]]);
    assert_all_near(&[f.iter().sum()], &[0.0], 1e-6);

    // The columns of A are in another order than its rows.
    folder.write("A.csv", ",c,a,b\na,9.0,0.0,1.0\nb,4.0,1.0,0.0\nc,0.0,9.0,4.0\n");
    folder.save("B.npy", &[3, 3], &[0.0, 4.0, 9.0, 4.0, 0.0, 1.0, 9.0, 1.0, 0.0]);
    folder.run("gromov --distances A.csv B.npy --start plan.mtx --plan plan.npy", 0);
    let expected = [0.0, 0.0, 1.0, 0.0, 1.0, 0.0, 1.0, 0.0, 0.0].map(|share| share / 3.0);
    assert_all_near(&folder.load("plan.npy").1, &expected, 0.01);
}

#[test]
fn features_are_matched_by_name_and_can_outweigh_the_distances() {
    let folder = with_lines();
    folder.write("fx.csv", "name,shade\nc,90.0\na,10.0\nb,50.0\n");
    folder.write("fy.csv", "name,shade\np,10.0\nq,50.0\nr,90.0\n");
    folder.run("gromov x.csv y.csv --features fx.csv fy.csv --alpha 0.1 --map map.npy", 0);
    assert_all_near(&folder.load("map.npy").1, &[5.0, 3.0, 5.0, 1.0, 5.0, 0.0], 0.01);
}

#[test]
fn failures_have_the_exit_statuses_of_solve() {
    let folder = with_lines();
    folder.run("gromov x.csv y.csv --warmup none --max-iterations 1", 3);
    folder.assert_refused("gromov --distances x.csv y.csv", "must be square");
    folder.assert_refused("gromov x.csv y.csv --features x.csv y.csv", "--features");
    folder.assert_refused("gromov x.csv y.csv --matching pairs.csv", "no matching");
    folder.assert_refused("gromov x.csv y.csv --plan x.csv", "x.csv");
}
