//! A node, for the length of one message.

use std::sync::Arc;

use lisa_protocol::internal::{Setup, SignedSetup, Stored, Work};
use lisa_protocol::{
    Digest, Duty, DutyError, Federation, Input, Malformed, Participant, Registry, Reply, SecretKey,
    Step, Task, Tensor, Tensors, Violation,
};
use sha2::{Digest as _, Sha256};
use zeroize::Zeroizing;

use crate::error::{Error, Refusal};
use crate::history::History;
use crate::model::{Terms, Trained, hash_tensors, model_hash, require_receipts};
use crate::storage::Storage;

/// How far a round may be ahead of a node's clock. Rounds only rise, so a server
/// that signed the chain's last beacon would otherwise retire every key for good.
const LEEWAY_SECONDS: u64 = 24 * 60 * 60;

const LAST_UPDATE: &str = "update";
const UPDATE_FORMAT: Stored =
    Stored { name: "update's fingerprint", magic: b"LiSAupdt", version: 1 };

/// A user that trains, and a member or a backup in the rounds that draw it.
pub struct Node<S> {
    federation: Arc<Federation>,
    key: Arc<SecretKey>,
    policy: Policy,
    participant: Participant,
    /// Read for every decision, so that a failed write leaves nothing behind in memory.
    storage: S,
}

/// The choices of a node's owner.
#[derive(Clone, Copy, Debug)]
pub struct Policy {
    /// What the owner has agreed on with the others.
    pub terms: Terms,
    /// Times in a row to train again after a round that gave no model.
    pub retries: u64,
    /// Limit a value outside the range, instead of sitting the round out.
    pub clip: bool,
    /// Sit the round out if the update is the same as the last one sent.
    pub refuse_repeats: bool,
}

/// The server's request to train.
#[derive(Clone, Copy, Debug)]
pub struct Request<'a> {
    /// The encoded duty to submit.
    pub duty: &'a [u8],
    /// The global model.
    pub model: &'a Tensors,
    /// The model's receipt, unless it is the first.
    pub receipt: Option<&'a [u8]>,
    /// The hash of all else that the app is told.
    pub settings: Digest,
    /// The names of the metrics to average.
    pub metrics: &'a [String],
}

/// Leave to train once, which the stored history already counts.
#[derive(Debug)]
pub struct Admitted {
    duty: Duty,
    settings: Digest,
}

/// What the app made.
pub struct Update {
    /// The trained model.
    pub tensors: Vec<Tensor>,
    /// A value for each metric that the request names.
    pub metrics: Vec<(String, f64)>,
    /// The number of examples.
    pub weight: u64,
}

/// A masked update that may leave.
#[derive(Debug)]
pub struct Upload {
    /// What to send.
    pub reply: Reply,
    /// Whether it is the same update as the last, of which the owner must be warned first.
    pub repeated: bool,
}

/// Every `now` is in seconds since 1970.
impl<S: Storage> Node<S> {
    /// Starts from what `storage` holds.
    pub fn new(
        federation: Arc<Federation>,
        registry: &Registry,
        key: Arc<SecretKey>,
        policy: Policy,
        storage: S,
    ) -> Result<Self, Error> {
        require_receipts(&federation)?;
        let membership = registry.membership(&key.user().signing_key).ok_or(Error::NotAUser)?;
        let ledger = storage.ledger().clone();
        let participant = Participant::new(federation.clone(), key.clone(), &membership, ledger)
            .map_err(|_| Error::NotAUser)?;
        Ok(Self { federation, key, policy, participant, storage })
    }

    /// This user's index in the registry.
    pub fn index(&self) -> u32 {
        self.participant.index()
    }

    /// Checks a global model that is not for training.
    pub fn check(
        &mut self,
        model: &Tensors,
        receipt: Option<&[u8]>,
        now: u64,
    ) -> Result<(), Error> {
        let history = self.history()?.see(self.date(model, receipt, now)?)?;
        self.store_history(history)
    }

    /// Checks a global model and the round that wants it trained, and records the training.
    /// A request that is refused changes nothing.
    pub fn admit(&mut self, request: Request<'_>, now: u64) -> Result<Admitted, Error> {
        let Request { duty, model, receipt, settings, metrics } = request;
        let duty = self.decode(duty, now)?;
        let history = self.history()?.see(self.date(model, receipt, now)?)?;
        let expected = self.policy.terms.task(model, settings, metrics)?;
        check_task(&*self.signed_task(&duty)?, &expected)?;
        self.check_unused(duty.round())?;
        self.store_history(history.train(duty.round(), self.policy.retries)?)?;
        Ok(Admitted { duty, settings })
    }

    /// Masks the update of a training. The ledger is stored before this returns.
    pub fn submit(&mut self, admitted: Admitted, update: Update) -> Result<Upload, Error> {
        let Update { mut tensors, metrics, weight } = update;
        let fingerprint = self.fingerprint(&tensors);
        let last = self.read(LAST_UPDATE, |bytes| UPDATE_FORMAT.decode(bytes))?;
        let repeated = last == Some(fingerprint);
        if repeated && self.policy.refuse_repeats {
            return Err(Error::Repeated);
        }

        let metrics = metrics.iter().map(|(name, value)| (name.as_str(), *value));
        tensors.extend(self.policy.terms.extras(admitted.settings, metrics));
        let mut input = Input::new(Tensors::new(tensors).map_err(Error::unfit)?);
        (input.weight, input.clip) = (weight, self.policy.clip);
        self.participant.offer(Some(input));
        let reply = self.reply(&admitted.duty);
        // A refusal leaves the offer standing, for a later duty that nothing has admitted.
        self.participant.offer(None);
        let reply = reply?;

        let record = UPDATE_FORMAT.encode(&fingerprint);
        self.storage.write(LAST_UPDATE, &record).map_err(Error::Storage)?;
        Ok(Upload { reply, repeated })
    }

