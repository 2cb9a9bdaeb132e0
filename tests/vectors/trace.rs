//! One round with every intermediate value.
//!
//! The library's parties play it. What they keep to themselves is worked out again from the
//! spec, and must lead to the messages that they sent.

use aes_gcm::{AeadInOut, Aes128Gcm, KeyInit};
use curve25519_dalek::{MontgomeryPoint, RistrettoPoint, Scalar};
use lisa_protocol::internal::group::compress;
use lisa_protocol::internal::{Body, Label, PairKey, Scalars, Scope, add_masks, encode};
use lisa_protocol::{Digest, Fixed, SecretKey, Step};
use lisa_tests::world::floats;
use rand::SeedableRng;
use rand::rngs::ChaCha20Rng;
use serde_json::{Value, json};

use crate::commit::{Scheme, weights};
use crate::folder::Folder;
use crate::honest::{Kind, extend, tensors};
use crate::played::{Played, encoded, user_secrets};
use crate::secrets::{hkdf, seed};
use crate::wire::{INTEGER, joined};

pub fn add(folder: &mut Folder) {
    let (trace, messages, receipt) = Played::new(folder.protocol);
    let scheme = Scheme::of(&trace.receipt);
    let world = &trace.world;
    folder.add("round/federation.toml", world.federation.to_toml());
    folder.add("round/registry.bin", world.registry.to_bytes());
    folder.add("round/user-0.key", world.keys[0].to_toml().as_str());
    folder.add("round/user-0.pub", world.keys[0].public().to_toml());
    folder.add_json("round/1-keys.json", &trace.keys());
    folder.add_json("round/2-setup.json", &trace.setup(&scheme));
    folder.add_json(
        "round/3-submit.json",
        &trace.users().map(|user| trace.user(user, &scheme)).collect(),
    );
    folder.add_json("round/4-unmask.json", &trace.unmasking());
    folder.add_json("round/5-result.json", &trace.script.contents(world, &receipt));
    folder.add_json("round/messages.json", &messages);
    folder.add("round/receipt.lisa", receipt);
}

/// What one user and one member share.
struct Pair {
    mask: Scalars,
    blinding: Scalar,
    shown: Value,
}

impl Played {
    fn keys(&self) -> Value {
        // `World` draws these two first, and keeps neither seed.
        let mut rng = ChaCha20Rng::seed_from_u64(Kind::SEED);
        let [server, beacon] =
            ["server", "beacon"].map(|name| SecretKey::generate_with(name, &mut rng).unwrap());
        let federation = &self.world.federation;
        assert_eq!(server.user().signing_key, *federation.server_key());
        assert_eq!(beacon.beacon_key().public(), federation.chain().public_key);

        let keys = || self.world.keys.iter().map(|key| &**key);
        let tree = crate::tree::levels(self.world.registry.users());
        let root = tree[tree.len() - 1][0];
        let terms = (
            (federation.users(), root, federation.server_key()),
            (federation.options(), federation.plan(), federation.chain()),
        );
        // Version 2 adds its empty list of extensions.
        let terms = [encode(&terms), if self.is_first() { vec![] } else { vec![0] }].concat();
        let fingerprint = self.receipt.transcript(Label::Federation).long(&terms).digest();
        assert_eq!(fingerprint, federation.fingerprint());
        let party = |key: &SecretKey| {
            json!({
                "name": key.user().name,
                "seed": seed(key),
                "signing_secret": Fixed(hkdf::<32>(seed(key), "lisa/1 signing key")),
                "exchange_secret": Fixed(hkdf::<32>(seed(key), "lisa/1 exchange key")),
                "signing_key": key.user().signing_key,
                "exchange_key": key.user().exchange_key,
            })
        };
        json!({
            "server": party(&server),
            "beacon": { "seed": seed(&beacon), "public_key": federation.chain().public_key },
            "users": keys().map(party).collect::<Value>(),
            "tree": tree,
            "terms": hex::encode(terms),
            "fingerprint": fingerprint,
        })
    }

