//! Times a colour transfer against decoding and encoding the JPEG that it is applied to.
//!
//!     cargo bench --bench transfer -- [IMAGE.jpg REFERENCE.jpg]
//!
//! Without arguments it draws two scenes of 24 megapixels, and leaves them in target/tmp for
//! benches/color/pot.py. The codecs and their settings are those of `sinkhorn transfer`.

#[path = "../examples/scenes/mod.rs"]
mod scenes;

use std::error::Error;
use std::fs;
use std::path::{Path, PathBuf};
use std::time::Instant;

use image::RgbImage;
use sinkhorn_wgpu::color::{Finish, Transfer};
use sinkhorn_wgpu::{Backend, Solver, Status};

type Result<T> = std::result::Result<T, Box<dyn Error>>;

const RUNS: usize = 7;

fn decode(jpeg: &[u8]) -> Result<RgbImage> {
    Ok(image::load_from_memory(jpeg)?.into_rgb8())
}

fn encode(samples: &[u8], (width, height): (u32, u32)) -> Result<Vec<u8>> {
    let mut jpeg = Vec::new();
    let mut encoder = jpeg_encoder::Encoder::new(&mut jpeg, 95);
    encoder.set_sampling_factor(jpeg_encoder::SamplingFactor::R_4_4_4);
    encoder.encode(samples, width.try_into()?, height.try_into()?, jpeg_encoder::ColorType::Rgb)?;
    Ok(jpeg)
}

fn draw_scenes() -> Result<Vec<PathBuf>> {
    let save = |name: &str, pixels: Vec<[u8; 3]>| {
        let path = Path::new(env!("CARGO_TARGET_TMPDIR")).join(name);
        fs::write(&path, encode(pixels.as_flattened(), (6000, 4000))?)?;
        println!("drew {}", path.display());
        Ok(path)
    };
    [save("day.jpg", scenes::day(6000, 4000)), save("sunset.jpg", scenes::sunset(6000, 4000))]
        .into_iter()
        .collect()
}

/// Milliseconds to decode, count, solve, apply and encode.
fn run_once(solver: &Solver, jpeg: &[u8], reference: &RgbImage) -> Result<[f64; 5]> {
    let mut clock = Instant::now();
    let mut lap = || 1e3 * std::mem::replace(&mut clock, Instant::now()).elapsed().as_secs_f64();

    let mut picture = decode(jpeg)?;
    let decoding = lap();
    let transfer = Transfer::default();
    let from = transfer.histogram(picture.as_chunks::<3>().0)?;
    let to = transfer.histogram(reference.as_chunks::<3>().0)?;
    let counting = lap();
    let fit = transfer.fit(solver, &from, &to)?;
    assert_eq!(fit.status(), Status::Converged);
    let solving = lap();
    let (width, finish) = (picture.width() as usize, Finish::default().dither(true));
    fit.lut().apply_to_picture(picture.as_chunks_mut::<3>().0, width, finish)?;
    let applying = lap();
    std::hint::black_box(encode(&picture, picture.dimensions())?);
    Ok([decoding, counting, solving, applying, lap()])
}

fn main() -> Result<()> {
    // Cargo passes `--bench`.
    let arguments = std::env::args().skip(1).filter(|argument| !argument.starts_with("--"));
    let mut paths: Vec<PathBuf> = arguments.map(PathBuf::from).collect();
    if paths.is_empty() {
        paths = draw_scenes()?;
    }
    let [picture, reference] = &paths[..] else {
        return Err("usage: cargo bench --bench transfer -- [IMAGE.jpg REFERENCE.jpg]".into());
    };
    let (jpeg, reference) = (fs::read(picture)?, decode(&fs::read(reference)?)?);

    let solver = Solver::new(Backend::Cpu)?;
    let runs = (0..RUNS).map(|_| run_once(&solver, &jpeg, &reference));
    let runs = runs.collect::<Result<Vec<_>>>()?;
    let [decoding, counting, solving, applying, encoding] = std::array::from_fn(|stage| {
        let mut times: Vec<f64> = runs.iter().map(|run| run[stage]).collect();
        times.sort_by(f64::total_cmp);
        times[RUNS / 2]
    });

    let (transfer, codec) = (counting + solving + applying, decoding + encoding);
    println!("medians of {RUNS} runs on {} threads, in ms", rayon::current_num_threads());
    println!(
        "transfer {transfer:5.0} = count both {counting:.0} + solve {solving:.0} + apply with grain {applying:.0}"
    );
    println!("JPEG     {codec:5.0} = decode {decoding:.0} + encode {encoding:.0}");
    println!("ratio    {:5.2}", transfer / codec);
    Ok(())
}
