//! Receipts with one fault in their setup or their sum, by the check that finds it.

use lisa_protocol::Fixed;

use crate::folder::Folder;
use crate::forge::{add_order, multiple, refuse};
use crate::honest::Honest;
use crate::valid::Bases;
use crate::wire::{Bitmap, Receipt, set_bit};

pub fn add(folder: &mut Folder, bases: &Bases) {
    modes(folder, bases);
    beacon(folder, &bases.small);
    setup(folder, &bases.plain);
    sets(folder, bases);
    opening(folder, &bases.small);
    lanes(folder, &bases.plain);
}

fn modes(folder: &mut Folder, bases: &Bases) {
    let Bases { plain, malicious, semi_honest, .. } = bases;
    refuse(
        folder,
        plain,
        (2, "wrong-federation"),
        [
            ("Receipt of another federation", bases.per_member.receipt.clone()),
            ("Only the fingerprint differs", plain.edited(|r| r.federation.0[31] ^= 1)),
        ],
    );
    plain.refuse(folder, (3, "no-proof"), "Proof removed", &plain.edited(|r| r.proof = None));
    let proved = malicious.signed(|r| r.proof = Receipt::from_bytes(&plain.receipt).proof);
    malicious.refuse(folder, (3, "wrong-mode"), "Proof in malicious mode", &proved);
    let weightless = malicious.edited(|r| r.sum.fill(0));
    malicious.refuse(folder, (27, "total-weight"), "Zero sum in malicious mode", &weightless);
    malicious.refuse(folder, (30, "no-proof"), "Result in malicious mode", &malicious.receipt);
    semi_honest.refuse(
        folder,
        (30, "no-proof"),
        "Result in semi-honest mode",
        &semi_honest.receipt,
    );
}

fn beacon(folder: &mut Folder, base: &Honest) {
    let chain = &base.world.beacon_key;
    refuse(
        folder,
        base,
        (4, "unusable-beacon"),
        [
            ("Beacon before the first", base.signed(|r| r.beacon = chain.sign(0))),
            ("Beacon after the last", base.signed(|r| r.beacon = chain.sign(1001))),
        ],
    );
    let other_chain = base.world.keys[0].beacon_key();
    // The compression flag with `x`, which is on the curve for 4 and off it for 1.
    let point = |flags: u8, x: u8| {
        base.signed(|r| {
            r.beacon.signature = Fixed::default();
            (r.beacon.signature.0[0], r.beacon.signature.0[47]) = (flags, x);
        })
    };
    refuse(
        folder,
        base,
        (5, "invalid-beacon"),
        [
            ("Beacon renumbered", base.signed(|r| r.beacon.round += 1)),
            (
                "Beacon of another chain",
                base.signed(|r| r.beacon = other_chain.sign(r.beacon.round)),
            ),
            ("Beacon negated", base.signed(|r| r.beacon.signature.0[0] ^= 0x20)),
            (
                "Beacon without the compression flag",
                base.signed(|r| r.beacon.signature.0[0] ^= 0x80),
            ),
            ("Beacon at infinity", point(0xc0, 0)),
            ("Beacon off the curve", point(0x80, 1)),
            ("Beacon outside the subgroup", point(0x80, 4)),
        ],
    );
}

fn setup(folder: &mut Folder, base: &Honest) {
    let resized = base.signed(|r| r.roster.size += 1);
    base.refuse(folder, (6, "wrong-count"), "Roster of the wrong size", &resized);
    let small = base.signed(|r| {
        r.roster = Bitmap::of(5, 0..2);
        r.round_keys.truncate(2);
    });
    base.refuse(folder, (7, "loss-budget"), "Three members offline", &small);
    refuse(
        folder,
        base,
        (8, "wrong-count"),
        [
            ("Round key missing", base.signed(|r| r.round_keys.truncate(4))),
            ("Round key too many", base.signed(|r| r.round_keys.push(multiple(9)))),
        ],
    );
    refuse(
        folder,
        base,
        (9, "round-key"),
        [
            ("Round key is the identity", base.signed(|r| r.round_keys[4] = Fixed::default())),
            ("Round key is no point", base.signed(|r| r.round_keys[1].0[0] |= 1)),
            ("Round key with its top bit set", base.signed(|r| r.round_keys[1].0[31] |= 0x80)),
            ("Round key repeated", base.signed(|r| r.round_keys[3] = r.round_keys[0])),
        ],
    );
}

