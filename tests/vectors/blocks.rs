//! Commitments of several blocks: the edges of the rule for their size, and each way to be wrong.

use curve25519_dalek::{RistrettoPoint, Scalar};
use lisa_protocol::internal::{Commitment, Label};
use lisa_protocol::limits::MAX_WEIGHT;
use lisa_protocol::{Fixed, Protocol, TaskOptions, Tensors};
use lisa_tests::world::integers;

use crate::commit::{Scheme, points, weights};
use crate::folder::Folder;
use crate::forge::{multiple, refuse};
use crate::honest::{Honest, Script};
use crate::valid::{THREE, UNWEIGHTED};
use crate::wire::Receipt;

/// The size of a block in the receipts that have a fault.
const K: usize = 512;

/// `small` has one block.
pub fn add(folder: &mut Folder, small: &Honest) {
    let mut add = |input: fn(u32) -> Tensors, size, count| {
        // Two lanes in a scalar, so that a long vector has few values.
        let options = |it: &mut TaskOptions| (it.bits, it.max_weight) = (44, MAX_WEIGHT);
        let round = Script { kind: THREE, options, input, ..UNWEIGHTED }.run(Protocol::V2);
        let mut receipt = Receipt::from_bytes(&round.receipt);
        let (scheme, scalars) = (Scheme::of(&receipt), receipt.sum.len() / 32);
        assert_eq!((scheme.shared.len(), scheme.blinding.len()), (size, count));
        assert_eq!(scheme.commit(&receipt.sum, receipt.blinding()), receipt.proof().commitment);
        let about = format!("L = {scalars}, so K = {size} and J = {count}");
        round.accept(folder, &format!("valid-{scalars}-scalars"), &about, &round.receipt);
        round
    };
    add(filling::<257>, 257, 1);
    add(filling::<512>, 512, 1);
    add(filling::<513>, 512, 2);
    add(filling::<1024>, 512, 2);
    add(filling::<1025>, 1024, 2);
    add(filling::<4096>, 1024, 4);
    add(filling::<4097>, 2048, 3);
    let base = add(filling::<520>, K, 2);
    counts(folder, &base, small);
    errors(folder, &base);
    generators(folder, &base);
}

fn filling<const SCALARS: i64>(user: u32) -> Tensors {
    integers(&Vec::from_iter((1..2 * SCALARS).map(|at| (at * at + i64::from(user)) % 7 - at % 3)))
}

fn counts(folder: &mut Folder, base: &Honest, small: &Honest) {
    let resized =
        |base: &Honest, count| base.attested(|r| blocks(r).resize(count, Fixed::default()));
    small.refuse(folder, (1, "malformed"), "514 blocks", &resized(small, 514));
    let spare = points(Protocol::V2, Label::BlindingGenerator, 3);
    let whole = Scheme { shared: shared(520), blinding: spare[..1].into() };
    refuse(
        folder,
        base,
        (16, "wrong-count"),
        [
            ("No blocks", resized(small, 0)),
            ("513 blocks", resized(small, 513)),
            ("Last block missing", resized(base, 1)),
            ("Identity as a block too many", resized(base, 3)),
            ("Zeros as a block too many", under(base, |scheme| scheme.blinding = spare)),
            ("One block for a vector of two", under(base, |scheme| *scheme = whole)),
        ],
    );
    let unattested = base.edited(|r| {
        add_to_sum(r, K + 1, Scalar::ONE);
        add_to_block(r, 1, shared(2)[1]);
    });
    base.refuse(folder, (18, "attestation"), "Last block and its values changed", &unattested);
}

fn errors(folder: &mut Folder, base: &Honest) {
    let in_sum = |r: &mut Receipt, [first, second]: [Scalar; 2]| {
        add_to_sum(r, 1, second);
        add_to_sum(r, K + 1, -first);
    };
    let in_blocks = |r: &mut Receipt, [first, second]: [Scalar; 2]| {
        add_to_block(r, 0, RistrettoPoint::mul_base(&second));
        add_to_block(r, 1, RistrettoPoint::mul_base(&-first));
    };
    let without = |omitted| {
        let weights = weights(&Receipt::from_bytes(&base.receipt), omitted);
        [0, 1].map(|block| Scalar::from(u128::from_le_bytes(weights[block].0)))
    };
    let equal = [Scalar::ONE; 2];
    refuse(
        folder,
        base,
        (26, "commitment"),
        [
            ("End of the first block changed", base.edited(|r| add_to_sum(r, K - 1, Scalar::ONE))),
            ("End of the last block changed", base.edited(|r| add_to_sum(r, 519, Scalar::ONE))),
            ("Last block is another point", base.attested(|r| blocks(r)[1] = multiple(9))),
            ("Last block is no point", base.attested(|r| blocks(r)[1].0[0] |= 1)),
            ("Last block with its top bit set", base.attested(|r| blocks(r)[1].0[31] |= 0x80)),
            (
                "Last block not filled with zeros",
                base.attested(|r| add_to_block(r, 1, shared(9)[8])),
            ),
            ("Blocks swapped", base.attested(|r| blocks(r).swap(0, 1))),
            (
                "Only the point after the blocks differs",
                base.attested(|r| r.proof().commitment.randomness = multiple(9)),
            ),
            ("Values cancel under equal weights", base.edited(|r| in_sum(r, equal))),
            ("Blocks cancel under equal weights", base.attested(|r| in_blocks(r, equal))),
            ("Values cancel if weights omit the sum", base.edited(|r| in_sum(r, without(&[2])))),
            (
                "Blocks cancel if weights omit the commitment",
                base.attested(|r| in_blocks(r, without(&[0, 1]))),
            ),
        ],
    );
}

fn generators(folder: &mut Folder, base: &Honest) {
    let first = points(Protocol::V1, Label::Generator, K + 1);
    refuse(
        folder,
        base,
        (26, "commitment"),
        [
            ("Blocks share one H", under(base, |it| it.blinding[1] = it.blinding[0])),
            ("H from the label of G", under(base, |it| it.blinding = shared(2))),
            ("G counted from 1", under(base, |it| it.shared = shared(K + 1).split_off(1))),
            ("G of version 1", under(base, |it| it.shared = first[1..].into())),
            ("H of version 1", under(base, |it| it.blinding[0] = first[0])),
            ("Blocks of equal length", under(base, |it| it.shared.truncate(260))),
        ],
    );
}

/// The receipt of parties that all commit in another way.
fn under(base: &Honest, change: impl FnOnce(&mut Scheme)) -> Vec<u8> {
    base.attested(|receipt| {
        let mut scheme = Scheme::of(receipt);
        change(&mut scheme);
        receipt.proof().commitment = scheme.commit(&receipt.sum, receipt.blinding());
    })
}

fn shared(count: usize) -> Vec<RistrettoPoint> {
    points(Protocol::V2, Label::Generator, count)
}

fn blocks(receipt: &mut Receipt) -> &mut Vec<Fixed<32>> {
    &mut receipt.proof().commitment.blocks
}

fn add_to_sum(receipt: &mut Receipt, at: usize, term: Scalar) {
    let scalar = &mut receipt.sum.as_chunks_mut().0[at];
    *scalar = (Scalar::from_bytes_mod_order(*scalar) + term).to_bytes();
}

fn add_to_block(receipt: &mut Receipt, block: usize, term: RistrettoPoint) {
    let mut points = receipt.proof().commitment.points().unwrap();
    points[block] += term;
    receipt.proof().commitment = Commitment::from_points(points);
}
