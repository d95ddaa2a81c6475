//! `--distributed` under a real `mpirun`, with all ranks on this machine.

use std::fs;
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};

use serde_json::Value;

use crate::support::{Folder, Run, assert_all_near, assert_near, figure, random, skips_gpu};

const PROGRAM: &str = env!("CARGO_BIN_EXE_sinkhorn");

/// With Open MPI's settings for more ranks than cores, for root, and for staying off the network.
fn mpirun(folder: &Folder) -> Command {
    let mut command = Command::new("mpirun");
    command.current_dir(folder.path("")).envs([
        ("OMPI_ALLOW_RUN_AS_ROOT", "1"),
        ("OMPI_ALLOW_RUN_AS_ROOT_CONFIRM", "1"),
        ("OMPI_MCA_rmaps_base_oversubscribe", "1"),
        ("PRTE_MCA_rmaps_default_mapping_policy", ":oversubscribe"),
        ("OMPI_MCA_hwloc_base_binding_policy", "none"),
        ("OMPI_MCA_mpi_yield_when_idle", "1"),
        ("OMPI_MCA_odls_base_sigkill_timeout", "0"),
        ("OMPI_MCA_pml", "ob1"),
        ("OMPI_MCA_btl", "self,vader"),
        ("OMPI_MCA_oob_tcp_if_include", "lo"),
    ]);
    command
}

/// A group of ranks for each of these counts and arguments.
#[track_caller]
fn run(folder: &Folder, groups: &[(usize, &str)], status: i32) -> Run {
    run_command(folder, "solve", groups, status)
}

#[track_caller]
fn run_command(folder: &Folder, name: &str, groups: &[(usize, &str)], status: i32) -> Run {
    let mut command = mpirun(folder);
    for (number, (ranks, arguments)) in groups.iter().enumerate() {
        command.args((number > 0).then_some(":"));
        command.args(["-n", &ranks.to_string(), PROGRAM, name, "--distributed", "--json"]);
        command.args(arguments.split_whitespace());
    }
    Run::of(command, status)
}

/// 61 rows, which no number of ranks shares equally, and two, which leave one of three ranks none.
fn inputs() -> Folder {
    let folder = Folder::with_clouds();
    folder.save("wide.npy", &[61, 8], &random(3, 61 * 8));
    folder.save("two.npy", &[2, 8], &random(4, 2 * 8));
    folder.save("target.npy", &[50, 8], &random(5, 50 * 8));
    folder.save("costs.npy", &[61, 50], &random(6, 61 * 50));
    folder.save("a.npy", &[61], &random(7, 61));
    folder.save("pair.npy", &[2, 50], &random(8, 100));
    folder
}

/// Returns the figures of the distributed solve.
fn assert_agrees(
    folder: &Folder,
    ranks: usize,
    problem: &str,
    outputs: &[&str],
    margin: f64,
) -> Value {
    let arguments = |to: &str| {
        let files = outputs
            .iter()
            .map(|name| format!(" --{} {to}-{name}", name.split('.').next().unwrap()));
        format!("{problem} --out {to}{}", files.collect::<String>())
    };
    let expected = folder.solve(&arguments("one"));
    let found = run(folder, &[(ranks, &arguments("all"))], 0).object();
    assert_eq!((&found["ranks"], &found["backend"]), (&ranks.into(), &expected["backend"]));
    for key in ["epsilon", "transport_cost", "regularized_cost", "mass"] {
        assert_near(figure(&found, key), figure(&expected, key), margin);
    }
    let written = fs::read_dir(folder.path("one")).unwrap();
    let vectors = written.map(|file| format!("/{}", file.unwrap().file_name().display()));
    for name in vectors.chain(outputs.iter().map(|name| format!("-{name}"))) {
        let [found, expected] = ["all", "one"].map(|to| folder.load(&format!("{to}{name}")));
        assert_eq!(found.0, expected.0, "{name}");
        assert_all_near(&found.1, &expected.1, margin);
    }
    fs::remove_dir_all(folder.path("one")).unwrap();
    found
}

