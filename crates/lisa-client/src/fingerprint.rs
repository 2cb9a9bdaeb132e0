//! Recognising an input again, in a way that tells nothing about it to anyone without the key.
//!
//! A fingerprint's first half covers the tensors, and its second the weight and the context too.

use lisa_protocol::internal::encode;
use lisa_protocol::{Digest, Fixed, Input, SecretKey, Values};
use sha2::{Digest as _, Sha256};

const HALF: usize = 16;

pub(crate) fn of(key: &SecretKey, input: &Input) -> Digest {
    let mut hash = Sha256::new_with_prefix(b"lisa/1 input").chain_update(key.transport_secret());
    hash.update(encode(input.tensors.layout()));
    for (_, values) in input.tensors.iter() {
        match values {
            Values::Float32(values) => {
                values.iter().for_each(|value| hash.update(value.to_le_bytes()))
            }
            Values::Float64(values) => {
                values.iter().for_each(|value| hash.update(value.to_le_bytes()))
            }
            Values::Integer(values) => {
                values.iter().for_each(|value| hash.update(value.to_le_bytes()))
            }
        }
    }
    let mut fingerprint = Fixed(hash.clone().finalize().into());
    let whole = hash.chain_update(encode(&(input.weight, input.context))).finalize();
    fingerprint.0[HALF..].copy_from_slice(&whole[HALF..]);
    fingerprint
}

pub(crate) fn same_tensors(one: &Digest, other: &Digest) -> bool {
    one.0[..HALF] == other.0[..HALF]
}
