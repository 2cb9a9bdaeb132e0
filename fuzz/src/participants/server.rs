//! A server that builds any duty from all that it has seen, with one user's keys in hand.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;

use curve25519_dalek::{RistrettoPoint, Scalar};
use lisa_protocol::internal::{group::Point, *};
use lisa_protocol::*;
use lisa_tests::world;

use super::hosts::Hosts;
use crate::fixture::{Fixture, rng};
use crate::script::{Move, has};
use crate::{pick, recent};

#[derive(Clone)]
pub struct Server {
    pub hosts: Hosts,
    pub fixture: &'static Fixture,
    pub corrupt: u32,
    pub sets: Vec<Set>,
    /// With the member, and the digest of the statement that it was shown.
    pub mask_sums: Vec<(u32, Scope, Reply)>,
    /// The round secrets that it has drawn or rebuilt.
    pub secrets: HashMap<Point, Scalar>,
    duties: Vec<Vec<u8>>,
    dealings: Vec<(u32, Dealing, KeyProof)>,
    setups: Vec<Setup>,
    uploads: Vec<Upload>,
    /// With the backup, and the digest that it was to sign.
    endorsements: Vec<(u32, Digest, Signature)>,
    shares: HashMap<Point, BTreeMap<usize, Share>>,
}

#[derive(Clone)]
pub struct Upload {
    pub user: u32,
    pub ticket: Ticket,
    pub vector: Arc<Vec<u8>>,
    setup: Scope,
}

/// Uploads that were shown to a roster.
#[derive(Clone)]
pub struct Set {
    pub setup: Setup,
    pub uploads: Vec<Upload>,
    pub statement: Statement,
}

impl Server {
    pub fn new(fixture: &'static Fixture) -> Self {
        let corrupt = *fixture.selection(0).committee().last().unwrap();
        let hosts = Hosts::new(fixture, corrupt);
        let (sets, mask_sums, secrets, duties, dealings, setups, uploads, endorsements, shares) =
            Default::default();
        Self {
            hosts,
            fixture,
            corrupt,
            sets,
            mask_sums,
            secrets,
            duties,
            dealings,
            setups,
            uploads,
            endorsements,
            shares,
        }
    }

    /// Has some of a roster deal, and makes a setup of each member's latest key, from any round.
    pub fn deal(&mut self, step: Move) -> Option<()> {
        let (fixture, selection) = (self.fixture, self.fixture.selection(step.age));
        let mut options = *fixture.task.options();
        options.context.0[0] = step.trick & 1;
        // Another trick announces the task in the form of the other version.
        let form = pick(&Protocol::ALL, fixture.protocol().number() - 1 + (step.trick >> 1 & 1));
        let task = Task::new(fixture.task.layout().clone(), options).unwrap();
        let task = Arc::new(task.for_protocol(*form).unwrap());
        let roster = Bitmap::from_fn(selection.committee().len() as u32, |at| !has(step.set, at));
        let members = selection.seats().at(&roster).unwrap();
        let lanes = Lanes::new(&task, fixture.federation.users());
        // `Round::new` and `Setup::new` would refuse what the parties have to.
        let announcement = Announcement { beacon: *selection.beacon(), task, roster };
        let digest =
            fixture.federation.scope().transcript(Label::Round).value(&announcement).scope();
        let (selection, blocks) =
            (selection.clone(), Blocks::new(digest.protocol, lanes.scalars()));
        let round = Round { selection, announcement, members, lanes, blocks, digest };

        for member in step.chosen(&world::members(&round)) {
            let backups = fixture.registry.excerpt(round.selection.backups_of(member));
            let dealing = if member == self.corrupt {
                let rng = &mut rng(u64::MAX - self.dealings.len() as u64);
                let secret = Scalar::random(rng);
                let dealing =
                    Dealing::new(&round, member, self.key(), &secret, &backups.users, rng);
                self.secrets.insert(dealing.round_key, secret);
                dealing
            } else {
                let work = Work::Deal { announcement: round.announcement.clone(), backups };
                let Some(Body::Dealing(dealing)) = self.body(member, &round, work, step) else {
                    continue;
                };
                dealing
            };
            let proof = dealing.proof(&round, member);
            self.dealings.push((member, dealing, proof));
        }

        let party = |&index: &UserIndex| {
            let key = self.dealings.iter().rfind(|(member, ..)| *member == index.0)?.1.round_key;
            Some(Party { index, key, point: group::decompress(&key)? })
        };
        let members: Vec<_> = round.members.iter().map(party).collect::<Option<_>>()?;
        let keys: Vec<_> = members.iter().map(|member| member.key).collect();
        let digest = round.digest.transcript(Label::Setup).value(&keys).scope();
        self.setups.push(Setup { round, members, digest });
        Some(())
    }

