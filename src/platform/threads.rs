//! The parts of rayon that the library uses, for a host with one thread. rayon itself would run there
//! too, but its machinery would be a tenth of what a page downloads. The crates that switch rayon off
//! (`maybe-rayon`, `p3-maybe-rayon`) lack its sorts and its ordered searches and reductions.

use std::slice::{Chunks, ChunksMut, Iter, IterMut};

pub fn current_num_threads() -> usize {
    1
}

pub fn join<A, B>(first: impl FnOnce() -> A, second: impl FnOnce() -> B) -> (A, B) {
    (first(), second())
}

pub fn scope<T>(work: impl FnOnce(()) -> T) -> T {
    work(())
}

pub mod prelude {
    pub use super::{IntoParallelIterator, ParallelIterator, ParallelSlice};
}

pub trait IntoParallelIterator: IntoIterator + Sized {
    fn into_par_iter(self) -> Self::IntoIter {
        self.into_iter()
    }
}

impl<T: IntoIterator> IntoParallelIterator for T {}

pub trait ParallelIterator: Iterator + Sized {
    fn with_min_len(self, _: usize) -> Self {
        self
    }

    fn find_map_first<T>(mut self, find: impl FnMut(Self::Item) -> Option<T>) -> Option<T> {
        self.find_map(find)
    }

    fn reduce_with(
        self,
        merge: impl FnMut(Self::Item, Self::Item) -> Self::Item,
    ) -> Option<Self::Item> {
        self.reduce(merge)
    }
}

impl<T: Iterator> ParallelIterator for T {}

pub trait ParallelSlice<T> {
    fn par_iter(&self) -> Iter<'_, T>;
    fn par_iter_mut(&mut self) -> IterMut<'_, T>;
    fn par_chunks(&self, len: usize) -> Chunks<'_, T>;
    fn par_chunks_mut(&mut self, len: usize) -> ChunksMut<'_, T>;
    fn par_sort_unstable_by_key<K: Ord>(&mut self, key: impl Fn(&T) -> K);
}

impl<T> ParallelSlice<T> for [T] {
    fn par_iter(&self) -> Iter<'_, T> {
        self.iter()
    }

    fn par_iter_mut(&mut self) -> IterMut<'_, T> {
        self.iter_mut()
    }

    fn par_chunks(&self, len: usize) -> Chunks<'_, T> {
        self.chunks(len)
    }

    fn par_chunks_mut(&mut self, len: usize) -> ChunksMut<'_, T> {
        self.chunks_mut(len)
    }

    fn par_sort_unstable_by_key<K: Ord>(&mut self, key: impl Fn(&T) -> K) {
        super::sort_by(self, |a, b| key(a).cmp(&key(b)));
    }
}
