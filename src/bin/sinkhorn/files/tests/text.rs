use proptest::prelude::*;
use proptest::sample::select;

use super::{Role, any_role, assert_noted, assert_refused, assert_sound, parse, seeded};

#[track_caller]
fn assert_reads(text: impl AsRef<[u8]>, role: Role, columns: usize, values: &[f64]) {
    let expected = (vec![values.len() / columns, columns], values.to_vec());
    assert_eq!(
        parse(&text, role).map(|array| (array.shape, array.values)),
        Ok(expected),
        "{}",
        String::from_utf8_lossy(text.as_ref())
    );
}

fn notes(text: &str) -> String {
    let mut reading = super::Reading::new(Role::Points);
    crate::files::text::read(text.as_bytes(), &mut reading).unwrap();
    reading.notes.concat()
}

const POINTS: [f64; 6] = [0.5, -1.25, 2.0, 0.001, 30.0, 4.5];

#[test]
fn tables_as_people_save_them_give_the_same_points() {
    for text in [
        "0.5,-1.25\n2,0.001\n30,4.5",
        "0.5, -1.25,\r2, 1e-3,\r\n30,\t4.5,\n,,\n\x1a",
        "  0.5   -1.25\n\n 2\t1.0D-03 # small\n   \n+30 4.5\n",
        "x;y\n0,5;\u{2212}1,25\n2;0,001\n30;4,5\n",
        "0,5\t-1,25\n2\t0,001\n30\t4,5\n",
        "0,5 -1,25\n2 0,001\n30 4,5\n",
        "\"0,5\",\"-1,25\"\n2,\"0,001\"\n30,\"4,5\"\n",
        "sep=|\n\"0.5\"|\"-1.25\"\n\"2\"|\"0.001\"\n\"30\"|\"4.5\"\n",
        "# x y\n% more\n// and more\n```\n0.5 -1.25\n#2 2\n2 0.001\n30 4.5\n```\n",
        "Survey of 2024\n\n0.5 -1.25\n2 0.001\n30 4.5\n",
        "x,y\n-,-\n0.5,-1.25\n2,0.001\n30,4.5\n",
        "Exported,2024\nRows,3\n\nx,y\n,mm\n0.5,-1.25\n2,0.001\n30,4.5\n",
        // A table that starts in a spreadsheet's third column.
        ",,x,y\n,,0.5,-1.25\n,,2,0.001\n,,30,4.5\n",
        // pandas
        ",x,y\n7,0.5,-1.25\n3,2.0,0.001\n9,30.0,4.5\n",
        ",0,1\n0,0.5,-1.25\n1,2.0,0.001\n2,30.0,4.5\n",
        "\t0\t1\n0\t0.5\t-1.25\n1\t2.0\t0.001\n2\t30.0\t4.5\n",
        "0,1\n0.5,-1.25\n2.0,0.001\n30.0,4.5\n",
        ",Unnamed: 0,x,y\n0,0,0.5,-1.25\n1,1,2.0,0.001\n2,2,30.0,4.5\n",
        ",2020,2021\nOslo,0.5,-1.25\nNew York,2.0,0.001\nRome,30.0,4.5\n",
        "      0      1\n0   0.5 -1.250\n1   2.0  0.001\n2  30.0  4.500\n",
        // R
        "\"\",\"V1\",\"V2\"\n\"1\",0.5,-1.25\n\"2\",2,0.001\n\"3\",30,4.5\n",
        "\"\";\"V1\";\"V2\"\n\"1\";0,5;-1,25\n\"2\";2;0,001\n\"3\";30;4,5\n",
        "\"V1\" \"V2\"\n\"4\" 0.5 -1.25\n\"2\" 2 0.001\n\"9\" 30 4.5\n",
        "x\ty\n1\t0.5\t-1.25\n2\t2\t0.001\n3\t30\t4.5\n",
        "#,x,y\n1,0.5,-1.25\n2,2,0.001\n3,30,4.5\n",
        "name,x,y\n\"two\r\nlines\",0.5,-1.25\n\"a \"\"b\"\"\n\n# c\",2,0.001\nRome,30,4.5\n",
        "date,x,y\n2024-01-01,0.5,-1.25\n2024-01-02,2,0.001\n2024-01-03,30,4.5\n",
        "Zone ID,x,y\n17,0.5,-1.25\n4,2,0.001\n9,30,4.5\n",
        ",2020,2021\n17,0.5,-1.25\n4,2,0.001\n9,30,4.5\n",
        "city,2020,2021\nOslo,0.5,-1.25\nBern,2.0,0.001\nRome,30.0,4.5\n",
        "city,x,y\n\"Paris, Texas\",0.5,-1.25\nOslo,2,0.001\nRome,30,4.5\n",
        "x,y,species\n0.5,-1.25,setosa\n2,0.001,setosa\n30,4.5,virginica\n",
        "id;city;x;kind;y\n1;Oslo;0,5;a;-1,25\n2;Rome;2;b;0,001\n3;Bern;30;c;4,5\n",
    ] {
        assert_reads(text, Role::Points, 2, &POINTS);
    }
}