    /// Whether an encoded duty is for [`admit`](Self::admit), and not [`answer`](Self::answer).
    pub fn asks_for_update(&self, duty: &[u8]) -> bool {
        Duty::from_bytes(duty).is_ok_and(|duty| duty.step() == Step::Submit)
    }

    /// Does the duty of a member or a backup. The ledger is stored before this returns.
    pub fn answer(&mut self, duty: &[u8], now: u64) -> Result<Reply, Error> {
        let duty = self.decode(duty, now)?;
        self.reply(&duty)
    }

    /// The unspent round secret, for the process that takes the next message.
    pub fn suspend(self) -> Option<Zeroizing<Vec<u8>>> {
        self.participant.suspend()
    }

    /// Takes back what [`suspend`](Self::suspend) returned.
    pub fn resume(&mut self, secret: &[u8]) -> Result<(), Error> {
        self.participant.resume(secret).map_err(Error::Secret)
    }

    fn decode(&self, duty: &[u8], now: u64) -> Result<Duty, Refusal> {
        let duty = Duty::from_bytes(duty).map_err(|cause| Refusal::Duty(cause.into()))?;
        self.check_due(duty.round(), now)?;
        Ok(duty)
    }

    fn check_due(&self, round: u64, now: u64) -> Result<(), Refusal> {
        let latest = self.federation.chain().round_at(now.saturating_add(LEEWAY_SECONDS));
        if round <= latest { Ok(()) } else { Err(Refusal::NotDue { round }) }
    }

    /// The ledger spans every line of training. An update that it would refuse
    /// must not use up the node's one training on this model.
    fn check_unused(&self, round: u64) -> Result<(), Refusal> {
        let last = self.participant.ledger().submitted().map_or(0, |last| last.round);
        if round > last { Ok(()) } else { Err(Refusal::NotLater { round, last }) }
    }

    /// The task of a duty to submit, if the chain signed its round and the roster its setup.
    fn signed_task(&self, duty: &Duty) -> Result<Arc<Task>, Refusal> {
        let Work::Submit { setup, proofs, members } = &duty.work else {
            return Err(Refusal::WrongStep);
        };
        let (found, expected) = (setup.announcement.beacon.round, duty.round());
        if found != expected {
            return Err(Refusal::Duty(Violation::WrongRound { found, expected }));
        }
        let opened = Setup::open(&self.federation, setup).map_err(Refusal::Duty)?;
        SignedSetup::check(&opened, proofs, members).map_err(Refusal::Duty)?;
        Ok(setup.announcement.task.clone())
    }

    /// The round that made `model`.
    fn date(&self, model: &Tensors, receipt: Option<&[u8]>, now: u64) -> Result<u64, Refusal> {
        let (hash, first) = (model_hash(model), self.policy.terms.first);
        let Some(receipt) = receipt else {
            return if hash == first { Ok(0) } else { Err(Refusal::NoReceipt) };
        };
        let trained = Trained::verify(&self.federation, receipt)?;
        if trained.first != first {
            return Err(Refusal::OtherLine);
        }
        if hash != model_hash(&trained.model) {
            return Err(Refusal::NotProven);
        }
        self.check_due(trained.round, now)?;
        Ok(trained.round)
    }

    fn reply(&mut self, duty: &Duty) -> Result<Reply, Error> {
        self.participant.answer(duty, &mut self.storage).map_err(|error| match error {
            DutyError::Violation(violation) => Refusal::Duty(violation).into(),
            DutyError::Input(error) => Error::unfit(error),
            DutyError::Journal(error) => Error::Storage(error),
            _ => Refusal::WrongStep.into(),
        })
    }

    /// Recognises an update again, and tells nothing about it to anyone without the key.
    fn fingerprint(&self, update: &[Tensor]) -> Digest {
        let hash = Sha256::new_with_prefix(b"lisa/1 update");
        let tensors = update.iter().map(|it| (&*it.name, &*it.shape, &it.values));
        hash_tensors(hash.chain_update(self.key.transport_secret()), tensors)
    }

    fn history(&self) -> Result<History, Error> {
        Ok(self.read(&self.history_name(), History::from_bytes)?.unwrap_or_default())
    }

    /// Even if it is unchanged: a killed process can leave a file that a power cut would undo.
    fn store_history(&mut self, history: History) -> Result<(), Error> {
        self.storage.write(&self.history_name(), &history.to_bytes()).map_err(Error::Storage)
    }

    fn history_name(&self) -> String {
        format!("training-{}", self.policy.terms.first)
    }

    fn read<T>(
        &self,
        name: &str,
        decode: impl Fn(&[u8]) -> Result<T, Malformed>,
    ) -> Result<Option<T>, Error> {
        let bytes = self.storage.read(name).map_err(Error::Storage)?;
        let value = bytes.map(|bytes| decode(&bytes)).transpose();
        value.map_err(|cause| Error::Unreadable { name: name.to_owned(), cause })
    }
}

/// A server that chose the encoding could round every update to zero, and have a
/// valid receipt for that. One that chose each node's settings could tell all but
/// one not to learn.
fn check_task(task: &Task, expected: &Task) -> Result<(), Refusal> {
    let options = expected.options();
    if task == expected {
        Ok(())
    } else if task.options().context != options.context {
        Err(Refusal::OtherModel)
    } else if task.layout() != expected.layout() {
        Err(Refusal::OtherSettings)
    } else {
        let (bits, range, max_weight) = (options.bits, options.range, options.max_weight);
        Err(Refusal::OtherEncoding { bits, range, max_weight })
    }
}
