//! A receipt as `spec/formats.md` lays it out, in types that can hold what the library's refuse.

use lisa_protocol::internal::{Commitment, Excerpt, Label, Signature, Stored, Transcript};
use lisa_protocol::{Beacon, Digest, Fixed};
use serde::{Deserialize, Serialize};

const FORMAT: Stored = Stored { name: "receipt", magic: b"LiSArcpt", version: 1 };

#[derive(Serialize, Deserialize)]
pub struct Receipt {
    pub federation: Digest,
    pub beacon: Beacon,
    pub task: Task,
    pub roster: Bitmap,
    pub round_keys: Vec<Fixed<32>>,
    pub users: Bitmap,
    pub dropped: Bitmap,
    pub proof: Option<Proof>,
    pub sum: Vec<u8>,
}

#[derive(Serialize, Deserialize)]
pub struct Task {
    pub tensors: Vec<Tensor>,
    pub rows: Option<Rows>,
    pub average: u8,
    pub bits: u8,
    pub range: f64,
    pub max_weight: u64,
    pub context: Digest,
    pub scale: f64,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Tensor {
    pub name: Vec<u8>,
    pub shape: Vec<u64>,
    pub kind: u32,
}

#[derive(Serialize, Deserialize)]
pub struct Rows {
    pub heading: String,
    pub labels: Vec<String>,
}

#[derive(Serialize, Deserialize)]
pub struct Proof {
    pub tickets_hash: Digest,
    pub commitment: Commitment,
    pub blinding: Fixed<32>,
    pub attestations: Vec<Signature>,
    pub members: Excerpt,
    pub certificate: Option<Certificate>,
}

#[derive(Serialize, Deserialize)]
pub struct Certificate {
    pub signers: Bitmap,
    pub signatures: Vec<Signature>,
    pub excerpt: Excerpt,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Bitmap {
    pub size: u32,
    pub bits: Vec<u8>,
}

impl Receipt {
    pub fn from_bytes(bytes: &[u8]) -> Self {
        FORMAT.decode(bytes).unwrap()
    }

    pub fn to_bytes(&self) -> Vec<u8> {
        FORMAT.encode(self)
    }

    pub fn proof(&mut self) -> &mut Proof {
        self.proof.as_mut().unwrap()
    }

    pub fn certificate(&mut self) -> &mut Certificate {
        self.proof().certificate.as_mut().unwrap()
    }

    pub fn round_digest(&self) -> Digest {
        let announcement = (&self.beacon, &self.task, &self.roster);
        Transcript::new(Label::Round).bytes(self.federation).value(&announcement).digest()
    }

    pub fn setup_digest(&self) -> Digest {
        Transcript::new(Label::Setup).bytes(self.round_digest()).value(&self.round_keys).digest()
    }

    pub fn attestation_digest(&self) -> Digest {
        let Proof { tickets_hash, commitment, .. } = self.proof.as_ref().unwrap();
        let start = Transcript::new(Label::Attestation).bytes(self.setup_digest());
        let statement = start.value(&self.users).bytes(tickets_hash);
        statement.bytes(commitment.value).bytes(commitment.randomness).digest()
    }

    pub fn endorsement_digest(&self) -> Digest {
        Transcript::new(Label::Endorsement).bytes(self.setup_digest()).value(&self.dropped).digest()
    }
}

impl Task {
    /// Bits in a lane, and lanes in a scalar.
    pub fn lane_sizes(&self, users: u32) -> (usize, usize) {
        let largest = u128::from(users) * u128::from(self.max_weight) * ((1 << self.bits) - 1);
        let width = (128 - largest.leading_zeros()) as usize;
        (width, 252 / width)
    }

    pub fn lanes(&self) -> usize {
        let values = self.tensors.iter().map(|tensor| tensor.shape.iter().product::<u64>());
        1 + values.sum::<u64>() as usize
    }

    pub fn pack(&self, users: u32, lanes: &[u128]) -> Vec<u8> {
        let (width, per_scalar) = self.lane_sizes(users);
        let mut vector = vec![0; 32 * lanes.len().div_ceil(per_scalar)];
        for (lane, value) in lanes.iter().enumerate() {
            for bit in (0..width).filter(|bit| value >> bit & 1 == 1) {
                set_bit(&mut vector, lane / per_scalar * 256 + lane % per_scalar * width + bit);
            }
        }
        vector
    }

    pub fn unpack(&self, users: u32, vector: &[u8]) -> Vec<u128> {
        let (width, per_scalar) = self.lane_sizes(users);
        let lane = |lane| {
            let start = lane / per_scalar * 256 + lane % per_scalar * width;
            let bits = (start..start + width).rev().map(|bit| vector[bit / 8] >> (bit % 8) & 1);
            bits.fold(0, |value, bit| value << 1 | u128::from(bit))
        };
        (0..self.lanes()).map(lane).collect()
    }
}

impl Bitmap {
    pub fn of(size: usize, elements: impl IntoIterator<Item = usize>) -> Self {
        let mut bits = vec![0; size.div_ceil(8)];
        elements.into_iter().for_each(|element| set_bit(&mut bits, element));
        Self { size: size as u32, bits }
    }

    pub fn contains(&self, element: usize) -> bool {
        self.bits.get(element / 8).is_some_and(|byte| byte >> (element % 8) & 1 == 1)
    }

    pub fn count(&self) -> u32 {
        self.bits.iter().map(|byte| byte.count_ones()).sum()
    }
}

pub fn set_bit(bytes: &mut [u8], bit: usize) {
    bytes[bit / 8] |= 1 << (bit % 8);
}
