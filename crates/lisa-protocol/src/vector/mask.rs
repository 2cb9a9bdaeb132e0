//! The masks that a user and a member derive from their round keys.

use aes::Aes128Enc;
use aes::cipher::{
    Array, BlockSizeUser, InnerIvInit, KeyInit, StreamCipherBackend, StreamCipherClosure,
    StreamCipherCore, StreamCipherSeekCore, consts::U16,
};
use ctr::{CtrCore, flavors::Ctr32BE};
use curve25519_dalek::ristretto::{CompressedRistretto, RistrettoPoint};
use curve25519_dalek::scalar::Scalar;
use lisa_curve::Backend;
use rayon::prelude::*;
use zeroize::{Zeroize, ZeroizeOnDrop, Zeroizing};

use super::scalars::{self, SCALAR_BYTES, Scalars};
use crate::group::Point;
use crate::index::UserIndex;
use crate::transcript::{Label, Scope, derive};

/// Scalars masked at a time: keystream and sums then stay in the first-level cache.
const TILE: usize = 256;
/// Pairs whose keys are expanded at a time.
const PAIRS: usize = 256;
/// Key agreements that one thread does at a time.
const AGREEMENTS: usize = 32;

/// For each word of a tile, the bits that a mask keeps: all but each scalar's top four.
static KEPT: [u64; 4 * TILE] = {
    let mut kept = [u64::MAX; 4 * TILE];
    let mut top = 3;
    while top < kept.len() {
        kept[top] >>= 4;
        top += 4;
    }
    kept
};

/// One end of a pair: a user's index and its round key.
#[derive(Clone, Copy, Debug)]
pub struct Party {
    pub index: UserIndex,
    pub key: Point,
    pub point: RistrettoPoint,
}

/// Which end of its pairs a party is.
#[derive(Clone, Copy, Debug)]
pub enum Side {
    User,
    Member,
}

/// What one user and one member share.
#[derive(Default, Zeroize, ZeroizeOnDrop)]
pub struct PairKey {
    pub key: [u8; 16],
    pub nonce: [u8; 12],
    /// This pair's share of the user's commitment randomness.
    pub blinding: Scalar,
}

/// Derives the keys that `own`, with round secret `secret`, shares with each of `peers`.
pub fn pair_keys(
    setup: &Scope,
    side: Side,
    own: &Party,
    secret: &Scalar,
    peers: &[Party],
) -> Vec<PairKey> {
    let start = setup.transcript(Label::Pair);
    // Filled in place, so that no copy is left behind.
    let mut keys: Vec<_> = peers.iter().map(|_| PairKey::default()).collect();
    keys.par_chunks_mut(AGREEMENTS).zip(peers.par_chunks(AGREEMENTS)).for_each(|(keys, peers)| {
        let points = peers.iter().map(|peer| (CompressedRistretto(peer.key.0), peer.point));
        let shared = Backend::current().agree(secret, &points.collect::<Vec<_>>());
        for ((pair, peer), shared) in keys.iter_mut().zip(peers).zip(&*shared) {
            let (user, member) = match side {
                Side::User => (own, peer),
                Side::Member => (peer, own),
            };
            let info = start
                .clone()
                .number(user.index)
                .number(member.index)
                .bytes(user.key)
                .bytes(member.key);
            let output = derive::<92>(shared.as_bytes(), &info.digest().0);
            let mut wide = Zeroizing::new([0; 64]);
            pair.key.copy_from_slice(&output[..16]);
            pair.nonce.copy_from_slice(&output[16..28]);
            wide.copy_from_slice(&output[28..]);
            pair.blinding = Scalar::from_bytes_mod_order_wide(&wide);
        }
    });
    keys
}

/// The sum of the pairs' shares of commitment randomness.
pub fn blinding(keys: &[PairKey]) -> Zeroizing<Scalar> {
    Zeroizing::new(keys.iter().map(|pair| pair.blinding).sum())
}

/// Adds every pair's mask to `vector`.
pub fn add_masks(vector: &mut Scalars, keys: &[PairKey]) {
    for keys in keys.chunks(PAIRS) {
        let ciphers: Vec<_> = keys.iter().map(|pair| Aes128Enc::new((&pair.key).into())).collect();
        let tiles = vector.as_mut_slice().par_chunks_mut(TILE).enumerate();
        tiles.for_each_init(Tile::new, |tile, (index, scalars)| {
            tile.load(scalars);
            for (cipher, pair) in ciphers.iter().zip(keys) {
                tile.add_mask(cipher, &pair.nonce, index * TILE, scalars.len());
            }
            tile.store(scalars);
        });
    }
}

