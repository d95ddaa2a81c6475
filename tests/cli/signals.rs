//! Ctrl-C and pipes.

use std::io::Write;
use std::os::unix::process::ExitStatusExt;
use std::process::{Command, Stdio};
use std::time::Duration;

use serde_json::Value;

use crate::support::{Folder, assert_near, figure, random};

/// What a long solve prints after Ctrl-C.
fn interrupted(folder: &Folder, endless: &str) -> Value {
    // Before the solve begins, the signal simply ends the program. Then wait longer.
    let output = (0..8)
        .map(|attempt| {
            let mut command = folder.command(&format!("{endless} --out out --json"));
            let child = command.stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
            std::thread::sleep(Duration::from_millis(200 << attempt));
            Command::new("sh").arg("-c").arg(format!("kill -INT {}", child.id())).status().unwrap();
            child.wait_with_output().unwrap()
        })
        .find(|output| output.status.signal().is_none())
        .unwrap();

    assert_eq!(output.status.code(), Some(3));
    let object: Value = serde_json::from_slice(&output.stdout).unwrap();
    assert_eq!((&object["status"], &object["reason"]), (&"stalled".into(), &"interrupted".into()));
    object
}

#[test]
fn ctrl_c_leaves_an_exact_solve_with_a_plan_and_its_gap() {
    let folder = Folder::new();
    folder.save("x.npy", &[30_000, 2], &random(1, 60_000));
    folder.save("y.npy", &[29_999, 2], &random(2, 59_998));
    let object = interrupted(&folder, "solve x.npy y.npy --exact --backend cpu");
    assert_near(figure(&object, "mass"), 1.0, 1e-9);
    assert!(figure(&object, "gap") > 0.0);
}

#[test]
fn ctrl_c_writes_what_there_is() {
    let folder = Folder::with_clouds();
    let endless = "solve x.npy y.npy --omega 1e-7 --warmup none --max-iterations 4000000000 --backend reference";
    let object = interrupted(&folder, endless);
    assert_eq!(folder.solve("x.npy y.npy --start out")["epsilon"], object["epsilon"]);
}

#[test]
fn a_closed_pipe_ends_quietly() {
    let folder = Folder::new();
    for arguments in
        ["solve x.csv y.csv --out out", "solve x.csv y.csv --json", "analyze x.csv y.csv"]
    {
        let (reader, writer) = std::io::pipe().unwrap();
        drop(reader);
        let output = folder.command(arguments).stdout(writer).output().unwrap();
        assert_eq!((output.status.code(), &output.stderr[..]), (Some(0), &[][..]));
    }
    assert_eq!(folder.load("out/f.npy").0, [2]);
}

#[test]
fn arrays_pass_through_pipes() {
    let folder = Folder::new();
    folder.write("point.csv", "5\n");
    folder.save("x.npy", &[1000], &random(1, 1000));
    let mut command = folder.command("solve /dev/stdin point.csv --json --map /dev/stdout");
    let mut child = command.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
    child.stdin.take().unwrap().write_all(&std::fs::read(folder.path("x.npy")).unwrap()).unwrap();
    let stdout = String::from_utf8(child.wait_with_output().unwrap().stdout).unwrap();

    let (map, object) = stdout.trim_end().rsplit_once('\n').unwrap();
    assert_eq!(map.lines().count(), 1000);
    map.lines().for_each(|line| assert_near(line.parse().unwrap(), 5.0, 1e-5));
    assert_near(figure(&serde_json::from_str(object).unwrap(), "mass"), 1.0, 1e-3);
}
