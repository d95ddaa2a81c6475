//! Colour transfer: the `color` module, and `sinkhorn transfer`.

mod backends;
mod device;
mod grain;
mod measure;
mod natural;
mod pixels;
mod ranges;
#[path = "../../examples/scenes/mod.rs"]
mod scenes;

// These need the program or its image formats, which `scripts/test-aarch64` does not build.
#[cfg(feature = "cli")]
mod clips;
#[cfg(feature = "cli")]
mod command;
#[cfg(feature = "cli")]
mod formats;
#[cfg(feature = "cli")]
mod metadata;
#[cfg(feature = "cli")]
mod morph;
#[cfg(feature = "cli")]
mod openexr;
#[cfg(feature = "cli")]
mod photos;
#[cfg(feature = "cli")]
mod profiles;
#[cfg(feature = "cli")]
mod tables;
#[cfg(feature = "cli")]
mod textures;
#[cfg(feature = "cli")]
mod video;
#[cfg(feature = "cli")]
mod workspace;
