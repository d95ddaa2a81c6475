//! TIFF: grey, RGB, a palette or CMYK; integers or floats.

mod raw;

use image::DynamicImage;
use image::metadata::Orientation;
use tiff::decoder::{ChunkType, Decoder, DecodingResult, Limits};
use tiff::tags::PhotometricInterpretation::{self as Model, *};
use tiff::tags::{ExtraSamples, PlanarConfiguration, SampleFormat, Tag};

use super::jpeg::ycbcr_to_rgb;
use super::{Decoded, Header, Input, bytes_per_pixel};
use crate::transfer::metadata::fields::{Fields, IPTC, PHOTOSHOP, XMP};
use crate::transfer::metadata::{Metadata, iptc};
use crate::transfer::picture::{Sample, image_from};
use crate::transfer::space::{Space, inks_to_srgb};
use raw::AsGrey;

/// Each costs as much memory as one of the picture's own.
const MOST_CHANNELS: usize = 16;

/// How to read the samples of a file.
struct Layout {
    size: (u32, u32),
    model: Model,
    bits: u8,
    /// Of a stored pixel: its colours, then perhaps alpha, then any others, which are dropped.
    channels: usize,
    colors: usize,
    alpha: Option<ExtraSamples>,
    /// All reds, then all greens, then all blues.
    palette: Vec<u16>,
    icc: Option<Vec<u8>>,
}

pub(super) fn open(mut input: Box<dyn Input>) -> Decoded<Header> {
    // If the file is damaged, the decoder says how.
    let metadata = metadata(&mut *input).unwrap_or_default();
    input.rewind()?;
    let mut decoder = Decoder::new(AsGrey::unchanged(input))?;
    let model = Model::from_u16(decoder.get_tag_unsigned(Tag::PhotometricInterpretation)?);
    let (model, colors) = match model {
        Some(model @ (BlackIsZero | WhiteIsZero | RGBPalette)) => (model, 1),
        Some(model @ (RGB | YCbCr)) => (model, 3),
        Some(CMYK) => (CMYK, 4),
        _ => return Err("its colours must be grey, RGB, a palette or CMYK".into()),
    };
    if matches!(model, RGB | RGBPalette | CMYK) {
        decoder = AsGrey::reopen(decoder)?;
    }
    let layout = Layout::read(&mut decoder, model, colors)?;
    let orientation = decoder.find_tag_unsigned(Tag::Orientation).ok().flatten();
    let formats = decoder.find_tag_unsigned_vec(Tag::SampleFormat)?;

    // The caller limits the pixels, and the default limit still holds for the tags.
    let mut limits = Limits::default();
    limits.decoding_buffer_size = usize::MAX;
    limits.intermediate_buffer_size = usize::MAX;
    Ok(Header {
        size: layout.size,
        bytes_per_pixel: bytes_per_pixel(layout.channels, layout.bits),
        icc: layout.icc.clone(),
        space: Space::srgb(),
        metadata,
        holds_floats: formats
            .is_some_and(|formats| formats.contains(&SampleFormat::IEEEFP.to_u16())),
        is_grey: matches!(model, BlackIsZero | WhiteIsZero),
        orientation: orientation
            .and_then(Orientation::from_exif)
            .unwrap_or(Orientation::NoTransforms),
        has_more: decoder.more_images(),
        pixels: Box::new(move || Ok((layout.decode(decoder.with_limits(limits))?, None))),
    })
}

fn metadata(input: &mut dyn Input) -> Decoded<Metadata> {
    let mut fields = Fields::read(input)?;
    let xmp = fields.take(XMP);
    let records = fields.take(IPTC);
    let resources = fields.take(PHOTOSHOP);
    let iptc = records.or_else(|| iptc::from_resources(&resources?));
    Ok(Metadata { exif: fields.into_exif()?, xmp, iptc, ..Metadata::default() })
}

impl Layout {
    fn read(decoder: &mut Decoder<AsGrey>, model: Model, colors: usize) -> Decoded<Self> {
        let size = decoder.dimensions()?;
        let stored = decoder.colortype()?;
        let bits = stored.bit_depth();
        let channels = usize::from(stored.num_samples());
        let is_known = match bits {
            1 | 2 | 4 => channels == 1,
            8 => true,
            16 | 32 | 64 => !matches!(model, RGBPalette | YCbCr),
            _ => false,
        };
        if !is_known || !(colors..=MOST_CHANNELS).contains(&channels) {
            return Err(format!(
                "{channels} channels of {bits} bits are not supported; save it as RGB of 8 or 16 bits"
            )
            .into());
        }
        // The decoder overruns its buffer on the last row of such tiles.
        if channels > 1
            && decoder.get_chunk_type() == ChunkType::Tile
            && decoder.find_tag_unsigned(Tag::PlanarConfiguration)?
                == Some(PlanarConfiguration::Planar.to_u16())
        {
            return Err("tiles in separate planes are not supported; save it interleaved".into());
        }

        let mut palette = Vec::new();
        if model == RGBPalette {
            palette = decoder.get_tag_u16_vec(Tag::ColorMap)?;
            if palette.len() != 3 << bits {
                return Err("its palette has the wrong length".into());
            }
        }
        // Writers that leave out this tag mean alpha.
        let extra = decoder.find_tag_unsigned_vec::<u16>(Tag::ExtraSamples)?.unwrap_or_default();
        let extra = extra
            .first()
            .map_or(Some(ExtraSamples::UnassociatedAlpha), |&code| ExtraSamples::from_u16(code));
        let alpha = extra.filter(|&extra| channels > colors && extra != ExtraSamples::Unspecified);
        let icc = decoder.get_tag_u8_vec(Tag::IccProfile).ok();
        Ok(Self { size, model, bits, channels, colors, alpha, palette, icc })
    }

