//! Running the user's ffmpeg and ffprobe, and stopping them at Ctrl-C.

use std::ffi::OsString;
use std::fmt;
use std::fs::File;
use std::io::{self, ErrorKind, Read, Seek};
use std::path::Path;
use std::process::{Child, ChildStdin, ChildStdout, Command, Stdio};
use std::sync::atomic::{AtomicBool, Ordering};

use serde_json::Value;
use tempfile::{NamedTempFile, TempPath};

use crate::failure::{Failure, Result};

/// The `scale` filter's flags for exact rounding, without which each conversion darkens a frame.
pub const EXACT: &str = "bicubic+accurate_rnd+full_chroma_int+full_chroma_inp";

static INTERRUPTED: AtomicBool = AtomicBool::new(false);

/// From here on, Ctrl-C makes [`check_interrupt`] fail, so that everything is tidied up.
pub fn catch_interrupts() {
    // Without a handler the program just ends, which on Unix leaves nothing behind either.
    let _ = ctrlc::set_handler(|| INTERRUPTED.store(true, Ordering::Relaxed));
}

pub fn check_interrupt() -> Result<()> {
    match INTERRUPTED.load(Ordering::Relaxed) {
        true => Err(Failure::other("interrupted; the video was not written")),
        false => Ok(()),
    }
}

/// `ffmpeg` or `ffprobe`, which prints only errors, and reads no keys.
pub fn command(program: &str) -> Command {
    let mut command = Command::new(program);
    command.args(["-hide_banner", "-v", "error"]).stdin(Stdio::null()).stdout(Stdio::null());
    if program == "ffmpeg" {
        command.args(["-nostdin", "-y"]);
    }
    command
}

/// What ffprobe says of a file, when it is asked by `arguments`.
pub fn probe(path: &Path, arguments: &[&str]) -> Result<Value> {
    let mut command = command("ffprobe");
    command.args(["-of", "json"]).args(arguments).args(input(path)).stdout(Stdio::piped());
    let mut process = Process::start(command)?;
    let mut text = Vec::new();
    let read = process.stdout().read_to_end(&mut text);
    process.finish().map_err(|cause| unreadable(path, cause))?;
    let found = read.ok().and_then(|_| serde_json::from_str(&String::from_utf8_lossy(&text)).ok());
    found.ok_or_else(|| unreadable(path, "ffprobe's answer is not JSON"))
}

pub fn unreadable(path: &Path, cause: impl fmt::Display) -> Failure {
    let cause = cause.to_string();
    let advice = if cause.contains("fps_mode") { "; it must be version 5.1 or later" } else { "" };
    Failure::file(path, format_args!("cannot be read by ffmpeg: {cause}{advice}"))
}

/// The arguments that open a file. Whatever its name, it is no option and no other protocol.
pub fn input(path: &Path) -> [OsString; 4] {
    ["-protocol_whitelist".into(), "file".into(), "-i".into(), url(path)]
}

fn url(path: &Path) -> OsString {
    let mut url = OsString::from("file:");
    url.push(path);
    url
}

pub fn scratch_failure(error: io::Error) -> Failure {
    Failure::other(format_args!("cannot use a temporary file: {error}"))
}

/// A file for ffmpeg to write. On Unix it has no name, so not even a run that is killed leaves it.
pub struct Scratch {
    pub file: File,
    path: Option<TempPath>,
}

impl Scratch {
    pub fn new(folder: &Path) -> Result<Self> {
        let new = || match cfg!(unix) {
            true => Ok((tempfile::tempfile_in(folder)?, None)),
            false => NamedTempFile::new_in(folder)
                .map(NamedTempFile::into_parts)
                .map(|(file, path)| (file, Some(path))),
        };
        let (file, path) = new().map_err(scratch_failure)?;
        Ok(Self { file, path })
    }

    /// Makes this the next output of ffmpeg. Without a name it has to pass as one of the standard
    /// streams, and takes standard input if `is_second`, since standard output is then in use.
    pub fn attach(&self, command: &mut Command, is_second: bool) -> Result<()> {
        let file = self.file.try_clone().map_err(scratch_failure)?;
        match &self.path {
            Some(path) => command.arg(url(path)),
            None if is_second => command.stdin(file).arg("pipe:0"),
            None => command.stdout(file).arg("file:/dev/stdout"),
        };
        Ok(())
    }
}

/// A running program. Dropping this ends it.
pub struct Process {
    child: Child,
    messages: File,
}

impl Process {
    pub fn start(mut command: Command) -> Result<Self> {
        // A file, since a pipe that nobody reads would fill up and stop the program.
        let messages = tempfile::tempfile().map_err(scratch_failure)?;
        command.stderr(messages.try_clone().map_err(scratch_failure)?);
        let child = command.spawn().map_err(|error| {
            let program = command.get_program().display();
            match error.kind() {
                ErrorKind::NotFound => Failure::input(format_args!(
                    "video needs ffmpeg 5.1 or later, but there is no {program} on the PATH; \
                     install it, such as by `apt install ffmpeg` or `brew install ffmpeg`"
                )),
                _ => Failure::other(format_args!("cannot run {program}: {error}")),
            }
        })?;
        Ok(Self { child, messages })
    }

    pub fn stdin(&mut self) -> ChildStdin {
        self.child.stdin.take().expect("standard input is a pipe")
    }

    pub fn stdout(&mut self) -> ChildStdout {
        self.child.stdout.take().expect("standard output is a pipe")
    }

    /// Waits for the end. Either way the result is what the program complained of.
    pub fn finish(mut self) -> std::result::Result<Complaints, Complaints> {
        const MOST_BYTES: u64 = 1 << 16;
        let status = self.child.wait().map_err(|error| Complaints(error.to_string()))?;
        let mut bytes = Vec::new();
        let _ = self.messages.rewind();
        let _ = (&self.messages).take(MOST_BYTES).read_to_end(&mut bytes);
        let complaints = Complaints(String::from_utf8_lossy(&bytes).trim().to_owned());
        match status.success() {
            true => Ok(complaints),
            false if complaints.0.is_empty() => Err(Complaints(format!("it ended with {status}"))),
            false => Err(complaints),
        }
    }
}

/// What a program wrote to standard error. Only its start is displayed, on one line.
pub struct Complaints(pub String);

impl fmt::Display for Complaints {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        const MOST_LINES: usize = 3;
        // A line may start with the name and the address of the part that wrote it.
        let lines = self.0.lines().map(|line| match line.split_once("] ") {
            Some((_, rest)) if line.starts_with('[') => rest.trim(),
            _ => line.trim(),
        });
        let lines: Vec<_> = lines.filter(|line| !line.is_empty()).take(MOST_LINES).collect();
        formatter.write_str(&lines.join("; "))
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}
