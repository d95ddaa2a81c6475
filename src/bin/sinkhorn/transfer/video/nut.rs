//! Writing raw frames as NUT, ffmpeg's own container.
//!
//! It is the simplest one that gives each frame a time of its own and also states a frame rate.
//! Without a rate ffmpeg guesses one, by which encoders choose their level and count timecodes.

use std::io::{self, Write};

use image::DynamicImage;

const SIGNATURE: &[u8] = b"nut/multimedia container\0";
const MAIN_HEADER: u64 = 0x4e4d_7a56_1f5f_04ad;
const STREAM_HEADER: u64 = 0x4e53_1140_5bf2_f9db;
const INFO: u64 = 0x4e49_ab68_b596_ba78;
const SYNC_POINT: u64 = 0x4e4b_e4ad_eeca_4569;
/// Every frame is a key frame (1), and states its time (8), its size (32) and a checksum (64).
const FRAME_FLAGS: u64 = 1 | 8 | 32 | 64;

/// What is the same for all frames.
#[derive(Clone, Copy)]
pub struct Header {
    /// The four bytes that name the pixel format.
    pub format: &'static [u8; 4],
    pub size: (u32, u32),
    /// The unit of the frames' times, as a fraction of a second in its lowest terms.
    pub time_base: [u32; 2],
    /// Frames a second, as a fraction.
    pub rate: [u32; 2],
}

pub struct Writer<W>(W);

impl<W: Write> Writer<W> {
    pub fn new(mut pipe: W, header: Header) -> io::Result<Self> {
        pipe.write_all(SIGNATURE)?;
        let mut writer = Self(pipe);
        // The version, one stream, the most bytes between sync points, and one time base.
        let file = numbers([3, 1, 1 << 15, 1]);
        // One run of 255 frame codes with six fields, of which the first code is used: no step in
        // time, sizes in bytes, stream 0, no bytes added, none reserved. No headers are elided.
        let frame_codes = numbers([FRAME_FLAGS, 6, 0, 1, 0, 0, 0, 255, 0]);
        writer
            .packet(MAIN_HEADER, &[file, numbers(header.time_base.map(u64::from)), frame_codes])?;

        let (width, height) = header.size;
        let stream = [
            // Stream 0 is video.
            numbers([0, 0]),
            string(header.format),
            // The first time base, times in full, the longest step, and no delay, flags or extras.
            numbers([0, 0, 1, 0, 0, 0]),
            // The pixels' shape and colour space are left open.
            numbers([width.into(), height.into(), 0, 0, 0]),
        ];
        writer.packet(STREAM_HEADER, &stream)?;

        let [frames, seconds] = header.rate;
        let info = [
            // Of the first stream, in no chapter, there is one entry.
            numbers([1, 0, 0, 0, 1]),
            string(b"r_frame_rate"),
            // Its type is text.
            numbers([2]),
            string(format!("{frames}/{seconds}").as_bytes()),
        ];
        writer.packet(INFO, &info)?;
        Ok(writer)
    }

    pub fn write(&mut self, time: u64, frame: &DynamicImage) -> io::Result<()> {
        self.packet(SYNC_POINT, &[numbers([time, 0])])?;
        // A time that is stated in full is one more than its value.
        let header = numbers([0, time + 1, frame.as_bytes().len() as u64]);
        self.0.write_all(&with_checksum(header))?;
        self.0.write_all(frame.as_bytes())
    }

    fn packet(&mut self, start_code: u64, fields: &[Vec<u8>]) -> io::Result<()> {
        self.0.write_all(&start_code.to_be_bytes())?;
        self.0.write_all(&string(&with_checksum(fields.concat())))
    }
}

/// Each has seven bits to a byte, the highest first. The top bit says that another byte follows.
fn numbers<const N: usize>(values: [u64; N]) -> Vec<u8> {
    let mut bytes = Vec::new();
    for value in values {
        for place in (1..=value.max(1).ilog2() / 7).rev() {
            bytes.push(0x80 | (value >> (7 * place)) as u8);
        }
        bytes.push(value as u8 & 0x7f);
    }
    bytes
}

fn string(bytes: &[u8]) -> Vec<u8> {
    [&numbers([bytes.len() as u64]), bytes].concat()
}

/// Appends a CRC-32 that starts at zero and reflects no bits, unlike that of zlib.
fn with_checksum(mut bytes: Vec<u8>) -> Vec<u8> {
    let mut sum = 0_u32;
    for &byte in &bytes {
        sum ^= u32::from(byte) << 24;
        for _ in 0..8 {
            sum = (sum << 1) ^ ((sum >> 31) * 0x04c1_1db7);
        }
    }
    bytes.extend(sum.to_be_bytes());
    bytes
}