    pub fn submit(&mut self, step: Move) -> Option<()> {
        let setup = recent(&self.setups, step.age)?.clone();
        let proofs: Vec<_> = setup.members.iter().map(|member| self.dealing(member).2).collect();
        let members = self.fixture.registry.excerpt(&setup.round.members);
        let work = Work::Submit { setup: setup.message(), proofs, members };
        let users = step.chosen(&self.fixture.users());
        for &user in &users {
            let Some(reply) = self.ask(user, &setup.round, work.clone(), step) else { continue };
            if let Body::Ticket(ticket) = reply.answer.body {
                self.uploads.push(Upload {
                    user,
                    ticket,
                    vector: reply.vector,
                    setup: setup.digest,
                });
            }
        }
        if users.contains(&self.corrupt) {
            self.forge(&setup, step.trick & 1 == 1);
        }
        Some(())
    }

    /// Shows a roster each user's ticket for this setup, or else one for another.
    pub fn unmask(&mut self, step: Move) -> Option<()> {
        let setup = recent(&self.setups, step.age)?.clone();
        let upload = |user| {
            let own = self.uploads.iter().filter(|upload| upload.user == user);
            own.max_by_key(|upload| upload.setup == setup.digest).cloned()
        };
        let wanted = self.fixture.users().into_iter().filter(|&user| !has(step.set, user));
        let uploads: Vec<_> = wanted.filter_map(upload).collect();
        let indices: Vec<_> = uploads.iter().map(|upload| upload.user).collect();
        let users = Bitmap::from_fn(setup.federation().users(), |user| indices.contains(&user));
        let tickets: Vec<_> = uploads.iter().map(|upload| upload.ticket.clone()).collect();
        let sum = Commitment::from_points(committed(&setup, uploads.iter()));
        let statement = Statement::new(&setup, users.clone(), &tickets, sum);
        let excerpt = self.fixture.registry.excerpt(&indices);
        let tickets = Arc::new(Tickets { users, tickets, excerpt });
        for member in step.chosen(&world::members(&setup.round)) {
            let work = Work::Unmask { setup: setup.message(), tickets: tickets.clone() };
            let reply = self.ask(member, &setup.round, work, step);
            self.mask_sums.extend(reply.map(|reply| (member, statement.digest(), reply)));
        }
        self.sets.push(Set { setup, uploads, statement });
        Some(())
    }

    pub fn endorse(&mut self, step: Move) -> Option<()> {
        let setup = recent(&self.setups, step.age)?.clone();
        let dropped = dropped(&setup, step);
        let digest = endorsement_digest(&setup.digest, &dropped);
        for backup in step.chosen(setup.round.selection.backups()) {
            let work = Work::Endorse { setup: setup.message(), dropped: dropped.clone() };
            if let Some(Body::Endorsement(signature)) = self.body(backup, &setup.round, work, step)
            {
                self.endorsements.push((backup, digest, signature));
            }
        }
        Some(())
    }

