//! Federations whose registry root covers a user that no honest founder would admit.

use std::sync::Arc;

use curve25519_dalek::constants::EIGHT_TORSION;
use curve25519_dalek::{EdwardsPoint, Scalar};
use lisa_protocol::internal::Signature;
use lisa_protocol::{Digest, Federation, Fixed, Protocol, User};

use crate::federations::{accept_text, refuse, set, unlisted};
use crate::folder::Folder;
use crate::honest::{Honest, Script};
use crate::secrets::challenge;
use crate::tree::{excerpt, root};
use crate::valid::RECOVERED;
use crate::wire::Receipt;

/// The index of that user, whose signature is therefore the first of any list.
const ODD_ONE: u32 = 0;

pub fn add(folder: &mut Folder) {
    // 256 bytes, in 128 characters and as many UTF-16 units.
    for (kind, name) in [("empty-name", String::new()), ("long-name", "\u{e9}".repeat(128))] {
        let forger = Forger::new(folder.protocol, kind, |user| user.name = name);
        refuse(folder, &format!("user-with-{kind}"), forger.listed());
        forger.add(folder, [(17, "registry-proof"), (23, "registry-proof")], None);
    }
    let forger = Forger::new(folder.protocol, "small-order-key", |user| {
        user.signing_key = small_order_key()
    });
    let about = "A reader does not check that a listed user's key is sound";
    accept_text(folder, "small-order-key-listed", about, &forger.listed());
    forger.add(folder, [(18, "attestation"), (24, "certificate")], Some(sign_without_a_secret));
}

struct Forger {
    /// A round with a certificate. Its world has the new federation, and its receipt the old.
    base: Honest,
    users: Vec<User>,
}

impl Forger {
    fn new(protocol: Protocol, kind: &'static str, change: impl FnOnce(&mut User)) -> Self {
        // The odd one always has the first seat, which must attest.
        let mut base = Script { offline: &[1], ..RECOVERED }.run(protocol);
        let mut users = base.world.registry.users().to_vec();
        change(&mut users[ODD_ONE as usize]);
        let root = format!("\"{}\"", root(&users));
        let text = set(&unlisted(&base.world), &[("registry_root", &root)]);
        base.world.federation = Arc::new(Federation::from_toml(&text).unwrap());
        base.kind.name = kind;
        Self { base, users }
    }

    /// The federation's file, with its users.
    fn listed(&self) -> String {
        let entry = |User { name, signing_key, exchange_key }: &User| {
            format!(
                "\n[[user]]\nname = \"{name}\"\nsigning_key = \"{signing_key}\"\n\
                 exchange_key = \"{exchange_key}\"\n"
            )
        };
        unlisted(&self.base.world) + &self.users.iter().map(entry).collect::<String>()
    }

    /// Adds a receipt in which the user only attests, and one in which it only endorses.
    fn add(
        &self,
        folder: &mut Folder,
        at: [(u32, &str); 2],
        sign: Option<fn(&Digest) -> Signature>,
    ) {
        let base = &self.base;
        for ((role, attests), at) in [("Member", true), ("Endorser", false)].into_iter().zip(at) {
            let in_round = |round| {
                let mut receipt = Receipt::from_bytes(&base.receipt);
                receipt.federation = base.world.federation.fingerprint();
                receipt.beacon = base.world.beacon_key.sign(round);
                receipt
            };
            let has_that_role = |receipt: &Receipt| {
                base.attesters(receipt).contains(&ODD_ONE) == attests
                    && base.endorsers(receipt).contains(&ODD_ONE) != attests
            };
            let mut receipt = (1..1000).map(in_round).find(has_that_role).unwrap();
            base.sign(&mut receipt);
            receipt.proof().members = excerpt(&self.users, &base.attesters(&receipt));
            receipt.certificate().excerpt = excerpt(&self.users, &base.endorsers(&receipt));
            match (sign, attests) {
                (Some(sign), true) => {
                    receipt.proof().attestations[0] = sign(&receipt.attestation_digest())
                }
                (Some(sign), false) => {
                    receipt.certificate().signatures[0] = sign(&receipt.endorsement_digest())
                }
                (None, _) => {}
            }
            base.refuse(
                folder,
                at,
                &format!("{role} with {}", base.kind.name),
                &receipt.to_bytes(),
            );
        }
    }
}

/// Of order 8, so that refusing the identity is not enough.
fn small_order_key() -> Fixed<32> {
    Fixed(EIGHT_TORSION[1].compress().0)
}

/// Tries nonces until the challenge cancels that key, and the plain equation holds.
fn sign_without_a_secret(digest: &Digest) -> Signature {
    let with_nonce = |nonce: u32| {
        let nonce = Scalar::from(nonce);
        let point = EdwardsPoint::mul_base(&nonce).compress().0;
        let cancels = challenge(point, small_order_key(), digest).as_bytes()[0].is_multiple_of(8);
        cancels.then(|| Fixed([point, nonce.to_bytes()].concat().try_into().unwrap()))
    };
    (1..).find_map(with_nonce).unwrap()
}
