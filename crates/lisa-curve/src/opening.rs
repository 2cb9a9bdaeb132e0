//! What a commitment hides.

use curve25519_dalek::Scalar;

/// The secrets of a commitment.
pub struct Opening<'a> {
    /// Little-endian integers, with bits in `planes` alone.
    pub scalars: &'a [[u8; 32]],
    /// Public, unlike the other fields: the work is in proportion to their number.
    pub planes: Planes,
    /// Multiplies every scalar, at no cost in planes.
    pub weight: &'a Scalar,
    /// Multiplies each block's blinding generator.
    pub blinding: &'a Scalar,
}

/// The positions at which the scalars of a vector may have a bit set.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Planes(pub(crate) [u64; 4]);

impl Planes {
    /// The 253 planes of canonical scalars.
    pub const ALL: Self = Self([u64::MAX, u64::MAX, u64::MAX, u64::MAX >> 3]);

    /// The planes in which `scalars` have a bit set. They are as secret as the scalars.
    pub fn of(scalars: &[[u8; 32]]) -> Self {
        let include = |planes: [u64; 4], scalar| {
            let words = words(scalar);
            std::array::from_fn(|word| planes[word] | words[word])
        };
        Self(scalars.iter().fold([0; 4], include))
    }

    pub(crate) fn count(self) -> usize {
        self.0.iter().map(|word| word.count_ones() as usize).sum()
    }

    pub(crate) fn contains(self, plane: usize) -> bool {
        self.0[plane / 64] >> (plane % 64) & 1 == 1
    }

    /// One more than the highest.
    pub(crate) fn end(self) -> usize {
        (0..256).rfind(|&plane| self.contains(plane)).map_or(0, |highest| highest + 1)
    }

    /// Takes the same time for all scalars that fit.
    pub(crate) fn hold(self, scalars: &[[u8; 32]]) -> bool {
        let words = Self::of(scalars).0.into_iter().zip(self.0);
        words.fold(0, |stray, (used, allowed)| stray | (used & !allowed)) == 0
    }
}

impl FromIterator<u8> for Planes {
    fn from_iter<I: IntoIterator<Item = u8>>(positions: I) -> Self {
        let mut words = [0; 4];
        for position in positions {
            words[usize::from(position / 64)] |= 1 << (position % 64);
        }
        Self(words)
    }
}

#[inline]
pub(crate) fn words(bytes: &[u8; 32]) -> [u64; 4] {
    std::array::from_fn(|word| u64::from_le_bytes(bytes.as_chunks().0[word]))
}
