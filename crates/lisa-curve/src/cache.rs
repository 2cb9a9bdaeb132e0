//! Generators, hashed a chunk at a time and kept up to a limit.

use std::borrow::Cow;
use std::sync::{Arc, OnceLock};

use rayon::prelude::*;

/// Generators that are kept: 101 MB in the widest form, of 192 bytes.
const KEPT: usize = 1 << 19;

/// The uniform bytes of the generator with a given index.
pub type Source = Arc<dyn Fn(usize) -> [u8; 64] + Send + Sync>;

type Hash<T> = Box<dyn Fn(&[[u8; 64]]) -> Vec<T> + Send + Sync>;

pub struct Cache<T> {
    source: Source,
    chunk_len: usize,
    hash: Hash<T>,
    kept: Box<[OnceLock<Vec<T>>]>,
}

impl<T: Clone + Send + Sync> Cache<T> {
    pub fn new(
        source: Source,
        chunk_len: usize,
        hash: impl Fn(&[[u8; 64]]) -> Vec<T> + Send + Sync + 'static,
    ) -> Self {
        let kept = (0..KEPT.div_ceil(chunk_len)).map(|_| OnceLock::new()).collect();
        Self { source, chunk_len, hash: Box::new(hash), kept }
    }

    /// The generators from `index * chunk_len` on.
    pub fn chunk(&self, index: usize) -> Cow<'_, [T]> {
        let hash = || {
            let indices = index * self.chunk_len..(index + 1) * self.chunk_len;
            (self.hash)(&indices.map(&*self.source).collect::<Vec<_>>())
        };
        match self.kept.get(index) {
            Some(kept) => Cow::Borrowed(kept.get_or_init(hash)),
            None => Cow::Owned(hash()),
        }
    }

    pub fn prepare(&self, count: usize) {
        let chunks = 0..count.min(KEPT).div_ceil(self.chunk_len);
        chunks.into_par_iter().for_each(|index| drop(self.chunk(index)));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn chunks_past_the_limit_are_right_and_are_not_kept() {
        let source = |index: usize| [(index % 251) as u8; 64];
        let cache = Cache::new(Arc::new(source), 64, <[_]>::to_vec);
        for (index, kept) in [(KEPT / 64 - 1, true), (KEPT / 64, false)] {
            let chunk = cache.chunk(index);
            assert!(chunk.iter().copied().eq((index * 64..).take(64).map(source)));
            assert_eq!(matches!(chunk, Cow::Borrowed(_)), kept);
        }
    }
}
