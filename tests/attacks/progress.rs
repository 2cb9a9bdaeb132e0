//! Corrupt users, members and backups against the honest server.

use curve25519_dalek::Scalar;
use lisa_protocol::internal::*;
use lisa_protocol::*;
use lisa_tests::world::{Running, World};

use crate::cheat::user::{Upload, lanes, nudged, pack};
use crate::cheat::*;

const MODES: [&str; 3] = ["verifiable", "malicious", "semi-honest"];

type Change<'a, T> = &'a dyn Fn(&mut T);

/// Round 1 at the honest server.
pub struct Game {
    pub world: World,
    pub round: Running,
    pub roles: std::sync::Arc<Selection>,
}

impl Game {
    pub fn new(mode: &str, layout: &str) -> Self {
        let mut world = world(mode, layout);
        (0..USERS).for_each(|user| world.offer(user, input(user)));
        Self { round: world.open(1, &task_with(|_| ())), roles: world.selection(1), world }
    }

    /// Runs the round up to `step`. The `silent` members never unmask.
    pub fn until(mut self, step: Step, silent: &[u32]) -> Self {
        while self.round.coordinator.step().is_ok_and(|now| now < step) {
            let answers = |step, user| step != Step::Unmask || !silent.contains(&user);
            self.world.step(&mut self.round, answers);
        }
        self
    }

    pub fn finish(self, silent: &[u32]) -> Result<Vec<i64>, Failure> {
        let game = self.until(Step::Publish, silent);
        Ok(whole(&open_result(&game.world.federation, &game.round.publish()?).unwrap()))
    }

    /// The setup that `user`'s duty names.
    pub fn setup(&self, user: u32) -> Setup {
        match self.round.duty(user).work {
            Work::Submit { setup, .. }
            | Work::Unmask { setup, .. }
            | Work::Endorse { setup, .. }
            | Work::Release { setup, .. } => Setup::open(&self.world.federation, &setup).unwrap(),
            work => panic!("{work:?}"),
        }
    }

    /// Sends what `user` would, after `change` has had its way with it.
    pub fn tamper(
        &mut self,
        user: u32,
        change: impl FnOnce(&mut Body, &mut Vec<u8>, &SecretKey),
    ) -> Result<(), Violation> {
        let (duty, key) = (self.round.duty(user), self.world.keys[user as usize].clone());
        let scope = match &duty.work {
            Work::Deal { announcement, .. } => {
                Round::open(&self.world.federation, announcement).unwrap().digest
            }
            Work::Unmask { tickets, .. } => {
                tickets.check(&self.setup(user)).unwrap().statement.digest()
            }
            _ => self.setup(user).digest,
        };
        let reply = self.world.ask(user, &duty).unwrap();
        let (mut body, mut vector) = (reply.answer.body, reply.vector.to_vec());
        change(&mut body, &mut vector, &key);
        let answer = Answer::new(&key, user, &scope, duty.round, duty.turn, body);
        self.round.receive(user, &Reply::new(answer, vector))
    }

    /// Sends user 9's upload of `vector`, after `change` and a new signature.
    fn upload(
        &mut self,
        vector: impl FnOnce(&Lanes) -> Scalars,
        change: impl FnOnce(&mut Upload, &Lanes),
    ) -> Result<(), Violation> {
        let (setup, key) = (self.setup(9), self.world.keys[9].clone());
        let lanes = &setup.round.lanes;
        let mut upload = Upload::new(&setup, 9, &key, vector(lanes), &mut self.world.rng);
        change(&mut upload, lanes);
        let reply = upload.signed(&setup, &key).reply(&setup, &key, &self.round.duty(9));
        self.round.receive(9, &reply)
    }

    /// Sends `member`'s dealing, after `change` and a new signature.
    fn deal(&mut self, member: u32, change: impl FnOnce(&mut Dealing)) -> Result<(), Violation> {
        let Work::Deal { announcement, .. } = self.round.duty(member).work else { panic!() };
        let round = Round::open(&self.world.federation, &announcement).unwrap();
        self.tamper(member, |body, _, key| {
            let Body::Dealing(dealing) = body else { panic!() };
            change(dealing);
            let proof = dealing.proof(&round, member);
            dealing.signature = key.sign(&proof.digest(&round, member, &dealing.round_key));
        })
    }

    fn spoil_shares(&mut self, backup: u32, share: Option<Share>) {
        let spoil = |body: &mut Body, _: &mut _, _: &_| match body {
            Body::Shares(shares) => shares.fill(share),
            body => panic!("{body:?}"),
        };
        self.tamper(backup, spoil).unwrap();
    }