#[test]
fn one_two_and_three_ranks_agree_with_one_device() {
    let (folder, both) = (inputs(), ["map.npy", "plan.npy"]);
    let backends = [("cpu --tolerance 1e-9", 1e-7), ("gpu --tolerance 3e-5", 2e-4)];
    for (backend, margin) in backends.into_iter().take(if skips_gpu() { 1 } else { 2 }) {
        for (ranks, problem, outputs) in [
            (1, "wide.npy target.npy", &both[..]),
            (2, "wide.npy target.npy --source-weights a.npy --rho 1,2", &both),
            (3, "two.npy target.npy", &both),
            (3, "--cost-matrix costs.npy --source-weights a.npy --normalize", &both[1..]),
        ] {
            assert_agrees(
                &folder,
                ranks,
                &format!("{problem} --backend {backend}"),
                outputs,
                margin,
            );
        }
    }
}

#[test]
fn every_kind_of_input_and_output_is_shared_out() {
    let folder = inputs();
    let exactly = |ranks, problem: &str, outputs| {
        assert_agrees(&folder, ranks, &format!("{problem} --tolerance 1e-10"), outputs, 1e-7)
    };
    let found = exactly(2, "x.npy y.npy --epsilon 0.01 --plan-threshold 1e-4", &["plan.npy"]);
    assert_eq!(found["read"][0], "x.npy: 60 × 2 (NumPy; each rank has read its own rows)");
    assert_eq!(exactly(3, "x.npy y.npy --epsilon 0.01 --start all", &[])["iterations"], 1);
    exactly(3, "--cost-matrix pair.npy --rho 0.5", &[]);
    // Row 2 and column 3 are empty. Column 0 only seems so to the second rank.
    folder.save("k.npy", &[4, 4], &[1, 2, 1, 0, 3, 1, 1, 0, 0, 0, 0, 0, 0, 2, 5, 0].map(f64::from));
    exactly(2, "--kernel k.npy --drop-empty", &[]);
    folder.write("t.csv", "x,y,mass\n0,0,1\n0.5,0.1,2\n1,1,1\n");
    exactly(2, "t.csv t.csv --weight-column mass --epsilon 0.3", &["map.npy"]);
}

#[test]
fn an_alignment_agrees_with_one_device() {
    let folder = inputs();
    let arguments = |to: &str| {
        format!(
            "wide.npy y.npy --source-weights a.npy --normalize --epsilon 0.2 --tolerance 1e-5 \
             --out {to} --map {to}/map.npy --plan {to}/plan.npy"
        )
    };
    folder.run(&format!("gromov {}", arguments("one")), 0);
    assert_eq!(run_command(&folder, "gromov", &[(3, &arguments("all"))], 0).object()["ranks"], 3);
    for name in ["f", "g", "map", "plan"] {
        let [found, expected] = ["all", "one"].map(|to| folder.load(&format!("{to}/{name}.npy")));
        assert_all_near(&found.1, &expected.1, 1e-3);
    }
}

#[test]
fn a_batch_of_divergences_agrees_with_one_device() {
    let folder = inputs();
    folder.save("stack.npy", &[2, 5, 8], &random(9, 80));
    let arguments = |to: &str| {
        format!("stack.npy target.npy --divergence --tolerance 1e-10 --map {to}.npy --out {to}")
    };
    let alone = folder.run(&format!("solve --json {}", arguments("one")), 0).stdout;
    let together = run(&folder, &[(3, &arguments("all"))], 0).stdout;
    assert_eq!((alone.lines().count(), together.lines().count()), (2, 2));
    for lines in together.lines().zip(alone.lines()) {
        let [found, expected] = [lines.0, lines.1].map(|line| serde_json::from_str(line).unwrap());
        assert_near(figure(&found, "divergence"), figure(&expected, "divergence"), 1e-7);
    }
    for name in [".npy", "/f.npy", "/g.npy"] {
        let [found, expected] = ["all", "one"].map(|to| folder.load(&format!("{to}{name}")));
        assert_eq!(found.0, expected.0, "{name}");
        assert_all_near(&found.1, &expected.1, 1e-7);
    }
}

