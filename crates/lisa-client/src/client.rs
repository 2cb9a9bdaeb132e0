//! What any key of a federation may ask.

use std::sync::Arc;

use bytes::Bytes;
use lisa_net::Compute;
use lisa_net::message::{self, Request, Response};
use lisa_protocol::limits::MAX_VALUES;
use lisa_protocol::{Aggregate, Federation, Membership, Step, Violation, open_result};

use crate::config::Config;
use crate::error::{Error, unexpected};
use crate::link::Link;
use crate::submission::Submission;

/// A connection to a federation's server, as a user or as the operator.
#[derive(Clone)]
pub struct Client {
    pub(crate) link: Arc<Link>,
    pub(crate) compute: Compute,
}

/// A round's result, checked as far as the federation's mode allows.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Outcome {
    /// What it says.
    pub aggregate: Aggregate,
    /// The bytes that the server published. In verifiable mode they are the receipt.
    pub receipt: Vec<u8>,
    /// For a participant's own result, how its input went: whether it was clipped or repeated.
    pub submission: Option<Submission>,
}

/// What a server says of itself. Nothing proves it.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Status {
    /// The latest round that was opened.
    pub round: Option<u64>,
    /// Where that round is, unless it has ended.
    pub progress: Option<Progress>,
    /// The connections that the replica holds.
    pub connections: u64,
    /// Whether it can reach its storage.
    pub healthy: bool,
}

/// How far a running round has come.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Progress {
    /// The current step.
    pub step: Step,
    /// The users that have answered in it.
    pub answered: u32,
    /// The users that have a part in it.
    pub asked: u32,
}

impl Client {
    /// Checks the configuration. The first request connects.
    pub fn new(config: Config) -> Result<Self, Error> {
        let compute =
            config.host.as_ref().map_or_else(|| Compute::new(4), |host| host.compute.clone());
        Ok(Self { link: Arc::new(Link::new(config)?), compute })
    }

    /// The federation that this client has pinned.
    pub fn federation(&self) -> &Arc<Federation> {
        &self.link.config.federation
    }

    /// Asks the server what it is doing.
    pub async fn status(&self) -> Result<Status, Error> {
        let (Response::Status(status), _) = self.ask(Request::Status, 0).await? else {
            return Err(unexpected());
        };
        let message::Status { round, progress, connections, healthy } = status;
        let progress = progress.map(|message::Progress { step, answered, asked }| Progress {
            step,
            answered,
            asked,
        });
        Ok(Status { round, progress, connections, healthy })
    }

    /// Waits until `round` has ended, however long ago, and checks its result.
    pub async fn fetch(&self, round: u64) -> Result<Outcome, Error> {
        self.fetch_within(round, MAX_VALUES).await
    }

    /// The same for a round of at most this many values, which bounds what a server can make us hold.
    pub(crate) async fn fetch_within(&self, round: u64, values: u64) -> Result<Outcome, Error> {
        let federation = self.federation().clone();
        let limit = federation.max_result_bytes_for(values);
        let receipt = match self.ask(Request::Outcome { round }, limit).await? {
            (Response::Published, receipt) => receipt,
            (Response::Failed(reason), _) => return Err(Error::RoundFailed { round, reason }),
            _ => return Err(unexpected()),
        };
        let check = move || {
            open_result(&federation, &receipt).map(|aggregate| Outcome {
                aggregate,
                receipt,
                submission: None,
            })
        };
        let outcome = self.compute.run(check).await?;
        match outcome.aggregate.round() {
            found if found == round => Ok(outcome),
            found => Err(Violation::WrongRound { found, expected: round }.into()),
        }
    }

    /// This user's index in the registry, by which a result lists it.
    pub async fn index(&self) -> Result<u32, Error> {
        Ok(self.membership().await?.check(self.federation(), self.link.config.key.user())?)
    }

    /// Ends the connection. A later request makes a new one.
    pub async fn close(&self) {
        self.link.close().await;
    }

    pub(crate) async fn membership(&self) -> Result<Membership, Error> {
        match self.ask(Request::Membership, 0).await? {
            (Response::Membership(membership), _) => Ok(membership),
            _ => Err(unexpected()),
        }
    }

    pub(crate) async fn ask(
        &self,
        request: Request,
        limit: u64,
    ) -> Result<(Response, Vec<u8>), Error> {
        self.link.ask(request, Bytes::new(), limit).await
    }
}
