//! Too little memory, too little room on the disk, and a program that is killed while it writes.

use std::fs::{self, File};
use std::io::Write;
use std::process::{Command, Stdio};

use crate::support::{Folder, Run, random};

/// 500 MiB of address space.
const LITTLE_MEMORY: &str = "-v 512000";

#[track_caller]
fn run_under(ulimit: &str, folder: &Folder, arguments: &str, status: i32) -> Run {
    let mut command = Command::new("sh");
    command.arg("-c").arg(format!("ulimit {ulimit} && exec \"$0\" {arguments}"));
    // Each thread takes address space.
    command.arg(env!("CARGO_BIN_EXE_sinkhorn")).env("RAYON_NUM_THREADS", "2");
    command.current_dir(folder.path(""));
    Run::of(command, status)
}

/// Zeros follow `start`, and take no room on the disk.
fn write_padded(folder: &Folder, name: &str, start: &[u8], zeros: u64) {
    let mut file = File::create(folder.path(name)).unwrap();
    file.write_all(start).unwrap();
    file.set_len(start.len() as u64 + zeros).unwrap();
}

fn write_zeros(folder: &Folder, name: &str, [m, n]: [u64; 2]) {
    let header = format!("{{'descr': '|u1', 'fortran_order': False, 'shape': ({m}, {n}), }}\n");
    let length = (header.len() as u16).to_le_bytes();
    write_padded(
        folder,
        name,
        &[b"\x93NUMPY\x01\0", &length[..], header.as_bytes()].concat(),
        m * n,
    );
}

#[test]
fn work_that_cannot_fit_the_memory_is_refused_before_it_starts() {
    let folder = Folder::new();
    write_zeros(&folder, "unreadable.npy", [12_000, 12_000]);
    write_zeros(&folder, "costs.npy", [6200, 6200]);
    write_zeros(&folder, "line.npy", [4_000_000, 1]);
    folder.save("cloud.npy", &[10_000, 1], &random(1, 10_000));
    let banner = "%%MatrixMarket matrix coordinate real general";
    folder.write("empty.mtx", format!("{banner}\n16000000 16000000 1\n1 1 1\n"));
    image::GrayImage::new(8, 8).save(folder.path("huge.jpg")).unwrap();
    let mut jpeg = fs::read(folder.path("huge.jpg")).unwrap();
    let frame = jpeg.windows(2).position(|marker| marker == b"\xff\xc0").unwrap();
    jpeg[frame + 5..frame + 9].copy_from_slice(&[8000_u16.to_be_bytes(); 2].concat());
    folder.write("huge.jpg", &jpeg);
    jpeg[frame + 5..frame + 9].copy_from_slice(&[20_000_u16.to_be_bytes(); 2].concat());
    folder.write("vast.jpg", jpeg);

    let before = folder.names();
    for (arguments, culprit) in [
        ("solve --cost-matrix unreadable.npy", "unreadable.npy:"),
        ("solve --cost-matrix costs.npy", "the solve"),
        ("analyze line.npy x.csv", "the solve"),
        ("solve --kernel empty.mtx --drop-empty", "the solve"),
        ("solve --grid huge.jpg huge.jpg", "huge.jpg:"),
        ("solve cloud.npy cloud.npy --out out --plan plan.npy", "a dense plan of 10000 × 10000"),
        ("barycenter --points 100000000 x.csv y.csv -o mean.npy", "the solve"),
        ("transfer vast.jpg vast.jpg -o out.png --backend cpu", "is 20000 × 20000, and"),
    ] {
        let error = run_under(LITTLE_MEMORY, &folder, arguments, 2).stderr;
        assert!(error.contains(&format!("{culprit} needs about")), "{arguments}: {error}");
        assert!(error.contains("`ulimit -v` leaves only"), "{arguments}: {error}");
        assert_eq!(folder.names(), before, "{arguments}");
    }
    run_under(LITTLE_MEMORY, &folder, "solve cloud.npy x.csv --plan plan.npy --backend cpu", 0);
}

#[test]
fn memory_that_runs_out_unforeseen_is_an_error_too() {
    let folder = Folder::new();
    // No estimate knows of the 16 bytes that each of these empty cells takes.
    folder.write("wide.csv", ",".repeat(20 << 20) + "1\n");
    let error = run_under(LITTLE_MEMORY, &folder, "solve wide.csv x.csv", 2).stderr;
    assert!(error.starts_with("error: out of memory"), "{error}");
}

#[test]
fn a_padded_checkpoint_is_refused_without_being_read() {
    let folder = Folder::new();
    let solve = "solve x.csv y.csv --checkpoint st";
    folder.run(solve, 0);
    write_padded(
        &folder,
        "st/checkpoint",
        &fs::read(folder.path("st/checkpoint")).unwrap(),
        3 << 29,
    );
    assert!(run_under(LITTLE_MEMORY, &folder, solve, 2).stderr.contains("is damaged"));
}

#[test]
fn a_write_that_fails_leaves_nothing() {
    let folder = Folder::with_clouds();
    let before = folder.names();
    let solve = "solve x.npy y.npy --checkpoint st --out out --plan plan.csv --backend cpu";
    let run = run_under("-f 0", &folder, solve, 1);
    assert!(run.stderr.contains("a checkpoint could not be saved"), "{}", run.stderr);
    assert!(run.stderr.contains("plan.csv: cannot be written") && run.stdout.contains("converged"));
    assert_eq!(folder.names(), before);
}

#[test]
fn a_program_that_is_stopped_while_it_writes_leaves_nothing() {
    let folder = Folder::new();
    folder.save("cloud.npy", &[4000, 1], &random(1, 4000));
    let before = folder.names();
    for signals in [&["INT", "INT"][..], &["KILL"]] {
        let mut command = folder.command("solve cloud.npy cloud.npy --backend cpu --plan plan.csv");
        let mut child = command.stdout(Stdio::null()).stderr(Stdio::null()).spawn().unwrap();
        let is_writing = |id: u32| {
            let mut files = fs::read_dir(format!("/proc/{id}/fd")).unwrap().flatten();
            files.any(|file| fs::metadata(file.path()).is_ok_and(|file| file.len() > 1 << 20))
        };
        while !is_writing(child.id()) {
            assert_eq!(child.try_wait().unwrap(), None);
            std::thread::sleep(std::time::Duration::from_millis(2));
        }
        for signal in signals {
            let kill = format!("kill -{signal} {}; sleep 0.05", child.id());
            Command::new("sh").arg("-c").arg(kill).status().unwrap();
        }
        assert!(!child.wait().unwrap().success());
        assert_eq!(folder.names(), before, "{signals:?}");
    }
}
