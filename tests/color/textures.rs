//! Transfers between textures.

use sinkhorn_wgpu::color::{Finish, Range, TextureTransfer, Transfer};
use sinkhorn_wgpu::wgpu::{self, CommandEncoder, Texture, TextureFormat as Format, TextureUsages};
use sinkhorn_wgpu::{Gpu, JobState, Settings, Status};

use crate::device::gpu;
use crate::grain::finished;
use crate::measure::{largest_difference, mean_difference, noisy};
use crate::natural::portrait;
use crate::pixels::{cpu, lut_on, recolored};
use crate::scenes;

const SIZE: (u32, u32) = (151, 101);

/// A small lattice, for the sake of software adapters.
fn settings() -> Transfer {
    Transfer::default().lattice(17)
}

fn opaque(pixels: Vec<[u8; 3]>) -> Vec<[u8; 4]> {
    pixels.into_iter().map(|[r, g, b]| [r, g, b, 255]).collect()
}

fn day() -> Vec<[u8; 4]> {
    opaque(scenes::day(SIZE.0 as usize, SIZE.1 as usize))
}

fn sunset() -> Vec<[u8; 4]> {
    opaque(scenes::sunset(SIZE.0 as usize, SIZE.1 as usize))
}

fn blank(gpu: &Gpu, (width, height): (u32, u32), format: Format, usage: TextureUsages) -> Texture {
    gpu.device().create_texture(&wgpu::TextureDescriptor {
        label: None,
        size: wgpu::Extent3d { width, height, depth_or_array_layers: 1 },
        mip_level_count: 1,
        sample_count: 1,
        dimension: wgpu::TextureDimension::D2,
        format,
        usage,
        view_formats: &[],
    })
}

fn upload<T: bytemuck::Pod>(gpu: &Gpu, size: (u32, u32), format: Format, pixels: &[T]) -> Texture {
    let texture =
        blank(gpu, size, format, TextureUsages::TEXTURE_BINDING | TextureUsages::COPY_DST);
    let layout = wgpu::TexelCopyBufferLayout {
        bytes_per_row: Some(size.0 * size_of::<T>() as u32),
        ..Default::default()
    };
    gpu.queue().write_texture(
        texture.as_image_copy(),
        bytemuck::cast_slice(pixels),
        layout,
        texture.size(),
    );
    texture
}

fn frame<T>(gpu: &Gpu, record: impl FnOnce(&mut CommandEncoder) -> T) -> T {
    let mut encoder = gpu.device().create_command_encoder(&Default::default());
    let result = record(&mut encoder);
    gpu.queue().submit([encoder.finish()]);
    gpu.device().poll(wgpu::PollType::wait_indefinitely()).unwrap();
    result
}

/// The bytes of `input` after the transfer, drawn to a texture of a 4-byte `format`.
fn apply(gpu: &Gpu, transfer: &mut TextureTransfer, input: &Texture, format: Format) -> Vec<u8> {
    let usage = TextureUsages::RENDER_ATTACHMENT | TextureUsages::COPY_SRC;
    let output = blank(gpu, (input.width(), input.height()), format, usage);
    frame(gpu, |encoder| transfer.apply(encoder, input, &output).unwrap());
    download(gpu, &output)
}

fn download(gpu: &Gpu, texture: &Texture) -> Vec<u8> {
    let row = texture.format().block_copy_size(None).unwrap() * texture.width();
    let padded_row = row.next_multiple_of(wgpu::COPY_BYTES_PER_ROW_ALIGNMENT);
    let buffer = gpu.device().create_buffer(&wgpu::BufferDescriptor {
        label: None,
        size: (padded_row * texture.height() * texture.depth_or_array_layers()).into(),
        usage: wgpu::BufferUsages::COPY_DST | wgpu::BufferUsages::MAP_READ,
        mapped_at_creation: false,
    });
    frame(gpu, |encoder| {
        let layout = wgpu::TexelCopyBufferLayout {
            offset: 0,
            bytes_per_row: Some(padded_row),
            rows_per_image: Some(texture.height()),
        };
        let destination = wgpu::TexelCopyBufferInfo { buffer: &buffer, layout };
        encoder.copy_texture_to_buffer(texture.as_image_copy(), destination, texture.size());
    });
    let (sender, mapped) = std::sync::mpsc::channel();
    buffer.map_async(wgpu::MapMode::Read, .., move |result| sender.send(result).unwrap());
    gpu.device().poll(wgpu::PollType::wait_indefinitely()).unwrap();
    mapped.recv().unwrap().unwrap();
    let bytes = buffer.get_mapped_range(..).unwrap();
    bytes.chunks(padded_row as usize).flat_map(|line| &line[..row as usize]).copied().collect()
}