    fn setup(&self, scheme: &Scheme) -> Value {
        let (receipt, roles) = (&self.receipt, self.world.selection(self.script.round));
        let (width, per_scalar) = receipt.task.lane_sizes(self.world.users());
        let source = self.receipt.transcript(Label::Committee).bytes(receipt.federation);
        let mut source = source.number(receipt.beacon.round).bytes(receipt.beacon.signature);
        let mut shown = json!({
            "beacon": receipt.beacon,
            "committee_output": Fixed(source.output::<128>()),
            "committee": roles.committee(),
            "backups": roles.backups(),
            "roster": self.roster().collect::<Value>(),
            "task": encoded(&receipt.task),
        });
        let lanes = json!({ "width": width, "per_scalar": per_scalar });
        let (scales, generators) = if self.is_first() {
            let generators = self.show_points(&[&scheme.blinding[..], &scheme.shared].concat());
            (json!({ "scale": receipt.task.scale }), json!({ "generators": generators }))
        } else {
            let generators = json!({
                "block_size": scheme.shared.len(),
                "generators": self.show_points(&scheme.shared),
                "blinding_generators": scheme.blinding.iter().map(compress).collect::<Vec<_>>(),
            });
            (json!({ "scalings": receipt.task.scalings }), generators)
        };
        let digests = json!({
            "announcement": encoded(&(&receipt.beacon, &receipt.task, &receipt.roster)),
            "round_digest": receipt.round_digest(),
            "dealings": self.roster().map(|member| self.dealer(member)).collect::<Value>(),
            "setup_digest": receipt.setup_digest(),
        });
        for part in [scales, lanes, generators, digests] {
            extend(&mut shown, part);
        }
        shown
    }

    fn dealer(&self, member: u32) -> Value {
        let (dealing, round) = (self.dealing(member), self.receipt.round_digest());
        let (polynomial, exchange) = self.polynomial(member);
        let points = [dealing.round_key].into_iter().chain(dealing.commitments.clone());
        assert!(polynomial.iter().map(public).eq(points));
        let roles = self.world.selection(self.script.round);
        let share = |(position, &backup): (usize, &u32)| {
            let key = self.world.registry.users()[backup as usize].exchange_key;
            let shared = Fixed(MontgomeryPoint(key.0).mul_clamped(exchange).0);
            let start = self.receipt.transcript(Label::Share).bytes(round).bytes(dealing.round_key);
            let info = start.number(member).number(backup).bytes(dealing.exchange_key).digest();
            let (share, okm) = (evaluate(&polynomial, position), hkdf::<28>(shared, info));
            let (cipher, mut body) = (Aes128Gcm::new_from_slice(&okm[..16]).unwrap(), share.0);
            let nonce = okm[16..].try_into().unwrap();
            let tag = cipher.encrypt_inout_detached(nonce, &[], body.as_mut_slice().into());
            let sealed = dealing.shares[position];
            assert_eq!([&body[..], &tag.unwrap()].concat(), sealed.0);
            json!({
                "backup": backup, "share": share, "shared": shared, "info": info,
                "okm": Fixed(okm), "sealed": sealed,
            })
        };
        let start = |label| self.receipt.transcript(label).bytes(round).number(member);
        let parts = (&dealing.commitments, dealing.exchange_key, &dealing.shares);
        let hash = start(Label::Dealing).value(&parts).digest();
        let digest = start(Label::RoundKey).bytes(dealing.round_key).bytes(hash).digest();
        assert_eq!(self.sign(member, &digest), dealing.signature);
        json!({
            "member": member,
            "polynomial": polynomial.iter().map(bytes).collect::<Vec<_>>(),
            "round_key": dealing.round_key,
            "commitments": dealing.commitments,
            "exchange_secret": Fixed(exchange),
            "exchange_key": dealing.exchange_key,
            "shares": roles.backups().iter().enumerate().map(share).collect::<Value>(),
            "dealing_hash": hash,
            "round_key_digest": digest,
            "signature": dealing.signature,
            "answer_digest": self.answer_digest(Step::Deal, member, round),
        })
    }

