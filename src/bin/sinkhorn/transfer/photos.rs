//! Recolouring photos: with one table for a series, with one each, or with a saved one.

use std::ops::Range as Indices;
use std::path::Path;

use image::{GenericImageView, ImageFormat};
use sinkhorn_wgpu::Solver;
use sinkhorn_wgpu::color::{Finish, Fit, Histogram, Lut, Range, Transfer};

use super::args::Args;
use super::colors::{self, Mask};
use super::decode::Opened;
use super::destination::{Destination, Destinations, format_named_by};
use super::picture::{Picture, depth, with_pixels};
use super::space::Space;
use super::verdict::Verdict;
use super::{encode, table};
use crate::failure::{Failure, Result};
use crate::{console, status};

/// A table, and the images that it is for.
struct Grade {
    images: Indices<usize>,
    /// The space in which they are recoloured.
    space: Space,
    /// `None` stands for the saved table.
    lut: Option<Lut>,
}

/// The inputs and outputs of one command.
struct Series<'a> {
    args: &'a Args,
    transfer: Transfer,
    mask: Option<Mask>,
    destinations: Destinations,
    has_exr: bool,
    /// These two were opened to learn their formats, and a pipe cannot be opened again.
    first: Option<Opened>,
    reference: Option<Opened>,
    /// The reference's colours, in the space in which they were last needed.
    wanted: Option<(Space, Histogram)>,
    /// The picture that was decoded last, and its index. Only one is in memory at a time.
    latest: Option<(usize, Picture)>,
}

pub fn run(args: &Args) -> Result<Verdict> {
    let mut series = Series::open(args)?;
    let saved =
        args.applies_table().then(|| table::read(series.transfer, &args.reference)).transpose()?;
    let solver = args.settings.solver()?;
    let count = args.images.len();
    let group = if args.each || saved.is_some() { 1 } else { count };

    // Every picture is decoded before anything is written, which finds every bad file. That goes
    // from the last to the first, which can then stay in memory.
    let mut verdict = Verdict::default();
    let mut grades = Vec::new();
    for images in (0..count).step_by(group).rev().map(|first| first..first + group) {
        let first = series.open_image(images.start)?;
        let space = first.space().or_srgb_if_only_for_input();
        if saved.is_some() {
            series.decode(images.start, first, &space)?;
            grades.push((Grade { images, space, lut: None }, None));
        } else {
            let fit = series.fit(&solver, images.clone(), first, &space)?;
            verdict.add(&fit);
            grades
                .push((Grade { images, space, lut: Some(fit.lut().clone()) }, Some(summary(&fit))));
        }
    }

    for (grade, summary) in grades.into_iter().rev() {
        if let Some(summary) = summary {
            series.destinations.tell(summary)?;
        }
        let lut = grade.lut.as_ref().or(saved.as_ref()).expect("a table was fitted or read");
        series.destinations.write_table(&args.images[grade.images.start], "", lut)?;
        for index in grade.images.filter(|_| args.out.is_some()) {
            series.write(index, lut, &grade.space)?;
        }
    }
    Ok(verdict)
}

impl<'a> Series<'a> {
    fn open(args: &'a Args) -> Result<Self> {
        let transfer = args.transfer()?;
        let first = Opened::new(&args.images[0])?;
        let reference =
            (!args.applies_table()).then(|| Opened::new(&args.reference)).transpose()?;
        check_for_photos(args)?;
        let formats = [
            Some(first.format()),
            reference.as_ref().map(Opened::format),
            args.out.as_deref().and_then(format_named_by),
        ];
        Ok(Self {
            args,
            transfer,
            destinations: Destinations::claim(args)?,
            mask: args.mask.as_deref().map(Mask::open).transpose()?,
            has_exr: formats.contains(&Some(ImageFormat::OpenExr)),
            first: Some(first),
            reference,
            wanted: None,
            latest: None,
        })
    }

    fn open_image(&mut self, index: usize) -> Result<Opened> {
        let opened = self.first.take_if(|_| index == 0);
        self.open_unless(opened, &self.args.images[index])
    }

    fn open_unless(&self, opened: Option<Opened>, path: &Path) -> Result<Opened> {
        Ok(opened.map_or_else(|| Opened::new(path), Ok)?.beside_exr(self.has_exr))
    }

    /// Makes an image the latest picture, once it is found to suit its mask and its destination.
    fn decode(&mut self, index: usize, opened: Opened, space: &Space) -> Result<()> {
        self.latest = None;
        let picture = opened.decode(space)?;
        if let Some(destination) = self.destinations.pictures.get(index) {
            destination.check(&picture)?;
        }
        if let Some(mask) = &self.mask {
            mask.check(&self.args.images[index], picture.image.dimensions())?;
        }
        self.latest = Some((index, picture));
        Ok(())
    }