fn finish(gpu: &Gpu, transfer: &mut TextureTransfer) {
    let mut step = || frame(gpu, |encoder| transfer.step(encoder, 20_000_000).unwrap());
    assert!((0..2000).any(|_| step() == JobState::Finished));
}

fn fitted(gpu: &Gpu, settings: Transfer, source: &Texture, reference: &Texture) -> TextureTransfer {
    let mut transfer = TextureTransfer::new(gpu, &settings, &Settings::default()).unwrap();
    frame(gpu, |encoder| {
        transfer.set_source(encoder, source).unwrap();
        transfer.set_reference(encoder, reference).unwrap();
    });
    finish(gpu, &mut transfer);
    assert_eq!(transfer.report().unwrap().status, Status::Converged);
    transfer
}

fn plain(gpu: &Gpu, pixels: &[[u8; 4]]) -> Texture {
    upload(gpu, SIZE, Format::Rgba8Unorm, pixels)
}

#[track_caller]
fn assert_close(result: &[u8], expected: &[[u8; 4]]) {
    let difference = largest_difference(result, expected.as_flattened());
    assert!(difference <= 2, "off by {difference} levels");
}

#[test]
fn textures_give_the_same_picture_as_slices() {
    let Some(gpu) = gpu() else { return };
    let mut faded = day();
    for (index, pixel) in faded.iter_mut().enumerate() {
        pixel[3] = (index / 40).min(255) as u8;
    }
    let grey: Vec<_> = sunset().iter().map(|&[r, ..]| [r, r, r, 255]).collect();
    let face =
        opaque(portrait([240.0, 190.0, 160.0]).into_iter().cycle().take(day().len()).collect());
    let sepia: Vec<_> = sunset().iter().map(|&[r, ..]| [r, r / 4 * 3, r / 2, 255]).collect();
    for (settings, source, reference) in [
        (Transfer::default(), day(), sunset()),
        (settings().strength(0.6).rho(0.1), day(), sunset()),
        (settings().natural(true), day(), sunset()),
        (settings().natural(true).color(0.7), face, day()),
        (settings().lightness(0.3), day(), sunset()),
        (settings(), faded, sunset()),
        (settings(), day(), day()),
        (settings(), day(), grey),
        (settings(), day(), sepia),
        (settings(), opaque(noisy(&vec![[250_u8; 3]; day().len()], 2.0, 1)), sunset()),
    ] {
        let input = plain(gpu, &source);
        let mut transfer = fitted(gpu, settings, &input, &plain(gpu, &reference));
        let result = apply(gpu, &mut transfer, &input, Format::Rgba8Unorm);
        assert_close(&result, &recolored(settings, &source, &reference));
    }
}

#[test]
fn textures_keep_the_grain_and_dither_as_slices_do() {
    let Some(gpu) = gpu() else { return };
    let grey: Vec<_> = sunset().iter().map(|&[r, ..]| [r, r, r, 255]).collect();
    let hazy = |(width, height): (u32, u32)| {
        let scene = scenes::day(width as usize, 101).repeat(height as usize / 101);
        let mut pixels = opaque(noisy(&scene, 2.0, 2));
        pixels.iter_mut().for_each(|pixel| pixel[1] = pixel[1] / 3 + 80);
        pixels[..400].fill([0; 4]);
        pixels
    };
    // The last has two bands.
    for (size, reference) in [(SIZE, sunset()), (SIZE, grey), ((4095, 1111), sunset())] {
        let (picture, settings) = (hazy(size), settings().range(Range::Full).strength(0.9));
        let input = upload(gpu, size, Format::Rgba8Unorm, &picture);
        let mut transfer = fitted(gpu, settings, &input, &plain(gpu, &reference));
        transfer.set_regrain(true);
        transfer.set_dither(true);
        let result = apply(gpu, &mut transfer, &input, Format::Rgba8Unorm);
        let lut = lut_on(&cpu(), settings, &picture, &reference);
        let expected = finished(&lut, &picture, size.0 as usize, Finish::default().dither(true));
        assert_close(&result, &expected);
        assert!(mean_difference(&result, expected.as_flattened()) < 0.05);
    }
}