    fn user(&self, user: u32, scheme: &Scheme) -> Value {
        let (task, setup, ticket) =
            (&self.receipt.task, self.receipt.setup_digest(), self.ticket(user));
        let (input, weight) = ((self.script.input)(user), (self.script.weight)(user));
        let mut scalings = task.scalings.iter();
        let scales = task.tensors.iter().flat_map(|tensor| {
            let scale = if tensor.kind == INTEGER { 1.0 } else { scalings.next().unwrap().scale };
            vec![scale; tensor.shape.iter().product::<u64>() as usize]
        });
        let quantise = |(value, scale): (f64, f64)| (value.abs() * scale + 0.5).copysign(value);
        let steps: Vec<_> =
            floats(&input).into_iter().zip(scales).map(|v| quantise(v) as i64).collect();
        let lane = |steps: &i64| u128::from(weight) * (steps + (1 << (task.bits - 1))) as u128;
        let lanes: Vec<_> = [weight.into()].into_iter().chain(steps.iter().map(lane)).collect();
        let vector = task.pack(self.world.users(), &lanes);

        let pairs: Vec<_> = self.roster().map(|member| self.pair(user, member)).collect();
        let (mut upload, blinding) = self.total(&pairs);
        upload.add(vector.as_chunks().0);
        assert_eq!(upload.as_bytes(), *self.replies[&(Step::Submit, user)].vector);
        let proven = ticket.commitment.as_ref().unwrap();
        assert_eq!(scheme.commit(&vector, blinding), proven.commitment);

        let [secret, nonce] = user_secrets(user);
        let start = self.receipt.transcript(Label::Proof).bytes(setup).number(user);
        let start =
            start.bytes(joined(&proven.commitment.blocks)).bytes(proven.commitment.randomness);
        let challenge = Scalar::from_bytes_mod_order_wide(&start.bytes(proven.nonce).output());
        assert_eq!(bytes(&(nonce + challenge * blinding)), proven.response);
        json!({
            "user": user,
            "input": tensors(&input),
            "weight": weight,
            "steps": self.show_numbers(steps),
            "lanes": self.show_numbers(lanes),
            "vector": self.show_vector(&vector),
            "round_secret": bytes(&secret),
            "pairs": pairs.into_iter().map(|pair| pair.shown).collect::<Value>(),
            "upload": self.show_vector(upload.as_bytes()),
            "blinding": bytes(&blinding),
            "nonce_secret": bytes(&nonce),
            "challenge": bytes(&challenge),
            "ticket": self.show_ticket(ticket),
            "ticket_digest": ticket.digest(&Scope { protocol: self.receipt.protocol, digest: setup }, user),
            "answer_digest": self.answer_digest(Step::Submit, user, setup),
        })
    }

    fn pair(&self, user: u32, member: u32) -> Pair {
        let shared = public(&(user_secrets(user)[0] * self.polynomial(member).0[0]));
        let start = self.receipt.transcript(Label::Pair).bytes(self.receipt.setup_digest());
        let start = start.number(user).number(member).bytes(self.ticket(user).round_key);
        let info = start.bytes(self.dealing(member).round_key).digest();
        let okm = hkdf::<92>(shared, info);
        let (key, nonce) = (okm[..16].try_into().unwrap(), okm[16..28].try_into().unwrap());
        let blinding = Scalar::from_bytes_mod_order_wide(okm[28..].try_into().unwrap());
        let mut mask = Scalars::zero(self.scalars());
        add_masks(&mut mask, &[PairKey { key, nonce, blinding }]);
        let shown = json!({
            "member": member, "shared": shared, "info": info, "key": Fixed(key),
            "nonce": Fixed(nonce), "blinding": bytes(&blinding),
            "mask": self.show_vector(mask.as_bytes()),
        });
        Pair { mask, blinding, shown }
    }