    /// Asks for the dropped members' shares, or passes off their neighbours' as theirs.
    pub fn release(&mut self, step: Move) -> Option<()> {
        let setup = recent(&self.setups, step.age)?.clone();
        let (selection, dropped) = (&setup.round.selection, dropped(&setup, step));
        let certificate = self.certificate(&setup, &dropped, step);
        let named = selection.seats().at(&dropped).unwrap();
        for backup in step.chosen(selection.backups()) {
            let position =
                |member: UserIndex| selection.backups_of(member).binary_search(&backup).ok();
            let target = |&member: &UserIndex| {
                let at = setup.round.members.binary_search(&member).ok()?;
                let target =
                    setup.members[(at + usize::from(step.trick >> 4)) % setup.members.len()];
                Some((target, position(member).map(|own| position(target.index).unwrap_or(own))?))
            };
            let targets: Vec<_> = named.iter().filter_map(target).collect();
            let seal = |(target, at): &(Party, usize)| {
                let Dealing { exchange_key, shares, .. } = &self.dealing(target).1;
                SealedShare { exchange_key: *exchange_key, ciphertext: shares[*at] }
            };
            let shares: Vec<_> = targets.iter().map(seal).collect();
            let opened = if backup == self.corrupt {
                let open = |((target, _), sealed): (&(Party, _), _)| {
                    let (round, round_key, member) = (setup.round.digest, target.key, target.index);
                    ShareAddress { round, round_key, member, backup: UserIndex(backup) }
                        .open(self.key(), sealed)
                };
                targets.iter().zip(&shares).map(open).collect()
            } else {
                let (dropped, certificate) = (dropped.clone(), certificate.clone());
                let work = Work::Release { setup: setup.message(), dropped, certificate, shares };
                let Some(Body::Shares(opened)) = self.body(backup, &setup.round, work, step) else {
                    continue;
                };
                opened
            };
            for ((target, at), share) in targets.into_iter().zip(opened) {
                let held = self.shares.entry(target.key).or_default();
                held.extend(share.map(|share| (at, share)));
                let held: Vec<_> = held.iter().map(|(&at, share)| (at, share)).collect();
                self.secrets.extend(combine(&target.point, &held).map(|key| (target.key, *key)));
            }
        }
        Some(())
    }

    /// Sends an earlier duty again, to anybody.
    pub fn repeat(&mut self, step: Move) -> Option<()> {
        let duty = step.tamper(recent(&self.duties, step.age)?.clone());
        for user in step.chosen(&self.fixture.users()) {
            if user != self.corrupt {
                self.hosts.ask(user, &duty);
            }
        }
        Some(())
    }

    /// The endorsements of this loss, however few. Tricks add those of other losses, or send none.
    pub fn certificate(
        &self,
        setup: &Setup,
        dropped: &Bitmap<Seat>,
        step: Move,
    ) -> Option<Arc<Certificate>> {
        let needed = setup.federation().mode() != Mode::SemiHonest && dropped.count() > 0;
        if needed == has(step.trick, 3) {
            return None;
        }
        let digest = endorsement_digest(&setup.digest, dropped);
        let endorsement = |&backup: &u32| {
            if backup == self.corrupt {
                return Some((backup, self.key().sign(&digest)));
            }
            let own = self.endorsements.iter().filter(|(by, ..)| *by == backup);
            let (_, signed, signature) = own.max_by_key(|(_, signed, _)| *signed == digest)?;
            (*signed == digest || has(step.trick, 2)).then_some((backup, *signature))
        };
        let backups = setup.round.selection.backups();
        let (users, signatures): (Vec<_>, _) = backups.iter().filter_map(endorsement).unzip();
        let signers =
            Bitmap::from_fn(backups.len() as u32, |at| users.contains(&backups[at as usize]));
        let excerpt = self.fixture.registry.excerpt(&users);
        Some(Arc::new(Certificate { signers, signatures, excerpt }))
    }

