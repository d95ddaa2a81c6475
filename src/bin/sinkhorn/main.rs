//! The `sinkhorn` program.

mod analyze;
mod barycenter;
mod bench;
mod console;
mod devices;
mod failure;
mod files;
mod gromov;
mod interrupt;
mod memory;
mod morph;
mod output;
mod problem;
mod progress;
mod ranks;
mod settings;
mod solve;
mod status;
mod summary;
mod transfer;

use std::process::ExitCode;

use clap::Parser;

use failure::{Outcome, Result};

/// Optimal transport, exact or entropic, on any GPU
#[derive(Parser)]
#[command(name = "sinkhorn", version, max_term_width = 100)]
#[command(after_help = "Exit status: 0 converged, 3 not converged (results are still written), \
                        2 bad input or usage, 1 anything else.")]
enum Command {
    Solve(Box<solve::Args>),
    Gromov(Box<gromov::Args>),
    Barycenter(barycenter::Args),
    Analyze(analyze::Args),
    Transfer(transfer::Args),
    Morph(morph::Args),
    Devices(devices::Args),
    Bench(bench::Args),
}

fn run(command: Command) -> Result<Outcome> {
    match command {
        Command::Solve(args) => solve::run(*args),
        Command::Gromov(args) => gromov::run(*args),
        Command::Barycenter(args) => barycenter::run(args),
        Command::Analyze(args) => analyze::run(args),
        Command::Transfer(args) => transfer::run(args),
        Command::Morph(args) => morph::run(args),
        Command::Devices(args) => devices::run(args),
        Command::Bench(args) => bench::run(args),
    }
}

/// Mesa looks for a Wayland desktop whenever adapters are listed. Where this variable is not set, as
/// on a server, that prints an error which looks like ours.
fn quieten_mesa() {
    if cfg!(target_os = "linux") && std::env::var_os("XDG_RUNTIME_DIR").is_none() {
        // SAFETY: no other thread has been started, so none can be reading the environment.
        unsafe { std::env::set_var("XDG_RUNTIME_DIR", "/dev/null") };
    }
}

fn main() -> ExitCode {
    quieten_mesa();
    interrupt::survive_file_size_limit();
    console::show_warnings();
    match run(Command::parse()) {
        Ok(outcome) => outcome.exit_code(),
        Err(failure) => {
            console::note(format_args!("error: {failure}"));
            failure.exit_code()
        }
    }
}
