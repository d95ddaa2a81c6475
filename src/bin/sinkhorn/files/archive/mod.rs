//! Zip archives: NumPy's and SciPy's `.npz`, and Excel's `.xlsx`.

mod npz;
mod workbook;

use std::io::{self, Cursor, Read};

use zip::ZipArchive;

use super::array::Content;
use super::labels::list;
use super::limits::{MAX_BYTES, Parsed, broken, too_large};
use super::reading::Reading;

pub const MAGIC: &[u8] = b"PK\x03\x04";

type Archive<'a> = ZipArchive<Cursor<&'a [u8]>>;

pub fn read(bytes: &[u8], reading: &mut Reading) -> Parsed<Content> {
    let mut archive = ZipArchive::new(Cursor::new(bytes))
        .map_err(|error| broken("zip archive, such as .npz or .xlsx", error))?;
    let has = |archive: &Archive, name: &str| archive.index_for_name(name).is_some();
    if has(&archive, "xl/workbook.xml") {
        check_unpacked_size(&mut archive)?;
        return workbook::read(bytes, reading);
    }
    let names = names(&mut archive)?;
    if names.iter().all(|name| name.ends_with(".npy")) {
        return npz::read(
            &mut archive,
            &Vec::from_iter(names.iter().map(|name| name.trim_end_matches(".npy"))),
            reading,
        );
    }
    Err(match () {
        () if names.iter().any(|name| name.ends_with("data.pkl")) => {
            "is a PyTorch file; save the tensor with numpy.save".into()
        }
        () if has(&archive, "content.xml") || has(&archive, "xl/workbook.bin") => {
            "is a workbook in .ods or .xlsb; save it as .xlsx or as CSV".into()
        }
        () => format!(
            "is a zip archive of {}; unpack it first",
            list(names.iter().map(String::as_str))
        ),
    })
}

fn names(archive: &mut Archive) -> Parsed<Vec<String>> {
    (0..archive.len())
        .map(|index| {
            Ok(String::from_utf8_lossy(
                archive
                    .by_index_raw(index)
                    .map_err(|error| broken("zip archive", error))?
                    .name_raw(),
            )
            .into_owned())
        })
        .collect()
}

/// By unpacking it, since the sizes that an archive states need not be true.
fn check_unpacked_size(archive: &mut Archive) -> Parsed<()> {
    let mut left = MAX_BYTES;
    for index in 0..archive.len() {
        let part = archive.by_index(index).map_err(|error| broken("workbook", error))?;
        let size = io::copy(&mut part.take(left + 1), &mut io::sink())
            .map_err(|error| broken("workbook", error))?;
        left = left.checked_sub(size).ok_or_else(|| format!("unpacked, it {}", too_large()))?;
    }
    Ok(())
}

/// The place of the part that the user has named, or of the only one. `kind` is what a part is called.
fn choose(names: &[&str], kind: &str, reading: &Reading) -> Parsed<usize> {
    let all = list(names.iter().copied());
    match (&reading.member, names) {
        (Some(member), _) => names
            .iter()
            .position(|name| name == member)
            .ok_or_else(|| format!("has no {kind} {member:?}; it has {all}")),
        (None, [_]) => Ok(0),
        (None, []) => Err("holds no numbers".into()),
        (None, [first, ..]) => Err(format!(
            "has the {kind}s {all}; name one after a colon, as in FILE:{}",
            first.escape_debug()
        )),
    }
}
