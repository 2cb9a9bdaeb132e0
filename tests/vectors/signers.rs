//! Receipts with one fault in their attestations or their certificate, by the check that finds it.

use curve25519_dalek::Scalar;
use curve25519_dalek::constants::EIGHT_TORSION;
use lisa_protocol::internal::Signature;
use lisa_protocol::{Digest, SecretKey};

use crate::folder::Folder;
use crate::forge::{add_order, multiple, refuse};
use crate::honest::Honest;
use crate::secrets::sign_with_nonce;
use crate::valid::Bases;
use crate::wire::{Bitmap, Receipt};

pub fn add(folder: &mut Folder, bases: &Bases) {
    attestations(folder, &bases.plain);
    certificate(folder, bases);
    strict_signatures(folder, &bases.recovered);
}

fn attestations(folder: &mut Folder, base: &Honest) {
    let members = base.attesters(&Receipt::from_bytes(&base.receipt));
    refuse(
        folder,
        base,
        (16, "wrong-count"),
        [
            ("Attestation missing", base.edited(|r| r.proof().attestations.truncate(4))),
            (
                "Attestation too many",
                base.edited(|r| r.proof().attestations.extend_from_within(4..)),
            ),
        ],
    );
    let outsiders: Vec<_> = (0..10).filter(|user| !members.contains(user)).collect();
    let impostor = &base.world.keys[outsiders[0] as usize];
    refuse(
        folder,
        base,
        (17, "registry-proof"),
        [
            ("Attested by users not drawn", base.edited(|r| base.attest(r, &outsiders))),
            (
                "Member's key replaced",
                base.edited(|r| {
                    r.proof().members.users[0].signing_key = impostor.user().signing_key;
                    r.proof().attestations[0] = impostor.sign(&r.attestation_digest());
                }),
            ),
            ("Member renamed", base.edited(|r| r.proof().members.users[2].name.push('!'))),
            (
                "Member's exchange key changed",
                base.edited(|r| r.proof().members.users[2].exchange_key.0[0] ^= 1),
            ),
            ("Member missing", base.edited(|r| r.proof().members.users.truncate(4))),
            (
                "Member too many",
                base.edited(|r| r.proof().members.users.push(impostor.user().clone())),
            ),
            ("Sibling changed", base.edited(|r| r.proof().members.siblings[0].0[0] ^= 1)),
            ("Sibling missing", base.edited(|r| _ = r.proof().members.siblings.pop())),
            (
                "Sibling too many",
                base.edited(|r| r.proof().members.siblings.push(Digest::default())),
            ),
        ],
    );
    refuse(
        folder,
        base,
        (18, "attestation"),
        [
            ("Last attestation damaged", base.edited(|r| r.proof().attestations[4].0[40] ^= 1)),
            ("Attestations swapped", base.edited(|r| r.proof().attestations.swap(0, 1))),
            ("Context changed", base.edited(|r| r.task.context.0[0] ^= 1)),
            ("Scale changed", base.edited(|r| r.task.rescale(r.task.range, r.task.scale / 2.0))),
            ("Round key changed", base.edited(|r| r.round_keys[0] = multiple(9))),
            ("User struck out", base.edited(|r| r.users = Bitmap::of(10, 1..10))),
            ("Tickets hash changed", base.edited(|r| r.proof().tickets_hash.0[0] ^= 1)),
            (
                "Sum and commitment changed",
                base.edited(|r| {
                    let attestations = r.proof().attestations.clone();
                    r.sum[32] ^= 1;
                    base.sign(r);
                    r.proof().attestations = attestations;
                }),
            ),
        ],
    );
}

fn certificate(folder: &mut Folder, Bases { plain, recovered: base, per_member, .. }: &Bases) {
    let backups = base.backups(&Receipt::from_bytes(&base.receipt));
    refuse(
        folder,
        base,
        (19, "certificate"),
        [
            ("Certificate missing", base.edited(|r| r.proof().certificate = None)),
            (
                "Certificate with nobody dropped",
                plain.edited(|r| plain.certify(r, &plain.endorsers(r))),
            ),
        ],
    );
    let resized = base.edited(|r| r.certificate().signers.size += 1);
    base.refuse(folder, (20, "wrong-count"), "Signer set of the wrong size", &resized);
    refuse(
        folder,
        base,
        (21, "wrong-count"),
        [
            ("Endorsement missing", base.edited(|r| r.certificate().signatures.truncate(4))),
            (
                "Endorsement too many",
                base.edited(|r| r.certificate().signatures.extend_from_within(4..)),
            ),
        ],
    );
    let few = base.edited(|r| base.certify(r, &backups[..4]));
    base.refuse(folder, (22, "certificate"), "One endorser too few", &few);
    let one_set = per_member.edited(|r| per_member.certify(r, &per_member.backup_sets(r)[1][..5]));
    per_member.refuse(folder, (22, "certificate"), "Only the dropped member's backups", &one_set);
    refuse(
        folder,
        base,
        (23, "registry-proof"),
        [
            (
                "Endorsers other than stated",
                base.edited(|r| r.certificate().signers = Bitmap::of(7, 1..6)),
            ),
            ("Endorser renamed", base.edited(|r| r.certificate().excerpt.users[4].name.push('!'))),
        ],
    );
    let endorsed = |change: fn(&mut Receipt)| {
        base.edited(|r| {
            let mut other = Receipt::from_bytes(&base.receipt);
            change(&mut other);
            r.certificate().signatures =
                base.signatures(&base.endorsers(r), &other.endorsement_digest());
        })
    };
    refuse(
        folder,
        base,
        (24, "certificate"),
        [
            ("Endorsements of another dropped set", endorsed(|r| r.dropped = Bitmap::of(5, [3]))),
            ("Endorsements of another setup", endorsed(|r| r.round_keys[0] = multiple(9))),
            (
                "Spare endorsement damaged",
                base.edited(|r| {
                    base.certify(r, &backups);
                    r.certificate().signatures[6].0[40] ^= 1;
                }),
            ),
        ],
    );
}

/// Signatures that a lenient Ed25519 library accepts.
fn strict_signatures(folder: &mut Folder, base: &Honest) {
    type Sign = fn(&SecretKey, &Digest) -> Signature;
    let lenient: [(&str, Sign); 3] = [
        ("unreduced S", |key, digest| {
            let mut signature = key.sign(digest);
            add_order(&mut signature.0[32..]);
            signature
        }),
        ("small-order R", |key, digest| {
            sign_with_nonce(key, digest, Scalar::ZERO, EIGHT_TORSION[0])
        }),
        ("torsion in R", |key, digest| sign_with_nonce(key, digest, Scalar::ONE, EIGHT_TORSION[1])),
    ];
    let key = |users: Vec<u32>| &base.world.keys[users[0] as usize];
    for (fault, sign) in lenient {
        let receipt = base.edited(|r| {
            r.proof().attestations[0] = sign(key(base.attesters(r)), &r.attestation_digest());
        });
        base.refuse(folder, (18, "attestation"), &format!("Attestation with {fault}"), &receipt);
        let receipt = base.edited(|r| {
            r.certificate().signatures[0] = sign(key(base.endorsers(r)), &r.endorsement_digest());
        });
        base.refuse(folder, (24, "certificate"), &format!("Endorsement with {fault}"), &receipt);
    }
}
