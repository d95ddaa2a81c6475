//! Colour transfer: the `color` module, and `sinkhorn transfer`.

mod backends;
mod clips;
mod command;
mod device;
mod formats;
mod grain;
mod measure;
mod metadata;
mod morph;
mod natural;
mod openexr;
mod photos;
mod pixels;
mod profiles;
mod ranges;
#[path = "../../examples/scenes/mod.rs"]
mod scenes;
mod tables;
mod textures;
mod video;
mod workspace;
