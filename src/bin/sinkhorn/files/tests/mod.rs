//! The readers, on bytes in memory.

mod damage;
mod formats;
mod npy;
mod text;

use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::limits::Parsed;
use super::reading::Reading;
use super::{Array, Content, Role, format};

fn parse(bytes: impl AsRef<[u8]>, role: Role) -> Parsed<Array> {
    parse_with_notes(bytes.as_ref(), role).map(|(array, _)| array)
}

fn parse_with_notes(bytes: &[u8], role: Role) -> Parsed<(Array, Vec<String>)> {
    let mut reading = Reading::new(role);
    let array = match format::parse(bytes, Some(bytes.len() as u64), &mut reading)? {
        Content::Dense(mut array) => {
            if array.doubt == Some(true) {
                array.label_rows();
            }
            array
        }
        Content::Sparse(triplets) => Array::new(triplets.shape.into(), triplets.dense(role)?),
    };
    Ok((array, reading.notes))
}

#[track_caller]
fn assert_noted(bytes: impl AsRef<[u8]>, role: Role, shape: [usize; 2], expected: &str) {
    let (array, notes) = parse_with_notes(bytes.as_ref(), role).expect(expected);
    assert_eq!(array.shape, shape, "{expected}");
    assert!(notes.iter().any(|note| note.contains(expected)), "{notes:?} lack {expected:?}");
}

#[track_caller]
fn assert_refused(bytes: impl AsRef<[u8]>, role: Role, expected: &str) {
    let cause = parse(bytes, role).expect_err(expected);
    assert!(cause.contains(expected), "{cause:?} lacks {expected:?}");
}

fn seeded(cases: u32) -> ProptestConfig {
    ProptestConfig {
        cases,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    }
}

fn any_role() -> impl Strategy<Value = Role> {
    prop_oneof![
        Just(Role::Points),
        Just(Role::Costs),
        Just(Role::Histogram),
        (1..5_usize).prop_map(|count| Role::Weights { count })
    ]
}

/// Whatever the bytes: a message of one line, or an array that keeps its promises.
fn assert_sound(bytes: &[u8], role: Role) {
    match parse(bytes, role) {
        Ok(array) => {
            assert!(!array.values.is_empty());
            assert_eq!(array.values.len(), array.shape.iter().product::<usize>());
            assert!(array.values.iter().all(|&value| role.objection(value).is_none()));
        }
        Err(cause) => assert_eq!(cause.lines().count(), 1, "{cause}"),
    }
}

#[test]
fn other_formats_are_named() {
    assert_refused(b"PK\x03\x04\x14\0", Role::Points, ".npz");
    for (start, name) in [
        ("solid cube\n facet normal 0 0 1\n", "STL"),
        ("OFF\n3 1 0\n0 0 0\n", "OFF"),
        ("[[1, 2],\n[3, 4]]", "JSON"),
        ("# vtk DataFile Version 2.0\n1 2 3\n", "VTK"),
        ("LASF\0", "LAS"),
    ] {
        assert_refused(start, Role::Points, name);
    }
    assert_refused(b"\x89PNG\r\n\x1a\n", Role::Points, "is an image");
    assert_refused(b"\x89PNG\r\n\x1a\n", Role::Histogram, "is a truncated PNG file");
    assert_refused(1.5_f64.to_le_bytes(), Role::Points, "binary");
}

#[test]
fn endless_or_oversized_input_is_refused_without_reading_it() {
    let refuse = |byte, size| {
        format::parse(std::io::repeat(byte), size, &mut Reading::new(Role::Points)).unwrap_err()
    };
    assert!(refuse(0, None).contains("binary"));
    assert!(refuse(b'1', Some(5 << 30)).contains("limit of 4 GiB"));
}

proptest! {
    #![proptest_config(seeded(2000))]

    #[test]
    fn any_bytes_give_an_array_or_a_message(bytes in prop::collection::vec(any::<u8>(), 0..24), role in any_role()) {
        assert_sound(&bytes, role);
    }
}