    fn decode(&self, mut decoder: Decoder<AsGrey>) -> Decoded<DynamicImage> {
        let mut samples = DecodingResult::U8(Vec::new());
        let planes = decoder.read_image_to_buffer(&mut samples)?.planes;
        let floats = match samples {
            DecodingResult::U8(samples) => return self.image_from_bytes(samples, planes),
            DecodingResult::U16(samples) => return self.image(self.select(samples, planes)),
            DecodingResult::U32(samples) => {
                samples.into_iter().map(|sample| sample as f32 / u32::MAX as f32).collect()
            }
            DecodingResult::F16(samples) => samples.into_iter().map(f32::from).collect(),
            DecodingResult::F32(samples) => samples,
            DecodingResult::F64(samples) => samples.into_iter().map(|wide| wide as f32).collect(),
            _ => return Err("its samples must be unsigned integers or floats".into()),
        };
        self.image(self.select(floats, planes))
    }

    /// The channels that are kept.
    fn kept(&self) -> usize {
        self.colors + usize::from(self.alpha.is_some())
    }

    /// The kept channels, pixel by pixel.
    fn select<T: Copy>(&self, samples: Vec<T>, planes: usize) -> Vec<T> {
        let kept = self.kept();
        let pixels = samples.len() / self.channels;
        if planes == 1 && kept == self.channels {
            return samples;
        }
        let (next_pixel, next_channel) = if planes == 1 { (self.channels, 1) } else { (1, pixels) };
        (0..pixels * kept)
            .map(|index| samples[index / kept * next_pixel + index % kept * next_channel])
            .collect()
    }

    fn image_from_bytes(&self, samples: Vec<u8>, planes: usize) -> Decoded<DynamicImage> {
        let mut samples = match self.bits {
            8 => self.select(samples, planes),
            bits => unpack(&samples, bits.into(), self.size.0 as usize),
        };
        match self.model {
            RGBPalette => {
                let look_up = |pixel: &[u8]| {
                    let entry =
                        |channel: usize| self.palette[channel << self.bits | usize::from(pixel[0])];
                    let color = [0, 1, 2].map(|channel| (entry(channel) >> 8) as u8);
                    color.into_iter().chain(pixel.get(1).copied())
                };
                let samples = samples.chunks_exact(self.kept()).flat_map(look_up).collect();
                return Ok(image_from(self.size, 2 + self.kept(), samples)?);
            }
            YCbCr => {
                for pixel in samples.as_chunks_mut().0 {
                    *pixel = ycbcr_to_rgb(*pixel);
                }
            }
            _ if self.bits < 8 => {
                let step = 255 / ((1 << self.bits) - 1);
                for grey in samples.iter_mut() {
                    *grey *= step;
                }
            }
            _ => {}
        }
        self.image(samples)
    }

    fn image<T: Sample>(&self, mut samples: Vec<T>) -> Decoded<DynamicImage> {
        let kept = self.kept();
        if self.alpha == Some(ExtraSamples::AssociatedAlpha) {
            for pixel in samples.chunks_exact_mut(kept) {
                let alpha = pixel[self.colors].into() / T::FULL;
                for sample in pixel[..self.colors].iter_mut().filter(|_| alpha > 0.0) {
                    *sample = T::nearest((*sample).into() / alpha);
                }
            }
        }
        let image = match (self.model, self.alpha) {
            (CMYK, None) => image_from(self.size, 3, inks_to_srgb(&samples, self.icc.as_deref())?),
            (CMYK, Some(_)) => {
                let pixels = samples.as_chunks::<5>().0;
                let inks: Vec<T> = pixels.iter().flat_map(|pixel| &pixel[..4]).copied().collect();
                let rgb = inks_to_srgb(&inks, self.icc.as_deref())?;
                let pairs = rgb.as_chunks().0.iter().zip(pixels);
                let rgba = pairs.flat_map(|(&[r, g, b], &[.., alpha])| [r, g, b, alpha]);
                image_from(self.size, 4, rgba.collect())
            }
            _ => image_from(self.size, kept, samples),
        };
        Ok(image?)
    }
}

/// Gives samples of 1, 2 or 4 bits a byte each. Each packed row starts a new byte.
fn unpack(packed: &[u8], bits: usize, width: usize) -> Vec<u8> {
    let sample =
        move |row: &[u8], bit: usize| row[bit / 8] >> (8 - bits - bit % 8) & ((1 << bits) - 1);
    packed
        .chunks_exact((width * bits).div_ceil(8))
        .flat_map(|row| (0..width).map(move |column| sample(row, column * bits)))
        .collect()
}