fn sets(folder: &mut Folder, Bases { plain, recovered, .. }: &Bases) {
    refuse(
        folder,
        recovered,
        (10, "dropped-set"),
        [
            ("Dropped set of the wrong size", recovered.signed(|r| r.dropped.size += 1)),
            ("Offline member dropped", recovered.signed(|r| r.dropped = Bitmap::of(5, [0]))),
        ],
    );
    refuse(
        folder,
        plain,
        (11, "loss-budget"),
        [
            ("Three members silent", plain.signed(|r| r.dropped = Bitmap::of(5, 0..3))),
            ("One offline and two silent", recovered.signed(|r| r.dropped = Bitmap::of(5, 2..4))),
        ],
    );
    let resized = plain.signed(|r| r.users.size += 1);
    plain.refuse(folder, (12, "wrong-count"), "User set of the wrong size", &resized);
    let few = plain.signed(|r| r.users = Bitmap::of(10, 0..7));
    plain.refuse(folder, (13, "too-few-users"), "One user too few", &few);
    refuse(
        folder,
        plain,
        (14, "wrong-count"),
        [
            ("Sum a scalar short", plain.signed(|r| r.sum.truncate(32))),
            ("Sum a zero scalar long", plain.signed(|r| r.sum.extend([0; 32]))),
            ("Sum a byte long", plain.signed(|r| r.sum.push(0))),
        ],
    );
    let unreduced = plain.edited(|r| add_order(&mut r.sum[32..]));
    plain.refuse(folder, (15, "scalar"), "Sum plus the group order", &unreduced);
}

fn opening(folder: &mut Folder, base: &Honest) {
    let unreduced = base.edited(|r| add_order(&mut r.proof().blinding.0));
    base.refuse(folder, (25, "scalar"), "Blinding plus the group order", &unreduced);
    refuse(
        folder,
        base,
        (26, "commitment"),
        [
            ("Weight changed", base.edited(|r| r.sum[0] ^= 1)),
            ("Value changed", base.edited(|r| r.sum[32] ^= 1)),
            ("Blinding changed", base.edited(|r| r.proof().blinding.0[0] ^= 1)),
            (
                "Only the second point differs",
                base.attested(|r| r.proof().commitment.randomness = multiple(9)),
            ),
            ("Commitment is no point", base.attested(|r| r.proof().commitment.blocks[0].0[0] |= 1)),
        ],
    );
}

fn lanes(folder: &mut Folder, base: &Honest) {
    let weighing = |weight| {
        base.with_lanes(|lanes| {
            lanes.fill(0);
            lanes[0] = weight;
        })
    };
    refuse(
        folder,
        base,
        (27, "total-weight"),
        [
            ("Weight of zero", weighing(0)),
            ("Weight one too small", weighing(9)),
            ("Weight one too large", weighing(51)),
            (
                "Weight too large for the users included",
                base.signed(|r| {
                    r.users = Bitmap::of(10, 0..8);
                    r.sum.fill(0);
                    r.sum[0] = 41;
                }),
            ),
        ],
    );
    let overflowing = |at: usize| base.with_lanes(|lanes| lanes[at] = lanes[0] * 0xff_ffff + 1);
    refuse(
        folder,
        base,
        (28, "lane-overflow"),
        [
            ("First value one too large", overflowing(1)),
            ("Last value one too large", overflowing(10)),
        ],
    );
    let with_bit = |bit| base.signed(|r| set_bit(&mut r.sum, bit));
    refuse(
        folder,
        base,
        (29, "padding"),
        [
            ("Bit above a full scalar's lanes", with_bit(8 * 30)),
            ("Bit in an unused lane", with_bit(256 + 3 * 30)),
            (
                "Bit 252",
                base.signed(|r| {
                    r.sum[32..].fill(0);
                    set_bit(&mut r.sum, 256 + 252);
                }),
            ),
        ],
    );
}
