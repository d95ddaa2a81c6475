//! Labels, chosen columns, meshes and sparse matrices, from the files to the results.

use std::path::PathBuf;

use crate::support::{Folder, assert_all_near, assert_near, figure};

#[test]
fn weights_are_matched_by_name_and_labels_come_back() {
    let folder = Folder::new();
    folder.write("costs.csv", "from,Oslo,=1+1\n\"Paris, Texas\",0,9\nRome,9,0\n");
    folder.write("a.csv", "city,n\nRome,1\n\"Paris, Texas\",3\n");
    folder.write("b.csv", "=1+1,Oslo\n1,3\n");
    let command = "--cost-matrix costs.csv --source-weights a.csv --target-weights b.csv --epsilon 0.1 --tolerance 1e-9";
    let result = folder.solve(&format!("{command} --plan plan.csv"));
    assert_near(figure(&result, "transport_cost"), 0.0, 1e-6);
    assert!(result["read"][1].as_str().unwrap().contains("by name"), "{result}");
    let plan = folder.text("plan.csv");
    assert!(
        plan.starts_with("from,Oslo,\"'=1+1\"\n\"Paris, Texas\",") && plan.contains("\nRome,"),
        "{plan}"
    );

    folder.solve(&format!("{command} --plan plan.csv --plan-threshold 0.5"));
    assert!(folder.text("plan.csv").starts_with("source,target,mass\n\"Paris, Texas\",Oslo,"));
    folder.solve(&format!("{command} --plan plan.csv --no-labels"));
    assert_eq!(folder.text("plan.csv").lines().count(), 2);
    folder.write("a.csv", "city,n\nRoma,1\n\"Paris, Texas\",3\n");
    folder.assert_refused(&format!("solve {command}"), "\"Rome\" is missing");
}

#[test]
fn numbers_that_label_the_points_are_never_taken_for_weights() {
    let folder = Folder::new();
    folder.write("costs.csv", ",to\n30,0\n10,1\n20,10\n");
    folder.write("points.csv", ",id,x,height\n0,30,0,5\n1,10,1,5\n2,20,10,5\n");
    folder.write("origin.csv", "x\n0\n");
    folder.write("entries.csv", "i,j,cost\n1,1,0\n2,1,1\n3,1,10\n");
    let cost = |problem: &str, weights: &str| {
        folder.write("a.csv", weights);
        figure(
            &folder.solve(&format!("{problem} --source-weights a.csv --normalize")),
            "transport_cost",
        )
    };
    for weights in [
        "10,2\n20,3\n30,5\n",
        "10,20,30\n0.2,0.3,0.5\n",
        "zone,2020\n10,2\n20,3\n30,5\n",
        ",index,0\n0,10,0.2\n1,20,0.3\n2,30,0.5\n",
    ] {
        assert_near(cost("--cost-matrix costs.csv", weights), 3.2, 1e-4);
        assert_near(cost("points.csv origin.csv --columns x --cost cityblock", weights), 3.2, 1e-4);
    }
    assert_near(
        cost("--cost-matrix entries.csv --layout triplets", "id,w\n3,3\n1,5\n2,2\n"),
        3.2,
        1e-4,
    );
}

#[test]
fn one_table_gives_coordinates_and_both_weights() {
    let folder = Folder::new();
    folder.write(
        "towns.csv",
        "name,year,x,supply,demand,remark\nA,NA,0,3,1,\nB,1999,2,1,3,by the sea\n",
    );
    let result = folder.solve("towns.csv towns.csv --columns x --weight-column supply --weight-column demand --epsilon 0.1 --map map.csv");
    assert_near(figure(&result, "transport_cost"), 8.0, 0.05);
    assert!(folder.text("map.csv").starts_with("name,x\nA,1.33"), "{}", folder.text("map.csv"));
    folder.assert_refused("solve towns.csv towns.csv --columns x,y", "has no column \"y\"");
}

#[test]
fn another_file_settles_whether_a_first_column_is_data() {
    let folder = Folder::new();
    folder.write("numbered.csv", "n,x\n1,0.5\n2,1.5\n");
    folder.write("plain.csv", "0.5\n1.5\n");
    assert_near(
        figure(&folder.solve("numbered.csv plain.csv --epsilon 0.01"), "transport_cost"),
        0.0,
        1e-6,
    );
    folder.write("kernel.csv", "k,a,b\n5,1,2\n9,3,4\n7,5,6\n");
    let read = |options: &str| {
        folder.solve(&format!("--kernel kernel.csv --normalize {options}"))["read"][0].to_string()
    };
    assert!(read("").contains("3 × 3"));
    assert!(read("--target-weights plain.csv").contains("3 × 2"));
    assert!(read("--label-columns 1").contains("3 × 2"));
}

#[test]
fn a_mapped_mesh_keeps_its_faces() {
    let folder = Folder::new();
    folder.write("mesh.obj", "v 0 0 0\nv 1 0 0\nv 0 1 0\nf 1 2 3\n");
    folder.write("scan.xyz", "0 0 2 255 0 0\n1 0 2 0 255 0\n0 1 2 0 0 255\n");
    folder.solve("mesh.obj scan.xyz --epsilon 0.01 --map moved.ply");
    assert_near(
        figure(&folder.solve("moved.ply scan.xyz --epsilon 0.01"), "transport_cost"),
        0.0,
        1e-6,
    );
    assert!(
        std::fs::read(folder.path("moved.ply"))
            .unwrap()
            .ends_with(&[3, 0, 0, 0, 0, 1, 0, 0, 0, 2, 0, 0, 0])
    );
}

