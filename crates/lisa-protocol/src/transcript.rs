//! Every digest, challenge and signed message, and the labels that keep them apart.

#![allow(missing_docs, reason = "only `internal` exposes it")]

use serde::Serialize;
use sha2::{Digest as _, Sha256};

use crate::codec;
use crate::fixed::{Digest, Fixed};

/// What a transcript is for. `spec/` lists each one's fields.
#[derive(Clone, Copy, Debug)]
pub enum Label {
    PublicKey,
    Leaf,
    Node,
    Federation,
    Committee,
    Backups,
    Generator,
    Round,
    Dealing,
    Share,
    RoundKey,
    Setup,
    Pair,
    Proof,
    ProofBatch,
    Upload,
    Ticket,
    Tickets,
    MaskSum,
    Attestation,
    Endorsement,
    Answer,
}

impl Label {
    fn text(self) -> &'static [u8] {
        match self {
            Self::PublicKey => b"lisa/1 public key",
            Self::Leaf => b"lisa/1 registry leaf",
            Self::Node => b"lisa/1 registry node",
            Self::Federation => b"lisa/1 federation",
            Self::Committee => b"lisa/1 committee",
            Self::Backups => b"lisa/1 backups",
            Self::Generator => b"lisa/1 generator",
            Self::Round => b"lisa/1 round",
            Self::Dealing => b"lisa/1 dealing",
            Self::Share => b"lisa/1 share",
            Self::RoundKey => b"lisa/1 round key",
            Self::Setup => b"lisa/1 setup",
            Self::Pair => b"lisa/1 pair",
            Self::Proof => b"lisa/1 proof",
            Self::ProofBatch => b"lisa/1 proof batch",
            Self::Upload => b"lisa/1 upload",
            Self::Ticket => b"lisa/1 ticket",
            Self::Tickets => b"lisa/1 tickets",
            Self::MaskSum => b"lisa/1 mask sum",
            Self::Attestation => b"lisa/1 attestation",
            Self::Endorsement => b"lisa/1 endorsement",
            Self::Answer => b"lisa/1 answer",
        }
    }
}

/// A merlin transcript: a label, then fields in a fixed order.
#[derive(Clone)]
pub struct Transcript(merlin::Transcript);

impl Transcript {
    pub fn new(label: Label) -> Self {
        Self(merlin::Transcript::new(label.text()))
    }

    pub fn bytes(mut self, field: impl AsRef<[u8]>) -> Self {
        self.0.append_message(b"field", field.as_ref());
        self
    }

    pub fn number(self, field: impl Into<u64>) -> Self {
        self.bytes(field.into().to_le_bytes())
    }

    /// A field of any length, by its SHA-256: several times faster than merlin's
    /// Keccak, and free of its 4 GiB limit.
    pub fn long(self, field: &[u8]) -> Self {
        self.bytes(Sha256::digest(field))
    }

    /// A structured field, as a long field of its encoding.
    pub fn value<T: Serialize + ?Sized>(self, field: &T) -> Self {
        self.long(&codec::encode(field))
    }

    /// The next `N` bytes of output.
    pub fn output<const N: usize>(&mut self) -> [u8; N] {
        let mut bytes = [0; N];
        self.0.challenge_bytes(b"output", &mut bytes);
        bytes
    }

    pub fn digest(mut self) -> Digest {
        Fixed(self.output())
    }
}

/// HKDF-SHA-256 with no salt.
pub(crate) fn derive<const N: usize>(secret: &[u8], info: &[u8]) -> zeroize::Zeroizing<[u8; N]> {
    let mut output = zeroize::Zeroizing::new([0; N]);
    hkdf::Hkdf::<Sha256>::new(None, secret)
        .expand(info, &mut *output)
        .expect("every output is far below HKDF's limit");
    output
}