#[test]
fn every_encoding_gives_the_same_points() {
    let text = "Länge,Höhe\r\n0.5,-1.25\r\n2,0.001\r\n30,4.5\r\n";
    let marked = format!("\u{feff}{text}");
    assert_reads(&marked, Role::Points, 2, &POINTS);
    assert_reads(encoding_rs::WINDOWS_1252.encode(text).0, Role::Points, 2, &POINTS);
    for text in [text, &marked] {
        for bytes in [u16::to_le_bytes, u16::to_be_bytes] {
            assert_reads(
                text.encode_utf16().flat_map(bytes).collect::<Vec<_>>(),
                Role::Points,
                2,
                &POINTS,
            );
        }
    }
}

#[test]
fn data_that_looks_like_an_index_is_kept() {
    assert_reads("0,1,2\n1,0,1\n2,1,0\n", Role::Costs, 3, &[0., 1., 2., 1., 0., 1., 2., 1., 0.]);
    assert_reads("a,0,1\nb,1,0\n", Role::Costs, 2, &[0., 1., 1., 0.]);
    assert_reads("t,y\n1,0.5\n2,0.7\n", Role::Points, 2, &[1., 0.5, 2., 0.7]);
    assert_reads("My points\n1 5 6\n2 7 8\n", Role::Points, 3, &[1., 5., 6., 2., 7., 8.]);
    assert_reads("0\n0.5\n0.5\n", Role::Weights { count: 3 }, 1, &[0., 0.5, 0.5]);
    assert_reads("12,34\n5,7\n", Role::Points, 2, &[12., 34., 5., 7.]);
}

#[test]
fn the_number_of_weights_settles_what_their_file_leaves_open() {
    for text in [
        "0\n0.25\n0.5\n1.0\n",
        "0,0.25\n1,0.5\n2,1\n",
        ",0\n0,0.25\n1,0.5\n2,1.0\n",
        "Gewicht\n0,25\n0,5\n1\n",
        "Zone,share\n7,0.25\n3,0.5\n9,1\n",
    ] {
        assert_reads(text, Role::Weights { count: 3 }, 1, &[0.25, 0.5, 1.0]);
    }
    assert_reads("1,3\n", Role::Weights { count: 2 }, 2, &[1.0, 3.0]);
    let three = Role::Weights { count: 3 };
    assert_reads("Zone,trips\n1,496\n2,120\n3,7\n", three, 1, &[496.0, 120.0, 7.0]);
    assert_refused("1,496\n2,120\n3,7\n", three, "or a row number and a weight");
    assert_refused("trips\n1,496\n866\n12,120\n", three, "write 1.496 or 1496");
}

