//! The picture files that `sinkhorn transfer` reads and writes.

use std::io::Cursor;

use image::metadata::Orientation;
use image::{DynamicImage, ImageBuffer, ImageDecoder, RgbImage, Rgba};
use jpeg_encoder::{ColorType, SamplingFactor};
use tiff::encoder::{TiffEncoder, colortype};
use tiff::tags::{ExtraSamples, Tag};

use crate::measure::{largest_difference, mean_difference};
use crate::workspace::{Workspace, day};

/// A JPEG file of the size of [`day`].
pub fn jpeg(
    samples: &[u8],
    color: ColorType,
    configure: impl FnOnce(&mut jpeg_encoder::Encoder<&mut Vec<u8>>),
) -> Vec<u8> {
    let mut file = Vec::new();
    let mut encoder = jpeg_encoder::Encoder::new(&mut file, 98);
    configure(&mut encoder);
    encoder.encode(samples, day().width() as u16, day().height() as u16, color).unwrap();
    file
}

/// Inks for [`day`], with all of their common part as black.
fn inks() -> Vec<u8> {
    let separate = |pixel: &[u8; 3]| {
        let paper = *pixel.iter().max().unwrap();
        let [c, m, y] =
            pixel.map(|level| (255.0 * (1.0 - f32::from(level) / f32::from(paper))).round() as u8);
        [c, m, y, 255 - paper]
    };
    day().as_chunks().0.iter().flat_map(separate).collect()
}

/// Big-endian EXIF data: an orientation, the artist "Ann", and the link to a thumbnail.
fn exif(orientation: u8, thumbnail: u8) -> Vec<u8> {
    [
        &b"MM\0\x2a\0\0\0\x08\0\x02"[..],
        &[0x01, 0x12, 0, 3, 0, 0, 0, 1, 0, orientation, 0, 0],
        &[0x01, 0x3b, 0, 2, 0, 0, 0, 4, b'A', b'n', b'n', 0],
        &[0, 0, 0, thumbnail],
        &[0; 6],
    ]
    .concat()
}

#[test]
fn every_kind_of_jpeg_is_read() {
    let workspace = Workspace::new();
    let grey = DynamicImage::from(day()).into_luma8();
    let mut with_video = jpeg(&day(), ColorType::Rgb, |_| {});
    with_video.extend(b"\0\0\0\x18ftypmp42\xff\xe1\xff\xff");
    let mut with_stray_bytes = jpeg(&day(), ColorType::Rgb, |_| {});
    with_stray_bytes.splice(20..20, [7; 9]);

    for (name, file, expected) in [
        ("progressive", jpeg(&day(), ColorType::Rgb, |e| e.set_progressive(true)), day()),
        ("planar", jpeg(&day(), ColorType::Rgb, |e| e.set_optimized_huffman_tables(true)), day()),
        ("restarts", jpeg(&day(), ColorType::Rgb, |e| e.set_restart_interval(3)), day()),
        ("grey", jpeg(&grey, ColorType::Luma, |_| {}), DynamicImage::from(grey).into_rgb8()),
        ("cmyk", jpeg(&inks(), ColorType::Cmyk, |_| {}), day()),
        ("ycck", jpeg(&inks(), ColorType::CmykAsYcck, |_| {}), day()),
        ("video", with_video, day()),
        ("stray", with_stray_bytes, day()),
    ] {
        workspace.write(name, &file);
        let difference = mean_difference(workspace.copy(name, "out.png").as_bytes(), &expected);
        assert!(difference < 1.5, "{name}: {difference}");
    }
}

#[test]
fn lossless_formats_keep_depth_and_alpha() {
    let workspace = Workspace::new();
    let mut random = fastrand::Rng::with_seed(3);
    let deep = ImageBuffer::from_fn(19, 7, |_, _| Rgba([(); 4].map(|()| random.u16(..))));
    let deep = DynamicImage::from(deep);
    for (extensions, image) in [
        (&["png", "tif"][..], deep.clone()),
        (&["png", "tif"], deep.to_rgb16().into()),
        (&["png", "tif", "webp"], deep.to_rgba8().into()),
        (&["png", "tif", "webp"], deep.to_rgb8().into()),
        (&["tif"], deep.to_rgba32f().into()),
    ] {
        for extension in extensions {
            let (name, out) = (format!("in.{extension}"), format!("out.{extension}"));
            workspace.save(&name, image.clone());
            assert!(workspace.copy(&name, &out) == image, "{extension} {:?}", image.color());
        }
    }

    let grey = DynamicImage::from(deep.to_luma_alpha16());
    workspace.save("grey.png", grey.clone());
    assert!(workspace.copy("grey.png", "out.png") == grey.to_rgba16().into());
    let messages = workspace.expect(0, "grey.png sunset.png -o out.webp");
    assert!(messages.contains("keeps 8 of the picture's 16 bits"), "{messages}");
}

