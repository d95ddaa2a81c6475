//! Clouds, meshes, sparse matrices and archives.

use std::io::{Cursor, Write};

use flate2::write::GzEncoder;
use proptest::prelude::*;
use zip::write::{SimpleFileOptions, ZipWriter};

use super::{Role, assert_noted, assert_refused, assert_sound, parse, seeded};

const POINTS: [f32; 9] = [0.5, -1.25, 2.0, 3.0, 4.5, 0.25, -7.0, 8.0, 9.5];
const ROWS: &str = "0.5 -1.25 2 9 9 9\n3 4.5 0.25 9 9 9\n-7 8 9.5 9 9 9\n";

fn ply(format: &str) -> String {
    let properties = ["float x", "float y", "float z", "uchar red", "uchar green", "uchar blue"]
        .map(|property| format!("property {property}\n"))
        .concat();
    format!(
        "ply\nformat {format} 1.0\ncomment é\nelement vertex 3\n{properties}element face 1\nproperty list uchar int vertex_indices\nend_header\n"
    )
}

fn pcd(format: &str) -> String {
    format!(
        "# .PCD v0.7\nVERSION 0.7\nFIELDS x y z rgb\nSIZE 4 4 4 1\nTYPE F F F U\nCOUNT 1 1 1 3\nWIDTH 3\nHEIGHT 1\nPOINTS 3\nDATA {format}\n"
    )
}

fn records(bytes: fn(f32) -> [u8; 4]) -> Vec<u8> {
    POINTS.chunks(3).flat_map(|point| point.iter().flat_map(|&x| bytes(x)).chain([9; 3])).collect()
}

fn zip(parts: &[(&str, &[u8])]) -> Vec<u8> {
    let mut archive = ZipWriter::new(Cursor::new(Vec::new()));
    for (name, bytes) in parts {
        archive.start_file(name, SimpleFileOptions::default()).unwrap();
        archive.write_all(bytes).unwrap();
    }
    archive.finish().unwrap().into_inner()
}

fn npy(kind: &str, shape: &str, data: &[u8]) -> Vec<u8> {
    let header = format!("{{'descr': '{kind}', 'fortran_order': False, 'shape': ({shape}), }}\n");
    [b"\x93NUMPY\x01\0", &(header.len() as u16).to_le_bytes()[..], header.as_bytes(), data].concat()
}

fn workbook() -> Vec<u8> {
    let words = |column: char, text: &str| {
        format!("<c r=\"{column}2\" t=\"inlineStr\"><is><t>{text}</t></is></c>")
    };
    let mut rows =
        format!("<row r=\"2\">{}{}{}</row>", words('B', "x"), words('C', "y"), words('D', "z"));
    for (row, point) in (3..).zip(POINTS.chunks(3)) {
        let cells: Vec<_> = ('B'..)
            .zip(point)
            .map(|(column, x)| format!("<c r=\"{column}{row}\"><v>{x}</v></c>"))
            .collect();
        rows += &format!("<row r=\"{row}\">{}</row>", cells.concat());
    }
    let kind = "http://schemas.openxmlformats.org/officeDocument/2006/relationships";
    let link = |kind: String, target: &str| {
        format!(
            "<Relationships><Relationship Id=\"rId1\" Type=\"{kind}\" Target=\"{target}\"/></Relationships>"
        )
    };
    zip(&[
        ("_rels/.rels", link(format!("{kind}/officeDocument"), "xl/workbook.xml").as_bytes()),
        ("xl/workbook.xml", format!("<workbook xmlns:r=\"{kind}\"><sheets><sheet name=\"Points\" sheetId=\"1\" r:id=\"rId1\"/></sheets></workbook>").as_bytes()),
        ("xl/_rels/workbook.xml.rels", link(format!("{kind}/worksheet"), "worksheets/sheet1.xml").as_bytes()),
        ("xl/worksheets/sheet1.xml", format!("<worksheet><sheetData>{rows}</sheetData></worksheet>").as_bytes()),
    ])
}

