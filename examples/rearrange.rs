//! Rearranges the pixels of one picture into another. Every pixel is kept, and used exactly once.
//!
//!     cargo run --release --example rearrange [-- PICTURE TARGET]
//!
//! A pixel is a point with a colour and a place. Exact transport between the two pictures' pixels
//! is a matching, which sends each pixel to a place that needs its colour, and no further than it must.
//! It writes `rearrange.png`, with both pictures at its ends and the flight between them.
//! Without pictures it draws a lake and a sunset.

mod scenes;

use std::error::Error;
use std::path::Path;

use image::imageops::{self, FilterType};
use image::{DynamicImage, ImageDecoder, ImageReader, Rgb, RgbImage};
use sinkhorn_wgpu::{Cost, Geometry, Problem, Solver};

type Result<T> = std::result::Result<T, Box<dyn Error>>;

const WIDTH: u32 = 180;
const HEIGHT: u32 = 120;
/// A move across the whole picture costs as much as this change of lightness, where white is 1.
const DISTANCE: f64 = 0.2;
/// The eye finds shapes by their lightness, so hue counts for less.
const HUE: f64 = 0.3;
/// The side of a pixel in the result.
const ZOOM: u32 = 2;

fn main() -> Result<()> {
    let paths: Vec<_> = std::env::args_os().skip(1).collect();
    let [picture, target] = match &paths[..] {
        [] => [scenes::day, scenes::sunset].map(|draw| {
            let samples = draw(WIDTH as usize, HEIGHT as usize).into_flattened();
            RgbImage::from_raw(WIDTH, HEIGHT, samples).expect("a scene has the size asked for")
        }),
        [picture, target] => [open(picture.as_ref())?, open(target.as_ref())?],
        _ => return Err("usage: rearrange [PICTURE TARGET]".into()),
    };

    let geometry = Geometry::points(&points(&picture), &points(&target), Cost::SquaredEuclidean)?;
    let solution = Solver::default().exact(&Problem::new(geometry))?.converged()?;
    let matching = solution.matching().ok_or("equally many pixels have a matching")?;
    println!("matched {} pixels in {:.1?}", matching.len(), solution.solve_time());

    let frames = [0.0, 0.5, 1.0].map(|t| in_flight(&picture, &matching, t));
    let target = imageops::resize(&target, ZOOM * WIDTH, ZOOM * HEIGHT, FilterType::Nearest);
    let mut sheet = RgbImage::new(4 * ZOOM * WIDTH, ZOOM * HEIGHT);
    for (column, frame) in (0..).zip(frames.iter().chain([&target])) {
        imageops::replace(&mut sheet, frame, column * i64::from(ZOOM * WIDTH), 0);
    }
    sheet.save("rearrange.png")?;
    println!("wrote rearrange.png");
    Ok(())
}

/// Each pixel's lightness, its two differences of colour, and its place.
fn points(picture: &RgbImage) -> Vec<[f64; 5]> {
    let point = |(x, y, pixel): (u32, u32, &Rgb<u8>)| {
        let [red, green, blue] = pixel.0.map(|level| f64::from(level) / 255.0);
        let lightness = 0.299 * red + 0.587 * green + 0.114 * blue;
        let [x, y] = [x, y].map(|index| DISTANCE * f64::from(index) / f64::from(WIDTH));
        [lightness, HUE * (red - lightness), HUE * (blue - lightness), x, y]
    };
    picture.enumerate_pixels().map(point).collect()
}

/// The pixels, when each has flown the share `t` of its way.
fn in_flight(picture: &RgbImage, matching: &[usize], t: f64) -> RgbImage {
    let mut frame = RgbImage::new(ZOOM * WIDTH, ZOOM * HEIGHT);
    let between = |from: u32, to: u32| {
        (f64::from(ZOOM) * ((1.0 - t) * f64::from(from) + t * f64::from(to))).round() as u32
    };
    for ((x, y, &pixel), &place) in picture.enumerate_pixels().zip(matching) {
        let left = between(x, place as u32 % WIDTH);
        let top = between(y, place as u32 / WIDTH);
        for offset in 0..ZOOM * ZOOM {
            frame.put_pixel(left + offset % ZOOM, top + offset / ZOOM, pixel);
        }
    }
    frame
}

/// The middle of a picture, upright and at the size that is matched.
fn open(path: &Path) -> Result<RgbImage> {
    let decode = || -> Result<DynamicImage> {
        let mut decoder = ImageReader::open(path)?.with_guessed_format()?.into_decoder()?;
        let orientation = decoder.orientation()?;
        let mut picture = DynamicImage::from_decoder(decoder)?;
        picture.apply_orientation(orientation);
        Ok(picture)
    };
    let picture = decode().map_err(|error| format!("{}: {error}", path.display()))?;
    Ok(picture.resize_to_fill(WIDTH, HEIGHT, FilterType::Triangle).into_rgb8())
}