/// Sums of 64-bit words with their carries deferred: the wrapping sum and the
/// sum of the high halves together give the exact sum, and both vectorise.
#[derive(Zeroize, ZeroizeOnDrop)]
#[repr(align(64))]
struct Tile {
    keystream: [[u8; SCALAR_BYTES]; TILE],
    wrapping: [[u64; 4]; TILE],
    high: [[u64; 4]; TILE],
}

impl Tile {
    fn new() -> Box<Self> {
        Box::new(Self {
            keystream: [[0; SCALAR_BYTES]; TILE],
            wrapping: [[0; 4]; TILE],
            high: [[0; 4]; TILE],
        })
    }

    fn load(&mut self, scalars: &[[u8; SCALAR_BYTES]]) {
        for ((scalar, wrapping), high) in scalars.iter().zip(&mut self.wrapping).zip(&mut self.high)
        {
            *wrapping = scalars::words(scalar);
            *high = wrapping.map(|word| word >> 32);
        }
    }

    fn add_mask(&mut self, cipher: &Aes128Enc, nonce: &[u8; 12], first: usize, len: usize) {
        let mut counter = [0; 16];
        counter[..12].copy_from_slice(nonce);
        let mut stream = CtrCore::<_, Ctr32BE>::inner_iv_init(cipher, (&counter).into());
        // The limit on values keeps the block count below 2^29.
        stream.set_block_pos(2 * first as u32);
        stream.process_with_backend(AddMask { tile: self, len });
    }

    fn store(&self, scalars: &mut [[u8; SCALAR_BYTES]]) {
        for ((scalar, wrapping), high) in scalars.iter_mut().zip(&self.wrapping).zip(&self.high) {
            *scalar = scalars::reduce(std::array::from_fn(|word| {
                let low = wrapping[word].wrapping_sub(high[word] << 32);
                (u128::from(high[word]) << 32) + u128::from(low)
            }));
        }
    }
}

/// Makes a tile's keystream and adds it. The cipher calls this from code that is
/// compiled for the processor's widest vectors, so once inlined the sums use them too.
struct AddMask<'a> {
    tile: &'a mut Tile,
    len: usize,
}

impl BlockSizeUser for AddMask<'_> {
    type BlockSize = U16;
}

impl StreamCipherClosure for AddMask<'_> {
    #[inline(always)]
    fn call<B: StreamCipherBackend<BlockSize = U16>>(self, backend: &mut B) {
        let Tile { keystream, wrapping, high } = self.tile;
        let bytes = keystream[..self.len].as_flattened_mut();
        let (batches, tail) = Array::slice_as_chunks_mut(aes::Block::slice_as_chunks_mut(bytes).0);
        for batch in batches {
            backend.gen_par_ks_blocks(batch);
        }
        backend.gen_tail_blocks(tail);

        let words = bytes.as_chunks().0.iter().zip(&KEPT);
        let sums = wrapping.as_flattened_mut().iter_mut().zip(high.as_flattened_mut());
        for ((word, kept), (wrapping, high)) in words.zip(sums) {
            let word = u64::from_le_bytes(*word) & kept;
            *wrapping = wrapping.wrapping_add(word);
            *high = high.wrapping_add(word >> 32);
        }
    }
}

#[cfg(test)]
mod tests {
    use aes::cipher::{KeyIvInit, StreamCipher};
    use rand::{RngExt, SeedableRng, rngs::ChaCha20Rng};

    use super::*;

    #[test]
    fn tiled_masks_equal_plain_aes_ctr_summed_as_scalars() {
        let mut rng = ChaCha20Rng::seed_from_u64(2);
        for (pairs, len) in [(1, 1), (3, 2 * TILE + 5), (PAIRS + 3, 7)] {
            let pair =
                |_| PairKey { key: rng.random(), nonce: rng.random(), blinding: Scalar::ZERO };
            let keys: Vec<_> = (0..pairs).map(pair).collect();
            let mut expected = vec![-Scalar::ONE; len];
            let mut vector = Scalars::zero(len);
            vector.add(&vec![(-Scalar::ONE).to_bytes(); len]);
            add_masks(&mut vector, &keys);
            for pair in &keys {
                let counter = [&pair.nonce[..], &[0; 4]].concat();
                let mut stream =
                    ctr::Ctr32BE::<aes::Aes128>::new_from_slices(&pair.key, &counter).unwrap();
                for sum in &mut expected {
                    let mut mask = [0; 32];
                    stream.apply_keystream(&mut mask);
                    mask[31] &= 0x0f;
                    *sum += Scalar::from_bytes_mod_order(mask);
                }
            }
            assert!(vector.as_slice().iter().eq(expected.iter().map(Scalar::as_bytes)));
        }
    }
}
