//! Sets of indices, in a form that cannot count anybody twice.

#![allow(missing_docs, reason = "only `internal` exposes it")]

use std::marker::PhantomData;

use serde::{Deserialize, Serialize};

use crate::codec::Malformed;

/// A subset of `0..size`. Index `i` is bit `i % 8` of byte `i / 8`. `T` says what they index.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "(u32, Vec<u8>)", bound = "")]
pub struct Bitmap<T> {
    size: u32,
    bytes: Vec<u8>,
    #[serde(skip)]
    of: PhantomData<T>,
}

impl<T> Bitmap<T> {
    /// The set of those indices below `size` for which `contains` holds.
    pub fn from_fn(size: u32, mut contains: impl FnMut(u32) -> bool) -> Self {
        let mut bytes = vec![0; size.div_ceil(8) as usize];
        for index in (0..size).filter(|&index| contains(index)) {
            bytes[index as usize / 8] |= 1 << (index % 8);
        }
        Self { size, bytes, of: PhantomData }
    }

    pub fn size(&self) -> u32 {
        self.size
    }

    pub fn contains(&self, index: u32) -> bool {
        self.bytes.get(index as usize / 8).is_some_and(|byte| byte >> (index % 8) & 1 == 1)
    }

    pub fn count(&self) -> u32 {
        self.bytes.iter().map(|byte| byte.count_ones()).sum()
    }

    /// The indices in the set, in increasing order.
    pub fn iter(&self) -> impl Iterator<Item = u32> {
        (0..self.size).filter(|&index| self.contains(index))
    }

    pub fn is_subset(&self, of: &Self) -> bool {
        self.size == of.size && self.bytes.iter().zip(&of.bytes).all(|(a, b)| a & !b == 0)
    }
}

impl<T> TryFrom<(u32, Vec<u8>)> for Bitmap<T> {
    type Error = Malformed;

    fn try_from((size, bytes): (u32, Vec<u8>)) -> Result<Self, Malformed> {
        let padded = size % 8 != 0 && bytes.last().is_some_and(|last| last >> (size % 8) != 0);
        match bytes.len() == size.div_ceil(8) as usize && !padded {
            true => Ok(Self { size, bytes, of: PhantomData }),
            false => Err(Malformed::Field),
        }
    }
}
