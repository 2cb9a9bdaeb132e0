//! Beacons as signatures: drand's quicknet scheme.

use blst::BLST_ERROR::BLST_SUCCESS;
use blst::min_sig;
use serde::{Deserialize, Serialize};
use sha2::{Digest as _, Sha256};

use crate::fixed::Fixed;

pub(super) const SCHEME: &str = "bls-unchained-g1-rfc9380";
const DST: &[u8] = b"BLS_SIG_BLS12381G1_XMD:SHA-256_SSWU_RO_NUL_";

/// One beacon: a chain's signature over a round number.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Beacon {
    /// The beacon's number, which is also its round's.
    pub round: u64,
    /// A compressed BLS12-381 point in G1.
    pub signature: Fixed<48>,
}

impl Beacon {
    pub(super) fn is_signed_by(&self, key: &Fixed<96>) -> bool {
        let key = min_sig::PublicKey::uncompress(&key.0);
        let signature = min_sig::Signature::uncompress(&self.signature.0);
        let message = message(self.round);
        key.and_then(|key| Ok(signature?.verify(true, &message, DST, &[], &key, true)))
            == Ok(BLST_SUCCESS)
    }
}

/// The secret key of a chain that is not a drand network's.
pub struct BeaconKey(min_sig::SecretKey);

impl BeaconKey {
    /// The chain's public key.
    pub fn public(&self) -> Fixed<96> {
        Fixed(self.0.sk_to_pk().compress())
    }

    /// Makes the beacon with this number.
    pub fn sign(&self, round: u64) -> Beacon {
        Beacon { round, signature: Fixed(self.0.sign(&message(round), DST, &[]).compress()) }
    }

    pub(super) fn from_seed(seed: &[u8; 32]) -> Self {
        Self(min_sig::SecretKey::key_gen(seed, &[]).expect("32 bytes are enough"))
    }
}

pub(super) fn is_public_key(key: &Fixed<96>) -> bool {
    min_sig::PublicKey::uncompress(&key.0).and_then(|key| key.validate()).is_ok()
}

fn message(round: u64) -> [u8; 32] {
    Sha256::digest(round.to_be_bytes()).into()
}
