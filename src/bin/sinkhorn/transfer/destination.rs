//! Where the results go, and in which format.

use std::fmt::Display;
use std::fs;
use std::io::{Cursor, Write};
use std::path::{Path, PathBuf, is_separator};

use image::ImageFormat;
use sinkhorn_wgpu::color::Lut;

use super::args::Args;
use super::encode;
use super::picture::{Picture, depth};
use super::space::Space;
use crate::console;
use crate::failure::{Failure, Result};
use crate::output::{NewFolder, Output, Outputs};

/// Every output of one command, all found writable.
pub struct Destinations {
    /// One for each image, in their order, or none if only tables are written.
    pub pictures: Vec<Destination>,
    lut: Option<Output>,
    /// If `--lut` names a folder, in which each table gets a name of its own.
    lut_folder: Option<PathBuf>,
    outputs: Outputs,
    _folders: Vec<NewFolder>,
}

impl Destinations {
    pub fn claim(args: &Args) -> Result<Self> {
        let is_folder = args.writes_to_folder();
        let lut_folder = args.lut.clone().filter(|_| !args.writes_one_table());
        let mut folders = Vec::new();
        for folder in args.out.iter().filter(|_| is_folder).chain(&lut_folder) {
            if !folder.is_dir() {
                folders.push(create_folder(folder)?);
            }
        }

        let mut paths = Vec::new();
        if let Some(out) = &args.out {
            paths.extend(args.images.iter().map(|image| match image.file_name() {
                Some(name) if is_folder => out.join(name),
                _ => out.clone(),
            }));
        }
        let mut protected: Vec<_> = args.mask.iter().chain(&args.reference_mask).collect();
        protected.extend(&args.images[paths.len()..]);
        for (image, path) in args.images.iter().zip(&paths) {
            match (is_same_file(image, path), args.overwrite) {
                (true, true) => {}
                (true, false) => {
                    return Err(Failure::file(
                        path,
                        "is an input, and would be replaced; choose another name, or give --overwrite",
                    ));
                }
                (false, _) => protected.push(image),
            }
        }
        // The reference may be one of the series, and then shares its fate.
        if !args.images.iter().any(|image| is_same_file(image, &args.reference)) {
            protected.push(&args.reference);
        }

        let mut outputs = Outputs::protecting(protected);
        let pictures = paths.iter().map(|path| outputs.claim(path).map(Destination));
        let pictures = pictures.collect::<Result<_>>()?;
        let lut = args.lut.as_deref().filter(|_| args.writes_one_table());
        let lut = lut.map(|path| outputs.claim(path)).transpose()?;
        Ok(Self { pictures, lut, lut_folder, outputs, _folders: folders })
    }

    /// Prints a result, unless an output is a pipe: that may be standard output, where text would
    /// spoil it.
    pub fn tell(&self, text: impl Display) -> Result<()> {
        if self.pictures.iter().map(Destination::output).chain(&self.lut).any(Output::is_stream) {
            console::note(text);
            return Ok(());
        }
        console::print(text)
    }

    /// Writes a `.cube` file, if those were asked for. In a folder it gets the name of the `image`
    /// that it was made for, and then `suffix`.
    pub fn write_table(&mut self, image: &Path, suffix: &str, lut: &Lut) -> Result<()> {
        let mut name = image.file_stem().unwrap_or_default().to_owned();
        name.push(format!("{suffix}.cube"));
        let in_folder =
            self.lut_folder.as_ref().map(|folder| self.outputs.claim(&folder.join(name)));
        let in_folder = in_folder.transpose()?;
        let Some(output) = in_folder.as_ref().or(self.lut.as_ref()) else { return Ok(()) };
        output.write(|file| Ok(lut.write_cube(file)?))?;
        self.tell(format_args!("wrote {}", output.path().display()))
    }
}

/// The file for one recoloured picture or clip.
pub struct Destination(Output);

impl Destination {
    pub fn path(&self) -> &Path {
        self.0.path()
    }

    pub fn output(&self) -> &Output {
        &self.0
    }

    /// Makes sure that the file's format can hold `picture`.
    pub fn check(&self, picture: &Picture) -> Result<()> {
        let format = self.format(picture);
        if let Some(obstacle) = encode::obstacle(format, &picture.image) {
            return Err(Failure::file(
                self.path(),
                format_args!("{obstacle}; write a .png or .tif"),
            ));
        }
        let color = picture.image.color();
        let had = depth(color);
        let kept = depth(encode::stored_color(format, color));
        if kept < had {
            console::note(format_args!(
                "note: {}: {} keeps {kept} of the picture's {had} bits; a .tif keeps all",
                self.path().display(),
                encode::name(format)
            ));
        }
        Ok(())
    }

    /// `space` must be the format's [`encode::stored_space`].
    pub fn write(&self, mut picture: Picture, space: &Space, quality: u8) -> Result<()> {
        let format = self.format(&picture);
        let lost = encode::shed(format, &mut picture.metadata);
        if !lost.is_empty() {
            console::note(format_args!(
                "note: {}: {} has no room for the picture's {}",
                self.path().display(),
                encode::name(format),
                lost.join(" and ")
            ));
        }
        if format != ImageFormat::OpenExr {
            return self.0.write(|file| encode::write(file, format, picture, space, quality));
        }
        // Its writer goes back to the start, which a pipe cannot.
        self.0.write(|file| {
            let mut bytes = Cursor::new(Vec::new());
            encode::write(&mut bytes, format, picture, space, quality)?;
            Ok(file.write_all(bytes.get_ref())?)
        })
    }

    pub fn format(&self, picture: &Picture) -> ImageFormat {
        format_named_by(self.path()).unwrap_or(picture.format)
    }
}

pub fn format_named_by(path: &Path) -> Option<ImageFormat> {
    ImageFormat::from_path(path).ok().filter(|format| encode::FORMATS.contains(format))
}

fn is_same_file(one: &Path, other: &Path) -> bool {
    matches!((fs::canonicalize(one), fs::canonicalize(other)), (Ok(one), Ok(other)) if one == other)
}

fn create_folder(path: &Path) -> Result<NewFolder> {
    let names_a_picture =
        format_named_by(path).is_some() && !path.to_string_lossy().ends_with(is_separator);
    if names_a_picture || path.exists() {
        return Err(Failure::file(path, "must be a folder, as there are several images"));
    }
    NewFolder::create(path)
}
