//! Point clouds and meshes. Their points are their vertices, without colours or normals.

mod obj;
mod pcd;
mod ply;
mod vertices;

pub use ply::write as write_ply;

use super::array::Array;
use super::limits::Parsed;
use super::reading::{Reading, Role};

type Read = fn(&[u8], &mut Reading) -> Parsed<Array>;

/// The reader for a file whose text starts like this, if it is a cloud or a mesh.
pub fn reader_for(start: &str, reading: &mut Reading) -> Parsed<Option<Read>> {
    let (format, read): (_, Read) = match () {
        () if ply::is_header(start) => ("PLY", ply::read),
        () if pcd::is_header(start) => ("PCD", pcd::read),
        () if obj::is_header(start) || (reading.extension == "obj" && obj::is_possible(start)) => {
            ("OBJ", obj::read)
        }
        () => return Ok(None),
    };
    if reading.role != Role::Points {
        return Err(format!("is a cloud or a mesh in {format}, which can only be read as points"));
    }
    reading.findings.push(format.into());
    Ok(Some(read))
}
