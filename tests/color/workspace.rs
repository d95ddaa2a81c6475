//! Running `sinkhorn transfer` in a folder of its own.

use std::ffi::OsStr;
use std::fs;
use std::path::PathBuf;
use std::process::{Command, Output};

use image::{DynamicImage, ImageDecoder, ImageReader, RgbImage};
use tempfile::TempDir;

use crate::scenes;

pub fn day() -> RgbImage {
    RgbImage::from_raw(90, 61, scenes::day(90, 61).into_flattened()).unwrap()
}

pub fn sunset() -> RgbImage {
    RgbImage::from_raw(80, 50, scenes::sunset(80, 50).into_flattened()).unwrap()
}

/// A temporary folder that starts with day.png and sunset.png in it.
pub struct Workspace(TempDir);

impl Workspace {
    pub fn new() -> Self {
        let workspace = Self(TempDir::new().unwrap());
        workspace.save("day.png", day());
        workspace.save("sunset.png", sunset());
        workspace
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn names(&self) -> Vec<String> {
        let entries = fs::read_dir(self.0.path()).unwrap();
        let mut names: Vec<_> =
            entries.map(|entry| entry.unwrap().file_name().into_string().unwrap()).collect();
        names.sort();
        names
    }

    pub fn save(&self, name: &str, image: impl Into<DynamicImage>) {
        image.into().save(self.path(name)).unwrap();
    }

    pub fn write(&self, name: &str, bytes: &[u8]) {
        fs::write(self.path(name), bytes).unwrap();
    }

    pub fn read(&self, name: &str) -> Vec<u8> {
        fs::read(self.path(name)).unwrap()
    }

    pub fn decoder(&self, name: &str) -> impl ImageDecoder {
        let reader = ImageReader::open(self.path(name)).unwrap();
        reader.with_guessed_format().unwrap().into_decoder().unwrap()
    }

    pub fn open(&self, name: &str) -> DynamicImage {
        DynamicImage::from_decoder(self.decoder(name)).unwrap()
    }

    pub fn command(&self, arguments: impl IntoIterator<Item = impl AsRef<OsStr>>) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_sinkhorn"));
        command.current_dir(self.0.path()).args(["transfer", "--backend", "cpu"]).args(arguments);
        command
    }

    pub fn run(&self, arguments: impl IntoIterator<Item = impl AsRef<OsStr>>) -> Output {
        self.command(arguments).output().unwrap()
    }

    /// Expects this exit status, and returns the messages.
    #[track_caller]
    pub fn expect(&self, status: i32, arguments: &str) -> String {
        let output = self.run(arguments.split_whitespace());
        let messages = String::from_utf8(output.stderr).unwrap();
        assert_eq!(output.status.code(), Some(status), "{arguments}: {messages}");
        messages
    }

    /// Expects bad input to be refused with all these words, and no file to appear.
    #[track_caller]
    pub fn refuse(&self, arguments: &str, words: &[&str]) {
        let before = self.names();
        let messages = self.expect(2, arguments);
        assert!(words.iter().all(|word| messages.contains(word)), "{arguments}: {messages}");
        assert_eq!(self.names(), before);
    }

    /// The picture as the program reads it, by way of `out`.
    #[track_caller]
    pub fn copy(&self, name: &str, out: &str) -> DynamicImage {
        self.expect(0, &format!("{name} sunset.png -o {out} --strength 0 --lattice 3"));
        self.open(out)
    }
}