    fn answer(&mut self, user: u32) {
        self.tamper(user, |_, _, _| ()).unwrap();
    }
}

fn every_game() -> impl Iterator<Item = Game> {
    MODES
        .into_iter()
        .flat_map(|mode| ["shared", "per-member"].map(|layout| Game::new(mode, layout)))
}

fn wrong_share() -> Option<Share> {
    Some(Share(Fixed(Scalar::ONE.to_bytes())))
}

#[test]
fn a_round_completes_despite_bad_shares_from_backups() {
    let second = [None, wrong_share(), Some(Share(Fixed([0xff; 32])))];
    for (game, second) in every_game().zip(second.into_iter().cycle()) {
        let member = game.roles.committee()[0];
        let mut game = game.until(Step::Release, &[member]);
        let backups = game.roles.backups_of(member).to_vec();
        game.spoil_shares(backups[0], wrong_share());
        game.spoil_shares(backups[1], second);
        assert_eq!(game.finish(&[]), Ok(sum_of(everyone())));
    }
}

#[test]
fn a_dealer_of_bad_shares_is_named() {
    let unreadable = |dealing: &mut Dealing| dealing.shares[..3].fill(Fixed([0; 48]));
    for game in every_game() {
        let member = game.roles.committee()[0];
        let mut game = game.until(Step::Deal, &[]);
        game.deal(member, unreadable).unwrap();
        let name = format!("user-{member}");
        assert_eq!(game.finish(&[member]), Err(Failure::BadDealing { member, name }));
    }
}

#[test]
fn corrupt_backups_cannot_frame_an_honest_dealer() {
    for game in every_game() {
        let member = game.roles.committee()[0];
        let mut game = game.until(Step::Release, &[member]);
        let backups = game.roles.backups_of(member).to_vec();
        game.spoil_shares(backups[0], wrong_share());
        game.spoil_shares(backups[1], None);
        game.round.close();
        assert!(matches!(game.finish(&[]), Err(Failure::TooFewShares { good: 0, .. })));
    }
}

/// The dealer's shares give its secret but contradict its commitments.
#[test]
fn the_outcome_of_a_recovery_depends_on_the_log_alone() {
    let run = |polls: bool, spoiler_is_first: bool| {
        let mut game = Game::new("verifiable", "shared").until(Step::Deal, &[]);
        let (member, backups) = (game.roles.committee()[0], game.roles.backups().to_vec());
        game.deal(member, |dealing| dealing.commitments.reverse()).unwrap();
        let mut game = game.until(Step::Release, &[member]);
        let mut order = backups[..6].to_vec();
        order.rotate_left(usize::from(!spoiler_is_first));
        for backup in order {
            match backup == backups[0] {
                true => game.spoil_shares(backup, wrong_share()),
                false => game.answer(backup),
            }
            let _ = polls && game.round.coordinator.is_complete();
        }
        game.round.close();
        game.finish(&[])
    };
    for polls in [false, true] {
        assert_eq!(run(polls, false), Ok(sum_of(everyone())));
        assert!(matches!(run(polls, true), Err(Failure::BadDealing { .. })));
    }
}

#[test]
fn a_malformed_dealing_is_refused_and_the_round_goes_on_without_its_dealer() {
    let mut game = Game::new("verifiable", "shared").until(Step::Deal, &[]);
    let (user, other) = (game.roles.committee()[0], game.roles.committee()[1]);
    let mut copied = Fixed::default();
    game.deal(other, |dealing| copied = dealing.round_key).unwrap();
    let count = |what, found, expected| Violation::Count { what, found, expected };
    let cases: [(Change<Dealing>, _); 5] = [
        (&|dealing| dealing.round_key = copied, Violation::RoundKey { user }),
        (&|dealing| dealing.round_key = Fixed::default(), Violation::RoundKey { user }),
        (&|dealing| dealing.commitments[0] = Fixed([0xff; 32]), Violation::Dealing { user }),
        (&|dealing| dealing.commitments.truncate(3), count("commitments", 3, 4)),
        (&|dealing| dealing.shares.truncate(6), count("shares", 6, 7)),
    ];
    for (change, refusal) in cases {
        assert_eq!(game.deal(user, change), Err(refusal));
    }
    let unsigned = game.tamper(user, |body, _, _| {
        let Body::Dealing(dealing) = body else { panic!() };
        dealing.shares.reverse();
    });
    assert_eq!(unsigned, Err(Violation::Signature { what: "round key", user }));
    game.world.step(&mut game.round, |_, member| member != user);
    assert_eq!(game.finish(&[]), Ok(sum_of(everyone())));
}

