//! Arrays in files. A format is known by a file's content. Only scans of points, which are plain tables,
//! are told by their names.

mod archive;
mod array;
mod clouds;
mod format;
mod grey;
mod labels;
mod limits;
mod market;
mod matching;
mod npy;
mod reader;
mod reading;
mod text;
mod triplets;
mod write;

pub use array::{Array, Content, describe};
pub use grey::write_tiles;
pub use labels::{are_numbering, places_by_name};
pub use limits::MAX_VALUES;
pub use matching::MatchingOutput;
pub use reader::{Reader, WeightsFile, file_of};
pub use reading::{Layout, Options, Role, Share};
pub use triplets::Triplets;
pub use write::{ArrayOutput, EntriesOutput, Labels};

#[cfg(test)]
mod tests;