    /// One table for some images, in the space of the `first` of them.
    fn fit(
        &mut self,
        solver: &Solver,
        images: Indices<usize>,
        first: Opened,
        space: &Space,
    ) -> Result<Fit> {
        let args = self.args;
        let usual = if space.holds_light() { Range::Log } else { Range::Auto };
        let reference = self.reference_colors(space, usual)?;
        let first_path = &args.images[images.start];
        let mut source = None;
        for index in images.clone().skip(1) {
            let opened = self.open_image(index)?;
            if opened.space() != space {
                console::note(format_args!(
                    "note: {} is converted to the colour profile of {}, to share its table",
                    args.images[index].display(),
                    first_path.display()
                ));
            }
            self.decode(index, opened, space)?;
            self.count_latest(&mut source, usual)?;
        }
        self.decode(images.start, first, space)?;
        self.count_latest(&mut source, usual)?;
        let source = source.expect("a picture was counted");
        colors::ensure_visible(&source, first_path, self.mask.as_ref())?;
        Ok(self.transfer.fit(solver, &source, &reference)?)
    }

    fn reference_colors(&mut self, space: &Space, usual: Range) -> Result<Histogram> {
        if let Some((known, colors)) = &self.wanted
            && known == space
            && known.holds_light() == space.holds_light()
        {
            return Ok(colors.clone());
        }
        self.latest = None;
        let opened = self.reference.take();
        let colors = colors::of_reference(
            self.transfer.range(self.args.range_or(usual)),
            &self.args.reference,
            &self.open_unless(opened, &self.args.reference)?.decode(space)?.image,
            self.args.reference_mask.as_deref(),
        )?;
        self.wanted = Some((space.clone(), colors.clone()));
        Ok(colors)
    }

    fn count_latest(&self, source: &mut Option<Histogram>, usual: Range) -> Result<()> {
        let (index, picture) = self.latest.as_ref().expect("a picture was decoded");
        // Some programs ignore a table's domain, and 8 bits lose little without one.
        let is_plain = self.args.lut.is_some() && depth(picture.image.color()) == 8;
        let range = self.args.range_or(if is_plain { Range::Full } else { usual });
        let colors = source.get_or_insert(colors::no_colors(self.transfer.range(range))?);
        colors::count(colors, &self.args.images[*index], &picture.image, self.mask.as_ref())
    }

    fn write(&mut self, index: usize, lut: &Lut, space: &Space) -> Result<()> {
        let picture = match self.latest.take().filter(|(latest, _)| *latest == index) {
            Some((_, picture)) => picture,
            None => self.open_image(index)?.decode(space)?,
        };
        let path = &self.args.images[index];
        let mask = self
            .mask
            .as_ref()
            .map(|mask| mask.fitted(path, picture.image.dimensions()))
            .transpose()?;
        let destination = &self.destinations.pictures[index];
        recolor(self.args, lut, picture, mask.as_deref().map(|mask| &**mask), space, destination)?;
        self.destinations.tell(format_args!("wrote {}", destination.path().display()))
    }
}

fn check_for_photos(args: &Args) -> Result<()> {
    if args.follow || args.codec.is_some() {
        return Err(Failure::file(
            &args.images[0],
            "is a photo, but --follow and --codec are for video",
        ));
    }
    if let Some(out) = &args.out
        && !args.writes_to_folder()
        && out.extension().is_some()
        && format_named_by(out).is_none()
    {
        return Err(Failure::file(out, "must end in .jpg, .png, .tif, .webp or .exr"));
    }
    Ok(())
}

/// Recolours a picture that is in `space`, and writes it.
fn recolor(
    args: &Args,
    lut: &Lut,
    mut picture: Picture,
    mask: Option<&[u8]>,
    space: &Space,
    destination: &Destination,
) -> Result<()> {
    let format = destination.format(&picture);
    let stored = encode::stored_space(format, space);
    let image = &mut picture.image;
    let width = image.width() as usize;
    let bits = depth(encode::stored_color(format, image.color()));
    let apply = |image: &mut _, finish| {
        with_pixels!(image, as_chunks_mut, |pixels| lut.apply_to_picture(pixels, width, finish))
    };

    let finish = args.finish(bits, mask);
    if stored == *space && stored.holds_light() == space.holds_light() {
        apply(image, finish)?;
    } else {
        apply(image, finish.dither(false))?;
        if !stored.holds_light() {
            console::note(format_args!(
                "note: {}: linear light is stored as sRGB, in which all above 1 is white; an .exr keeps it",
                destination.path().display()
            ));
        }
        space.convert(&stored, image).map_err(|cause| {
            Failure::file(destination.path(), format_args!("cannot hold these colours: {cause}"))
        })?;
        if args.dithers(bits) {
            apply(image, Finish::default().regrain(false).strength(0.0).dither(true))?;
        }
    }
    destination.write(picture, &stored, args.quality)
}

fn summary(fit: &Fit) -> String {
    let solution = fit.solution();
    format!(
        "{} after {} iterations, in {:.0} ms on {} ({})",
        status::words(fit.status()),
        solution.report().iterations,
        1e3 * solution.solve_time().as_secs_f64(),
        solution.backend(),
        solution.device()
    )
}
