//! Recolouring one photo, or a series with one table.

use std::path::Path;

use image::ImageFormat;
use sinkhorn_wgpu::Status;
use sinkhorn_wgpu::color::{Finish, Fit, Lut, Range};

use super::args::Args;
use super::colors::{self, Mask};
use super::decode::Opened;
use super::destination::{Destination, Destinations, format_named_by};
use super::encode;
use super::picture::{Picture, depth, with_pixels};
use super::space::Space;
use crate::failure::{Failure, Result};
use crate::{console, status};

pub fn run(args: &Args) -> Result<Status> {
    let transfer = args.transfer()?;
    let (first, reference) = (Opened::new(&args.images[0])?, Opened::new(&args.reference)?);
    check_for_photos(args)?;
    let formats = [Some(first.format()), Some(reference.format()), format_named_by(&args.out)];
    let has_exr = formats.contains(&Some(ImageFormat::OpenExr));
    let (first, reference) = (first.beside_exr(has_exr), reference.beside_exr(has_exr));
    let open = |path: &Path| Opened::new(path).map(|opened| opened.beside_exr(has_exr));
    let destinations = Destinations::claim(args)?;
    let solver = args.settings.solver()?;

    // Only one picture is in memory at a time, so all but the first are decoded twice. That also
    // finds every bad file before anything is written.
    let space = first.space().or_srgb_if_only_for_input();
    let usual = if space.holds_light() { Range::Log } else { Range::Auto };
    let reference = colors::of_reference(
        transfer.range(args.range_or(usual)),
        &args.reference,
        &reference.decode(&space)?.image,
        args.reference_mask.as_deref(),
    )?;
    let mask = args.mask.as_deref().map(Mask::open).transpose()?;
    let mut source = None;
    let mut count = |index: usize, picture: &Picture| {
        destinations.pictures[index].check(picture)?;
        // Some programs ignore a table's domain, and 8 bits lose little without one.
        let is_plain = args.lut.is_some() && depth(picture.image.color()) == 8;
        let range = args.range_or(if is_plain { Range::Full } else { usual });
        let colors = source.get_or_insert(colors::no_colors(transfer.range(range))?);
        colors::count(colors, &args.images[index], &picture.image, mask.as_ref())
    };
    for (index, image) in args.images.iter().enumerate().skip(1) {
        let opened = open(image)?;
        if *opened.space() != space {
            console::note(format_args!(
                "note: {} is converted to the colour profile of {}, to share its table",
                image.display(),
                args.images[0].display()
            ));
        }
        count(index, &opened.decode(&space)?)?;
    }
    let first = first.decode(&space)?;
    count(0, &first)?;
    let source = source.expect("a picture was counted");
    colors::ensure_visible(&source, &args.images[0], mask.as_ref())?;

    let fit = transfer.fit(&solver, &source, &reference)?;
    destinations.tell(summary(&fit))?;
    destinations.write_table(fit.lut())?;
    let others = args.images[1..].iter().map(|image| open(image)?.decode(&space));
    for (picture, destination) in [Ok(first)].into_iter().chain(others).zip(&destinations.pictures)
    {
        recolor(args, fit.lut(), picture?, mask.as_ref(), &space, destination)?;
        destinations.tell(format_args!("wrote {}", destination.path().display()))?;
    }
    Ok(fit.status())
}

fn check_for_photos(args: &Args) -> Result<()> {
    if args.follow || args.codec.is_some() {
        return Err(Failure::file(
            &args.images[0],
            "is a photo, but --follow and --codec are for video",
        ));
    }
    let out = &args.out;
    if !args.writes_to_folder() && out.extension().is_some() && format_named_by(out).is_none() {
        return Err(Failure::file(out, "must end in .jpg, .png, .tif, .webp or .exr"));
    }
    Ok(())
}

/// Recolours a picture that is in `space`, and writes it.
fn recolor(
    args: &Args,
    lut: &Lut,
    mut picture: Picture,
    mask: Option<&Mask>,
    space: &Space,
    destination: &Destination,
) -> Result<()> {
    let format = destination.format(&picture);
    let stored = encode::stored_space(format, space);
    let image = &mut picture.image;
    let (width, bits) =
        (image.width() as usize, depth(encode::stored_color(format, image.color())));
    let apply = |image: &mut _, finish| {
        with_pixels!(image, as_chunks_mut, |pixels| lut.apply_to_picture(pixels, width, finish))
    };

    let finish = args.finish(bits, mask.map(|mask| &*mask.shares));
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
