//! Signatures on which a batch and a single check disagree. Whoever got one past
//! the server could make a member's batch fail, and with it the round.

use curve25519_dalek::constants::EIGHT_TORSION;
use curve25519_dalek::{EdwardsPoint, Scalar};
use ed25519_dalek::{SigningKey, verify_batch};
use lisa_protocol::internal::*;
use lisa_protocol::*;
use sha2::{Digest as _, Sha256, Sha512};

use crate::cheat::*;
use crate::progress::Game;

/// Signs with the nonce `nonce·B + torsion`, if a batch of one accepts the result.
fn crooked(key: &SecretKey, digest: &Digest, nonce: u64, torsion: usize) -> Option<Signature> {
    let seed: Digest = key.to_toml().rsplit('"').nth(1).unwrap().parse().unwrap();
    let mut secret = [0; 32];
    hkdf::Hkdf::<Sha256>::new(None, &seed.0).expand(b"lisa/1 signing key", &mut secret).unwrap();
    let (key, nonce) = (SigningKey::from_bytes(&secret), Scalar::from(nonce));
    let point = (EdwardsPoint::mul_base(&nonce) + EIGHT_TORSION[torsion]).compress().0;
    let hash = Sha512::digest([point, key.verifying_key().to_bytes(), digest.0].concat());
    let response = nonce + Scalar::from_bytes_mod_order_wide(&hash.into()) * key.to_scalar();
    let signature = ed25519_dalek::Signature::from_components(point, response.to_bytes());
    verify_batch(&[&digest.0], &[signature], &[key.verifying_key()]).ok()?;
    Some(Fixed(signature.to_bytes()))
}

/// Its nonce has a component of order two, which half of all batches cancel.
fn batch_only(key: &SecretKey, digest: &Digest) -> Signature {
    (1..100).find_map(|nonce| crooked(key, digest, nonce, 4)).unwrap()
}

/// Its nonce is the identity, which only a strict check refuses.
fn lax_only(key: &SecretKey, digest: &Digest) -> Signature {
    crooked(key, digest, 0, 0).unwrap()
}

const SIGNERS: [fn(&SecretKey, &Digest) -> Signature; 2] = [batch_only, lax_only];

#[test]
fn a_ticket_whose_signature_passes_only_in_a_batch_is_refused_at_admission() {
    for sign in SIGNERS {
        let mut game = Game::new("verifiable", "shared").until(Step::Submit, &[]);
        let setup = game.setup(9).digest;
        let sent = game.tamper(9, |body, _, key| {
            let Body::Ticket(ticket) = body else { panic!() };
            ticket.signature = sign(key, &ticket.digest(&setup, 9));
        });
        let defence = Violation::Signature { what: "ticket", user: 9 };
        foiled(sent.map_err(Thwarted::from), (), defence);
        game.world.step(&mut game.round, |_, user| user != 9);
        assert_eq!(game.finish(&[]), Ok(sum_of(0..9)));
    }
}

/// Users of version 2 check round keys in a batch.
#[test]
fn such_a_round_key_is_refused_at_admission() {
    for sign in SIGNERS {
        let mut game = Game::new("verifiable", "shared").until(Step::Deal, &[]);
        let user = game.roles.committee()[0];
        let Work::Deal { announcement, .. } = game.round.duty(user).work else { panic!() };
        let round = Round::open(&game.world.federation, &announcement).unwrap();
        let sent = game.tamper(user, |body, _, key| {
            let Body::Dealing(dealing) = body else { panic!() };
            let digest = dealing.proof(&round, user).digest(&round, user, &dealing.round_key);
            dealing.signature = sign(key, &digest);
        });
        assert_eq!(sent, Err(Violation::Signature { what: "round key", user }));
    }
}

#[test]
fn a_user_names_the_member_whose_round_key_is_unsigned_wherever_it_stands() {
    let mut server = verifiable();
    let setup = server.open(1);
    let mut submit = |errors: &[(usize, Scalar)]| {
        let mut work = server.submit_work(&setup);
        let Work::Submit { proofs, .. } = &mut work else { panic!() };
        for &(at, error) in errors {
            let response = &mut proofs[at].signature.0.as_chunks_mut().0[1];
            *response = (Scalar::from_bytes_mod_order(*response) + error).to_bytes();
        }
        server.submit_to(&setup, 0, work).map(drop)
    };
    for (at, member) in setup.members.iter().enumerate() {
        let defence = Violation::Signature { what: "round key", user: member.index.0 };
        foiled(submit(&[(at, Scalar::ONE)]), (), defence.clone());
        if at < 4 {
            // These would cancel in a batch without weights.
            foiled(submit(&[(at, Scalar::ONE), (4, -Scalar::ONE)]), (), defence);
        }
    }
    assert_eq!(submit(&[]), Ok(()));
}

#[test]
fn such_an_attestation_or_endorsement_is_refused_and_the_round_completes() {
    let mut game = Game::new("verifiable", "shared").until(Step::Unmask, &[]);
    let (member, backup) = (game.roles.committee()[0], game.roles.backups()[0]);
    let setup = game.setup(member);
    let Work::Unmask { tickets, .. } = game.round.duty(member).work else { panic!() };
    let sent = game.tamper(member, |body, _, key| {
        let Body::MaskSum(MaskSum { attestation: Some(given), .. }) = body else { panic!() };
        given.signature = batch_only(key, &tickets.check(&setup).unwrap().statement.digest());
    });
    assert_eq!(sent, Err(Violation::Signature { what: "attestation", user: member }));

    let mut game = game.until(Step::Endorse, &[member]);
    let digest = endorsement_digest(&setup.digest, &Bitmap::from_fn(5, |at| at == 0));
    let sent =
        game.tamper(backup, |body, _, key| *body = Body::Endorsement(batch_only(key, &digest)));
    assert_eq!(sent, Err(Violation::Signature { what: "endorsement", user: backup }));
    game.world.step(&mut game.round, |_, user| user != backup);
    assert_eq!(game.finish(&[]), Ok(sum_of(everyone())));
}

#[test]
fn the_verifier_refuses_such_an_attestation() {
    let mut server = verifiable();
    let user = server.cast(1).corrupt[0];
    let setup = server.open(1);
    let uploads = server.collect(&setup, &everyone()).unwrap();
    let mut answers = server.unmask(&setup, &uploads).unwrap();
    for sign in SIGNERS {
        answers.attestations.insert(user, sign(&server.key(user), &answers.statement.digest()));
        let outcome = server.publish(&server.receipt(&setup, &answers));
        foiled(outcome, sum_of(everyone()), Violation::Attestation { user });
    }
}

#[test]
fn a_handshake_signature_cannot_stand_for_a_protocol_message() {
    let key = &world("verifiable", "shared").keys[0];
    assert_eq!(key.sign_handshake(&[b' '; 32]), None);
    assert!(key.sign_handshake(&[b' '; 98]).is_some());
}
