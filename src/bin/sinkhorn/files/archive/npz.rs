//! NumPy's archives of arrays, and the sparse matrices that SciPy saves in them.

use super::{Archive, choose};
use crate::files::array::Content;
use crate::files::limits::{Parsed, broken, read_whole};
use crate::files::npy;
use crate::files::reading::{Reading, Role};
use crate::files::triplets::{Triplets, index};

pub fn read(archive: &mut Archive, names: &[&str], reading: &mut Reading) -> Parsed<Content> {
    if reading.member.is_none()
        && ["format", "shape", "data"].iter().all(|name| names.contains(name))
    {
        return sparse(archive, reading).map(Content::Sparse);
    }
    let name = names[choose(names, "array", reading)?];
    reading.findings.push(format!("NumPy, array {name}"));
    let bytes = unpack(archive, name)?;
    npy::read_chosen(bytes.as_slice(), bytes.len() as u64, reading)
}

fn unpack(archive: &mut Archive, name: &str) -> Parsed<Vec<u8>> {
    read_whole(
        archive.by_name(&format!("{name}.npy")).map_err(|error| broken(".npz file", error))?,
        None,
    )
}

fn sparse(archive: &mut Archive, reading: &mut Reading) -> Parsed<Triplets> {
    let mut format = unpack(archive, "format")?;
    format.retain(|&byte| byte != 0);
    let has_coordinates = archive.index_for_name("coords.npy").is_some();
    let mut array = |name: &str, role| -> Parsed<Vec<f64>> {
        let bytes = unpack(archive, name)?;
        Ok(npy::read(bytes.as_slice(), bytes.len() as u64, role)
            .map_err(|cause| format!("its array {name:?} {cause}"))?
            .values)
    };
    let values = array("data", reading.role)?;
    let misfit = || "is a broken SciPy matrix: its arrays do not fit each other".to_owned();
    let mut indices = |name: &str| {
        array(name, Role::Points)?
            .into_iter()
            .map(index)
            .collect::<Option<Vec<u32>>>()
            .ok_or_else(misfit)
    };
    let [m, n] = indices("shape")?[..] else {
        return Err("is a SciPy array that has not two axes".into());
    };
    let (rows, columns) = match format.last_chunk() {
        Some(b"coo") if has_coordinates => indices("coords").map(|mut rows| (rows.split_off(rows.len() / 2), rows)).map(|(columns, rows)| (rows, columns))?,
        Some(b"coo") => (indices("row")?, indices("col")?),
        Some(kind @ (b"csr" | b"csc")) => {
            let starts = indices("indptr")?;
            let inner = indices("indices")?;
            if !starts.is_sorted() || starts[0] != 0 || starts[starts.len() - 1] as usize != inner.len() {
                return Err(misfit());
            }
            let outer = (0..).zip(starts.windows(2)).flat_map(|(line, ends)| (ends[0]..ends[1]).map(move |_| line)).collect();
            if kind == b"csr" { (outer, inner) } else { (inner, outer) }
        }
        _ => return Err("is a SciPy matrix in a format that is not supported; convert it with .tocsr() before saving".into()),
    };
    if [rows.len(), columns.len()] != [values.len(); 2]
        || rows.iter().any(|&i| i >= m)
        || columns.iter().any(|&j| j >= n)
    {
        return Err(misfit());
    }
    reading.findings.push("SciPy".into());
    Triplets::new(
        [m as usize, n as usize],
        rows.into_iter().zip(columns).zip(values).map(|((i, j), value)| (i, j, value)).collect(),
    )
}
