//! The edges of single checks, where no whole attack reaches.

use curve25519_dalek::Scalar;
use lisa_protocol::internal::*;
use lisa_protocol::*;
use lisa_tests::world::{integers, members, task};

use crate::cheat::recovery::{Claim, Haul};
use crate::cheat::server::positions;
use crate::cheat::*;
use crate::progress::Game;

fn published(mode: &str) -> (Game, Receipt) {
    let game = Game::new(mode, "shared");
    let silent = game.roles.committee()[1];
    let game = game.until(Step::Publish, &[silent]);
    let receipt = Receipt::from_bytes(PROTOCOL, &game.round.publish().unwrap()).unwrap();
    (game, receipt)
}

#[test]
fn an_aggregate_reports_its_round_and_whose_inputs_it_holds() {
    let mut world = world("verifiable", "shared");
    (0..USERS).for_each(|user| world.offer(user, input(user)));
    let (task, silent) = (task_with(|_| ()), world.selection(2).committee()[1]);
    // User 0 submits to an earlier round alone.
    world.finish(world.open(1, &task), |_, _| true).unwrap();
    (0..USERS).for_each(|user| world.offer(user, input(user)));
    let absent = [(Step::Submit, 0), (Step::Unmask, silent)];
    let receipt = world.finish(world.open(2, &task), |step, user| !absent.contains(&(step, user)));
    let aggregate = verify(&world.federation, &receipt.unwrap()).unwrap();
    let [earlier, current] = [0, 1].map(|user| *world.disks[user].submitted().unwrap());
    assert_eq!((aggregate.round(), aggregate.setup()), (2, current.setup));
    assert_eq!((aggregate.users(), aggregate.recovered()), (&everyone()[1..], &[silent][..]));
    assert_eq!((aggregate.task(), aggregate.total_weight()), (&task, 9));
    assert!(aggregate.includes(1, &current));
    assert!(!aggregate.includes(0, &current) && !aggregate.includes(1, &earlier));
    assert_eq!(format!("{aggregate:?}"), "Aggregate { round: 2, users: 9, .. }");
}

#[test]
fn only_a_verifiable_federation_has_receipts() {
    let proof = published("verifiable").1.proof;
    for mode in ["malicious", "semi-honest"] {
        let (game, result) = published(mode);
        let federation = &game.world.federation;
        assert!(!open_result(federation, &result.to_bytes()).unwrap().is_verified());
        assert_eq!(verify(federation, &result.to_bytes()).unwrap_err(), Violation::NoProof);
        let dressed = Receipt { proof: proof.clone(), ..result };
        assert_eq!(dressed.check(federation).unwrap_err(), Violation::WrongMode);
    }
}

#[test]
fn a_receipt_holds_in_its_own_federation_alone() {
    let (other, mut receipt) = (world("verifiable", "per-member"), published("verifiable").1);
    assert_eq!(audit(&other, &receipt.to_bytes()), Err(Violation::WrongFederation.into()));
    receipt.federation = other.federation.fingerprint();
    // The fingerprint enters the draw, so the signers shown are not those that it gives.
    assert_eq!(audit(&other, &receipt.to_bytes()), Err(Violation::Registry.into()));
}

#[test]
fn a_receipt_has_one_spelling_and_no_spare_parts() {
    let (game, receipt) = published("verifiable");
    let changed = |change: &dyn Fn(&mut Receipt)| {
        let mut receipt = receipt.clone();
        change(&mut receipt);
        verify(&game.world.federation, &receipt.to_bytes()).unwrap_err()
    };
    let proof =
        |change: fn(&mut Proof)| changed(&|receipt| change(receipt.proof.as_mut().unwrap()));
    let count = |what, found, expected| Violation::Count { what, found, expected };
    assert_eq!(proof(|proof| proof.blinding.0[31] |= 0x80), Violation::Scalar);
    assert_eq!(proof(|proof| proof.members.siblings.push(Digest::default())), Violation::Registry);
    assert_eq!(proof(|proof| proof.members.siblings.clear()), Violation::Registry);
    let spare = |proof: &mut Proof| proof.members.users.push(proof.members.users[0].clone());
    assert_eq!(proof(spare), Violation::Registry);
    assert_eq!(changed(&|receipt| receipt.sum.push(0)), count("bytes of vector", 33, 32));
    assert_eq!(changed(&|receipt| receipt.setup.round_keys.truncate(4)), count("round keys", 4, 5));
    assert_eq!(
        changed(&|receipt| receipt.users = Bitmap::from_fn(11, |_| true)),
        count("user positions", 11, 10)
    );
    let longer =
        |receipt: &mut Receipt| receipt.setup.announcement.roster = Bitmap::from_fn(6, |_| true);
    assert_eq!(changed(&longer), count("committee positions", 6, 5));
    let wider = |receipt: &mut Receipt| receipt.dropped = Bitmap::from_fn(6, |at| at == 1);
    assert_eq!(changed(&wider), Violation::DroppedSet);

    let whole = Game::new("verifiable", "shared").until(Step::Publish, &[]);
    let mut spare = Receipt::from_bytes(PROTOCOL, &whole.round.publish().unwrap()).unwrap();
    spare.proof.as_mut().unwrap().certificate = receipt.proof.unwrap().certificate;
    assert_eq!(audit(&whole.world, &spare.to_bytes()), Err(Violation::Certificate.into()));
}

