//! Recolours a photo after another, and shows what overrelaxation saves.
//!
//!     cargo run --release --example color_transfer -- [IMAGE REFERENCE [OUT]]
//!
//! Without arguments it draws a day and a sunset, and writes both beside the result. For photos
//! with a colour profile, an EXIF orientation, 16 bits or alpha, use `sinkhorn transfer`.

mod scenes;

use std::error::Error;
use std::process::ExitCode;

use image::{RgbImage, imageops};
use sinkhorn_wgpu::color::{Finish, Transfer};
use sinkhorn_wgpu::{Backend, Relaxation, Settings, Solver};

type Result<T> = std::result::Result<T, Box<dyn Error>>;

fn recolor(picture: &RgbImage, reference: &RgbImage) -> Result<RgbImage> {
    let transfer = Transfer::default();
    let from = transfer.histogram(picture.as_chunks::<3>().0)?;
    let to = transfer.histogram(reference.as_chunks::<3>().0)?;

    let solver = Solver::new(Backend::Gpu).or_else(|_| Solver::new(Backend::Cpu))?;
    let fit_with = |settings| transfer.fit(&solver.clone().settings(settings), &from, &to);
    // Both start cold, so that only ω differs.
    let cold = || Settings::default().warmup(false);
    let plain = fit_with(cold().relaxation(Relaxation::Fixed(1.0)))?;
    let relaxed = fit_with(cold())?;

    let solution = relaxed.solution();
    println!("solved on {} ({})", solution.backend(), solution.device());
    for (name, fit) in [("plain Sinkhorn", &plain), ("overrelaxed", &relaxed)] {
        let report = fit.solution().report();
        let (iterations, omega, status) = (report.iterations, report.omega, fit.status());
        println!("{name:<14} {iterations:>4} iterations, ω = {omega:.2}, {status}");
    }

    let mut result = picture.clone();
    let (width, finish) = (picture.width() as usize, Finish::default().dither(true));
    relaxed.lut().apply_to_picture(result.as_chunks_mut::<3>().0, width, finish)?;
    Ok(result)
}

fn recolor_scenes() -> Result<RgbImage> {
    let (width, height) = (600, 400);
    let [day, sunset] = [scenes::day, scenes::sunset].map(|draw| {
        let samples = draw(width as usize, height as usize).into_flattened();
        RgbImage::from_raw(width, height, samples).expect("a scene has the size asked for")
    });
    let result = recolor(&day, &sunset)?;
    let mut sheet = RgbImage::new(3 * width, height);
    for (column, picture) in (0..).zip([day, sunset, result]) {
        imageops::replace(&mut sheet, &picture, column * i64::from(width), 0);
    }
    Ok(sheet)
}

fn open(path: &str) -> Result<RgbImage> {
    Ok(image::open(path).map_err(|error| format!("{path}: {error}"))?.into_rgb8())
}

fn run(arguments: &[String]) -> Result<()> {
    let result = match arguments {
        [] => recolor_scenes()?,
        [picture, reference] | [picture, reference, _] => {
            recolor(&open(picture)?, &open(reference)?)?
        }
        _ => return Err("usage: color_transfer [IMAGE REFERENCE [OUT]]".into()),
    };
    let out = arguments.get(2).map_or("color_transfer.png", String::as_str);
    result.save(out).map_err(|error| format!("{out}: {error}"))?;
    println!("wrote {out}");
    Ok(())
}

fn main() -> ExitCode {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    match run(&arguments) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("error: {error}");
            ExitCode::FAILURE
        }
    }
}
