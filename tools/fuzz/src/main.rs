//! Feeds bytes to the parser that `PARSER` names. Whatever they are, it must give a result that keeps
//! its promises, or a message of one line. See `run`.
//!
//! The parsers are compiled from the program's own files, under the paths that they have there.

#![no_main]
#![allow(dead_code, unused_imports)]

mod stand_ins;

use std::io::Cursor;
use std::sync::LazyLock;

use files::array::Content;
use files::limits::Parsed;
use files::reading::{Layout, Reading, Role};
use stand_ins::{control, geometry, memory, output};

#[rustfmt::skip]
#[path = "../../../src/bin/sinkhorn/files"]
mod files {
    pub mod array;
    pub mod clouds;
    pub mod labels;
    pub mod limits;
    pub mod market;
    pub mod npy;
    pub mod reading;
    pub mod text;
    pub mod triplets;
}

#[rustfmt::skip]
#[path = "../../../src/bin/sinkhorn/transfer/decode/jpeg"]
mod jpeg {
    pub mod blocks;
    pub mod segments;
}

#[rustfmt::skip]
#[path = "../../../src/bin/sinkhorn/transfer/metadata/mod.rs"]
mod metadata;

#[rustfmt::skip]
#[path = "../../../src/api/checkpoint/format.rs"]
mod checkpoint;

static PARSER: LazyLock<String> =
    LazyLock::new(|| std::env::var("PARSER").expect("PARSER names a folder of seeds/"));

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| match PARSER.as_str() {
    "table" => array(bytes, files::text::read),
    "market" => array(bytes, |bytes, reading| files::market::read(bytes, reading)),
    "npy" =>
        array(bytes, |bytes, reading| files::npy::read_chosen(bytes, bytes.len() as u64, reading)),
    "obj" | "pcd" | "ply" => array(bytes, cloud),
    "exif" => exif(bytes),
    "jpeg" => _ = jpeg::segments::segments(bytes).map(|all| jpeg::blocks::are_missing(&all)),
    "checkpoint" => saved_state(bytes),
    other => panic!("there is no parser {other}"),
});

/// The last two bytes choose the role and the options.
fn array(bytes: &[u8], read: fn(&[u8], &mut Reading) -> Parsed<Content>) {
    let Some((file, &[role, options])) = bytes.split_last_chunk() else { return };
    let mut reading = reading(role, options);
    let is_allowed = |role: Role, value: f64| role.objection(value).is_none();
    match read(file, &mut reading) {
        Ok(Content::Dense(mut array)) => {
            assert!(!array.values.is_empty());
            assert_eq!(array.values.len(), array.shape.iter().product::<usize>());
            assert!(array.values.iter().all(|&value| is_allowed(reading.role, value)));
            assert!(array.faces.iter().flatten().all(|&corner| (corner as usize) < array.shape[0]));
            if array.doubt.is_some() {
                array.label_rows();
            }
            assert_labels_fit(&array.labels, &array.shape);
        }
        Ok(Content::Sparse(triplets)) => {
            let [m, n] = triplets.shape;
            assert!(m > 0 && n > 0);
            for &(i, j, value) in &triplets.entries {
                assert!((i as usize) < m && (j as usize) < n && is_allowed(reading.role, value));
            }
            assert_labels_fit(&triplets.labels, &triplets.shape);
        }
        Err(cause) => assert_eq!(cause.lines().count(), 1, "{cause}"),
    }
}

fn assert_labels_fit(labels: &[Vec<String>; 2], shape: &[usize]) {
    for (labels, &length) in labels.iter().zip(shape) {
        assert!(labels.is_empty() || labels.len() == length, "{labels:?} for {shape:?}");
    }
}

/// Line breaks, with which the seeds end, choose points without any option.
fn reading(role: u8, options: u8) -> Reading {
    let [role, options] = [role, options].map(|byte| usize::from(byte ^ b'\n'));
    let weights = Role::Weights { count: role / 8 % 5 + 1 };
    let roles =
        [Role::Points, Role::Costs, Role::Kernel, Role::SignedKernel, Role::Histogram, weights];
    let mut reading = Reading::new(*roles.get(role % 8).unwrap_or(&weights));
    let has = |bit: usize| options >> bit & 1 == 1;
    if reading.role == weights {
        reading.points.extend(["a", "b", "3"].map(String::from).into_iter().filter(|_| has(0)));
        return reading;
    }
    reading.options.header_rows = has(0).then_some(options >> 6);
    reading.options.label_columns = has(1).then_some(role >> 6);
    if reading.role == Role::Points {
        reading.options.columns.extend(["x", "2"].map(String::from).into_iter().filter(|_| has(2)));
        reading.options.weight_column = has(3).then(|| "3".into());
    } else if reading.role.is_matrix() {
        let layouts = [None, Some(Layout::Table), Some(Layout::Triplets), Some(Layout::Triangle)];
        reading.options.layout = layouts[options >> 2 & 3];
    }
    reading
}

fn cloud(bytes: &[u8], reading: &mut Reading) -> Parsed<Content> {
    let start = files::text::decode(bytes);
    let read = files::clouds::reader_for(&start, reading)?.ok_or("is no cloud")?;
    read(bytes, reading).map(Content::Dense)
}

fn exif(bytes: &[u8]) {
    let packet = || Some(bytes.to_vec());
    let mut metadata = metadata::Metadata { exif: packet(), xmp: packet(), ..Default::default() };
    metadata.reset();
    metadata.turned();
    metadata::iptc::from_either(bytes.to_vec());
    if let Ok(fields) = metadata::fields::Fields::read(Cursor::new(bytes)) {
        let _ = fields.into_exif();
    }
}

fn saved_state(bytes: &[u8]) {
    if let Ok(numbers) = checkpoint::read(bytes) {
        let records = checkpoint::from_numbers(&numbers).expect("what was read is a checkpoint");
        let again = checkpoint::to_bytes(&checkpoint::to_numbers(&records));
        assert_eq!(again.len(), bytes.len());
    }
}
