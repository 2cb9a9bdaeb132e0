//! The server's side of a round, as a fold over its log.
//!
//! The host checks each answer at the [`Gate`], stores its vector, appends the
//! event to the log, and only then [applies](Coordinator::apply) it. An event
//! that comes too late or twice changes nothing, so hosts that share one log
//! reach the same decisions without any other agreement.

pub mod failure;
pub mod gate;
mod recovery;
mod stage;
mod steps;
pub mod tally;

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::sync::{Arc, OnceLock};

use self::failure::Failure;
use self::gate::{Event, EventKind, Gate};
use self::recovery::Recovery;
use self::stage::Stage;
use self::tally::{Unmasking, Uploads};
use super::backup::served_by;
use super::dealing::{Dealing, SealedShare};
use super::message::{Answer, Body, Duty, MaskSum, Reply, Work};
use super::step::Step;
use super::ticket::Ticket;
use crate::codec;
use crate::federation::Federation;
use crate::federation::bls::Beacon;
use crate::federation::keys::Signature;
use crate::federation::plan::BackupLayout;
use crate::federation::registry::Registry;
use crate::federation::selection::Selection;
use crate::fixed::Digest;
use crate::index::UserIndex;
use crate::vector::task::Task;
use crate::violation::{Violation, require};

/// The state of one round at the server.
pub struct Coordinator {
    federation: Arc<Federation>,
    task: Arc<Task>,
    gate: Gate,
    /// Those who have not answered in this turn.
    waiting: BTreeSet<u32>,
    /// The hash of every answer taken, by turn and user, to recognise a retry.
    taken: HashMap<(u32, UserIndex), Digest>,
    /// This turn's duty, where it is the same for everyone.
    common_duty: OnceLock<Arc<Vec<u8>>>,
    present: BTreeSet<UserIndex>,
    dealings: BTreeMap<UserIndex, Dealing>,
    tickets: BTreeMap<UserIndex, Ticket>,
    mask_sums: BTreeMap<UserIndex, MaskSum>,
    endorsements: BTreeMap<UserIndex, Signature>,
    recoveries: Vec<Recovery>,
}

impl Coordinator {
    /// Opens the round of `beacon`. `registry` must be the federation's.
    pub fn new(
        federation: Arc<Federation>,
        registry: Arc<Registry>,
        beacon: Beacon,
        task: Arc<Task>,
    ) -> Result<Self, Violation> {
        require(federation.pins(&registry), Violation::Registry)?;
        let task = Arc::new(task.for_protocol(federation.protocol())?);
        let selection = Arc::new(Selection::new(federation.clone(), beacon)?);
        let gate = Gate { registry, selection, turn: 0, stage: Stage::RollCall };
        Ok(Self {
            federation,
            task,
            waiting: gate.asked().into_iter().collect(),
            gate,
            taken: HashMap::new(),
            common_duty: OnceLock::new(),
            present: BTreeSet::new(),
            dealings: BTreeMap::new(),
            tickets: BTreeMap::new(),
            mask_sums: BTreeMap::new(),
            endorsements: BTreeMap::new(),
            recoveries: Vec::new(),
        })
    }

    /// The round's number.
    pub fn round(&self) -> u64 {
        self.gate.selection.beacon().round
    }

    /// How many steps have ended.
    pub fn turn(&self) -> u32 {
        self.gate.turn
    }

    /// The current step, or why there will be no other.
    pub fn step(&self) -> Result<Step, &Failure> {
        Ok(match &self.gate.stage {
            Stage::RollCall => Step::RollCall,
            Stage::Deal(_) => Step::Deal,
            Stage::Submit(_) => Step::Submit,
            Stage::Unmask(_) => Step::Unmask,
            Stage::Endorse(_) => Step::Endorse,
            Stage::Release(..) => Step::Release,
            Stage::Publish(_) => Step::Publish,
            Stage::Failed(failure) => return Err(failure),
        })
    }

    /// The users whose answers this step still lacks.
    pub fn waiting(&self) -> &BTreeSet<u32> {
        &self.waiting
    }

    /// The encoded [`Duty`] of a user that this step waits for.
    pub fn duty(&self, user: u32) -> Option<Arc<Vec<u8>>> {
        let encode = || {
            let duty =
                Duty { round: self.round(), turn: self.turn(), work: self.work(UserIndex(user)) };
            Arc::new(codec::encode(&duty))
        };
        let personal = match self.gate.stage {
            Stage::Deal(_) => self.federation.options().backup_layout == BackupLayout::PerMember,
            Stage::Release(..) => true,
            _ => false,
        };
        let duty =
            || if personal { encode() } else { self.common_duty.get_or_init(encode).clone() };
        self.waiting.contains(&user).then(duty)
    }

    /// What checks this step's answers.
    pub fn gate(&self) -> Gate {
        self.gate.clone()
    }

    /// Whether this very answer is already in the log. A different one for the same step is an error.
    pub fn has_taken(&self, user: u32, answer: &Answer) -> Result<bool, Violation> {
        let taken = self
            .taken
            .get(&(answer.turn, UserIndex(user)))
            .filter(|_| answer.round == self.round());
        require(
            taken.is_none_or(|&hash| hash == self.hash(UserIndex(user), answer)),
            Violation::Changed { user },
        )?;
        Ok(taken.is_some())
    }

    /// The event that ends this step: log it once the step is complete, or at its deadline.
    pub fn close(&self) -> Event {
        Event(EventKind::Close { turn: self.turn() })
    }