    pub fn key(&self) -> &'static SecretKey {
        &self.fixture.keys[self.corrupt as usize]
    }

    /// The corrupt user's upload. A rogue one cancels the others' commitments,
    /// so that their sum opens to [`invented`] with no randomness.
    fn forge(&mut self, setup: &Setup, is_rogue: bool) {
        let (user, rng) = (self.corrupt, &mut rng(u64::MAX / 2 - self.uploads.len() as u64));
        let secret = Scalar::random(rng);
        let point = RistrettoPoint::mul_base(&secret);
        let own = Party { index: UserIndex(user), key: group::compress(&point), point };
        let pairs = pair_keys(&setup.digest, Side::User, &own, &secret, &setup.members);
        let (mut vector, blocks) = (packed(self.fixture, setup, user), setup.round.blocks);
        let mut commitment = Commitment::new(blocks, vector.as_slice(), &blinding(&pairs));
        if is_rogue {
            let is_other = |upload: &&Upload| upload.setup == setup.digest && upload.user != user;
            let others = committed(setup, self.uploads.iter().filter(is_other));
            let goal =
                Commitment::new(blocks, invented(self.fixture, setup).as_slice(), &Scalar::ZERO);
            let points = goal.points().unwrap().into_iter().zip(others);
            commitment = Commitment::from_points(points.map(|(goal, others)| goal - others));
        }
        let proven = ProvenCommitment::new(&setup.digest, user, commitment, &blinding(&pairs), rng);
        add_masks(&mut vector, &pairs);
        let mut ticket = Ticket {
            round_key: own.key,
            commitment: self.fixture.is_verifiable().then_some(proven),
            upload_hash: vector_hash(Label::Upload, &setup.digest, user, vector.as_bytes()),
            signature: Fixed::default(),
        };
        ticket.signature = self.key().sign(&ticket.digest(&setup.digest, user));
        let vector = Arc::new(vector.as_bytes().to_vec());
        self.uploads.push(Upload { user, ticket, vector, setup: setup.digest });
    }

    fn dealing(&self, member: &Party) -> &(u32, Dealing, KeyProof) {
        self.dealings.iter().find(|(_, dealing, _)| dealing.round_key == member.key).unwrap()
    }

    fn ask(&mut self, user: u32, round: &Round, work: Work, step: Move) -> Option<Reply> {
        if user == self.corrupt {
            return None;
        }
        let duty = step.tamper(encode(&Duty { round: round.number(), turn: 0, work }));
        if self.duties.last() != Some(&duty) {
            self.duties.push(duty.clone());
        }
        self.hosts.ask(user, &duty)
    }

    fn body(&mut self, user: u32, round: &Round, work: Work, step: Move) -> Option<Body> {
        Some(self.ask(user, round, work, step)?.answer.body)
    }
}

/// A sum that is in range and false: one user's input, for every user.
pub fn invented(fixture: &Fixture, setup: &Setup) -> Scalars {
    let one = packed(fixture, setup, 0);
    let mut sum = Scalars::zero(setup.round.lanes.scalars());
    (0..setup.federation().users()).for_each(|_| sum.add(one.as_slice()));
    sum
}

pub fn dropped(setup: &Setup, step: Move) -> Bitmap<Seat> {
    Bitmap::from_fn(setup.federation().plan().committee, |at| has(step.set, at))
}

fn packed(fixture: &Fixture, setup: &Setup, user: u32) -> Scalars {
    let (packed, _) = fixture.input(user).pack(setup.round.task(), &setup.round.lanes).unwrap();
    std::mem::take(&mut packed.weighted())
}

/// The sum of the commitments. A changed duty can give one with another number of blocks.
fn committed<'a>(setup: &Setup, uploads: impl Iterator<Item = &'a Upload>) -> Vec<RistrettoPoint> {
    let points =
        uploads.filter_map(|upload| upload.ticket.commitment.as_ref()?.commitment.points());
    let mut sum = vec![RistrettoPoint::default(); setup.round.blocks.count + 1];
    points.for_each(|points| sum.iter_mut().zip(points).for_each(|(sum, point)| *sum += point));
    sum
}