#[test]
fn cmyk_and_premultiplied_tiff_are_read() {
    let workspace = Workspace::new();
    let mut file = Cursor::new(Vec::new());
    let mut encoder = TiffEncoder::new(&mut file).unwrap();
    encoder.write_image::<colortype::CMYK8>(day().width(), day().height(), &inks()).unwrap();
    workspace.write("cmyk.tif", file.get_ref());
    assert!(largest_difference(workspace.copy("cmyk.tif", "out.png").as_bytes(), &day()) <= 1);

    let mut file = Cursor::new(Vec::new());
    let mut encoder = TiffEncoder::new(&mut file).unwrap();
    let mut page = encoder.new_image::<colortype::RGB8>(2, 1).unwrap();
    page.extra_samples(&[ExtraSamples::AssociatedAlpha]).unwrap();
    page.write_data(&[10, 20, 51, 51, 0, 0, 0, 0]).unwrap();
    workspace.write("premultiplied.tif", file.get_ref());
    let straight = workspace.copy("premultiplied.tif", "out.png");
    assert_eq!(straight.as_bytes(), [50, 100, 255, 51, 0, 0, 0, 0]);
}

/// A TIFF of two 8-bit pixels in one strip, with further tags.
fn tiff(samples: &[u8], tags: &[(Tag, &[u16])]) -> Vec<u8> {
    let mut file = Cursor::new(Vec::new());
    let mut encoder = TiffEncoder::new(&mut file).unwrap();
    let mut page = encoder.image_directory().unwrap();
    let offset = page.write_data(samples).unwrap();
    for (tag, value) in [
        (Tag::ImageWidth, 2),
        (Tag::ImageLength, 1),
        (Tag::BitsPerSample, 8),
        (Tag::SamplesPerPixel, (samples.len() as u16 / 2).max(1)),
        (Tag::StripOffsets, offset as u16),
        (Tag::StripByteCounts, samples.len() as u16),
    ] {
        page.write_tag(tag, value).unwrap();
    }
    for &(tag, values) in tags {
        page.write_tag(tag, values).unwrap();
    }
    page.finish().unwrap();
    file.into_inner()
}

#[test]
fn tiff_palettes_and_extra_channels_are_read() {
    use Tag::{BitsPerSample, ColorMap, PhotometricInterpretation as Model, Predictor};
    let workspace = Workspace::new();
    let palette: Vec<u16> = (0..48).map(|entry| entry * 257).collect();
    let indexed = tiff(&[0x2f], &[(Model, &[3]), (BitsPerSample, &[4]), (ColorMap, &palette)]);
    // Each sample is stored as its difference from the one to its left.
    let with_selection = tiff(
        &[10, 20, 30, 200, 1, 2, 3, 50],
        &[(Model, &[2]), (Tag::ExtraSamples, &[0]), (Predictor, &[2])],
    );
    let inks_with_alpha =
        tiff(&[255, 0, 0, 0, 90, 0, 0, 0, 255, 7], &[(Model, &[5]), (Tag::ExtraSamples, &[2])]);
    for (file, expected) in [
        (indexed, &[2, 18, 34, 15, 31, 47][..]),
        (with_selection, &[10, 20, 30, 11, 22, 33]),
        (inks_with_alpha, &[0, 255, 255, 90, 0, 0, 0, 7]),
    ] {
        workspace.write("in.tif", &file);
        assert_eq!(workspace.copy("in.tif", "out.png").as_bytes(), expected);
    }
    workspace.write("lab.tif", &tiff(&[0; 6], &[(Model, &[8])]));
    workspace.refuse("lab.tif sunset.png -o out.png", &["lab.tif", "must be grey, RGB"]);
}

#[test]
fn a_png_is_turned_by_exif_that_follows_its_pixels() {
    let workspace = Workspace::new();
    let mut file = Vec::new();
    let mut writer = png::Encoder::new(&mut file, 2, 1).write_header().unwrap();
    writer.write_image_data(&[10, 20]).unwrap();
    writer.write_chunk(png::chunk::eXIf, &exif(3, 0)).unwrap();
    writer.finish().unwrap();
    workspace.write("late.png", &file);
    assert_eq!(workspace.copy("late.png", "out.png").as_bytes(), [20, 20, 20, 10, 10, 10]);
}

#[test]
fn a_format_is_known_by_its_content() {
    let workspace = Workspace::new();
    workspace.write("misnamed.jpg", &workspace.read("day.png"));
    assert!(workspace.copy("misnamed.jpg", "nameless") == day().into());
    assert!(workspace.read("nameless").starts_with(b"\x89PNG"));
}