#[test]
fn a_failure_on_one_rank_ends_all_with_one_message() {
    let folder = inputs();
    let mut points = random(3, 61 * 8);
    points[50 * 8 + 3] = f64::NAN;
    folder.save("bad.npy", &[61, 8], &points);
    folder.save("other.npy", &[50, 8], &random(10, 50 * 8));
    let good = "wide.npy target.npy";
    for (groups, message) in [
        (&[(3, "bad.npy target.npy")][..], "rank 2: bad.npy: element [50, 3] is NaN"),
        (&[(2, "wide.npy missing.npy")], "missing.npy: cannot be read"),
        (&[(2, "wide.npy target.npy --map nowhere/map.npy")], "rank 0: nowhere/map.npy: cannot be"),
        (&[(1, good), (1, "wide.npy other.npy")], "rank 1: it differs from rank 0 in the target"),
        (&[(1, good), (1, "two.npy target.npy")], "the ranks have read problems of different"),
        (&[(2, "--grid costs.npy costs.npy")], "only points and dense matrices"),
    ] {
        let Run { stdout, stderr } = run(&folder, groups, 2);
        assert!(stdout.is_empty() && stderr.contains(&format!("error: {message}")), "{stderr}");
        assert_eq!(stderr.matches("error: ").count(), 1, "{stderr}");
    }
}

/// Those of a checkpoint's first problem, by the format in the manual.
fn saved_iterations(folder: &Folder) -> Option<u32> {
    let bytes = fs::read(folder.path("state/checkpoint")).ok()?;
    let number = |index: usize| f64::from_le_bytes(bytes[24..].as_chunks().0[index]);
    Some(number(5 + 5 * number(4) as usize) as u32)
}

#[test]
fn a_run_whose_rank_is_killed_goes_on_from_its_last_checkpoint() {
    let folder = inputs();
    let slow = "wide.npy target.npy --backend reference --omega 1e-6 --warmup none";
    let rank = format!(
        "echo $$ > pid-$OMPI_COMM_WORLD_RANK; exec \"$0\" solve --distributed {slow} \
         --max-iterations 100000000 --checkpoint state --checkpoint-interval 0.05"
    );
    let mut command = mpirun(&folder);
    let mut launcher = command
        .args(["-n", "2", "sh", "-c", &rank, PROGRAM])
        .stderr(Stdio::null())
        .spawn()
        .unwrap();
    let start = Instant::now();
    while saved_iterations(&folder).is_none_or(|iterations| iterations < 300) {
        assert!(launcher.try_wait().unwrap().is_none() && start.elapsed().as_secs() < 120);
        std::thread::sleep(Duration::from_millis(10));
    }
    Command::new("sh")
        .args(["-c", "kill -KILL $(cat pid-1)"])
        .current_dir(folder.path(""))
        .status()
        .unwrap();
    assert!(!launcher.wait().unwrap().success());

    // Three ranks take 20 more iterations, and end where one that was never stopped does.
    let further = format!("{slow} --max-iterations {}", saved_iterations(&folder).unwrap() + 20);
    folder.run(&format!("solve {further} --out whole"), 3);
    let resumed = run(&folder, &[(3, &format!("{further} --checkpoint state --out resumed"))], 3);
    assert!(figure(&resumed.object(), "reductions") < 300.0, "{}", resumed.stdout);
    assert_all_near(&folder.load("resumed/f.npy").1, &folder.load("whole/f.npy").1, 1e-12);

    let [found, expected] = ["--checkpoint state", ""]
        .map(|more| folder.solve(&format!("wide.npy target.npy --tolerance 1e-9 {more}")));
    assert_near(figure(&found, "transport_cost"), figure(&expected, "transport_cost"), 1e-8);
}
