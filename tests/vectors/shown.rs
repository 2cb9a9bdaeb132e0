//! How the traced round writes its long values and its commitments.

use curve25519_dalek::RistrettoPoint;
use lisa_protocol::internal::group::compress;
use lisa_protocol::internal::{Commitment, Ticket};
use serde_json::{Value, json};
use sha2::{Digest as _, Sha256};

use crate::played::Played;
use crate::wire::joined;

/// The entries that an abridged value keeps.
const FIRST: usize = 4;

impl Played {
    pub fn show_vector(&self, vector: &[u8]) -> Value {
        self.abridge(vector.len() / 32, vector, |count| hex::encode(&vector[..32 * count]).into())
    }

    pub fn show_numbers(&self, numbers: impl IntoIterator<Item: TryInto<i64>>) -> Value {
        let numbers: Vec<i64> = numbers.into_iter().map(|it| it.try_into().ok().unwrap()).collect();
        let bytes: Vec<_> = numbers.iter().flat_map(|number| number.to_le_bytes()).collect();
        self.abridge(numbers.len(), &bytes, |count| json!(numbers[..count]))
    }

    pub fn show_points(&self, points: &[RistrettoPoint]) -> Value {
        let points: Vec<_> = points.iter().map(compress).collect();
        self.abridge(points.len(), &joined(&points), |count| json!(points[..count]))
    }

    pub fn show_commitment(&self, commitment: &Commitment) -> Value {
        if self.is_first() { json!(commitment.one_block()) } else { json!(commitment) }
    }

    pub fn show_ticket(&self, ticket: &Ticket) -> Value {
        let proven = ticket.commitment.as_ref().unwrap();
        json!({
            "round_key": ticket.round_key,
            "commitment": {
                "commitment": self.show_commitment(&proven.commitment),
                "nonce": proven.nonce,
                "response": proven.response,
            },
            "upload_hash": ticket.upload_hash,
            "signature": ticket.signature,
        })
    }

    fn abridge(&self, count: usize, bytes: &[u8], first: impl Fn(usize) -> Value) -> Value {
        if self.is_first() {
            return first(count);
        }
        json!({ "count": count, "first": first(FIRST), "sha256": hex::encode(Sha256::digest(bytes)) })
    }
}