    fn unmasking(&self) -> Value {
        let (receipt, proof) = (&self.receipt, self.receipt.proof.as_ref().unwrap());
        let statement = receipt.attestation_digest();
        let member = |member| {
            let pairs: Vec<_> = self.users().map(|user| self.pair(user, member)).collect();
            let (mask_sum, blinding) = self.total(&pairs);
            let sent = self.replies.get(&(Step::Unmask, member));
            assert!(sent.is_none_or(|reply| *reply.vector == mask_sum.as_bytes()));
            let start = self.receipt.transcript(Label::MaskSum).bytes(receipt.setup_digest());
            json!({
                "member": member,
                "mask_sum": self.show_vector(mask_sum.as_bytes()),
                "blinding": bytes(&blinding),
                "sent": sent.map(|_| json!({
                    "vector_hash": start.number(member).long(mask_sum.as_bytes()).digest(),
                    "attestation": self.sign(member, &statement),
                    "answer_digest": self.answer_digest(Step::Unmask, member, statement),
                })),
            })
        };
        let roles = self.world.selection(self.script.round);
        let silent = roles.committee()[self.script.silent[0]];
        let (polynomial, _) = self.polynomial(silent);
        let released = |backup| {
            let share = evaluate(&polynomial, roles.backups().binary_search(&backup).unwrap());
            let Body::Shares(sent) = self.body(Step::Release, backup) else { unreachable!() };
            assert_eq!(sent[0].as_ref().unwrap().0, share);
            json!({ "backup": backup, "share": share })
        };
        let endorsed = |backup| json!({ "backup": backup, "signature": self.sign(backup, &receipt.endorsement_digest()) });
        let ledger = |user: u32| hex::encode(self.world.disks[user as usize].to_bytes());
        let mut shown = json!({
            "tickets_hash": proof.tickets_hash,
            "commitment": self.show_commitment(&proof.commitment),
            "attestation_digest": statement,
            "members": self.roster().map(member).collect::<Value>(),
            "endorsement_digest": receipt.endorsement_digest(),
            "endorsements": self.answered(Step::Endorse).map(endorsed).collect::<Value>(),
            "certificate": encoded(proof.certificate.as_ref().unwrap()),
            "recovery": {
                "member": silent,
                "shares": self.answered(Step::Release).map(released).collect::<Value>(),
                "secret": bytes(&polynomial[0]),
            },
            "sum": self.show_vector(&receipt.sum),
            "blinding": proof.blinding,
            "lanes": self.show_numbers(receipt.task.unpack(self.world.users(), &receipt.sum)),
            "ledgers": (0..self.world.users()).map(ledger).collect::<Value>(),
        });
        if !self.is_first() {
            shown["opening_weights"] = json!(weights(receipt, &[]));
        }
        shown
    }

    fn total(&self, pairs: &[Pair]) -> (Scalars, Scalar) {
        let mut masks = Scalars::zero(self.scalars());
        pairs.iter().for_each(|pair| masks.add(pair.mask.as_slice()));
        (masks, pairs.iter().map(|pair| pair.blinding).sum())
    }

    fn answer_digest(&self, step: Step, user: u32, scope: Digest) -> Digest {
        let answer = &self.replies[&(step, user)].answer;
        let start = self.receipt.transcript(Label::Answer).bytes(scope).number(answer.round);
        let digest = start.number(answer.turn).number(user).value(&answer.body).digest();
        assert_eq!(self.sign(user, &digest), answer.signature);
        digest
    }
}

fn evaluate(polynomial: &[Scalar], position: usize) -> Fixed<32> {
    let x = Scalar::from(position as u64 + 1);
    bytes(&polynomial.iter().rev().fold(Scalar::ZERO, |sum, term| sum * x + term))
}

fn public(secret: &Scalar) -> Fixed<32> {
    compress(&RistrettoPoint::mul_base(secret))
}

fn bytes(scalar: &Scalar) -> Fixed<32> {
    Fixed(scalar.to_bytes())
}
