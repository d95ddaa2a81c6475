//! `--check`: watches one flight to each shape, saves screenshots, and panics at a wrong result.

use std::path::PathBuf;
use std::time::Duration;

use bevy::prelude::*;
use bevy::render::gpu_readback::{ReadbackComplete, ReadbackOnce};
use bevy::render::view::screenshot::{Screenshot, ScreenshotCaptured, save_to_disk};
use bevy::time::TimeUpdateStrategy;

use crate::morph::{Morph, PARTICLES, fly};
use crate::shapes::{SHAPES, Shape};

#[derive(Resource)]
struct Check {
    folder: PathBuf,
    /// The checks of destinations, and of the last picture, that are still to pass.
    left: usize,
}

pub fn add_to(app: &mut App, folder: PathBuf) {
    // Each flight then takes eight frames, however slow they are.
    app.insert_resource(TimeUpdateStrategy::ManualDuration(Duration::from_millis(250)));
    app.insert_resource(Check { folder, left: SHAPES.len() + 1 });
    app.add_systems(Update, watch.after(fly));
}

fn watch(
    mut commands: Commands,
    morph: Res<Morph>,
    check: Res<Check>,
    mut exit: MessageWriter<AppExit>,
) {
    if check.left == 0 {
        exit.write(AppExit::Success);
    }
    let moment = match morph.progress {
        0.5 => "halfway",
        1.0 => "arrived",
        _ => return,
    };
    let shape = &SHAPES[morph.flight % SHAPES.len()];
    let path = check.folder.join(format!("{}-{}-{moment}.png", morph.flight, shape.name));
    let mut screenshot = commands.spawn(Screenshot::primary_window());
    screenshot.observe(save_to_disk(path));

    if moment == "arrived" && morph.flight == SHAPES.len() {
        screenshot.observe(|picture: On<ScreenshotCaptured>, mut check: ResMut<Check>| {
            check_grade(&picture.image);
            check.left -= 1;
        });
    }
    if moment == "halfway" {
        commands.spawn(ReadbackOnce::buffer(morph.destinations.clone())).observe(
            move |read: On<ReadbackComplete>, mut check: ResMut<Check>| {
                check_destinations(shape, &read.to_shader_type::<Vec<Vec2>>());
                check.left -= 1;
            },
        );
    }
}

/// The particles must lie in the shape, and fill it evenly.
fn check_destinations(shape: &Shape, destinations: &[Vec2]) {
    let inside = destinations.iter().filter(|&&point| (shape.contains)(point)).count();
    let mut excess = [[0_i32; 8]; 8];
    for (points, sign) in [(destinations, 1), (&shape.points(PARTICLES), -1)] {
        for point in points {
            let cell = (4.0 * (point + 1.0)).as_uvec2();
            excess[cell.y as usize][cell.x as usize] += sign;
        }
    }
    let misplaced: i32 = excess.as_flattened().iter().map(|&count| count.max(0)).sum();
    info!("{inside} particles are in the {}, and {misplaced} crowd a part of it", shape.name);
    assert!(inside > PARTICLES * 98 / 100 && misplaced < PARTICLES as i32 * 2 / 100);
}

/// The scene is symmetric, so only the grade can make its right half warm where its left is cold.
fn check_grade(picture: &Image) {
    let UVec2 { x: width, y: height } = picture.size();
    let warmth = |x: u32| {
        let colors = (0..height).filter_map(|y| picture.get_color_at(x, y).ok()).map(Srgba::from);
        colors.map(|color| color.red - color.blue).sum::<f32>() / height as f32
    };
    let plain = warmth(width / 8);
    let graded = warmth(width - width / 8);
    info!("red less blue is {plain:.2} in the plain sky, and {graded:.2} in the graded one");
    assert!(graded > plain + 0.1);
}