#[test]
fn srgb_bgra_and_float_textures_agree() {
    let Some(gpu) = gpu() else { return };
    let expected = recolored(settings(), &day(), &sunset());
    let swapped =
        |pixels: &[[u8; 4]]| pixels.iter().map(|&[r, g, b, a]| [b, g, r, a]).collect::<Vec<_>>();
    let to_linear = |level: u8| match f32::from(level) / 255.0 {
        dark @ ..0.04045 => dark / 12.92,
        value => ((value + 0.055) / 1.055).powf(2.4),
    };
    let linear: Vec<_> = day().iter().map(|pixel| pixel.map(to_linear)).collect();
    let mut with_faults = linear.clone();
    with_faults[..2].copy_from_slice(&[[f32::NAN; 4], [f32::INFINITY; 4]]);

    let source = upload(gpu, SIZE, Format::Rgba32Float, &with_faults);
    let reference = upload(gpu, SIZE, Format::Bgra8UnormSrgb, &swapped(&sunset()));
    let mut transfer = fitted(gpu, settings(), &source, &reference);
    for input in [
        plain(gpu, &day()),
        upload(gpu, SIZE, Format::Rgba8UnormSrgb, &day()),
        upload(gpu, SIZE, Format::Rgba32Float, &linear),
    ] {
        assert_close(&apply(gpu, &mut transfer, &input, Format::Rgba8UnormSrgb), &expected);
        assert_close(&apply(gpu, &mut transfer, &input, Format::Bgra8Unorm), &swapped(&expected));
    }
}

#[test]
fn a_large_texture_of_two_colours_is_counted_and_drawn_whole() {
    let Some(gpu) = gpu() else { return };
    // Each colour overflows 32 bits many times, and the second lies mostly in the second band.
    let size = (2050, 2600);
    let mut pixels = vec![[0, 0, 0, 255]; 2050 * 1950];
    pixels.resize(2050 * 2600, [255; 4]);
    let input = upload(gpu, size, Format::Rgba8Unorm, &pixels);
    let mut transfer = fitted(gpu, settings(), &input, &plain(gpu, &sunset()));
    let result = apply(gpu, &mut transfer, &input, Format::Rgba8Unorm);
    assert_close(&result, &recolored(settings(), &pixels, &sunset()));
}

#[test]
fn a_solve_starts_from_that_of_the_last_frame() {
    let Some(gpu) = gpu() else { return };
    let mut transfer = fitted(gpu, settings(), &plain(gpu, &day()), &plain(gpu, &sunset()));
    let cold = transfer.report().unwrap().iterations;

    frame(gpu, |encoder| transfer.set_source(encoder, &plain(gpu, &day())).unwrap());
    finish(gpu, &mut transfer);
    let repeated = transfer.report().unwrap().iterations;
    assert!(4 * repeated < cold, "{repeated} iterations after {cold}");

    let mut next = day();
    next.copy_within(..SIZE.0 as usize, SIZE.0 as usize * 10);
    let input = plain(gpu, &next);
    frame(gpu, |encoder| transfer.set_source(encoder, &input).unwrap());
    finish(gpu, &mut transfer);
    let warm = transfer.report().unwrap().iterations;
    assert!(warm < cold, "{warm} iterations after {cold}");
    let result = apply(gpu, &mut transfer, &input, Format::Rgba8Unorm);
    assert_close(&result, &recolored(settings(), &next, &sunset()));
}

#[test]
fn pictures_that_change_every_frame_never_starve_the_table() {
    let Some(gpu) = gpu() else { return };
    let mut transfer = TextureTransfer::new(gpu, &settings(), &Settings::default()).unwrap();
    let (input, reference) = (plain(gpu, &day()), plain(gpu, &sunset()));
    for regrain in [true, false] {
        transfer.set_regrain(regrain);
        assert!(apply(gpu, &mut transfer, &input, Format::Rgba8Unorm) == day().as_flattened());
    }

    assert!((0..2000).any(|_| {
        frame(gpu, |encoder| {
            transfer.set_source(encoder, &input).unwrap();
            transfer.set_reference(encoder, &reference).unwrap();
            let _ = transfer.step(encoder, 5_000_000).unwrap();
        });
        transfer.report().is_some()
    }));
    let result = apply(gpu, &mut transfer, &input, Format::Rgba8Unorm);
    assert_close(&result, &recolored(settings(), &day(), &sunset()));

    transfer.set_strength(0.0).unwrap();
    assert!(apply(gpu, &mut transfer, &input, Format::Rgba8Unorm) == day().as_flattened());
}