#[test]
fn a_sparse_kernel_is_scaled_and_written() {
    let folder = Folder::new();
    folder.write(
        "k.mtx",
        "%%MatrixMarket matrix coordinate real symmetric\n3 3 3\n1 1 4\n3 1 -2\n3 3 1\n",
    );
    folder.assert_refused("solve --kernel k.mtx", "--abs");
    folder.assert_refused("solve --kernel k.mtx --abs", "--drop-empty");
    folder.solve("--kernel k.mtx --abs --drop-empty --tolerance 1e-10 --out out --plan plan.mtx");
    assert_all_near(&folder.load("out/u.npy").1, &[0.25, 0.0, 0.5], 1e-9);
    assert_all_near(&folder.load("out/u.npy").1, &folder.load("out/v.npy").1, 1e-14);
    assert!(folder.text("plan.mtx").contains("\n3 3 4\n1 1 0.2"));
}

#[test]
fn positions_in_base_pairs_label_their_bins() {
    let folder = Folder::new();
    folder.write("hic.txt", "30000000 30010000 4\n30010000 30020000 9\n30000000 30020000 1\n");
    let result = folder
        .solve("--kernel hic.txt --layout triangle --drop-empty --tolerance 1e-9 --plan plan.csv");
    assert!(result["read"][0].as_str().unwrap().contains("3 × 3 with 6 entries"), "{result}");
    let plan = folder.text("plan.csv");
    assert!(plan.starts_with("\"\",30000000,30010000,30020000\n30000000,0.0,0.16666"), "{plan}");

    // Numbers that can count rows still do.
    folder.write("near.txt", "0 1000 4\n1000 2000 9\n0 2000 1\n");
    let run = folder.run("solve --kernel near.txt --layout triangle --drop-empty", 0);
    assert!(run.stdout.contains("2001 × 2001") && run.stderr.contains("`from to value`"));
    folder.write("near.txt", format!("from to value\n{}", folder.text("near.txt")));
    assert!(folder.run("solve --kernel near.txt --layout triangle", 0).stdout.contains("3 × 3"));
}

#[test]
fn named_columns_are_not_crossed_in_silence() {
    let folder = Folder::new();
    folder.write("xy.csv", "x,y\n1,5\n");
    folder.write("yx.csv", "y,x\n5,1\n");
    folder.run("barycenter --points 1 xy.csv yx.csv --epsilon 1 -o mean.npy", 0);
    assert_all_near(&folder.load("mean.npy").1, &[1.0, 5.0], 1e-4);
    let run = folder.run("solve --grid xy.csv yx.csv", 0);
    assert!(run.stderr.contains("its columns are not in the order"), "{}", run.stderr);
}

fn data(name: &str) -> String {
    PathBuf::from(std::env::var_os("SINKHORN_TEST_DATA").unwrap()).join(name).display().to_string()
}

#[test]
#[ignore = "needs SINKHORN_TEST_DATA"]
fn ordinary_files_give_what_their_clean_twins_do() {
    let (folder, mut count) = (Folder::new(), 0);
    for entry in std::fs::read_dir(data("ordinary")).unwrap() {
        let name = entry.unwrap().file_name().into_string().unwrap();
        let kind = name.split('-').next().unwrap();
        let [found, expected] = [name.clone(), format!("{kind}-clean.txt")].map(|name| {
            let [path, points, kernel] = [&name, "points-clean.txt", "kernel-named.csv"]
                .map(|name| data(&format!("ordinary/{name}")));
            let problem = match kind {
                "points" => format!("{path} {points}"),
                "kernel" => format!("--kernel {path}"),
                _ => format!("--kernel {kernel} --source-weights {path} --normalize"),
            };
            folder.solve(&format!("{problem} --tolerance 1e-9 --plan plan.npy"));
            folder.load("plan.npy")
        });
        assert_eq!(found.0, expected.0, "{name}");
        assert_all_near(&found.1, &expected.1, 1e-6);
        count += 1;
    }
    assert!(count > 10);
}

#[test]
#[ignore = "needs SINKHORN_TEST_DATA"]
fn real_matrices_and_meshes_are_solved() {
    let folder = Folder::new();
    // One bin has a single contact, which leaves its partner no mass for any other.
    let yeast =
        format!("--kernel {} --drop-empty --tolerance 1e-9", data("real/yeast-contacts.matrix"));
    folder.solve(&format!("{yeast} --plan plan.npy"));
    let plan = folder.load("plan.npy").1;
    assert!(
        plan.chunks(349)
            .map(|row| row.iter().sum::<f64>())
            .all(|sum| sum == 0.0 || (343.0 * sum - 1.0).abs() < 1e-7)
    );
    let run = folder
        .run(&format!("solve --kernel {} --abs --tolerance 1e-6", data("real/bayer10.mtx")), 0);
    assert!(run.stderr.contains("only as a limit"), "{}", run.stderr);
    folder.solve(&format!(
        "{} {} --map map.ply",
        data("real/stanford-bunny.obj"),
        data("real/spot.obj")
    ));
}
