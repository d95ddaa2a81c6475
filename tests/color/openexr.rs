//! OpenEXR files in `sinkhorn transfer`.

use exr::meta::attribute::Chromaticities;
use exr::prelude::*;

use crate::measure::{distance, largest_difference};
use crate::ranges::{assert_within, hdr};
use crate::workspace::{Workspace, day, sunset};

fn scene(exposure: f32) -> Vec<[f32; 3]> {
    hdr(day().as_chunks().0, exposure)
}

/// A file of the size of [`day`], with the colours as halves under `prefix`.
fn file(prefix: &str, colors: &[[f32; 3]], more: &[(&str, f32)]) -> FlatImage {
    let color = |(channel, name)| {
        let halves = colors.iter().map(|color: &[f32; 3]| f16::from_f32(color[channel]));
        AnyChannel::new(format!("{prefix}{name}").as_str(), FlatSamples::F16(halves.collect()))
    };
    let other = |&(name, value)| AnyChannel::new(name, FlatSamples::F32(vec![value; colors.len()]));
    let channels = ["R", "G", "B"].into_iter().enumerate().map(color).chain(more.iter().map(other));
    let attributes = LayerAttributes { owner: Some("Ann".into()), ..Default::default() };
    let layer = Layer::new(
        (90, 61),
        attributes,
        Encoding::SMALL_FAST_LOSSLESS,
        AnyChannels::sort(channels.collect()),
    );
    Image::from_layers(ImageAttributes::with_size((90, 61)), vec![layer])
}

fn save(workspace: &Workspace, name: &str, file: &FlatImage) {
    file.write().to_file(workspace.path(name)).unwrap();
}

fn channel(workspace: &Workspace, file: &str, name: &str) -> Vec<f32> {
    let image = read_first_flat_layer_from_file(workspace.path(file)).unwrap();
    let found = image.layer_data.channel_data.list.iter().find(|channel| channel.name == *name);
    found.unwrap().sample_data.values_as_f32().collect()
}

#[test]
fn a_render_follows_its_brighter_self_and_keeps_its_other_channels() {
    let workspace = Workspace::new();
    save(
        &workspace,
        "in.exr",
        &file("View.Combined.", &scene(0.5), &[("View.Combined.A", 0.5), ("Z", 7.0)]),
    );
    save(&workspace, "bright.exr", &file("", &scene(2.0), &[]));
    assert_eq!(workspace.expect(0, "in.exr bright.exr -o out.exr"), "");

    // The colours are stored multiplied by their alpha.
    let expected: Vec<_> = scene(1.0).iter().map(|color| color[1]).collect();
    assert_within(0.01, &channel(&workspace, "out.exr", "View.Combined.G"), &expected);
    assert_eq!(channel(&workspace, "out.exr", "Z"), [7.0; 90 * 61]);
    let layer = read_first_flat_layer_from_file(workspace.path("out.exr")).unwrap().layer_data;
    assert_eq!(layer.attributes.owner, Some("Ann".into()));
    assert!(matches!(layer.channel_data.list[1].sample_data, FlatSamples::F16(_)));
}

#[test]
fn light_and_encoded_values_are_converted_both_ways() {
    let workspace = Workspace::new();
    workspace.expect(0, "day.png sunset.png -o day.exr --strength 0");
    let (level, light) =
        (f32::from(day()[(0, 0)][2]) / 255.0, channel(&workspace, "day.exr", "B")[0]);
    assert!((light - ((level + 0.055) / 1.055).powf(2.4)).abs() < 1e-3);
    assert!(largest_difference(workspace.copy("day.exr", "back.webp").as_bytes(), &day()) <= 1);

    let messages = workspace.expect(0, "day.exr sunset.png -o out.webp");
    assert!(messages.contains("stored as sRGB"), "{messages}");
    let result = workspace.open("out.webp").into_bytes();
    assert!(distance(result.as_chunks().0, sunset().as_chunks().0) < 10.0);
}

#[test]
fn floats_keep_their_highlights_between_tiff_and_other_primaries() {
    let workspace = Workspace::new();
    let mut aces = file("", &vec![[40.0, 0.0, 0.0]; 90 * 61], &[]);
    let [red, green, blue, white] =
        [(0.713, 0.293), (0.165, 0.83), (0.128, 0.044), (0.32168, 0.33767)].map(Vec2::from);
    aces.attributes.chromaticities = Some(Chromaticities { red, green, blue, white });
    save(&workspace, "aces.exr", &aces);
    workspace.expect(0, "aces.exr aces.exr -o same.exr");
    let same = read_first_flat_layer_from_file(workspace.path("same.exr")).unwrap();
    assert_eq!(same.attributes.chromaticities, aces.attributes.chromaticities);

    workspace.expect(0, "aces.exr aces.exr -o aces.tif");
    workspace.expect(0, "aces.tif aces.exr -o plain.exr --strength 0");
    let found = ["R", "G", "B"].map(|name| channel(&workspace, "plain.exr", name)[0] / 40.0);
    assert_within(0.02, &found, &[1.705, -0.1303, -0.024]);
}

#[test]
fn a_bad_file_is_named() {
    let workspace = Workspace::new();
    save(&workspace, "whole.exr", &file("", &scene(1.0), &[]));
    let whole = workspace.read("whole.exr");
    for length in [14, 60, whole.len() / 2, whole.len() - 40] {
        workspace.write("cut", &whole[..length]);
        workspace.refuse("cut sunset.png -o out.exr", &["cut: is a truncated OpenEXR"]);
    }
    let mut depth = file("", &scene(1.0), &[("Z", 1.0)]);
    depth.layer_data[0].channel_data.list.drain(..3);
    save(&workspace, "depth.exr", &depth);
    workspace.refuse("depth.exr sunset.png -o out.exr", &["depth.exr", "R, G and B"]);
}
