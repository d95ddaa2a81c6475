//! sinkhorn-wgpu inside Bevy, on Bevy's own device.
//!
//! Particles fly from shape to shape along the transport map, which `morph` finds from Bevy's buffers.
//! `grade` gives the right half of the camera's picture the colours of a sunset. Neither a particle nor
//! a pixel has to come back from the GPU for the app's sake.
//!
//!     cargo run                      # opens a window
//!     cargo run -- --check FOLDER    # also saves screenshots, checks the results, and exits

mod check;
mod draw;
mod grade;
mod morph;
mod pipeline;
mod shapes;

use bevy::prelude::*;
use bevy::render::renderer::{RenderDevice, RenderQueue};
use bevy::render::{RenderApp, RenderStartup};
use sinkhorn_wgpu::Gpu;

/// Bevy's device, as the solver takes it. It holds the solver's shaders, so there is only one.
#[derive(Resource, Deref)]
struct SolverGpu(Gpu);

fn main() -> AppExit {
    let window = Window { resolution: (960, 540).into(), ..default() };
    let mut app = App::new();
    app.add_plugins(
        DefaultPlugins
            .set(WindowPlugin { primary_window: Some(window), ..default() })
            .set(AssetPlugin { file_path: "../../bindings/web/page/samples".into(), ..default() }),
    );
    app.sub_app_mut(RenderApp).add_systems(RenderStartup, lend_device);
    app.add_plugins((morph::plugin, draw::plugin, grade::plugin));
    app.add_systems(Startup, spawn_camera);

    match &std::env::args().skip(1).collect::<Vec<_>>()[..] {
        [] => {}
        [flag, folder] if flag == "--check" => check::add_to(&mut app, folder.into()),
        _ => {
            eprintln!("usage: cargo run [-- --check FOLDER]");
            return AppExit::error();
        }
    }
    app.run()
}

fn lend_device(mut commands: Commands, device: Res<RenderDevice>, queue: Res<RenderQueue>) {
    commands.insert_resource(SolverGpu(Gpu::from_device(device.wgpu_device(), &queue)));
}

fn spawn_camera(mut commands: Commands) {
    commands.spawn((Camera2d, Msaa::Off));
}