#[test]
fn results_are_upright_and_keep_their_exif_but_for_the_thumbnail() {
    let workspace = Workspace::new();
    for (code, out) in (1..=8).zip(["out.jpg", "out.png", "out.webp"].iter().cycle()) {
        let file = jpeg(&day(), ColorType::Rgb, |e| e.add_exif_metadata(&exif(code, 38)).unwrap());
        workspace.write("turned.jpg", &file);
        let mut expected = DynamicImage::from(day());
        expected.apply_orientation(Orientation::from_exif(code).unwrap());

        let result = workspace.copy("turned.jpg", out);
        assert_eq!(result.width(), expected.width());
        assert!(mean_difference(result.as_bytes(), expected.as_bytes()) < 2.5, "{code}");
        assert_eq!(workspace.decoder(out).exif_metadata().unwrap(), Some(exif(1, 0)));
    }
}

#[test]
fn a_truncated_file_is_refused_wherever_it_ends() {
    let workspace = Workspace::new();
    let with_thumbnail = |e: &mut jpeg_encoder::Encoder<&mut Vec<u8>>| {
        e.add_app_segment(3, b"\xff\xd8\xff\xd9".to_vec()).unwrap();
    };
    workspace.write("day.jpg", &jpeg(&day(), ColorType::Rgb, with_thumbnail));
    workspace.write("scans.jpg", &jpeg(&day(), ColorType::Rgb, |e| e.set_progressive(true)));
    workspace.save("day.tif", day());
    workspace.save("day.webp", day());
    for name in ["day.jpg", "scans.jpg", "day.png", "day.tif", "day.webp"] {
        let file = workspace.read(name);
        for length in [14, 60, file.len() / 2, file.len() - 40] {
            workspace.write("cut", &file[..length]);
            workspace.refuse("cut sunset.png -o out.png", &["cut: is a truncated"]);
            workspace.refuse("day.png cut -o out.png", &["cut: is a truncated"]);
        }
    }
}

#[test]
fn a_jpeg_that_lacks_blocks_is_refused_though_it_has_an_end() {
    let workspace = Workspace::new();
    for sampling in [SamplingFactor::F_1_1, SamplingFactor::F_2_1, SamplingFactor::F_2_2] {
        // With optimised tables, this encoder gives each component a scan of its own.
        for (is_planar, restart_interval) in [(false, 0), (false, 7), (true, 0)] {
            let file = jpeg(&day(), ColorType::Rgb, |encoder| {
                encoder.set_sampling_factor(sampling);
                encoder.set_optimized_huffman_tables(is_planar);
                encoder.set_restart_interval(restart_interval);
            });
            workspace.write("whole.jpg", &file);
            workspace.expect(0, "day.png whole.jpg -o out.png");
            for length in [file.len() / 2, file.len() - 4] {
                workspace.write("closed.jpg", &[&file[..length], b"\xff\xd9"].concat());
                workspace.refuse("closed.jpg day.png -o no.png", &["closed.jpg: is a truncated"]);
            }
        }
    }
    let scans = jpeg(&day(), ColorType::Rgb, |encoder| encoder.set_progressive(true));
    workspace.write("closed.jpg", &[&scans[..scans.len() / 3], b"\xff\xd9"].concat());
    workspace.refuse("closed.jpg day.png -o no.png", &["closed.jpg: is a truncated"]);
}

#[test]
fn files_that_are_no_pictures_are_refused() {
    let workspace = Workspace::new();
    workspace.write("empty.png", b"");
    workspace.write("page.jpg", b"<html>Not found</html>");
    workspace.refuse("empty.png sunset.png -o out.png", &["empty.png", "is empty"]);
    workspace.refuse("page.jpg sunset.png -o out.png", &["page.jpg", "not a JPEG, PNG"]);
}

#[test]
fn a_jpeg_coding_that_is_not_supported_is_named() {
    let workspace = Workspace::new();
    let mut file = jpeg(&day(), ColorType::Rgb, |_| {});
    let frame = file.windows(2).position(|marker| marker == b"\xff\xc0").unwrap();
    file[frame + 1] = 0xc9;
    workspace.write("rare.jpg", &file);
    workspace.refuse("rare.jpg sunset.png -o out.png", &["rare.jpg", "arithmetic"]);
}

#[test]
fn sizes_past_a_limit_are_refused() {
    let workspace = Workspace::new();
    let mut file = jpeg(&day(), ColorType::Rgb, |_| {});
    let frame = file.windows(2).position(|marker| marker == b"\xff\xc0").unwrap();
    file[frame + 5..frame + 9].copy_from_slice(&[60_000_u16.to_be_bytes(); 2].concat());
    workspace.write("huge.jpg", &file);
    workspace
        .refuse("huge.jpg sunset.png -o out.png", &["huge.jpg", "60000 × 60000", "500 megapixels"]);

    workspace.save("wide.png", RgbImage::new(70_000, 1));
    workspace.refuse("wide.png sunset.png -o out.jpg", &["out.jpg", "65535"]);
}
