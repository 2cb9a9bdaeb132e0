//! Generators, hashed a chunk at a time and kept up to a limit.

use std::borrow::Cow;
use std::sync::OnceLock;

use rayon::prelude::*;

/// Generators that are hashed, kept and multiplied together.
pub const CHUNK: usize = 192;
/// Chunks that are kept: 84 MB, at 160 bytes a generator.
const KEPT: usize = (1usize << 19).div_ceil(CHUNK);

/// The uniform bytes of the generator with a given index.
pub type Source = Box<dyn Fn(usize) -> [u8; 64] + Send + Sync>;

type Hash<T> = Box<dyn Fn(&[[u8; 64]]) -> Vec<T> + Send + Sync>;

pub struct Cache<T> {
    source: Source,
    hash: Hash<T>,
    kept: Box<[OnceLock<Vec<T>>]>,
}

impl<T: Clone + Send + Sync> Cache<T> {
    pub fn new(
        source: Source,
        hash: impl Fn(&[[u8; 64]]) -> Vec<T> + Send + Sync + 'static,
    ) -> Self {
        Self { source, hash: Box::new(hash), kept: (0..KEPT).map(|_| OnceLock::new()).collect() }
    }

    /// The generators from `index * CHUNK` on.
    pub fn chunk(&self, index: usize) -> Cow<'_, [T]> {
        let hash = || {
            let indices = index * CHUNK..(index + 1) * CHUNK;
            (self.hash)(&indices.map(&self.source).collect::<Vec<_>>())
        };
        match self.kept.get(index) {
            Some(kept) => Cow::Borrowed(kept.get_or_init(hash)),
            None => Cow::Owned(hash()),
        }
    }

    pub fn prepare(&self, count: usize) {
        let chunks = 0..count.div_ceil(CHUNK).min(KEPT);
        chunks.into_par_iter().for_each(|index| drop(self.chunk(index)));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn chunks_past_the_limit_are_right_and_are_not_kept() {
        let source = |index: usize| [(index % 251) as u8; 64];
        let cache = Cache::new(Box::new(source), <[_]>::to_vec);
        for (index, kept) in [(KEPT - 1, true), (KEPT, false)] {
            let chunk = cache.chunk(index);
            assert!(chunk.iter().copied().eq((index * CHUNK..).take(CHUNK).map(source)));
            assert_eq!(matches!(chunk, Cow::Borrowed(_)), kept);
        }
    }
}