#[test]
fn labelled_matrices_give_their_numbers() {
    let matrix = [5., 1., 7., 2., 9., 4., 8., 3., 6.];
    for text in [
        ",a,b,c\na,5,1,7\nb,2,9,4\nc,8,3,6\n",
        ",11,12,27\n11,5,1,7\n12,2,9,4\n27,8,3,6\n",
        ",40,12,27\n1,5,1,7\n7,2,9,4\n3,8,3,6\n",
        "Zone,11,12,27\n27,5,1,7\n12,2,9,4\n11,8,3,6\n",
        "Zone,1,X,3\n1,5,1,7\nX,2,9,4\n3,8,3,6\n",
        "O/D,101,102,103\n1,5,1,7\n2,2,9,4\n3,8,3,6\n",
        "O/D,101,102,103\nOslo,5,1,7\nBern,2,9,4\nRome,8,3,6\n",
        "q,a,b,c\n1,5,1,7\n2,2,9,4\n3,8,3,6\n",
        "q,Z11,Z12,Z27\n11,5,1,7\n12,2,9,4\n27,8,3,6\n",
        "\"11\",\"12\",\"27\"\n\"11\",5,1,7\n\"12\",2,9,4\n\"27\",8,3,6\n",
        "chr1,0,500,5,1,7\nchr1,500,1000,2,9,4\nchr1,1000,1200,8,3,6\n",
        "from,to,n\na,a,5\na,b,1\na,c,7\nb,a,2\nc,c,6\nb,b,9\nb,c,4\nc,a,8\nc,b,3\n",
        "1,1,5.0\n1,2,1.0\n1,3,7.0\n2,1,2.0\n2,2,9.0\n2,3,4.0\n3,1,8.0\n3,2,3.0\n3,3,6.0\n",
        ",,0\n10,7,5\n10,8,1\n10,9,7\n20,7,2\n20,8,9\n20,9,4\n30,7,8\n30,8,3\n30,9,6\n",
        ",Frome,Torquay,Bath\nA,5,1,7\nB,2,9,4\nC,8,3,6\n",
        ",zone,30,10,20\n0,30,5,1,7\n1,10,2,9,4\n2,20,8,3,6\n",
        "Zone,11.0,12.0,27.0\n11,5,1,7\n12,2,9,4\n27,8,3,6\n",
    ] {
        for delimiter in [",", ";", "\t", " "]
            .into_iter()
            .filter(|&delimiter| delimiter != " " || !text.starts_with(','))
        {
            assert_reads(text.replace(',', delimiter), Role::Kernel, 3, &matrix);
        }
    }
    assert_refused(
        "0,0,5\n0,1,1\n1,0,2\n1,1,9\n",
        Role::Kernel,
        "--layout table or --layout triplets",
    );
    assert_refused("k,x,All\na,1,1\nAll,1,1\n", Role::Kernel, "seems to sum up");
    assert_reads("a,2,4\nb,3,1\nc,7,3\n", Role::Costs, 2, &[2., 4., 3., 1., 7., 3.]);
    assert_reads(
        "1,10,30,5\n1,30,50,7\n1,50,80,2\n",
        Role::Costs,
        4,
        &[1., 10., 30., 5., 1., 30., 50., 7., 1., 50., 80., 2.],
    );
    assert_refused(",a,b,Total\na,1,2,3\nb,3,4,7\n", Role::Kernel, "seems to sum up");
}

#[test]
fn triplets_with_labels_may_have_decimal_commas() {
    for delimiter in [";", "\t"] {
        let text = "from;to;cost\nA;B;1,5\nA;A;0,5\nB;A;2\nB;B;0,75\n".replace(';', delimiter);
        assert_reads(text, Role::Costs, 2, &[0.5, 1.5, 2.0, 0.75]);
    }
}

#[test]
fn a_guess_is_never_silent() {
    assert!(notes("0,1\n0.5,0.5\n").contains("line 1 is taken for data"));
    assert!(notes("0,1\n0.5,0.5\n1.5,0.5\n2.5,0.5\n").contains("column numbers"));
    assert!(notes("0,0.5\n1,0.5\n2,0.5\n").contains("counts the rows"));
    assert!(notes("a,1\nb,2\n").contains("holds names"));
    assert!(notes("x,kind\n1,a\n2,b\n").contains("column 2, \"kind\", holds words"));
    assert!(notes("x\nabout 5\n3\n").contains("line 2"));
    assert_eq!(notes(",x\n0,0.5\n1,0.5\n"), "");
}

#[test]
fn a_hash_may_be_part_of_a_name() {
    for label in ["#2 Dock", "Dock #2", "Flat #B", "\"# two\""] {
        for rows in ["A,0.5,-1.25\nL,2,0.001\nB,30,4.5\n", "L,0.5,-1.25\nA,2,0.001\nB,30,4.5\n"] {
            assert_reads(
                format!("name,x,y\n{}", rows.replace('L', label)),
                Role::Points,
                2,
                &POINTS,
            );
        }
    }
    assert_reads(
        "Item #,x,y\n#1 up,0.5,-1.25\n#2 on,2,0.001\n#3 in,30,4.5\n",
        Role::Points,
        2,
        &POINTS,
    );
    assert_reads("#1 run, 2024\n0.5,-1.25 #2nd try\n2,0.001\n30,4.5\n", Role::Points, 2, &POINTS);
}

