//! Receipts that take one part from the other version, under a federation of each.

use lisa_protocol::Protocol;
use lisa_protocol::internal::Label;

use crate::folder::Folder;
use crate::honest::{Honest, Kind, Script};
use crate::valid::RECOVERED;
use crate::wire::Receipt;

/// `second` is the round [`RECOVERED`], in version 2.
pub fn add(folder: &mut Folder, second: &Honest) {
    let kind = Kind { name: "version-1", ..Kind::SHARED };
    let first = &Script { kind, ..RECOVERED }.run(Protocol::V1);
    let about = "The same keys and terms as `shared`, in a federation of version 1";
    first.accept(folder, "valid-version-1", about, &first.receipt);
    mix(folder, first, second);
    mix(folder, second, first);
    for version in [0, 1, 3] {
        let receipt = second.signed(|r| r.task.prefix = Some([0, 0, version]));
        second.refuse(folder, (1, "malformed"), &format!("Task numbered {version}"), &receipt);
    }
}

fn mix(folder: &mut Folder, base: &Honest, other: &Honest) {
    let (own, theirs) = (base.world.federation.protocol(), Receipt::from_bytes(&other.receipt));
    let mut refuse = |at, part: &str, receipt: &[u8]| {
        base.refuse(
            folder,
            at,
            &format!("Version {} {part} under version {own}", theirs.protocol),
            receipt,
        );
    };
    refuse((1, "unknown-version"), "receipt", &other.receipt);
    refuse((1, "unknown-version"), "byte", &base.edited(|r| r.protocol = theirs.protocol));
    refuse((1, "malformed"), "body", &other.edited(|r| r.protocol = own));
    refuse((1, "malformed"), "task", &base.signed(|r| r.task.prefix = theirs.task.prefix));
    refuse((1, "malformed"), "commitment", &base.edited(|r| r.proof().uncounted ^= true));
    let refounded = base.signed(|r| r.federation = theirs.federation);
    refuse((2, "wrong-federation"), "fingerprint", &refounded);
    for (at, part, label) in [
        ((17, "registry-proof"), "committee label", Label::Committee),
        ((18, "attestation"), "round label", Label::Round),
        ((18, "attestation"), "setup label", Label::Setup),
        ((18, "attestation"), "attestation label", Label::Attestation),
        ((23, "registry-proof"), "backups label", Label::Backups),
        ((24, "certificate"), "endorsement label", Label::Endorsement),
        ((26, "commitment"), "generators", Label::Generator),
    ] {
        refuse(at, part, &base.signed(|r| r.foreign = Some(label)));
    }
}
