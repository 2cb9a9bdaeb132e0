//! Timing each role's whole step, by the code that a round runs.
//!
//! Running a whole round first would cost every user's step. The other parties'
//! messages are made directly instead: they pass every check, and stand for users
//! who all hold the same vector.

use std::sync::Arc;
use std::time::{Duration, Instant};

use curve25519_dalek::{RistrettoPoint, Scalar};
use lisa_protocol::internal::*;
use lisa_protocol::*;
use rand::RngExt;
use rayon::prelude::*;

use crate::Error;
use crate::traffic::one_vector;

/// The sizes to time.
#[derive(Clone, Copy, Debug)]
#[allow(missing_docs, reason = "they are the options of `lisa bench`")]
pub struct Sizes {
    pub users: u32,
    pub length: u64,
    pub committee: u32,
    pub bits: u8,
    pub mode: Mode,
    pub protocol: Protocol,
}

impl Sizes {
    /// Hashes the generators that these sizes need, if this process has not yet.
    pub fn prepare_generators(&self) -> Result<(), InputError> {
        let lanes = Lanes::new(&self.task()?, self.users.clamp(1, limits::MAX_USERS));
        if self.mode == Mode::Verifiable {
            Blocks::new(self.protocol, lanes.scalars()).prepare();
        }
        Ok(())
    }

    /// What the fixture is planned for.
    pub fn options(&self) -> PlanOptions {
        let mut options = PlanOptions::default();
        options.mode = self.mode;
        options
    }

    fn task(&self) -> Result<Task, InputError> {
        let mut options = TaskOptions::default();
        options.bits = self.bits;
        Task::new(one_vector(self.length)?, options)
    }
}

/// A round that is ready for any role's step to be timed, any number of times.
pub struct Fixture {
    /// The federation, with the committee's size as asked.
    pub federation: Arc<Federation>,
    /// Every user's key.
    pub keys: Vec<Arc<SecretKey>>,
    /// The round's setup.
    pub setup: Setup,
    /// Every user's input.
    pub input: Input,
    /// Every user's ticket.
    pub tickets: Arc<Tickets>,
    /// What the server would publish.
    pub receipt: Vec<u8>,
    /// The encoded duties of a user and of a member.
    pub duties: [Vec<u8>; 2],
    registry: Arc<Registry>,
    /// The first member's real dealing, with its state afterwards.
    dealing: Dealing,
    dealt: (Ledger, Vec<u8>),
}

impl Fixture {
    /// Makes the keys and the messages, and hashes the generators.
    pub fn new(sizes: Sizes) -> Result<Self, Error> {
        let (options, task) =
            (sizes.options(), Arc::new(sizes.task()?.for_protocol(sizes.protocol)?));
        let mut plan =
            Plan::new(sizes.users, &options, Draws::Beacons(1)).map_err(FederationError::from)?;
        (plan.committee, plan.tolerated) = (sizes.committee, sizes.committee.saturating_sub(1));
        let server = SecretKey::generate("server")?;
        let keys = (0..sizes.users)
            .into_par_iter()
            .map(|user| SecretKey::generate(&format!("user-{user:05}")).map(Arc::new));
        let keys: Vec<_> = keys.collect::<Result<_, _>>()?;
        let registry =
            Arc::new(Registry::new(keys.iter().map(|key| key.user().clone()).collect())?);
        let mut chosen = FederationOptions::default();
        (chosen.protocol, chosen.plan) = (sizes.protocol, options);
        let chain = Chain::rehearsal(&server.public(), 0);
        let federation = Federation::create(&registry, &server.public(), chain, &chosen)?;
        let federation = Arc::new(federation.resized(sizes.users, options, plan)?);

        let roster = Bitmap::from_fn(sizes.committee, |_| true);
        let announcement = Announcement { beacon: server.beacon_key().sign(1), task, roster };
        let round = Round::open(&federation, &announcement)?;
        let first = round.members[0];
        let mut member = start(&federation, &registry, &keys[first.0 as usize], Ledger::default())?;
        let work = Work::Deal {
            announcement,
            backups: registry.excerpt(round.selection.backups_of(first)),
        };
        let Body::Dealing(dealing) =
            member.answer(&duty(work), &mut Ledger::default())?.answer.body
        else {
            return Err(Violation::NoSecret.into());
        };
        let dealt =
            (member.ledger().clone(), member.suspend().ok_or(Violation::NoSecret)?.to_vec());
        let (mut round_keys, mut proofs) =
            (vec![dealing.round_key], vec![dealing.proof(&round, first)]);
        for &member in &round.members[1..] {
            let (round_key, mut proof) = (random_point(), proofs[0]);
            proof.signature =
                keys[member.0 as usize].sign(&proof.digest(&round, member, &round_key));
            round_keys.push(round_key);
            proofs.push(proof);
        }
        let members = registry.excerpt(&round.members);
        let setup = Setup::new(round, &round_keys)?;

        let mut rng = rand::rng();
        let values =
            Values::Float32((0..sizes.length).map(|_| rng.random_range(-8.0..8.0)).collect());
        let input = Input::new(Tensors::new(vec![Tensor {
            name: String::new(),
            shape: vec![sizes.length],
            values,
        }])?);
        let packed = input.pack(setup.round.task(), &setup.round.lanes)?.0;
        let (tickets, blinding) = tickets(&setup, &registry, &keys, &packed)?;
        let receipt = receipt(&setup, &members, &keys, &tickets, &packed.weighted(), blinding)?;
        let duties = [
            Work::Submit { setup: setup.message(), proofs, members },
            Work::Unmask { setup: setup.message(), tickets: tickets.clone() },
        ];
        let duties = duties.map(|work| encode(&duty(work)));
        Ok(Self {
            federation,
            keys,
            setup,
            input,
            tickets,
            receipt,
            duties,
            registry,
            dealing,
            dealt,
        })
    }

