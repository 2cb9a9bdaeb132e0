//! Every digest, challenge and signed message, and the labels that keep them apart.

#![allow(missing_docs, reason = "only `internal` exposes it")]

use std::ops::Deref;

use serde::Serialize;
use sha2::{Digest as _, Sha256};

use crate::codec;
use crate::fixed::{Digest, Fixed};
use crate::protocol::Protocol;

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
    BlindingGenerator,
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
    Opening,
}

impl Label {
    fn text(self, protocol: Protocol) -> &'static [u8] {
        macro_rules! versioned {
            ($name:literal) => {
                match protocol {
                    Protocol::V1 => concat!("lisa/1 ", $name).as_bytes(),
                    Protocol::V2 => concat!("lisa/2 ", $name).as_bytes(),
                }
            };
        }
        match self {
            // Long-term keys, and the registry that lists them, serve every version.
            Self::PublicKey => b"lisa/1 public key",
            Self::Leaf => b"lisa/1 registry leaf",
            Self::Node => b"lisa/1 registry node",
            Self::Federation => versioned!("federation"),
            Self::Committee => versioned!("committee"),
            Self::Backups => versioned!("backups"),
            Self::Generator => versioned!("generator"),
            Self::BlindingGenerator => versioned!("blinding generator"),
            Self::Round => versioned!("round"),
            Self::Dealing => versioned!("dealing"),
            Self::Share => versioned!("share"),
            Self::RoundKey => versioned!("round key"),
            Self::Setup => versioned!("setup"),
            Self::Pair => versioned!("pair"),
            Self::Proof => versioned!("proof"),
            Self::ProofBatch => versioned!("proof batch"),
            Self::Upload => versioned!("upload"),
            Self::Ticket => versioned!("ticket"),
            Self::Tickets => versioned!("tickets"),
            Self::MaskSum => versioned!("mask sum"),
            Self::Attestation => versioned!("attestation"),
            Self::Endorsement => versioned!("endorsement"),
            Self::Answer => versioned!("answer"),
            Self::Opening => versioned!("opening"),
        }
    }
}

/// The digest of all that is fixed so far, such as a round or a setup, with the
/// protocol in which it was made. Whatever is bound to it takes that protocol's labels.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Scope {
    pub protocol: Protocol,
    pub digest: Digest,
}

impl Scope {
    /// A transcript whose first field is this digest.
    pub fn transcript(&self, label: Label) -> Transcript {
        Transcript::new(self.protocol, label).bytes(self.digest)
    }
}

impl Deref for Scope {
    type Target = Digest;

    fn deref(&self) -> &Digest {
        &self.digest
    }
}

/// A merlin transcript: a label, then fields in a fixed order.
#[derive(Clone)]
pub struct Transcript {
    protocol: Protocol,
    state: merlin::Transcript,
}

impl Transcript {
    pub fn new(protocol: Protocol, label: Label) -> Self {
        Self { protocol, state: merlin::Transcript::new(label.text(protocol)) }
    }

    pub fn bytes(mut self, field: impl AsRef<[u8]>) -> Self {
        self.state.append_message(b"field", field.as_ref());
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
        self.state.challenge_bytes(b"output", &mut bytes);
        bytes
    }

    pub fn digest(mut self) -> Digest {
        Fixed(self.output())
    }

    /// The digest, for further transcripts to start from.
    pub fn scope(self) -> Scope {
        Scope { protocol: self.protocol, digest: self.digest() }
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
