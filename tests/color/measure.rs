//! Comparing pictures.

/// The RMS sliced 2-Wasserstein distance between two pictures' colours, in 8-bit levels.
pub fn distance(one: &[[u8; 3]], other: &[[u8; 3]]) -> f64 {
    const DIRECTIONS: usize = 96;
    const SAMPLES: usize = 30_000;
    let mut random = fastrand::Rng::with_seed(1);
    let [one, other] = [one, other].map(|pixels| {
        let sample = |_| pixels[random.usize(..pixels.len())].map(f64::from);
        (0..SAMPLES).map(sample).collect::<Vec<_>>()
    });

    let mut total = 0.0;
    for index in 0..DIRECTIONS {
        // A Fibonacci spiral covers the half sphere evenly.
        let z = (index as f64 + 0.5) / DIRECTIONS as f64;
        let (sine, cosine) = (index as f64 * 2.399_963).sin_cos();
        let radius = (1.0 - z * z).sqrt();
        let [one, other] = [&one, &other].map(|colors| {
            let project = |[r, g, b]: &[f64; 3]| radius * (cosine * r + sine * g) + z * b;
            let mut positions: Vec<f64> = colors.iter().map(project).collect();
            positions.sort_unstable_by(f64::total_cmp);
            positions
        });
        total += one.iter().zip(&other).map(|(x, y)| (x - y).powi(2)).sum::<f64>();
    }
    (total / (DIRECTIONS * SAMPLES) as f64).sqrt()
}

pub fn largest_difference(one: &[u8], other: &[u8]) -> u8 {
    differences(one, other).max().unwrap()
}

pub fn mean_difference(one: &[u8], other: &[u8]) -> f64 {
    differences(one, other).map(f64::from).sum::<f64>() / one.len() as f64
}

fn differences(one: &[u8], other: &[u8]) -> impl Iterator<Item = u8> {
    assert_eq!(one.len(), other.len());
    one.iter().zip(other).map(|(x, y)| x.abs_diff(*y))
}

/// How many times the fine detail has grown in the flattest 30% of `original`.
pub fn grain_growth(original: &[[u8; 3]], result: &[[u8; 3]], width: usize) -> f64 {
    let gaussian: Vec<_> = (-12..=12).map(|x: i32| (-f64::from(x * x) / 32.0).exp()).collect();
    let [before, after] = [original, result].map(|pixels| {
        let mut energy = vec![0.0; pixels.len()];
        for channel in 0..3 {
            let plane: Vec<_> = pixels.iter().map(|pixel| f64::from(pixel[channel])).collect();
            let blurred = blur(&plane, width, &gaussian);
            for (index, energy) in energy.iter_mut().enumerate() {
                *energy += (plane[index] - blurred[index]).powi(2);
            }
        }
        energy
    });
    let activity = blur(&before, width, &[1.0; 15]);
    let mut flattest: Vec<_> = (0..activity.len()).collect();
    flattest.sort_unstable_by(|&a, &b| activity[a].total_cmp(&activity[b]));
    flattest.truncate(activity.len() * 3 / 10);
    let total = |energy: &[f64]| flattest.iter().map(|&index| energy[index]).sum::<f64>();
    (total(&after) / total(&before)).sqrt()
}

/// Along the rows, and then along the columns.
fn blur(plane: &[f64], width: usize, kernel: &[f64]) -> Vec<f64> {
    let total: f64 = kernel.iter().sum();
    let blur_and_transpose = |plane: &[f64], width: usize| {
        let height = plane.len() / width;
        let blurred = |index: usize| {
            let (x, row) = (index / height, &plane[index % height * width..][..width]);
            let value = |tap: usize| row[(x + tap).saturating_sub(kernel.len() / 2).min(width - 1)];
            kernel.iter().enumerate().map(|(tap, weight)| weight * value(tap)).sum::<f64>() / total
        };
        (0..plane.len()).map(blurred).collect::<Vec<_>>()
    };
    blur_and_transpose(&blur_and_transpose(plane, width), plane.len() / width)
}

/// The standard deviation of each channel.
pub fn spread(pixels: &[[u8; 3]]) -> [f64; 3] {
    let (means, count) = (mean(pixels), pixels.len() as f64);
    [0, 1, 2].map(|channel| {
        let squares =
            pixels.iter().map(|pixel| (f64::from(pixel[channel]) - means[channel]).powi(2));
        (squares.sum::<f64>() / count).sqrt()
    })
}

pub fn mean(pixels: &[[u8; 3]]) -> [f64; 3] {
    let sum = |channel: usize| pixels.iter().map(|pixel| f64::from(pixel[channel])).sum::<f64>();
    [0, 1, 2].map(|channel| sum(channel) / pixels.len() as f64)
}

/// Adds noise with this standard deviation, in levels.
pub fn noisy(pixels: &[[impl Into<f32> + Copy; 3]], levels: f32, seed: u64) -> Vec<[u8; 3]> {
    let mut random = fastrand::Rng::with_seed(seed);
    let mut noise = || 2.0 * levels * (random.f32() + random.f32() + random.f32() - 1.5);
    pixels.iter().map(|pixel| pixel.map(|level| (level.into() + noise()).round() as u8)).collect()
}

/// Lightness and two coordinates of chroma, by way of CIE XYZ.
pub fn oklab(pixel: &[u8; 3]) -> [f64; 3] {
    let times = |rows: [[f64; 3]; 3], [x, y, z]: [f64; 3]| {
        rows.map(|row| row[0] * x + row[1] * y + row[2] * z)
    };
    let light = pixel.map(|level| match f64::from(level) / 255.0 {
        value if value < 0.04045 => value / 12.92,
        value => ((value + 0.055) / 1.055).powf(2.4),
    });
    let xyz = times(
        [[0.4124, 0.3576, 0.1805], [0.2126, 0.7152, 0.0722], [0.0193, 0.1192, 0.9505]],
        light,
    );
    let cones =
        times([[0.8189, 0.3619, -0.1289], [0.033, 0.9293, 0.0361], [0.0482, 0.2644, 0.6339]], xyz);
    times(
        [[0.2105, 0.7936, -0.0041], [1.978, -2.4286, 0.4506], [0.0259, 0.7828, -0.8087]],
        cones.map(f64::cbrt),
    )
}