fn texts() -> Vec<String> {
    let short = ROWS.replace(" 9 9 9", "");
    let each =
        |prefix: &str| short.lines().map(|line| format!("{prefix} {line}\n")).collect::<String>();
    vec![
        ply("ascii") + ROWS + "3 0 1 2\n",
        ply("ascii") + &ROWS.replace("9 9 9", "-nan(ind) 1.#QNAN0 NA") + "3 0 1 2\n",
        pcd("ascii") + ROWS,
        pcd("ascii").replace("POINTS 3", "POINTS 4") + "nan nan nan 0 0 0\n" + ROWS,
        format!("# a mesh\no one\n{}vn 0 0 1\nf 1//1 2//1 -1//1\n", each("v")),
        format!("# from C:\\scans\\\n{}", each("v \\\n")),
        format!("3\n{ROWS}"),
        format!("1\n{}", short.replacen('\n', "\n2\n", 1)),
        format!("3\nwater, step 1\n{}", each("H")),
        "%%MatrixMarket matrix array real general\n% by columns\n3 3\n0.5\n3\n-7\n-1.25\n4.5\n8\n2\n0.25\n9.5\n".into(),
    ]
}

fn binaries() -> Vec<Vec<u8>> {
    let by_field: Vec<u8> = (0..3)
        .flat_map(|axis| POINTS[axis..].iter().step_by(3).flat_map(|x| x.to_le_bytes()))
        .chain([9; 9])
        .collect();
    // One literal run of LZF holds up to 32 bytes.
    let packed: Vec<u8> =
        by_field.chunks(32).flat_map(|run| [&[run.len() as u8 - 1], run].concat()).collect();
    let sizes = [packed.len() as u32, by_field.len() as u32].map(u32::to_le_bytes).concat();
    let array = npy("<f4", "3, 3", POINTS.map(f32::to_le_bytes).as_flattened());
    vec![
        [
            ply("binary_little_endian").as_bytes(),
            &records(f32::to_le_bytes),
            &[3],
            [0, 1, 2].map(i32::to_le_bytes).as_flattened(),
        ]
        .concat(),
        [
            ply("binary_big_endian").as_bytes(),
            &records(f32::to_be_bytes),
            &[3],
            [0, 1, 2].map(i32::to_be_bytes).as_flattened(),
        ]
        .concat(),
        [pcd("binary").as_bytes(), &records(f32::to_le_bytes)].concat(),
        [pcd("binary_compressed").as_bytes(), &sizes, &packed].concat(),
        zip(&[("x.npy", &array)]),
        workbook(),
    ]
}

#[test]
fn every_format_gives_the_same_points() {
    let mut files = binaries();
    for text in texts() {
        let marked = format!("\u{feff}{}", text.replace('\n', "\r\n"));
        files.extend([
            marked.encode_utf16().flat_map(u16::to_le_bytes).collect(),
            marked.into_bytes(),
            text.replace('\n', "\r").into_bytes(),
            text.into_bytes(),
        ]);
    }
    for file in files {
        let mut packed = GzEncoder::new(Vec::new(), flate2::Compression::fast());
        packed.write_all(&file).unwrap();
        for bytes in [&file, &packed.finish().unwrap()] {
            let found = parse(bytes, Role::Points).map(|array| (array.shape, array.values));
            assert_eq!(
                found,
                Ok((vec![3, 3], POINTS.map(f64::from).into())),
                "{}",
                String::from_utf8_lossy(&file)
            );
        }
    }
    assert_eq!(parse(&texts()[4], Role::Points).unwrap().faces, [[0, 1, 2]]);
}