#[test]
fn a_bitmap_has_exactly_its_bytes_and_no_stray_bits() {
    let decoded = |size: u32, bytes: &[u8]| decode::<Bitmap<Seat>>(&encode(&(size, bytes)));
    for size in 0..=17 {
        let full = Bitmap::<Seat>::from_fn(size, |_| true);
        assert_eq!((decode(&encode(&full)), full.count()), (Ok(full.clone()), size));
        assert!(!full.contains(size));
    }
    for (size, bytes) in [(3, &[8][..]), (9, &[0, 2]), (9, &[0]), (8, &[0, 0]), (0, &[0])] {
        assert_eq!(decoded(size, bytes), Err(Malformed::Field));
    }
}

#[test]
fn a_sum_may_fill_its_lanes_to_the_brim_and_not_a_bit_more() {
    // Two scalars of 28-bit lanes: nine in the first, and three or seven in the second.
    for len in [11, 15] {
        let layout = Lanes::new(&task(&integers(&vec![0; len]), |_| ()), USERS);
        let packed = |lanes: &[u128]| {
            let mut vector = Scalars::zero(layout.scalars());
            let mut packer = layout.packer(&mut vector);
            lanes.iter().for_each(|&lane| packer.push(lane));
            packer.finish();
            vector
        };
        let mut lanes = vec![10 * ((1 << 24) - 1); len + 1];
        lanes[0] = 10;
        let full = packed(&lanes);
        assert!(layout.unpack(full.as_slice()).eq(lanes.iter().copied()));
        assert_eq!(layout.check_sum(full.as_slice(), 10), Ok(10));
        for index in 0..len {
            let mut lanes = lanes.clone();
            lanes[index + 1] += 1;
            let checked = layout.check_sum(packed(&lanes).as_slice(), 10);
            assert_eq!(checked, Err(Violation::Lane { index }));
        }
        for bit in (252..256).chain(256 + (len - 8) * 28..512) {
            let mut sum = full.as_slice().to_vec();
            sum[bit / 256][bit % 256 / 8] |= 1 << (bit % 8);
            assert_eq!(layout.check_sum(&sum, 10), Err(Violation::Padding), "bit {bit}");
        }
    }
}

#[test]
fn the_group_order_is_not_a_scalar() {
    let mut order = (-Scalar::ONE).to_bytes();
    assert!(Scalars::check(&order, 1).is_ok());
    order[0] += 1;
    assert_eq!(Scalars::check(&order, 1), Err(Violation::Scalar));
}

#[test]
fn errors_in_two_proofs_do_not_cancel_in_a_members_batch() {
    let mut server = verifiable();
    server.take_over(&[8, 9]);
    let setup = server.open(1);
    let mut uploads = server.collect(&setup, &everyone()).unwrap();
    for (user, error) in [(8, Scalar::ONE), (9, -Scalar::ONE)] {
        let upload = &mut uploads[user as usize];
        let response = &mut upload.ticket.commitment.as_mut().unwrap().response;
        response.0 = (group::scalar(response).unwrap() + error).to_bytes();
        *upload = upload.clone().signed(&setup, &server.key(user));
    }
    foiled(server.unmask(&setup, &uploads).map(drop), (), Violation::Proof { user: 8 });
}

#[test]
fn a_batch_in_which_every_response_is_negated_is_refused() {
    let mut server = verifiable();
    let setup = server.open(1);
    let mut uploads = server.collect(&setup, &everyone()).unwrap();
    for (upload, key) in uploads.iter_mut().zip(&server.world.keys) {
        let response = &mut upload.ticket.commitment.as_mut().unwrap().response;
        response.0 = (-group::scalar(response).unwrap()).to_bytes();
        *upload = upload.clone().signed(&setup, key);
    }
    assert_eq!(server.tickets(&uploads).check(&setup).err(), Some(Violation::Proof { user: 0 }));
}

