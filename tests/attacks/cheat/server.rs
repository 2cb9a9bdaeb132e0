//! A server that puts any duty to any party, in any order.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;

use curve25519_dalek::Scalar;
use lisa_protocol::internal::{group::Point, *};
use lisa_protocol::*;
use lisa_tests::world::{World, members};

use super::user::{Upload, pack, party, scalars, unpack};
use super::{Thwarted, input, task_with, values};

/// How the honest parties are run.
#[derive(Clone, Copy, PartialEq)]
pub enum Host {
    /// One process each, with one input on offer.
    Steady,
    /// A new process for each duty. It has the true ledger, but its input is on
    /// offer again and its round secret is rolled back to when it was dealt.
    Restarting,
}

pub struct Server {
    pub world: World,
    pub task: Arc<Task>,
    pub host: Host,
    /// Every dealing seen, by its round key.
    pub dealings: HashMap<Point, (Dealing, KeyProof)>,
    /// The round secrets that the adversary has drawn or rebuilt.
    pub secrets: HashMap<Point, Scalar>,
    pub corrupt: Vec<u32>,
    carried: HashMap<u32, Vec<u8>>,
}

/// The committee of one round, with as many corrupt members as the plan allows.
#[derive(Clone)]
pub struct Cast {
    pub committee: Vec<u32>,
    pub corrupt: [u32; 2],
    pub honest: [u32; 3],
    /// An honest user off the committee.
    pub victim: u32,
}

/// The mask sums of some members for one set of users.
pub struct Answers {
    pub statement: Statement,
    /// The uploads less the mask sums.
    pub sum: Scalars,
    pub blinding: Scalar,
    pub attestations: BTreeMap<u32, Signature>,
}

impl Server {
    pub fn new(mut world: World, host: Host) -> Self {
        (0..world.users()).for_each(|user| world.offer(user, input(user)));
        let (dealings, secrets, corrupt, carried) = Default::default();
        let task = Arc::new(task_with(|_| ()).for_protocol(world.federation.protocol()).unwrap());
        Self { world, task, host, dealings, secrets, corrupt, carried }
    }

    /// Takes over these users, if the federation claims to withstand that many.
    pub fn take_over(&mut self, users: &[u32]) {
        let limit = self.world.federation.options().corrupt_users(self.world.users());
        assert!(self.corrupt.is_empty() && users.len() <= limit as usize);
        self.corrupt = users.to_vec();
    }

    /// Takes over the last two members of a round's committee.
    pub fn cast(&mut self, round: u64) -> Cast {
        let committee = self.world.selection(round).committee().to_vec();
        let [a, b, c, d, e] = committee[..] else { panic!("a committee of five") };
        self.take_over(&[d, e]);
        let victim = (0..).find(|user| !committee.contains(user)).unwrap();
        Cast { committee, corrupt: [d, e], honest: [a, b, c], victim }
    }

    pub fn key(&self, user: u32) -> Arc<SecretKey> {
        assert!(self.corrupt.contains(&user), "user {user} is honest");
        self.world.keys[user as usize].clone()
    }

    /// Puts `work` to an honest party, through its encoding.
    pub fn ask(&mut self, user: u32, round: &Round, work: Work) -> Result<Reply, Thwarted> {
        let duty = Duty { round: round.number(), turn: 0, work };
        let reply = self.world.ask(user, &Duty::from_bytes(&encode(&duty)).unwrap());
        if self.host == Host::Restarting {
            let secret = suspend(&mut self.world, user);
            self.carried.extend(secret.map(|secret| (user, secret)));
            if let Some(secret) = self.carried.get(&user) {
                self.world.parties[user as usize].resume(secret).unwrap();
            }
            self.world.offer(user, input(user));
        }
        reply.map_err(|error| match error {
            DutyError::Violation(violation) => violation.into(),
            DutyError::NoInput => Thwarted::NoInput,
            DutyError::Input(_) => Thwarted::Misfit,
            error => panic!("{error}"),
        })
    }

    /// A round with any roster, within the loss budget or not.
    pub fn round(&self, number: u64, roster: &[u32]) -> Round {
        let selection = self.world.selection(number);
        let mut chosen = selection.committee().to_vec();
        chosen.retain(|member| roster.contains(member));
        let roster = positions(selection.committee(), roster);
        Round::new(selection.clone(), self.task.clone(), roster.clone())
            .unwrap_or_else(|_| self.invent(*selection.beacon(), roster, &chosen))
    }

    /// A round that nothing has checked.
    pub fn invent(&self, beacon: Beacon, roster: Bitmap<Seat>, members: &[u32]) -> Round {
        let announcement = Announcement { beacon, task: self.task.clone(), roster };
        let digest =
            self.world.federation.scope().transcript(Label::Round).value(&announcement).scope();
        let selection = Selection::new(self.world.federation.clone(), beacon)
            .map_or_else(|_| self.world.selection(1), Arc::new);
        let lanes = Lanes::new(&self.task, self.world.users());
        Round {
            selection,
            announcement,
            members: members.iter().copied().map(UserIndex).collect(),
            lanes,
            blocks: Blocks::new(digest.protocol, lanes.scalars()),
            digest,
        }
    }