#[test]
fn a_wrong_mask_sum_fails_the_round_and_nothing_is_published() {
    let mut game = Game::new("verifiable", "shared").until(Step::Unmask, &[]);
    let member = game.roles.committee()[0];
    let setup = game.setup(member);
    let sent = game.tamper(member, |body, vector, _| {
        let Body::MaskSum(mask_sum) = body else { panic!() };
        *vector = nudged(&setup.round.lanes, vector);
        mask_sum.vector_hash = vector_hash(Label::MaskSum, &setup.digest, member, vector);
    });
    assert_eq!(sent, Ok(()));
    let published = game.until(Step::Publish, &[]).round.publish().map(drop);
    assert_ne!(published, Ok(()), "the attack succeeded");
    assert_eq!(published, Err(Failure::WrongSum(Violation::Commitment)));
}

#[test]
fn an_upload_that_contradicts_its_commitment_fails_the_round_and_nothing_is_published() {
    let mut game = Game::new("verifiable", "shared").until(Step::Submit, &[]);
    let contradict = |upload: &mut Upload, lanes: &_| upload.vector = nudged(lanes, &upload.vector);
    game.upload(|lanes| pack(lanes, 1, &values(9)), contradict).unwrap();
    let published = game.until(Step::Publish, &[]).round.publish().map(drop);
    assert_ne!(published, Ok(()), "the attack succeeded");
    assert_eq!(published, Err(Failure::WrongSum(Violation::Commitment)));
}

#[test]
fn a_vector_far_out_of_range_fails_the_round_and_nothing_is_published() {
    for mode in MODES {
        let mut game = Game::new(mode, "shared").until(Step::Submit, &[]);
        game.upload(|layout| lanes(layout, &[1, 1 << 28, 0]), |_, _| ()).unwrap();
        let published = game.until(Step::Publish, &[]).round.publish().map(drop);
        assert_ne!(published, Ok(()), "the attack succeeded");
        assert_eq!(published, Err(Failure::WrongSum(Violation::Lane { index: 0 })));
    }
}

#[test]
fn a_ticket_that_members_would_refuse_is_refused_at_admission() {
    let mut game = Game::new("verifiable", "shared").until(Step::Submit, &[]);
    let proof = |change: fn(&mut ProvenCommitment)| {
        move |upload: &mut Upload| change(upload.ticket.commitment.as_mut().unwrap())
    };
    let cases: [(Change<Upload>, _); 7] = [
        (&proof(|proof| proof.response = Fixed::default()), Violation::Proof { user: 9 }),
        (&proof(|proof| proof.response = Fixed([0xff; 32])), Violation::Proof { user: 9 }),
        (&proof(|proof| proof.commitment.blocks[0] = proof.nonce), Violation::Proof { user: 9 }),
        (&|upload| upload.ticket.commitment = None, Violation::WrongMode),
        (&|upload| upload.ticket.round_key = Fixed::default(), Violation::RoundKey { user: 9 }),
        (&|upload| upload.vector.fill(0xff), Violation::Scalar),
        (
            &|upload| upload.vector.clear(),
            Violation::Count { what: "bytes of vector", found: 0, expected: 32 },
        ),
    ];
    for (change, refusal) in cases {
        let sent = game.upload(|lanes| pack(lanes, 1, &[0, 0]), |upload, _| change(upload));
        assert_eq!(sent, Err(refusal));
    }
    let swapped = game.tamper(9, |_, vector, _| vector.fill(0));
    assert_eq!(swapped, Err(Violation::VectorHash { user: 9 }));
    game.world.step(&mut game.round, |_, user| user != 9);
    assert_eq!(game.finish(&[]), Ok(sum_of(0..9)));
}

#[test]
fn a_member_cannot_claim_the_name_of_a_stored_upload() {
    let mut game = Game::new("verifiable", "shared").until(Step::Unmask, &[]);
    let member = game.roles.committee()[0];
    let (duty, setup) = (game.round.duty(member), game.setup(member));
    let Work::Unmask { tickets, .. } = &duty.work else { panic!() };
    let mut body = game.world.ask(member, &duty).unwrap().answer.body;
    let Body::MaskSum(mask_sum) = &mut body else { panic!() };
    mask_sum.vector_hash = tickets.tickets[0].upload_hash;
    let scope = tickets.check(&setup).unwrap().statement.digest();
    let answer = Answer::new(&game.world.keys[member as usize], member, &scope, 1, duty.turn, body);
    let admitted = game.round.coordinator.gate().admit(member, answer).unwrap();
    assert!(!game.round.vectors.contains_key(&admitted.vector().unwrap().name()));
}