    /// What tells a user its index.
    pub fn membership(&self, user: usize) -> Result<Membership, Violation> {
        self.registry.membership(&self.keys[user].user().signing_key).ok_or(Violation::Registry)
    }

    /// From the duty's bytes to the upload's: the time, and how many bytes.
    pub fn user(&self) -> Result<(Duration, usize), Error> {
        let mut user = start(&self.federation, &self.registry, &self.keys[0], Ledger::default())?;
        user.offer(Some(self.input.clone()));
        step(&mut user, &self.duties[0])
    }

    /// From the tickets' bytes to the mask sum's.
    pub fn member(&self) -> Result<Duration, Error> {
        let key = &self.keys[self.setup.members[0].index.0 as usize];
        let mut member = start(&self.federation, &self.registry, key, self.dealt.0.clone())?;
        member.resume(&self.dealt.1)?;
        Ok(step(&mut member, &self.duties[1])?.0)
    }

    /// From the receipt's bytes to the verdict.
    pub fn verify(&self) -> Result<Duration, Error> {
        let started = Instant::now();
        open_result(&self.federation, &self.receipt)?;
        Ok(started.elapsed())
    }

    /// The server's checks and arithmetic for one upload: on arrival, and again when it is summed.
    pub fn upload(&self) -> Result<Duration, Error> {
        let (setup, scalars) = (&self.setup, self.setup.round.lanes.scalars());
        let (upload, mut sum) = (vec![1; scalars * SCALAR_BYTES], Scalars::zero(scalars));
        let started = Instant::now();
        self.tickets.tickets[0].check(setup, UserIndex(0), self.keys[0].user())?;
        let check = || {
            std::hint::black_box(vector_hash(Label::Upload, &setup.digest, 0, &upload));
            Scalars::check(&upload, scalars)
        };
        check()?;
        sum.add(check()?);
        Ok(started.elapsed())
    }

    /// A threshold of the first member's shares, by position.
    pub fn shares(&self) -> Vec<(usize, Share)> {
        let (Party { index: member, key: round_key, .. }, round) =
            (self.setup.members[0], &self.setup.round);
        let open = |(&backup, &ciphertext): (&u32, _)| {
            let sealed = SealedShare { exchange_key: self.dealing.exchange_key, ciphertext };
            ShareAddress { round: round.digest, round_key, member, backup: UserIndex(backup) }
                .open(&self.keys[backup as usize], &sealed)
        };
        let shares =
            round.selection.backups_of(member).iter().zip(&self.dealing.shares).filter_map(open);
        shares.take(self.federation.plan().threshold as usize).enumerate().collect()
    }

    /// From the first member's `shares` to its mask sum, as the server rebuilds it.
    pub fn rebuild(&self, shares: &[(usize, Share)]) -> Result<Duration, Error> {
        let (started, member) = (Instant::now(), &self.setup.members[0]);
        let shares: Vec<_> = shares.iter().map(|(position, share)| (*position, share)).collect();
        let secret = combine(&member.point, &shares).ok_or(Violation::NoSecret)?;
        let users = self
            .tickets
            .tickets
            .par_iter()
            .enumerate()
            .map(|(user, ticket)| ticket.party(user as u32));
        let users: Vec<_> = users.collect::<Result<_, _>>()?;
        add_mask_sum(
            &mut Scalars::zero(self.setup.round.lanes.scalars()),
            &self.setup,
            member,
            &secret,
            &users,
        );
        Ok(started.elapsed())
    }
}

