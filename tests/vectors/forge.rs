//! Signing altered receipts with the real keys, so that each keeps exactly one fault.
//!
//! The library will not draw from a bad beacon or digest a bad setup, so this follows the spec.

use curve25519_dalek::{RistrettoPoint, Scalar};
use lisa_protocol::internal::{Label, Transcript};
use lisa_protocol::{BackupLayout, Digest, Fixed};

use crate::commit::Scheme;
use crate::folder::Folder;
use crate::honest::Honest;
use crate::wire::{Bitmap, Certificate, Receipt, Task};

impl Honest {
    /// This round's receipt with a change that nobody signed.
    pub fn edited(&self, change: impl FnOnce(&mut Receipt)) -> Vec<u8> {
        let mut receipt = Receipt::from_bytes(&self.receipt);
        change(&mut receipt);
        receipt.to_bytes()
    }

    /// This round's receipt with a change that every party went along with.
    pub fn signed(&self, change: impl FnOnce(&mut Receipt)) -> Vec<u8> {
        self.edited(|receipt| {
            change(receipt);
            self.sign(receipt);
        })
    }

    /// The same, for a change to the commitment, which is attested as it stands.
    pub fn attested(&self, change: impl FnOnce(&mut Receipt)) -> Vec<u8> {
        self.edited(|receipt| {
            change(receipt);
            self.attest(receipt, &self.attesters(receipt));
        })
    }

    /// The same, for a change to the sum's lanes.
    pub fn with_lanes(&self, change: impl FnOnce(&mut [u128])) -> Vec<u8> {
        self.signed(|receipt| {
            let mut lanes = receipt.task.unpack(self.kind.users, &receipt.sum);
            change(&mut lanes);
            receipt.sum = receipt.task.pack(self.kind.users, &lanes);
        })
    }

    /// The same, for a change to the task that moves its lanes. The sum is packed anew.
    pub fn repacked(&self, change: impl FnOnce(&mut Task)) -> Vec<u8> {
        self.signed(|receipt| {
            change(&mut receipt.task);
            let mut lanes = vec![0; receipt.task.lanes()];
            lanes[0] = receipt.users.count().into();
            receipt.sum = receipt.task.pack(self.kind.users, &lanes);
        })
    }

    /// Makes the whole proof anew.
    pub fn sign(&self, receipt: &mut Receipt) {
        receipt.proof().commitment = Scheme::of(receipt).commit(&receipt.sum, receipt.blinding());
        self.attest(receipt, &self.attesters(receipt));
        if receipt.dropped.count() > 0 {
            self.certify(receipt, &self.endorsers(receipt));
        }
    }

    pub fn attest(&self, receipt: &mut Receipt, members: &[u32]) {
        let digest = receipt.attestation_digest();
        receipt.proof().attestations = self.signatures(members, &digest);
        receipt.proof().members = self.world.registry.excerpt(members);
    }

    pub fn certify(&self, receipt: &mut Receipt, signers: &[u32]) {
        let backups = self.backups(receipt);
        let positions = signers.iter().map(|signer| backups.binary_search(signer).unwrap());
        receipt.proof().certificate = Some(Certificate {
            signers: Bitmap::of(backups.len(), positions),
            signatures: self.signatures(signers, &receipt.endorsement_digest()),
            excerpt: self.world.registry.excerpt(signers),
        });
    }

    pub fn signatures(&self, users: &[u32], digest: &Digest) -> Vec<Fixed<64>> {
        users.iter().map(|&user| self.world.keys[user as usize].sign(digest)).collect()
    }

    pub fn committee(&self, receipt: &Receipt) -> Vec<u32> {
        let size = self.world.federation.plan().committee;
        draw(self.source(Label::Committee, receipt), self.kind.users, size)
    }

    pub fn attesters(&self, receipt: &Receipt) -> Vec<u32> {
        let attests = |at| receipt.roster.contains(at) && !receipt.dropped.contains(at);
        let members = self.committee(receipt).into_iter().enumerate();
        members.filter(|&(at, _)| attests(at)).map(|(_, member)| member).collect()
    }

