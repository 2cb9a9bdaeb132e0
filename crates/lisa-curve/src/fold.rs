//! Weighted sums of blocks of scalars.

use curve25519_dalek::Scalar;
use rayon::prelude::*;

use crate::opening::words;

/// Columns summed at a time: their sums then stay in the first-level cache.
const TILE: usize = 128;

/// `Σ weights[b]·x_b` over the blocks `x_b` of `block_len` scalars, as `block_len` canonical
/// scalars. Zeros fill the blocks after the last scalar. For public values: nothing is erased.
///
/// # Panics
///
/// If the scalars do not fit one block for each weight.
pub fn fold(scalars: &[[u8; 32]], block_len: usize, weights: &[u128]) -> Vec<[u8; 32]> {
    let room = block_len.saturating_mul(weights.len());
    assert!(scalars.len() <= room, "more scalars than the blocks hold");
    let mut folded = vec![[0; 32]; block_len];
    folded.par_chunks_mut(TILE).enumerate().for_each(|(tile, folded)| {
        let mut sums = [Sum::default(); TILE];
        for (block, &weight) in scalars.chunks(block_len).zip(weights) {
            for (sum, scalar) in sums.iter_mut().zip(block.iter().skip(tile * TILE)) {
                sum.add_product(scalar, weight);
            }
        }
        for (folded, sum) in folded.iter_mut().zip(sums) {
            *folded = sum.reduce();
        }
    });
    folded
}

/// `Σ limbs[i]·2^(64i)`. A product adds less than `2^66` to a limb, so none can overflow.
#[derive(Clone, Copy, Default)]
struct Sum([u128; 6]);

impl Sum {
    #[inline]
    fn add_product(&mut self, scalar: &[u8; 32], weight: u128) {
        for (offset, half) in [weight as u64, (weight >> 64) as u64].into_iter().enumerate() {
            let mut carry = 0;
            for (limb, word) in self.0[offset..].iter_mut().zip(words(scalar)) {
                let product = u128::from(word) * u128::from(half) + carry;
                *limb += u128::from(product as u64);
                carry = product >> 64;
            }
            self.0[offset + 4] += carry;
        }
    }

    fn reduce(self) -> [u8; 32] {
        let (mut wide, mut carry) = ([0; 64], 0);
        for (word, limb) in wide.as_chunks_mut().0.iter_mut().zip(self.0.into_iter().chain([0])) {
            carry += limb;
            *word = (carry as u64).to_le_bytes();
            carry >>= 64;
        }
        Scalar::from_bytes_mod_order_wide(&wide).to_bytes()
    }
}