/// The shortest of several runs, which is the least disturbed: at least three
/// unless one takes seconds, and as many as fit in half a second.
pub fn best<E>(mut run: impl FnMut() -> Result<Duration, E>) -> Result<Duration, E> {
    let (started, mut best) = (Instant::now(), run()?);
    for runs in 1.. {
        if started.elapsed().as_secs_f64() > if runs < 3 { 4.0 } else { 0.5 } {
            break;
        }
        best = best.min(run()?);
    }
    Ok(best)
}

fn start(
    federation: &Arc<Federation>,
    registry: &Registry,
    key: &Arc<SecretKey>,
    ledger: Ledger,
) -> Result<Participant, Violation> {
    let membership = registry.membership(&key.user().signing_key).ok_or(Violation::Registry)?;
    Participant::new(federation.clone(), key.clone(), &membership, ledger)
}

fn duty(work: Work) -> Duty {
    Duty { round: 1, turn: 0, work }
}

fn step(party: &mut Participant, duty: &[u8]) -> Result<(Duration, usize), Error> {
    let started = Instant::now();
    let reply =
        party.answer(&Duty::from_bytes(duty).map_err(Violation::from)?, &mut Ledger::default())?;
    let bytes = reply.answer.to_bytes().len() + reply.vector.len();
    Ok((started.elapsed(), bytes))
}

fn random_point() -> group::Point {
    group::compress(&RistrettoPoint::random(&mut rand::rng()))
}

/// A ticket for `input` from every user, and the sum of their randomness. All have the
/// same, which changes no step's work and spares a commitment for each.
fn tickets(
    setup: &Setup,
    registry: &Registry,
    keys: &[Arc<SecretKey>],
    input: &Packed,
) -> Result<(Arc<Tickets>, Scalar), Violation> {
    let blinding = Scalar::random(&mut rand::rng());
    let verifiable = setup.federation().mode() == Mode::Verifiable;
    let commitment = verifiable.then(|| input.commit(setup.round.blocks, &blinding));
    let ticket = |(user, key): (usize, &Arc<SecretKey>)| {
        let commitment = commitment.clone().map(|commitment| {
            ProvenCommitment::new(
                &setup.digest,
                user as u32,
                commitment,
                &blinding,
                &mut rand::rng(),
            )
        });
        let mut ticket = Ticket {
            round_key: random_point(),
            commitment,
            upload_hash: Digest::default(),
            signature: Fixed::default(),
        };
        ticket.signature = key.sign(&ticket.digest(&setup.digest, user as u32));
        ticket
    };
    let tickets = keys.par_iter().enumerate().map(ticket).collect();
    let users = Bitmap::from_fn(keys.len() as u32, |_| true);
    let excerpt = registry.excerpt(&setup.users(&users)?);
    Ok((Arc::new(Tickets { users, tickets, excerpt }), blinding * Scalar::from(keys.len() as u64)))
}

fn receipt(
    setup: &Setup,
    members: &Excerpt,
    keys: &[Arc<SecretKey>],
    tickets: &Tickets,
    vector: &Scalars,
    blinding: Scalar,
) -> Result<Vec<u8>, Violation> {
    let (statement, lanes) = (tickets.check(setup)?.statement, setup.round.lanes);
    let mut sum = Scalars::zero(lanes.scalars());
    let mut packer = lanes.packer(&mut sum);
    lanes.unpack(vector.as_slice()).for_each(|lane| packer.push(lane * keys.len() as u128));
    packer.finish();
    let digest = statement.digest();
    let proof = (setup.federation().mode() == Mode::Verifiable).then(|| Proof {
        tickets_hash: statement.tickets_hash,
        commitment: statement.commitment,
        blinding: Fixed(blinding.to_bytes()),
        attestations: setup
            .members
            .iter()
            .map(|member| keys[member.index.0 as usize].sign(&digest))
            .collect(),
        members: members.clone(),
        certificate: None,
    });
    let receipt = Receipt {
        federation: setup.federation().fingerprint(),
        setup: setup.message(),
        users: statement.users,
        dropped: Bitmap::from_fn(setup.members.len() as u32, |_| false),
        proof,
        sum: sum.into_bytes(),
    };
    Ok(receipt.to_bytes())
}
