//! OpenEXR: linear light, with premultiplied alpha, and any number of other channels.

use std::error::Error;
use std::io::{Read, Seek, Write};

use exr::meta::MetaData;
use exr::meta::attribute::Chromaticities;
use exr::prelude::*;
use image::DynamicImage;

use super::picture::image_from;
use super::space::{Primaries, REC_709};

type Result<T> = std::result::Result<T, Box<dyn Error>>;

/// What a file's header tells of its picture.
pub struct Outline {
    /// Of its largest part.
    pub size: (u32, u32),
    pub primaries: Primaries,
}

/// A whole file, kept so that its result has the same layers, channels and attributes.
pub struct Layers {
    image: FlatImage,
    /// Which layer holds the picture, and what the names of its channels start with.
    layer: usize,
    prefix: String,
}

pub fn outline(input: impl Read) -> Result<Outline> {
    let headers = MetaData::read_from_buffered(input, false)?.headers;
    if headers.iter().any(|header| header.deep) {
        return Err("deep pixels are not supported; flatten it".into());
    }
    let largest =
        headers.iter().max_by_key(|header| header.layer_size.area()).ok_or("it has no picture")?;
    let point = |Vec2(x, y)| (x, y);
    let primaries = largest
        .shared_attributes
        .chromaticities
        .map_or(REC_709, |stated| [stated.red, stated.green, stated.blue, stated.white].map(point));
    let Vec2(width, height) = largest.layer_size;
    let size = (width.try_into()?, height.try_into()?);
    Ok(Outline { size, primaries })
}

/// The picture, with straight alpha.
pub fn decode(input: impl Read + Seek) -> Result<(DynamicImage, Layers)> {
    let reader = read().no_deep_data().largest_resolution_level().all_channels().all_layers();
    let image: FlatImage = reader.all_attributes().from_buffered(input)?;
    let (layer, prefix) = find_colors(&image).ok_or("it has no channels R, G and B, or Y")?;
    let layers = Layers { image, layer, prefix };

    let colors = ["R", "G", "B"].map(|name| layers.channel(name).or(layers.channel("Y")));
    let channels: Vec<_> = colors.into_iter().chain([layers.channel("A")]).flatten().collect();
    let size = layers.image.layer_data[layer].size;
    let mut samples = vec![0.0; size.area() * channels.len()];
    for (index, pixel) in samples.chunks_exact_mut(channels.len()).enumerate() {
        for (sample, channel) in pixel.iter_mut().zip(&channels) {
            *sample = channel.value_by_flat_index(index).to_f32();
        }
        if let [color @ .., alpha] = pixel
            && color.len() == 3
            && *alpha > 0.0
        {
            for sample in color.iter_mut() {
                *sample /= *alpha;
            }
        }
    }
    let size = (size.width().try_into()?, size.height().try_into()?);
    Ok((image_from(size, channels.len(), samples)?, layers))
}

/// Writes linear light, in place of the picture in `layers` if it came from such a file.
pub fn encode(
    file: impl Write + Seek,
    picture: DynamicImage,
    primaries: Primaries,
    layers: Option<Layers>,
) -> Result<()> {
    let mut layers = layers.unwrap_or_else(|| Layers::blank(&picture));
    let pixels = picture.into_rgba32f();
    let pixels = pixels.as_chunks::<4>().0;
    let mut channels = Vec::new();
    for (channel, name) in ["R", "G", "B"].into_iter().enumerate() {
        let old = layers.channel(name).or(layers.channel("Y")).ok_or("a channel is missing")?;
        // Where nothing covers the background, a pixel holds only the light that it adds.
        let values = pixels.iter().enumerate().map(|(index, pixel)| match pixel[3] > 0.0 {
            true => pixel[channel] * pixel[3],
            false => old.value_by_flat_index(index).to_f32(),
        });
        let most = f16::MAX.to_f32();
        let half = |value: f32| {
            f16::from_f32(if value.is_finite() { value.clamp(-most, most) } else { value })
        };
        let samples = match old {
            FlatSamples::F16(_) => FlatSamples::F16(values.map(half).collect()),
            _ => FlatSamples::F32(values.collect()),
        };
        channels.push(AnyChannel::new(layers.name(name).as_str(), samples));
    }
    // A grey picture's one channel gives way to the three.
    let replaced = if layers.channel("R").is_some() { &["R", "G", "B"][..] } else { &["Y"] };
    let replaced: Vec<_> = replaced.iter().map(|name| layers.name(name)).collect();
    let list = &mut layers.image.layer_data[layers.layer].channel_data.list;
    list.retain(|channel| !replaced.contains(&channel.name.to_string()));
    list.extend(channels);
    list.sort_unstable_by(|one, other| one.name.cmp(&other.name));

    let mut image = layers.image;
    for layer in &mut image.layer_data {
        layer.attributes.preview = None;
        layer.encoding.line_order = LineOrder::Increasing;
        if layer.encoding.compression.may_loose_data() {
            layer.encoding = Encoding::SMALL_LOSSLESS;
        }
    }
    if primaries != REC_709 || image.attributes.chromaticities.is_some() {
        let [red, green, blue, white] = primaries.map(Vec2::from);
        image.attributes.chromaticities = Some(Chromaticities { red, green, blue, white });
    }
    Ok(image.write().to_buffered(file)?)
}

/// The layer and prefix of the channels without one, or else of a renderer's finished picture, or
/// else of the first that have colours.
fn find_colors(image: &FlatImage) -> Option<(usize, String)> {
    let mut found = Vec::new();
    for (index, layer) in image.layer_data.iter().enumerate() {
        let names: Vec<_> = layer.channel_data.list.iter().map(|c| c.name.to_string()).collect();
        let has = |prefix: &str, name: &str| names.contains(&format!("{prefix}{name}"));
        let reds = names.iter().filter_map(|name| name.strip_suffix('R'));
        for prefix in reds.filter(|prefix| has(prefix, "G") && has(prefix, "B")) {
            let rank = (!prefix.is_empty(), !prefix.contains("Combined"));
            found.push((rank, index, prefix.to_owned()));
        }
        if has("", "Y") && !has("", "R") && !has("", "RY") {
            found.push(((true, true), index, String::new()));
        }
    }
    found.into_iter().min().map(|(_, index, prefix)| (index, prefix))
}

impl Layers {
    /// A black file of floats, with the size and the alpha of `picture`.
    fn blank(picture: &DynamicImage) -> Self {
        let size = Vec2(picture.width() as usize, picture.height() as usize);
        let channel = |name, values| AnyChannel::new(name, FlatSamples::F32(values));
        let mut channels =
            Vec::from(["R", "G", "B"].map(|name| channel(name, vec![0.0; size.area()])));
        if let Some(pixels) = picture.as_rgba32f() {
            channels.push(channel("A", pixels.pixels().map(|pixel| pixel[3]).collect()));
        }
        let channels = AnyChannels::sort(channels.into());
        let layer =
            Layer::new(size, LayerAttributes::default(), Encoding::SMALL_LOSSLESS, channels);
        let image = Image::from_layers(ImageAttributes::with_size(size), vec![layer]);
        Self { image, layer: 0, prefix: String::new() }
    }

    fn name(&self, channel: &str) -> String {
        format!("{}{channel}", self.prefix)
    }

    fn channel(&self, name: &str) -> Option<&FlatSamples> {
        let mut channels = self.image.layer_data[self.layer].channel_data.list.iter();
        let name = self.name(name);
        channels.find(|channel| channel.name.to_string() == name).map(|found| &found.sample_data)
    }
}
