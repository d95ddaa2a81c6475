use std::fmt;
use std::ops::{Index, IndexMut};

/// One of a problem's two measures. It indexes pairs: `weights[side]`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Side {
    /// The rows, with weights a and potential f.
    Source,
    /// The columns, with weights b and potential g.
    Target,
}

impl Side {
    pub const BOTH: [Side; 2] = [Side::Source, Side::Target];

    pub fn other(self) -> Side {
        match self {
            Side::Source => Side::Target,
            Side::Target => Side::Source,
        }
    }

    /// The (source, target) pair whose member on this side is `own`.
    pub fn pair<T>(self, own: T, other: T) -> [T; 2] {
        match self {
            Side::Source => [own, other],
            Side::Target => [other, own],
        }
    }
}

impl fmt::Display for Side {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(["source", "target"][*self])
    }
}

impl<T> Index<Side> for [T; 2] {
    type Output = T;

    fn index(&self, side: Side) -> &T {
        &self[side as usize]
    }
}

impl<T> IndexMut<Side> for [T; 2] {
    fn index_mut(&mut self, side: Side) -> &mut T {
        &mut self[side as usize]
    }
}
