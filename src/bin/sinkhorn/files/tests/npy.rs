use std::io::Cursor;

use proptest::prelude::*;

use super::super::npy::read_share;
use super::super::reading::{Reading, Share};
use super::{Array, Role, any_role, assert_refused, assert_sound, parse, seeded};

fn file(kind: &str, fortran: bool, shape: &str, data: &[u8]) -> Vec<u8> {
    let order = if fortran { "True" } else { "False" };
    let header = format!("{{'descr': {kind}, 'fortran_order': {order}, 'shape': {shape}, }}\n");
    [b"\x93NUMPY\x01\0", &(header.len() as u16).to_le_bytes()[..], header.as_bytes(), data].concat()
}

#[test]
fn every_real_type_reads_in_both_byte_orders() {
    let long_double: u128 = if cfg!(any(target_arch = "x86", target_arch = "x86_64")) {
        0xc000_a000 << 48
    } else {
        0xc000_4000 << 96
    };
    let items: [(&str, &[u8], f64); 13] = [
        ("f2", &0xc100_u16.to_le_bytes(), -2.5),
        ("f4", &(-2.5_f32).to_le_bytes(), -2.5),
        ("f8", &0.1_f64.to_le_bytes(), 0.1),
        ("f16", &long_double.to_le_bytes(), -2.5),
        ("i1", &(-3_i8).to_le_bytes(), -3.0),
        ("i2", &(-300_i16).to_le_bytes(), -300.0),
        ("i4", &(-70_000_i32).to_le_bytes(), -70_000.0),
        ("i8", &(-5_000_000_000_i64).to_le_bytes(), -5e9),
        ("u1", &[200], 200.0),
        ("u2", &60_000_u16.to_le_bytes(), 6e4),
        ("u4", &4_000_000_000_u32.to_le_bytes(), 4e9),
        ("u8", &10_000_000_000_000_000_000_u64.to_le_bytes(), 1e19),
        ("b1", &[1], 1.0),
    ];
    for (kind, little, expected) in items {
        let big: Vec<u8> = little.iter().rev().copied().collect();
        for (order, bytes) in [('<', little), ('>', &big)] {
            let array =
                parse(file(&format!("'{order}{kind}'"), false, "(1,)", bytes), Role::Points);
            assert_eq!(array.unwrap().values, [expected], "{order}{kind}");
        }
    }
}

#[test]
fn fortran_order_gives_the_same_array() {
    let stored = [0, 6, 2, 8, 4, 10, 1, 7, 3, 9, 5, 11];
    let expected = Array::new(vec![2, 3, 2], (0..12).map(f64::from).collect());
    assert_eq!(parse(file("'|u1'", true, "(2, 3, 2)", &stored), Role::Points), Ok(expected));
}

/// The second of two shares.
fn share_of(bytes: &[u8], role: Role) -> Result<Option<Array>, String> {
    let mut reading = Reading::new(role);
    reading.options.share = Some(Share { index: 1, count: 2 });
    read_share(Cursor::new(bytes), bytes.len() as u64, &mut reading)
}

#[test]
fn a_share_is_read_without_the_other_rows() {
    // The first row holds −1, which a kernel must not.
    for (fortran, stored) in [(false, [255, 255, 2, 3, 4, 5]), (true, [255, 2, 4, 255, 3, 5])] {
        let share = share_of(&file("'|i1'", fortran, "(3, 2)", &stored), Role::Kernel);
        let rows = Array::new(vec![2, 2], vec![2.0, 3.0, 4.0, 5.0]);
        assert_eq!(share, Ok(Some(Array { window: Some([1, 3]), ..rows })));
    }
    let refusal = share_of(&file("'|i1'", false, "(4,)", &[1, 1, 1, 255]), Role::Kernel);
    assert!(refusal.unwrap_err().starts_with("element [3] is -1"));
    assert_eq!(share_of(&file("'|i1'", false, "(1, 2, 1)", &[1, 1]), Role::Points), Ok(None));
    assert_eq!(share_of(b"1,2", Role::Points), Ok(None));
}

#[test]
fn a_header_is_not_taken_at_its_word() {
    let refused = |shape, data: &[u8], cause| {
        assert_refused(file("'<f8'", false, shape, data), Role::Points, cause)
    };
    refused("(1000000000, 3)", &[0; 8], "24000000000 bytes, and 8 follow");
    refused("(4294967296, 4294967296)", &[], "no array has the shape");
    refused("(-1,)", &[], "no array has the shape");
    refused("(1,)", &[0; 16], "more than one array");
    refused("(0, 3)", &[], "holds no numbers");
    assert_refused(b"\x93NUMPY\x02\0\xff\xff\xff\xff", Role::Points, "claims 4294967295 bytes");
    assert_refused(b"\x93NUMPY\x01\0\x76\0{'de", Role::Points, "ends within its header");
}

#[test]
fn what_is_no_real_number_is_named() {
    let refused =
        |kind: &str, cause| assert_refused(file(kind, false, "(1,)", &[0; 8]), Role::Points, cause);
    refused("'<c8'", "complex");
    refused("'|O'", "Python objects");
    refused("'<U2'", "strings");
    refused("[('x', '<f8')]", "records");
    refused(&"[".repeat(5000), "records");
    assert_refused(
        file("'|i1'", true, "(2, 2)", &[1, 255, 1, 1]),
        Role::Kernel,
        "element [1, 0] is -1",
    );
}

proptest! {
    #![proptest_config(seeded(3000))]

    #[test]
    fn a_damaged_file_gives_an_array_or_a_message(
        edits in prop::collection::vec((0..110_usize, prop_oneof![any::<u8>(), prop::sample::select(&b"0129,()'<>fiu"[..])]), 1..4),
        length in prop_oneof![Just(usize::MAX), 0..110_usize],
        fortran: bool,
        role in any_role(),
    ) {
        let mut bytes = file("'<f4'", fortran, "(2, 3, 2)", &[60; 48]);
        for (position, byte) in edits {
            bytes[position] = byte;
        }
        bytes.truncate(length);
        assert_sound(&bytes, role);
        if let (Ok(Some(share)), Ok(whole)) = (share_of(&bytes, role), parse(&bytes, role)) {
            prop_assert!(whole.values.ends_with(&share.values));
        }
    }
}
