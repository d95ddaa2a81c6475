//! `barycenter`.

use image::GrayImage;

use crate::support::{Folder, assert_all_near, assert_near};

#[test]
fn two_dots_of_any_brightness_give_a_dot_between_them() {
    let folder = Folder::new();
    for (name, column, level) in [("a.png", 1, 255), ("b.png", 9, 40)] {
        GrayImage::from_fn(11, 5, |x, y| [level * u8::from((x, y) == (column, 2))].into())
            .save(folder.path(name))
            .unwrap();
    }
    let run = folder.run("barycenter --grid a.png b.png --epsilon 1e-3 --weights 1,1 --weights 1,3 --json -o strip.png", 0);
    assert!(
        run.objects().iter().all(|object| object["status"] == "converged")
            && run.objects().len() == 2
    );
    let strip = image::open(folder.path("strip.png")).unwrap().into_luma8();
    let bright =
        strip.enumerate_pixels().filter(|(.., level)| level[0] > 20).map(|(x, y, _)| (x, y));
    assert_eq!(Vec::from_iter(bright), [(5, 2), (11 + 7, 2)]);

    folder.run("barycenter --grid a.png b.png -o out.npy", 0);
    let (shape, masses) = folder.load("out.npy");
    assert_eq!(shape, [5, 11]);
    assert_near(masses.iter().sum(), 1.0, 1e-12);
    assert!(
        folder
            .run("barycenter --grid a.png b.png --max-iterations 1 -o out.npy", 3)
            .stderr
            .contains("not converged")
    );
}

#[test]
fn clouds_and_stored_costs_have_barycentres_too() {
    let folder = Folder::new();
    folder.write("far.csv", "10\n13\n");
    folder.run("barycenter x.csv far.csv --points 2 -o points.npy", 0);
    assert_all_near(&folder.load("points.npy").1, &[5.0, 7.0], 1e-2);

    folder.write("costs.csv", "0,1,4\n1,0,1\n4,1,0\n");
    folder.write("both.csv", "2,0,0\n0,0,5\n");
    folder.run("barycenter --cost-matrix costs.csv both.csv -o masses.npy", 0);
    assert_all_near(&folder.load("masses.npy").1, &[0.0, 1.0, 0.0], 1e-3);
}

#[test]
fn mistakes_are_named() {
    let folder = Folder::new();
    folder.write("skew.csv", "0,1\n2,0\n");
    for (arguments, cause) in [
        ("x.csv y.csv -o out.npy", "--grid"),
        ("--grid x.csv c.csv -o out.npy", "one grid"),
        ("--grid x.csv y.csv --weights 1,2,3 -o out.npy", "3 barycentre weights for 2 inputs"),
        ("--grid x.csv y.csv --weights -1,2 -o out.npy", "not negative"),
        ("--grid x.csv y.csv -o out.png", "two axes"),
        ("--grid x.csv y.csv -o x.csv", "is an input"),
        ("--points 3 x.csv c.csv -o out.npy", "dimension 2"),
        ("--cost-matrix skew.csv x.csv y.csv -o out.npy", "symmetric"),
    ] {
        folder.assert_refused(&format!("barycenter {arguments}"), cause);
    }
}