#[test]
fn a_transparent_frame_keeps_the_table_and_a_cut_renews_it() {
    let Some(gpu) = gpu() else { return };
    let input = plain(gpu, &day());
    let mut transfer = fitted(gpu, settings(), &input, &plain(gpu, &sunset()));
    let before = apply(gpu, &mut transfer, &input, Format::Rgba8Unorm);

    let hidden = upload(gpu, (1, 1), Format::Rgba8Unorm, &[[0_u8; 4]]);
    frame(gpu, |encoder| transfer.set_source(encoder, &hidden).unwrap());
    finish(gpu, &mut transfer);
    assert_eq!(transfer.report().unwrap().status, Status::InvalidInput);
    assert!(apply(gpu, &mut transfer, &input, Format::Rgba8Unorm) == before);

    // From so far a start, the tolerance leaves the rarest colours a few levels apart.
    let cut = plain(gpu, &sunset());
    frame(gpu, |encoder| {
        transfer.set_source(encoder, &cut).unwrap();
        transfer.set_reference(encoder, &input).unwrap();
    });
    finish(gpu, &mut transfer);
    let result = apply(gpu, &mut transfer, &cut, Format::Rgba8Unorm);
    let expected = recolored(settings(), &sunset(), &day());
    assert!(mean_difference(&result, expected.as_flattened()) < 0.1);
}

#[test]
fn unfit_textures_are_refused_with_the_reason() {
    let Some(gpu) = gpu() else { return };
    let mut transfer = TextureTransfer::new(gpu, &settings(), &Settings::default()).unwrap();
    let (read, draw) = (TextureUsages::TEXTURE_BINDING, TextureUsages::RENDER_ATTACHMENT);
    let texture = |side, format, usage| blank(gpu, (side, side), format, usage);
    let good = texture(8, Format::Rgba8Unorm, read | draw);
    frame(gpu, |encoder| {
        for (input, output, expected) in [
            (&texture(8, Format::Rgba8Unorm, draw), &good, "TEXTURE_BINDING"),
            (&good, &texture(8, Format::Rgba8Unorm, read), "RENDER_ATTACHMENT"),
            (&texture(8, Format::Rgba8Uint, read), &good, "Rgba8Uint"),
            (&texture(4, Format::Rgba8Unorm, read), &good, "4 × 4"),
            (&good, &good, "different textures"),
        ] {
            let message = transfer.apply(encoder, input, output).unwrap_err().to_string();
            assert!(message.contains(expected), "{message}");
        }
        transfer.set_source(encoder, &good).unwrap();
        assert!(transfer.step(encoder, 1).unwrap_err().to_string().contains("set_reference"));
    });
    assert!(transfer.set_strength(-0.1).is_err());
}

fn volume(gpu: &Gpu, side: u32, format: Format, usage: TextureUsages) -> Texture {
    gpu.device().create_texture(&wgpu::TextureDescriptor {
        label: None,
        size: wgpu::Extent3d { width: side, height: side, depth_or_array_layers: side },
        mip_level_count: 1,
        sample_count: 1,
        dimension: wgpu::TextureDimension::D3,
        format,
        usage,
        view_formats: &[],
    })
}

#[test]
fn the_table_in_a_3d_texture_is_the_array_of_the_same_fit() {
    let Some(gpu) = gpu() else { return };
    let settings = settings().range(Range::Full).strength(0.8);
    let mut transfer = fitted(gpu, settings, &plain(gpu, &day()), &plain(gpu, &sunset()));
    let lut = lut_on(&cpu(), settings, &day(), &sunset());
    for side in [17, 33, 6] {
        let usage = TextureUsages::COPY_DST | TextureUsages::COPY_SRC;
        let texture = volume(gpu, side, Format::Rgba16Float, usage);
        frame(gpu, |encoder| transfer.write_lut(encoder, &texture).unwrap());
        let bytes = download(gpu, &texture);
        let expected = lut.to_array(side as usize).unwrap();
        assert_eq!(bytes.len(), 8 * expected.len());
        for (&bits, expected) in bytes.as_chunks().0.iter().zip(expected.as_flattened()) {
            let found = exr::prelude::f16::from_ne_bytes(bits).to_f32();
            assert!((found - expected).abs() < 2.0 / 255.0, "{found} for {expected}");
        }
    }

    let usage = TextureUsages::COPY_DST;
    for (texture, complaint) in [
        (volume(gpu, 4, Format::Rgba16Float, TextureUsages::COPY_SRC), "COPY_DST"),
        (volume(gpu, 4, Format::Rgba8Unorm, usage), "Rgba16Float"),
        (volume(gpu, 1, Format::Rgba16Float, usage), "from 2 to 65"),
        (blank(gpu, (4, 4), Format::Rgba16Float, usage), "3-D"),
    ] {
        let error = frame(gpu, |encoder| transfer.write_lut(encoder, &texture)).unwrap_err();
        assert!(error.to_string().contains(complaint), "{error}");
    }
}
