//! A receipt as `spec/formats.md` lays it out, in types that can hold what the library's refuse.

use curve25519_dalek::Scalar;
use lisa_protocol::internal::{
    self, Commitment, Excerpt, Label, Signature, Transcript, decode, encode,
};
use lisa_protocol::{Beacon, Digest, Fixed, Protocol};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize, Serializer};

/// The kind of tensor that has no scaling.
pub const INTEGER: u32 = 2;

pub struct Receipt {
    pub protocol: Protocol,
    /// A label that its makers took from the other version.
    pub foreign: Option<Label>,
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

/// The fields of both versions.
pub struct Task {
    /// The three bytes that a task of version 1 lacks.
    pub prefix: Option<[u8; 3]>,
    pub tensors: Vec<Tensor>,
    pub rows: Option<Rows>,
    pub average: u8,
    pub bits: u8,
    pub range: f64,
    pub max_weight: u64,
    pub context: Digest,
    /// Version 1 encodes this in place of the two lists.
    pub scale: f64,
    pub scalings: Vec<Scaling>,
    pub extensions: Vec<Extension>,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Scaling {
    pub range: f64,
    pub scale: f64,
}

/// A tag and a body.
pub type Extension = (Vec<u8>, Vec<u8>);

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

pub struct Proof {
    pub tickets_hash: Digest,
    pub commitment: Commitment,
    /// The commitment is encoded as a `OneBlock`.
    pub uncounted: bool,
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
        let protocol = Protocol::ALL[usize::from(bytes[8]) - 1];
        let parts = internal::Receipt::from_bytes(protocol, bytes).unwrap();
        let announcement = &parts.setup.announcement;
        let receipt = Self {
            protocol,
            foreign: None,
            federation: parts.federation,
            beacon: recode(&announcement.beacon),
            task: Task::of(protocol, &announcement.task),
            roster: recode(&announcement.roster),
            round_keys: recode(&parts.setup.round_keys),
            users: recode(&parts.users),
            dropped: recode(&parts.dropped),
            proof: parts.proof.map(|proof| Proof {
                tickets_hash: proof.tickets_hash,
                commitment: proof.commitment,
                uncounted: protocol == Protocol::V1,
                blinding: proof.blinding,
                attestations: proof.attestations,
                members: proof.members,
                certificate: recode(&proof.certificate),
            }),
            sum: parts.sum,
        };
        assert!(receipt.to_bytes() == bytes, "the library's layout is not the spec's");
        receipt
    }

    pub fn to_bytes(&self) -> Vec<u8> {
        let header = (b"LiSArcpt", self.protocol.number(), self.federation);
        let setup = (&self.beacon, &self.task, &self.roster, &self.round_keys);
        encode(&(header, setup, &self.users, &self.dropped, &self.proof, &self.sum))
    }

    /// The version whose text this label has.
    pub fn version_of(&self, label: Label) -> Protocol {
        let foreign = self.foreign.is_some_and(|foreign| foreign as u8 == label as u8);
        Protocol::ALL.into_iter().find(|&version| (version != self.protocol) == foreign).unwrap()
    }

    pub fn transcript(&self, label: Label) -> Transcript {
        Transcript::new(self.version_of(label), label)
    }

    pub fn blinding(&self) -> Scalar {
        Scalar::from_bytes_mod_order(self.proof.as_ref().unwrap().blinding.0)
    }

    pub fn proof(&mut self) -> &mut Proof {
        self.proof.as_mut().unwrap()
    }

    pub fn certificate(&mut self) -> &mut Certificate {
        self.proof().certificate.as_mut().unwrap()
    }

    pub fn round_digest(&self) -> Digest {
        let announcement = (&self.beacon, &self.task, &self.roster);
        self.transcript(Label::Round).bytes(self.federation).value(&announcement).digest()
    }

    pub fn setup_digest(&self) -> Digest {
        self.transcript(Label::Setup).bytes(self.round_digest()).value(&self.round_keys).digest()
    }

    pub fn attestation_digest(&self) -> Digest {
        let Proof { tickets_hash, commitment, .. } = self.proof.as_ref().unwrap();
        let start = self.transcript(Label::Attestation).bytes(self.setup_digest());
        let statement = start.value(&self.users).bytes(tickets_hash);
        statement.bytes(joined(&commitment.blocks)).bytes(commitment.randomness).digest()
    }

    pub fn endorsement_digest(&self) -> Digest {
        self.transcript(Label::Endorsement).bytes(self.setup_digest()).value(&self.dropped).digest()
    }
}

impl Serialize for Proof {
    fn serialize<S: Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
        let Commitment { blocks, randomness } = &self.commitment;
        let rest =
            (randomness, self.blinding, &self.attestations, &self.members, &self.certificate);
        if self.uncounted {
            (self.tickets_hash, blocks[0], rest).serialize(to)
        } else {
            (self.tickets_hash, blocks, rest).serialize(to)
        }
    }
}

impl Serialize for Task {
    fn serialize<S: Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
        let options = (self.average, self.bits, self.range, self.max_weight, self.context);
        let shared = (&self.tensors, &self.rows, options);
        match self.prefix {
            None => (shared, self.scale).serialize(to),
            Some(prefix) => (prefix, shared, &self.scalings, &self.extensions).serialize(to),
        }
    }
}

impl Task {
    fn of(protocol: Protocol, task: &lisa_protocol::Task) -> Self {
        type Shared = (Vec<Tensor>, Option<Rows>, (u8, u8, f64, u64, Digest));
        let (prefix, shared, scale, scalings, extensions) = if protocol == Protocol::V1 {
            let (shared, scale): (Shared, f64) = recode(task);
            let floats = shared.0.iter().filter(|tensor| tensor.kind != INTEGER);
            let scalings = vec![Scaling { range: task.options().range, scale }; floats.count()];
            (None, shared, scale, scalings, Vec::new())
        } else {
            let (prefix, shared, scalings, extensions): (_, _, Vec<Scaling>, _) = recode(task);
            (Some(prefix), shared, 1.0 / task.step(), scalings, extensions)
        };
        let (tensors, rows, (average, bits, range, max_weight, context)) = shared;
        Self {
            prefix,
            tensors,
            rows,
            average,
            bits,
            range,
            max_weight,
            context,
            scale,
            scalings,
            extensions,
        }
    }

    /// Sets them for the task and for every tensor.
    pub fn rescale(&mut self, range: f64, scale: f64) {
        (self.range, self.scale) = (range, scale);
        self.scalings.fill(Scaling { range, scale });
    }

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

/// Points end to end.
pub fn joined(points: &[Fixed<32>]) -> Vec<u8> {
    points.iter().flat_map(|point| point.0).collect()
}

fn recode<T: Serialize + DeserializeOwned>(value: &impl Serialize) -> T {
    decode(&encode(value)).unwrap()
}