#[test]
fn a_member_does_not_spend_its_secret_on_a_setup_without_its_key() {
    let mut server = verifiable();
    let setup = server.open(1);
    let uploads = server.collect(&setup, &everyone()).unwrap();
    server.open(1);
    assert_eq!(server.unmask(&setup, &uploads).err(), Some(Violation::NoSecret.into()));
}

#[test]
fn a_party_does_only_the_duties_of_its_roles() {
    let mut server = verifiable();
    let round = server.round(1, &everyone());
    let (members, backups) = (members(&round), round.selection.backups().to_vec());
    let user = without(&everyone(), &members)[0];
    assert_eq!(server.deal_one(&round, user), Err(Violation::NotAsked { user }.into()));
    assert!(!server.world.parties[members[0] as usize].has_role());

    let setup = server.open(1);
    assert_eq!(server.world.parties[0].quantised(), None);
    server.collect(&setup, &everyone()).unwrap();
    for (user, party) in (0..).zip(&server.world.parties) {
        assert_eq!((party.index(), party.quantised()), (user, Some(Quantised::default())));
        assert_eq!(party.has_role(), members.contains(&user) || backups.contains(&user));
    }
    let user = without(&everyone(), &backups)[0];
    let endorsed = server.certify(&mut Claim::new(&setup, &members[..1]), &[user]);
    assert_eq!(endorsed, Err(Violation::NotAsked { user }.into()));

    let duty = Duty { round: 2, turn: 0, work: server.submit_work(&setup) };
    let wrong = Violation::WrongRound { found: 1, expected: 2 };
    assert!(
        matches!(server.world.ask(0, &duty), Err(DutyError::Violation(found)) if found == wrong)
    );
}

#[test]
fn a_member_deals_to_its_own_backups_alone() {
    let mut server = verifiable();
    let round = server.round(1, &everyone());
    let mut backups = server.world.registry.excerpt(round.selection.backups());
    backups.users.fill(server.world.registry.users()[0].clone());
    let work = Work::Deal { announcement: round.announcement.clone(), backups };
    foiled(server.ask(round.members[0].0, &round, work).map(drop), (), Violation::Registry);
}

#[test]
fn a_backup_refuses_an_empty_set_a_member_off_the_roster_and_too_few_shares() {
    let mut server = verifiable();
    let roles = server.world.selection(1);
    let (committee, backups) = (roles.committee(), roles.backups());
    let setup = server.deal(&server.round(1, &committee[1..])).unwrap();
    for dropped in [&[], &committee[..1]] {
        let mut claim = Claim { dropped: positions(committee, dropped), ..Claim::new(&setup, &[]) };
        assert_eq!(server.certify(&mut claim, backups), Err(Violation::DroppedSet.into()));
    }
    let mut claim = Claim::new(&setup, &committee[1..2]);
    server.certify(&mut claim, backups).unwrap();
    claim.targets.clear();
    let too_few = Violation::Count { what: "shares", found: 0, expected: 1 };
    assert_eq!(server.release(&claim, backups, &mut Haul::new()), Err(too_few.into()));
}

#[test]
fn a_certificate_needs_a_threshold_from_every_set_of_backups() {
    let mut server = Server::new(world("verifiable", "per-member"), Host::Steady);
    let setup = server.open(1);
    let member = setup.round.members[0].0;
    let own = &setup.round.selection.backups_of(member)[..5];
    let mut claim = Claim::new(&setup, &[member]);
    server.certify(&mut claim, own).unwrap();
    foiled(server.release(&claim, own, &mut Haul::new()), (), Violation::Certificate);
}

#[test]
fn a_semi_honest_backup_signs_nothing_and_its_releases_bind_it() {
    let mut server = Server::new(world("semi-honest", "shared"), Host::Restarting);
    let setup = server.open(1);
    let (members, backups) = (members(&setup.round), setup.round.selection.backups());
    let mut claim = Claim::new(&setup, &members[..1]);
    assert_eq!(server.certify(&mut claim, backups), Err(Violation::WrongMode.into()));
    server.certify(&mut claim, &[]).unwrap();
    assert_eq!(server.release(&claim, backups, &mut Haul::new()), Err(Violation::WrongMode.into()));
    server.recover(&setup, &members[..2]).unwrap();
    assert_eq!(server.recover(&setup, &members[2..3]), Err(Violation::NotSuperset.into()));
}