    /// Whether `event` would count if it came next; it does not if it repeats an answer.
    /// A host asks this before it stores anything, so that what is refused takes no room.
    pub fn would_count(&self, event: &Event) -> Result<bool, Violation> {
        match event.0 {
            EventKind::Close { turn } => require(
                turn == self.turn() && self.step().is_ok_and(|step| step != Step::Publish),
                Violation::Late,
            )?,
            EventKind::Answer { user, ref answer } => {
                if self.has_taken(user.0, answer)? {
                    return Ok(false);
                }
                self.gate.check_form(user, answer)?;
                if let Body::Dealing(dealing) = &answer.body {
                    let copied =
                        self.dealings.values().any(|other| other.round_key == dealing.round_key);
                    require(!copied, Violation::RoundKey { user: user.0 })?;
                }
            }
        }
        Ok(true)
    }

    /// Folds in the log's next event. An error means that it changed nothing.
    pub fn apply(&mut self, event: Event) -> Result<(), Violation> {
        if !self.would_count(&event)? {
            return Ok(());
        }
        match event.0 {
            EventKind::Close { .. } => {
                self.gate.stage = self.next_stage().unwrap_or_else(Stage::Failed);
                self.gate.turn += 1;
                self.waiting = self.gate.asked().into_iter().collect();
                self.common_duty = OnceLock::new();
            }
            EventKind::Answer { user, answer } => {
                self.taken.insert((self.turn(), user), self.hash(user, &answer));
                self.take(user, answer.body);
                self.waiting.remove(&user.0);
            }
        }
        Ok(())
    }

    /// Checks and applies a reply, for a host that keeps no log. The host keeps
    /// the reply's vector under the name returned.
    pub fn receive(&mut self, user: u32, reply: &Reply) -> Result<Option<Digest>, Violation> {
        if self.has_taken(user, &reply.answer)? {
            return Ok(None);
        }
        let admitted = self.gate.admit(user, reply.answer.clone())?;
        let name = admitted.vector().map(|vector| vector.name());
        self.apply(admitted.with_vector(&reply.vector)?)?;
        Ok(name)
    }

    /// The users in the sum, once they are fixed. Summing can then start.
    pub fn uploads(&self) -> Option<&Arc<Uploads>> {
        match &self.gate.stage {
            Stage::Unmask(uploads) => Some(uploads),
            Stage::Endorse(losses) | Stage::Release(losses, _) => Some(&losses.uploads),
            Stage::Publish(unmasking) => Some(unmasking.uploads()),
            _ => None,
        }
    }

    /// The rest of the work, once the round has reached [`Step::Publish`].
    pub fn unmasking(&self) -> Option<&Arc<Unmasking>> {
        match &self.gate.stage {
            Stage::Publish(unmasking) => Some(unmasking),
            _ => None,
        }
    }

    fn hash(&self, user: UserIndex, answer: &Answer) -> Digest {
        use sha2::Digest as _;
        let digest = answer.digest(user, &self.federation.scope());
        crate::Fixed(
            sha2::Sha256::new()
                .chain_update(digest)
                .chain_update(answer.signature)
                .finalize()
                .into(),
        )
    }

    fn take(&mut self, user: UserIndex, body: Body) {
        match body {
            Body::Decline => {}
            Body::Present => drop(self.present.insert(user)),
            Body::Dealing(dealing) => drop(self.dealings.insert(user, dealing)),
            Body::Ticket(ticket) => drop(self.tickets.insert(user, ticket)),
            Body::MaskSum(mask_sum) => drop(self.mask_sums.insert(user, mask_sum)),
            Body::Endorsement(signature) => drop(self.endorsements.insert(user, signature)),
            Body::Shares(shares) => {
                let mut shares = shares.iter();
                for recovery in &mut self.recoveries {
                    if let Some(position) =
                        self.gate.selection.share_of(recovery.member.index, user)
                    {
                        recovery.add(position, shares.next().cloned().flatten());
                    }
                }
            }
        }
    }

    fn work(&self, user: UserIndex) -> Work {
        let registry = &self.gate.registry;
        match &self.gate.stage {
            Stage::RollCall | Stage::Publish(_) | Stage::Failed(_) => Work::RollCall,
            Stage::Deal(round) => Work::Deal {
                announcement: round.announcement.clone(),
                backups: registry.excerpt(round.selection.backups_of(user)),
            },
            Stage::Submit(setup) => Work::Submit {
                setup: setup.message(),
                proofs: self
                    .dealings
                    .iter()
                    .map(|(&member, dealing)| dealing.proof(&setup.round, member))
                    .collect(),
                members: registry.excerpt(&setup.round.members),
            },
            Stage::Unmask(uploads) => {
                Work::Unmask { setup: uploads.setup.message(), tickets: uploads.tickets.clone() }
            }
            Stage::Endorse(losses) => {
                Work::Endorse { setup: losses.setup().message(), dropped: losses.dropped.clone() }
            }
            Stage::Release(losses, certificate) => Work::Release {
                setup: losses.setup().message(),
                dropped: losses.dropped.clone(),
                certificate: certificate.clone(),
                shares: (served_by(losses.setup(), &losses.members, user).into_iter())
                    .map(|(member, position)| {
                        let dealing = &self.dealings[&member.index];
                        SealedShare {
                            exchange_key: dealing.exchange_key,
                            ciphertext: dealing.shares[position],
                        }
                    })
                    .collect(),
            },
        }
    }
}
