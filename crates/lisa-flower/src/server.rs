//! The server's side: numbering rounds, and a coordinator that keeps no log.

use std::path::Path;
use std::sync::Arc;

use lisa_protocol::{
    Answer, BeaconKey, BeaconSource, Coordinator, Failure, Federation, Registry, Reply, SecretKey,
    Step, Task,
};

use crate::error::{Error, Refusal};
use crate::model::require_receipts;
use crate::spill::Spill;

/// Opens rounds, with beacons that it signs itself.
pub struct Server {
    /// The last round that is known to have been opened.
    pub previous: u64,
    federation: Arc<Federation>,
    registry: Arc<Registry>,
    beacon: BeaconKey,
}

/// One round at the server, from the roll call to the receipt.
pub struct Aggregation {
    coordinator: Coordinator,
    vectors: Spill,
}

impl Server {
    /// A server for a federation that makes receipts, and whose beacons are `key`'s.
    pub fn new(
        federation: Arc<Federation>,
        registry: Arc<Registry>,
        key: &SecretKey,
    ) -> Result<Self, Error> {
        require_receipts(&federation)?;
        if federation.chain().source != BeaconSource::Server {
            return Err(Error::ForeignBeacon);
        }
        let beacon = key.beacon_key();
        if beacon.public() != federation.chain().public_key {
            return Err(Error::NotTheServer);
        }
        Ok(Self { previous: 0, federation, registry, beacon })
    }

    /// Opens the round that is due at `now`, in seconds since 1970. Its uploads
    /// go to a file without a name in `folder`.
    pub fn open(&mut self, task: Task, now: u64, folder: &Path) -> Result<Aggregation, Error> {
        let number = self.federation.chain().next_round(now, self.previous);
        let (federation, registry) = (self.federation.clone(), self.registry.clone());
        let coordinator =
            Coordinator::new(federation, registry, self.beacon.sign(number), Arc::new(task))
                .map_err(Error::Unopened)?;
        let vectors = Spill::new(folder).map_err(Error::Spill)?;
        self.previous = number;
        Ok(Aggregation { coordinator, vectors })
    }
}

impl Aggregation {
    /// The current step, unless the round has failed.
    pub fn step(&self) -> Result<Step, Error> {
        self.coordinator.step().map_err(|cause| self.failed(cause.clone()))
    }

    /// The encoded duty of a user that this step waits for.
    pub fn duty(&self, user: u32) -> Option<Arc<Vec<u8>>> {
        self.coordinator.duty(user)
    }

    /// Takes an encoded answer and its vector. Nothing of a refused or repeated one is kept.
    pub fn receive(&mut self, user: u32, answer: &[u8], vector: Vec<u8>) -> Result<(), Error> {
        let answer = Answer::from_bytes(answer).map_err(|cause| Refusal::Answer(cause.into()))?;
        let reply = Reply::new(answer, vector);
        match self.coordinator.receive(user, &reply).map_err(Refusal::Answer)? {
            Some(name) => self.vectors.put(name, &reply.vector).map_err(Error::Spill),
            None => Ok(()),
        }
    }

    /// Whether waiting longer in this step is pointless.
    pub fn is_complete(&mut self) -> bool {
        self.coordinator.is_complete()
    }

    /// Stops waiting in this step.
    pub fn advance(&mut self) -> Result<(), Error> {
        self.coordinator.apply(self.coordinator.close()).map_err(|_| self.wrong_step())
    }

    /// Sums the vectors one at a time, and returns the receipt.
    pub fn publish(&mut self) -> Result<Vec<u8>, Error> {
        let unmasking = self.coordinator.unmasking().ok_or_else(|| self.wrong_step())?;
        let uploads = unmasking.uploads();
        let mut total = unmasking.rebuild(0..uploads.users()).map_err(|it| self.failed(it))?;
        let mut bytes = Vec::new();
        for vector in (0..uploads.users()).map(|at| uploads.upload(at)).chain(unmasking.mask_sums())
        {
            self.vectors.get(&vector, &mut bytes).map_err(Error::Spill)?;
            total.add(&vector, &bytes).map_err(|it| self.failed(it))?;
        }
        drop(bytes);
        unmasking.publish(total).map_err(|it| self.failed(it))
    }

    fn failed(&self, cause: Failure) -> Error {
        Error::Failed { round: self.coordinator.round(), cause }
    }

    fn wrong_step(&self) -> Error {
        Error::WrongStep { round: self.coordinator.round() }
    }
}