    pub fn backup_sets(&self, receipt: &Receipt) -> Vec<Vec<u32>> {
        let (federation, source) = (&self.world.federation, self.source(Label::Backups, receipt));
        let (users, size) = (federation.users(), federation.plan().backups);
        if federation.options().backup_layout == BackupLayout::Shared {
            return vec![draw(source, users, size)];
        }
        let of_member = |member| {
            let others = draw(source.clone().number(member), users - 1, size);
            others.into_iter().map(|other| other + u32::from(other >= member)).collect()
        };
        self.committee(receipt).into_iter().map(of_member).collect()
    }

    pub fn backups(&self, receipt: &Receipt) -> Vec<u32> {
        sorted_set(self.backup_sets(receipt).concat())
    }

    /// Those who signed the certificate, or else the first `threshold` backups of each set.
    pub fn endorsers(&self, receipt: &Receipt) -> Vec<u32> {
        if let Some(certificate) = &receipt.proof.as_ref().unwrap().certificate {
            let backups = self.backups(receipt).into_iter().enumerate();
            let signers = backups.filter(|&(at, _)| certificate.signers.contains(at));
            return signers.map(|(_, backup)| backup).collect();
        }
        let threshold = self.world.federation.plan().threshold as usize;
        let sets = self.backup_sets(receipt).into_iter();
        sorted_set(sets.flat_map(|set| set.into_iter().take(threshold)).collect())
    }

    fn source(&self, label: Label, receipt: &Receipt) -> Transcript {
        let start = receipt.transcript(label).bytes(self.world.federation.fingerprint());
        start.number(receipt.beacon.round).bytes(receipt.beacon.signature)
    }
}

/// Adds receipts of `base`'s federation that all fail one check for one reason.
pub fn refuse<const N: usize>(
    folder: &mut Folder,
    base: &Honest,
    at: (u32, &str),
    cases: [(&str, Vec<u8>); N],
) {
    cases.iter().for_each(|(about, receipt)| base.refuse(folder, at, about, receipt));
}

/// A valid point that no party uses.
pub fn multiple(of_base: u8) -> Fixed<32> {
    Fixed(RistrettoPoint::mul_base(&of_base.into()).compress().0)
}

/// Gives a scalar its second, non-canonical, encoding.
pub fn add_order(scalar: &mut [u8]) {
    let mut carry = 1;
    for (byte, term) in scalar.iter_mut().zip((-Scalar::ONE).to_bytes()) {
        carry += u16::from(*byte) + u16::from(term);
        (*byte, carry) = (carry as u8, carry >> 8);
    }
}

fn draw(mut source: Transcript, population: u32, size: u32) -> Vec<u32> {
    let mut words = std::iter::repeat_with(|| source.output::<128>())
        .flat_map(|block| (0..16).map(move |word| u64::from_le_bytes(block.as_chunks().0[word])));
    let mut items: Vec<_> = (0..population).collect();
    for step in 0..size as usize {
        let bound = (items.len() - step) as u64;
        let word = words.find(|&word| word < u64::MAX - u64::MAX % bound).unwrap();
        items.swap(step, step + (word % bound) as usize);
    }
    sorted_set(items[..size as usize].to_vec())
}

fn sorted_set(mut items: Vec<u32>) -> Vec<u32> {
    items.sort_unstable();
    items.dedup();
    items
}

#[test]
fn signing_an_unchanged_receipt_anew_gives_the_same_bytes() {
    use crate::honest::Script;
    use crate::valid::{PER_MEMBER, PLAIN, RECOVERED, THREE};

    for protocol in lisa_protocol::Protocol::ALL {
        for script in [PLAIN, RECOVERED, PER_MEMBER, Script { kind: THREE, ..PLAIN }] {
            let base = script.run(protocol);
            assert!(base.with_lanes(|_| ()) == base.receipt, "{}", base.kind.name);
        }
    }
}