    /// Has the whole roster deal.
    pub fn deal(&mut self, round: &Round) -> Result<Setup, Thwarted> {
        let keys = round.members.iter().map(|member| self.deal_one(round, member.0));
        Ok(setup(round, &keys.collect::<Result<Vec<_>, _>>()?))
    }

    pub fn deal_one(&mut self, round: &Round, member: u32) -> Result<Point, Thwarted> {
        let backups = self.world.registry.excerpt(round.selection.backups_of(member));
        let dealing = if self.corrupt.contains(&member) {
            let (key, secret) = (self.key(member), Scalar::random(&mut self.world.rng));
            self.secrets.insert(party(member, &secret).key, secret);
            Dealing::new(round, member, &key, &secret, &backups.users, &mut self.world.rng)
        } else {
            let work = Work::Deal { announcement: round.announcement.clone(), backups };
            match self.ask(member, round, work)?.answer.body {
                Body::Dealing(dealing) => dealing,
                body => panic!("{body:?}"),
            }
        };
        let (key, proof) = (dealing.round_key, dealing.proof(round, member));
        self.dealings.insert(key, (dealing, proof));
        Ok(key)
    }

    /// Opens a round by the rules, with the whole committee.
    pub fn open(&mut self, number: u64) -> Setup {
        self.deal(&self.round(number, &super::everyone())).unwrap()
    }

    pub fn submit_work(&self, setup: &Setup) -> Work {
        Work::Submit {
            setup: setup.message(),
            proofs: setup.members.iter().map(|member| self.dealings[&member.key].1).collect(),
            members: self.world.registry.excerpt(&setup.round.members),
        }
    }

    /// Collects one input. A corrupt user gives the same as it would if honest.
    pub fn submit(&mut self, setup: &Setup, user: u32) -> Result<Upload, Thwarted> {
        match self.corrupt.contains(&user) {
            true => Ok(self.forge(setup, user, pack(&setup.round.lanes, 1, &values(user)))),
            false => self.submit_to(setup, user, self.submit_work(setup)),
        }
    }

    pub fn submit_to(&mut self, setup: &Setup, user: u32, work: Work) -> Result<Upload, Thwarted> {
        let reply = self.ask(user, &setup.round, work)?;
        let Body::Ticket(ticket) = reply.answer.body else { panic!("{reply:?}") };
        Ok(Upload { user, ticket, vector: reply.vector.to_vec() })
    }

    pub fn collect(&mut self, setup: &Setup, users: &[u32]) -> Result<Vec<Upload>, Thwarted> {
        users.iter().map(|&user| self.submit(setup, user)).collect()
    }

    /// A corrupt user's upload of any vector.
    pub fn forge(&mut self, setup: &Setup, user: u32, vector: Scalars) -> Upload {
        Upload::new(setup, user, &self.key(user), vector, &mut self.world.rng)
    }

    pub fn tickets(&self, uploads: &[Upload]) -> Tickets {
        let users: Vec<_> = uploads.iter().map(|upload| upload.user).collect();
        Tickets {
            users: Bitmap::from_fn(self.world.users(), |user| users.contains(&user)),
            tickets: uploads.iter().map(|upload| upload.ticket.clone()).collect(),
            excerpt: self.world.registry.excerpt(&users),
        }
    }

    /// Gets the whole roster's mask sums for `uploads`.
    pub fn unmask(&mut self, setup: &Setup, uploads: &[Upload]) -> Result<Answers, Thwarted> {
        self.unmask_with(setup, uploads, self.tickets(uploads), &members(&setup.round))
    }

    /// Shows `tickets` to the members `asked`, and computes the mask sums of
    /// those others whose secrets are known.
    pub fn unmask_with(
        &mut self,
        setup: &Setup,
        uploads: &[Upload],
        tickets: Tickets,
        asked: &[u32],
    ) -> Result<Answers, Thwarted> {
        let users = tickets.users.clone();
        let statement = Statement::new(setup, users, &tickets.tickets, committed(setup, uploads));
        let (mut sum, mut blinding) = (Scalars::zero(setup.round.lanes.scalars()), Scalar::ZERO);
        uploads.iter().for_each(|upload| sum.add(upload.vector.as_chunks().0));
        let (tickets, mut attestations) = (Arc::new(tickets), BTreeMap::new());
        for member in &setup.members {
            let index = member.index.0;
            if asked.contains(&index) && !self.corrupt.contains(&index) {
                let work = Work::Unmask { setup: setup.message(), tickets: tickets.clone() };
                let reply = self.ask(index, &setup.round, work)?;
                sum.subtract(reply.vector.as_chunks().0);
                if let Body::MaskSum(MaskSum { attestation: Some(given), .. }) = reply.answer.body {
                    blinding += group::scalar(&given.blinding.0).unwrap();
                    attestations.insert(index, given.signature);
                }
                continue;
            }
            let secret = self.secrets.get(&member.key).ok_or(Thwarted::Masked)?;
            blinding += remove_masks(&mut sum, setup, member, secret, uploads);
            if asked.contains(&index) {
                attestations.insert(index, self.key(index).sign(&statement.digest()));
            }
        }
        Ok(Answers { statement, sum, blinding, attestations })
    }