#[test]
fn a_line_that_could_be_a_row_is_not_skipped_in_silence() {
    for (line, note) in [
        ("#C,3,4", "line 2, \"#C,3,4\", is taken for a comment"),
        ("% share,3,4", "is taken for a comment"),
        ("Gate 5 #2,3,4", "is taken for a comment"),
        ("C,tbd,tbd", "is taken for a part of the heading"),
        ("unit,-,-", "is taken for a part of the heading"),
        (",,\n,,", "line 2, \",,\" (the first of 2 such lines), has only empty cells"),
    ] {
        assert_noted(format!("name,x,y\n{line}\nA,1.5,2\nB,5.5,6\n"), Role::Points, [2, 2], note);
    }
    for role in [Role::Costs, Role::Histogram] {
        assert_noted("1,2,3\n,,\n7,8,10\n", role, [2, 3], "line 2, \",,\", has only empty cells");
    }
    assert_noted("x\n0.5\n\"\"\n1.5\n", Role::Points, [2, 1], "line 3");
    assert_noted("C,,\nA,1.5,2\nB,5.5,6\n", Role::Points, [2, 2], "line 1, \"C,,\"");
    // pandas names the index so under two rows of headings.
    assert_noted(",n,n\nto,a,b\nfrom,,\nA,1,2\nB,5,6\n", Role::Costs, [2, 2], "heading");
    assert_eq!(notes("Survey,,\n,,\nname,x,y\n# checked\nA,1.5,2\n\nB,5.5,6 # new\n"), "");
}

#[test]
fn whole_numbers_above_floats_are_a_heading_or_get_a_note() {
    let floats = "13.0,7.0,8.0\n2.5,1.0,4.0\n";
    assert_noted(format!("1,2,3\n{floats}"), Role::Costs, [2, 3], "the numbers of the columns");
    for (text, shape) in [
        (format!("2021,2019,2020\n{floats}"), [3, 3]),
        ("1,2,3\n0.5,0.7,0.1\n0.2,0.4,0.6\n".into(), [3, 3]),
        ("1,2,3\n13,7.5,8\n2,1.5,4\n".into(), [3, 3]),
        ("1,2\n13,7\n2,1\n".into(), [3, 2]),
        ("name,30,10\nA,0.5,1.5\nB,2.5,3.5\n".into(), [3, 2]),
    ] {
        assert_noted(text, Role::Costs, shape, "line 1 is taken for data");
    }
    assert_eq!(notes("1,2,3\n4,5,6\n"), "");
}

#[test]
fn a_fault_is_reported_with_its_line_and_cause() {
    for (text, cause) in [
        ("", "holds no numbers"),
        ("x,y\n", "no row of numbers; line 1"),
        ("1,2\r\n\r\n3\r\n4,5\r\n", "line 3: has 1 column, but other rows have 2"),
        ("3\n1 2\n3 4\n5 6\n", "line 1: has 1 column"),
        ("1,2\n3,nan\n", "line 2, column 2: the value is nan, but coordinates"),
        ("1,2\n3,4\nTotal,6\n", "line 3: a row named \"Total\""),
        ("x,y\n1,oops\n3,4\n", "line 2, column 2"),
        ("city,x,kind\nOslo,1,a\nRome,2,b\nTotal,3,c\n", "line 4: a row named"),
        ("1,2\nx,y\n3,4\n", "line 2, column 1"),
        ("1,2,cat\n3,4,dog\n", "line 1, column 3: \"cat\" is not a number"),
        ("x,y,z\n1,2,\n3,4,\n", "line 2, column 3: the value of \"z\" is missing"),
        // A broken first row must not pass for a header or a comment.
        ("1,oops\n3,4\n", "line 1, column 2"),
        ("oops,2\n3,4\n", "line 1, column 1"),
        (",2.5\n3,4\n", "line 1, column 1: the value is missing"),
        ("x,y\n,0\n3,4\n5,6\n", "line 2, column 1: the value is missing"),
        ("x,y\nNA,NA\n3,4\n", "line 2, column 1: the value is missing (NA)"),
        ("x,y\n#DIV/0!,2\n3,4\n", "line 2, column 1: the value is missing"),
        (
            "name,x,y\nA,,\nB,1.5,2\nC,5.5,6\n",
            "line 2, column 2: the value is missing, in the row \"A\"",
        ),
        (
            "name,x,y\nA,-,-\nB,1.5,2\nC,5.5,6\n",
            "line 2, column 2: \"-\" is not a number, in the row \"A\"",
        ),
        ("A,-,-\nB,1.5,2\nC,5.5,6\n", "line 1, column 2"),
        ("x,y\n-1.#IND00,-nan(ind)\n3,4\n", "line 2, column 1: the value is -1.#IND00"),
        ("a,1\nb,1,2\nc,3,4\n", "line 1: has 2 columns"),
        ("\"a\nb\",1,2\nc,3,x\nd,5,6\n", "line 3, column 3"),
        ("a,1\nb,2\nTotal,3\n", "line 3: a row named \"Total\""),
        ("0.5x\n3\n", "line 1, column 1"),
        ("1 2\n3,4\n5,6\n", "line 1, column 1"),
        // A guess could be off by a factor of 1,000.
        ("1.200,5;2\n3;4\n", "no thousands separators"),
        ("1.200;2,5\n3;4\n", "use one decimal mark"),
        ("1,200\t2\n3\t4\n", "write 1.200 or 1200"),
        ("x\n1,5\n2,5\n", "line 2: \"1,5\" is one number with a decimal comma, or two"),
    ] {
        assert_refused(text, Role::Points, cause);
    }
    assert_refused(
        "0.5\n-0.5\n",
        Role::Weights { count: 2 },
        "line 2, column 1: the value is -0.5",
    );
    assert_refused("0,Inf\n-inf,0\n", Role::Costs, "line 2, column 1");
}

