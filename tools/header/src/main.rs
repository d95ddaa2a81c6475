//! Writes `sinkhorn.h` from the sources of `bindings/c`. With `--check` it only compares them.
//!
//!     cargo run --manifest-path tools/header/Cargo.toml

use std::error::Error;
use std::path::Path;
use std::{env, fs};

fn main() -> Result<(), Box<dyn Error>> {
    let binding = Path::new(env!("CARGO_MANIFEST_DIR")).join("../../bindings/c");
    let mut header = Vec::new();
    cbindgen::Builder::new()
        .with_config(cbindgen::Config::from_file(binding.join("cbindgen.toml"))?)
        .with_src(binding.join("src/lib.rs"))
        .generate()?
        .write(&mut header);

    let path = binding.join("include/sinkhorn.h");
    if !env::args().any(|argument| argument == "--check") {
        fs::write(path, header)?;
    } else if fs::read(path)? != header {
        return Err(
            "sinkhorn.h is outdated: cargo run --manifest-path tools/header/Cargo.toml".into()
        );
    }
    Ok(())
}