    /// Reads one input with the secrets that are known.
    pub fn strip(&self, setup: &Setup, upload: &Upload) -> Result<Vec<i64>, Thwarted> {
        let mut vector = scalars(&upload.vector);
        for member in &setup.members {
            let secret = self.secrets.get(&member.key).ok_or(Thwarted::Masked)?;
            remove_masks(&mut vector, setup, member, secret, std::slice::from_ref(upload));
        }
        unpack(&setup.round.lanes, &vector).ok_or(Thwarted::Masked)
    }

    /// A receipt that calls every member dropped who did not attest.
    pub fn receipt(&self, setup: &Setup, answers: &Answers) -> Receipt {
        let signers: Vec<_> = answers.attestations.keys().copied().collect();
        let silent = super::without(&members(&setup.round), &signers);
        Receipt {
            federation: self.world.federation.fingerprint(),
            setup: setup.message(),
            users: answers.statement.users.clone(),
            dropped: positions(setup.round.selection.committee(), &silent),
            proof: Some(Proof {
                tickets_hash: answers.statement.tickets_hash,
                commitment: answers.statement.commitment.clone(),
                blinding: Fixed(answers.blinding.to_bytes()),
                attestations: answers.attestations.values().copied().collect(),
                members: self.world.registry.excerpt(&signers),
                certificate: None,
            }),
            sum: answers.sum.as_bytes().to_vec(),
        }
    }

    pub fn publish(&self, receipt: &Receipt) -> Result<Vec<i64>, Thwarted> {
        super::audit(&self.world, &receipt.to_bytes())
    }
}

impl Answers {
    pub fn values(&self, setup: &Setup) -> Result<Vec<i64>, Thwarted> {
        unpack(&setup.round.lanes, &self.sum).ok_or(Thwarted::Masked)
    }
}

/// A setup with any round keys.
pub fn setup(round: &Round, keys: &[Point]) -> Setup {
    Setup::new(round.clone(), keys).unwrap_or_else(|_| {
        let party = |(&index, &key)| Party { index, key, point: group::decompress(&key).unwrap() };
        let members = round.members.iter().zip(keys).map(party).collect();
        let digest = round.digest.transcript(Label::Setup).value(keys).scope();
        Setup { round: round.clone(), members, digest }
    })
}

/// Where those of `chosen` stand among `all`.
pub fn positions<T>(all: &[u32], chosen: &[u32]) -> Bitmap<T> {
    Bitmap::from_fn(all.len() as u32, |at| chosen.contains(&all[at as usize]))
}

pub fn committed(setup: &Setup, uploads: &[Upload]) -> Commitment {
    let proven = uploads.iter().filter_map(|upload| upload.ticket.commitment.as_ref());
    let terms: Vec<_> = proven.map(|proven| &proven.commitment).collect();
    Commitment::sum(setup.round.blocks, &terms).unwrap()
}

/// What must be added to the commitments of `others` to make them `wanted`.
pub fn cancelling(setup: &Setup, others: &[Upload], wanted: &Commitment) -> Commitment {
    let others = committed(setup, others).points().unwrap();
    Commitment::from_points(wanted.points().unwrap().into_iter().zip(others).map(|(a, b)| a - b))
}

/// Subtracts one member's masks, and returns its share of the commitment randomness.
pub fn remove_masks(
    vector: &mut Scalars,
    setup: &Setup,
    member: &Party,
    secret: &Scalar,
    uploads: &[Upload],
) -> Scalar {
    let users: Vec<_> =
        uploads.iter().map(|upload| upload.ticket.party(upload.user).unwrap()).collect();
    let mut masks = Scalars::zero(setup.round.lanes.scalars());
    let blinding = add_mask_sum(&mut masks, setup, member, secret, &users);
    vector.subtract(masks.as_slice());
    *blinding
}

/// Restarts a party from its disk, and returns the round secret that it held.
pub fn suspend(world: &mut World, user: u32) -> Option<Vec<u8>> {
    let (at, key) = (user as usize, world.keys[user as usize].clone());
    let membership = world.registry.membership(&key.user().signing_key).unwrap();
    let ledger = Ledger::from_bytes(&world.disks[at].to_bytes()).unwrap();
    let next = Participant::new(world.federation.clone(), key, &membership, ledger).unwrap();
    std::mem::replace(&mut world.parties[at], next).suspend().map(|secret| secret.to_vec())
}