#[test]
fn a_sparse_matrix_is_the_same_in_every_format() {
    let market = |kind: &str, rest: &str| {
        format!("%%MatrixMarket matrix coordinate {kind}\n{rest}").into_bytes()
    };
    let list = |values: &[u8]| npy("|u1", &format!("{},", values.len()), values);
    let scipy = zip(&[
        ("format.npy", &npy("|S3", "", b"csr")),
        ("shape.npy", &list(&[2, 2])),
        ("indptr.npy", &list(&[0, 1, 3])),
        ("indices.npy", &list(&[1, 0, 1])),
        ("data.npy", &list(&[5, 5, 2])),
    ]);
    for file in [
        market("real general", "2 2 3\n1 2 5.0\n2 1 5\n2 2 2e0\n"),
        market("integer symmetric", "%\n2 2 2\n2 1 5\n\n2 2 2"),
        market("complex hermitian", "2 2 2\n2 1 3 -4\n2 2 2 0\n"),
        b"%MatrixMarket matrix coordinate real symmetric\n2 2 2\n2 1 5\n2 2 2\n".to_vec(),
        b"%% MatrixMarket matrix array real general\n2 2\n0\n5\n5\n2\n".to_vec(),
        b"bin1_id\tbin2_id\tcount\n0\t1\t5\n1\t1\t2\n".to_vec(),
        scipy,
    ] {
        assert_eq!(
            parse(&file, Role::SignedKernel).map(|array| array.values),
            Ok(vec![0.0, 5.0, 5.0, 2.0]),
            "{}",
            String::from_utf8_lossy(&file)
        );
    }
    for (kind, rest, cause) in [
        ("real general", "2 2 3\n1 2 5\n", "promises 3 entries, and 1 follow"),
        ("real general", "2 2 1\n0 1 5\n", "line 3: expected a row from 1 to 2"),
        ("real general", "2 2 1\n1 1 -5\n", "--abs"),
        ("real general", "2 2 1\n1 1 5\n2 2 5\n", "line 4: expected the end"),
        ("real symmetric", "2 2 2\n1 2 5\n2 1 5\n", "both triangles"),
        ("real general", "2000000000 2 1\n1 1 5\n", "has the shape"),
    ] {
        assert_refused(market(kind, rest), Role::Kernel, cause);
    }
}

#[test]
fn a_file_that_breaks_its_promises_is_refused() {
    assert_refused(ply("ascii") + ROWS, Role::Points, "at face 1 of 1");
    assert_refused(
        ply("ascii").replace("vertex 3", "vertex 4000000000") + ROWS,
        Role::Points,
        "at vertex 4 of",
    );
    let binary = [
        ply("binary_little_endian")
            .replace("vertex 3", "vertex 1")
            .replace("face 1", "face 0")
            .into_bytes(),
        records(f32::to_le_bytes),
    ];
    assert_refused(binary.concat(), Role::Points, "has 30 more bytes than its header promises");
    let binary =
        [pcd("binary").replace("POINTS 3", "POINTS 1").into_bytes(), records(f32::to_le_bytes)];
    assert_refused(binary.concat(), Role::Points, "has 30 more bytes than its header promises");
    assert_refused(ply("ascii") + ROWS + "3 0 -1 2\n", Role::Points, "a corner that is no vertex");
    assert_refused(ply("ascii").replace("red", "x") + ROWS, Role::Points, "twice");
    assert_refused(
        "v 0 0 0 v 1 1 1\nv 2 2 2\n",
        Role::Points,
        "line 1: \"v 0 0 0 v 1 1 1\" is no vertex",
    );
    assert_noted("v 0 0 0\nv 1 1 1\nV 2 2 2\n", Role::Points, [2, 3], "line 3");
    assert_noted("2 2 2\n1 1 5\n2 2 7\n", Role::Kernel, [3, 3], "sizes of a Matrix Market file");
    assert_refused(
        "% made by hand\n%MatrixMarket matrix array real general\n1 1\n5\n",
        Role::Kernel,
        "before its banner",
    );
    assert_refused(format!("4\n{ROWS}"), Role::Points, "counts 4 points, but 3 follow");
    assert_refused(ply("ascii") + ROWS, Role::Costs, "can only be read as points");
    let array = npy("|u1", "1,", &[1]);
    assert_refused(zip(&[("x.npy", &array), ("y.npy", &array)]), Role::Points, "as in FILE:x");
}

#[test]
fn a_face_is_the_list_of_its_vertices() {
    let textured =
        ply("ascii").replace("property list", "property list uchar float texcoord\nproperty list");
    assert_eq!(
        parse(textured + ROWS + "2 0.5 1.5 3 2 1 0\n", Role::Points).unwrap().faces,
        [[2, 1, 0]]
    );
}

proptest! {
    #![proptest_config(seeded(3000))]

    #[test]
    fn a_damaged_file_gives_an_array_or_a_message(file: prop::sample::Index, changes in prop::collection::vec(any::<(prop::sample::Index, u8)>(), 1..4), is_cut: bool) {
        let mut files = binaries();
        files.extend(texts().into_iter().map(String::into_bytes));
        let mut bytes = files.swap_remove(file.index(files.len()));
        for (place, byte) in changes.iter() { *place.get_mut(&mut bytes) = *byte; }
        bytes.truncate(if is_cut { changes[0].0.index(bytes.len()) } else { bytes.len() });
        assert_sound(&bytes, Role::Points);
    }
}