fn table() -> impl Strategy<Value = Vec<Vec<f64>>> {
    let value = prop_oneof![prop::num::f64::NORMAL, -10.0..10.0];
    (2..5_usize).prop_flat_map(move |width| {
        prop::collection::vec(prop::collection::vec(value.clone(), width), 1..6)
    })
}

proptest! {
    #![proptest_config(seeded(4000))]

    #[test]
    fn a_table_reads_back_in_any_dialect(
        rows in table(),
        (delimiter, mark) in select(&[(",", "."), (", ", "."), (";", ","), (";", "."), ("\t", "."), ("\t", ","), ("  ", ".")][..]),
        ending in select(&["\n", "\r\n", "\r", "\n\n"][..]),
        title in select(&["", "Points", "# 1 2 3", "Samples taken on 3 May by hand"][..]),
        header: bool,
        index: bool,
    ) {
        let width = rows[0].len();
        let index = index && header;
        let mut lines = vec![title.to_owned()];
        if header {
            lines.push([&["\"\""][..usize::from(index)], &["w", "x", "y", "z"][..width]].concat().join(delimiter));
        }
        for (number, row) in rows.iter().enumerate() {
            let cells = row.iter().map(|value| format!("{value:?}").replace('.', mark));
            lines.push(index.then(|| number.to_string()).into_iter().chain(cells).collect::<Vec<_>>().join(delimiter));
        }
        assert_reads(lines.join(ending), Role::Points, width, &rows.concat());
    }

    #[test]
    fn a_spoiled_cell_never_costs_a_row_in_silence(
        rows in table(),
        spoiled: (prop::sample::Index, prop::sample::Index),
        junk in select(&["", "NA", "#N/A", "1.2.3", "12 kg", "nan", "?"][..]),
        delimiter in select(&[",", ";", "\t"][..]),
    ) {
        // Two whole rows come last, to show what a row should be.
        let whole = vec![0.5; rows[0].len()];
        let mut cells: Vec<Vec<_>> =
            rows.iter().chain([&whole; 2]).map(|row| row.iter().map(|value| format!("{value:?}")).collect()).collect();
        let row = spoiled.0.index(rows.len());
        cells[row][spoiled.1.index(whole.len())] = junk.to_owned();
        let lines: Vec<_> = cells.iter().map(|row| row.join(delimiter)).collect();
        assert_refused(lines.join("\n"), Role::Points, &format!("line {}", row + 1));
    }

    #[test]
    fn any_text_gives_an_array_or_a_message(
        pieces in prop::collection::vec(select(&[
            "0", "1", "2", "0.5", "-", "e", ",", ",", ";", "\t", " ", "|", "\n", "\n", "\r", "\"", "#", "x", "id", "inf", "é", "\u{a0}",
        ][..]), 0..16),
        role in any_role(),
    ) {
        assert_sound(pieces.concat().as_bytes(), role);
    }
}
