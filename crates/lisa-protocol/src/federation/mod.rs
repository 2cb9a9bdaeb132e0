//! The trust anchor that every party pins, and what follows from it alone.

pub mod beacon;
pub mod bls;
pub mod error;
mod file;
pub mod fraction;
mod hypergeometric;
pub mod keys;
mod pinned;
pub mod plan;
pub mod registry;
pub mod selection;
mod text_format;

use std::sync::Arc;

use self::beacon::{BeaconSource, Chain};
use self::error::FederationError;
use self::file::Terms;
use self::keys::{PublicKey, User, is_signing_key};
use self::plan::{Mode, Plan, PlanOptions};
use self::registry::Registry;
use crate::fixed::{Digest, Fixed};
use crate::limits::{MAX_BACKUPS, MAX_COMMITTEE, MAX_USERS};
use crate::protocol::Protocol;
use crate::transcript::Scope;
use crate::violation::require;

/// A federation of up to this many users lists them in its file.
const LISTED_USERS: u32 = 256;

/// Who takes part, under which plan and beacon. Whoever writes this file is trusted.
#[derive(Clone, Debug)]
pub struct Federation {
    terms: Terms,
    fingerprint: Scope,
    listed: Option<Arc<Registry>>,
}

/// The choices that make a new federation.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct FederationOptions {
    /// The newest by default.
    pub protocol: Protocol,
    /// What its plan has to withstand.
    pub plan: PlanOptions,
}

impl Default for FederationOptions {
    fn default() -> Self {
        Self { protocol: Protocol::V2, plan: PlanOptions::default() }
    }
}

impl Federation {
    /// [`create`](Self::create), for protocol version 1.
    pub fn new(
        registry: &Arc<Registry>,
        server: &PublicKey,
        beacon: Chain,
        options: PlanOptions,
    ) -> Result<Self, FederationError> {
        let options = FederationOptions { protocol: Protocol::V1, plan: options };
        Self::create(registry, server, beacon, &options)
    }

    /// Plans a federation. A drand chain's first usable beacon must still be to
    /// come when every party has the file: see [`Chain::usable`].
    pub fn create(
        registry: &Arc<Registry>,
        server: &PublicKey,
        mut beacon: Chain,
        options: &FederationOptions,
    ) -> Result<Self, FederationError> {
        let FederationOptions { protocol, plan: options } = *options;
        let server_key = server.user().signing_key;
        if let Some(index) = registry.index_of(&server_key) {
            let user = registry.users()[index as usize].name.clone();
            return Err(FederationError::SameKey(user, "the server".into()));
        }
        if beacon.source == BeaconSource::Drand && beacon.public_key == server.beacon_key {
            beacon.source = BeaconSource::Server;
        }
        let users = registry.users().len() as u32;
        let plan = Plan::new(users, &options, beacon.draws())?;
        let registry_root = registry.root();
        let terms = Terms { protocol, users, registry_root, server_key, options, plan, beacon };
        let listed = (users <= LISTED_USERS).then(|| registry.clone());
        Ok(Self { listed, ..Self::checked(terms)? })
    }

    /// Reads the text of a `federation.toml`.
    pub fn from_toml(text: &str) -> Result<Self, FederationError> {
        let (terms, user) = Terms::from_toml(text)?;
        let federation = Self::checked(terms)?;
        let listed = user.map(|users| federation.pinned(users)).transpose()?;
        Ok(Self { listed: listed.map(Arc::new), ..federation })
    }

    /// The text of a `federation.toml`.
    pub fn to_toml(&self) -> String {
        self.terms.to_toml(self.listed.as_ref().map(|registry| registry.users().to_vec()))
    }

    /// The federation digest. Parties that have the same one have the same federation.
    pub fn fingerprint(&self) -> Digest {
        *self.fingerprint
    }

    /// The version of the protocol that its rounds run.
    pub fn protocol(&self) -> Protocol {
        self.terms.protocol
    }

    /// The number of registered users.
    pub fn users(&self) -> u32 {
        self.terms.users
    }

    /// The registry, if the federation is small enough to list it in its own file.
    pub fn registry(&self) -> Option<&Arc<Registry>> {
        self.listed.as_ref()
    }

    /// The server's Ed25519 key.
    pub fn server_key(&self) -> &Fixed<32> {
        &self.terms.server_key
    }

    /// What the plan was made to withstand.
    pub fn options(&self) -> &PlanOptions {
        &self.terms.options
    }

    /// Which steps its rounds run.
    pub fn mode(&self) -> Mode {
        self.terms.options.mode
    }

    /// The sizes of committee and backups.
    pub fn plan(&self) -> &Plan {
        &self.terms.plan
    }

    /// The beacon chain.
    pub fn chain(&self) -> &Chain {
        &self.terms.beacon
    }

    /// The fingerprint, for transcripts to start from.
    #[doc(hidden)]
    pub fn scope(&self) -> Scope {
        self.fingerprint
    }

    #[doc(hidden)]
    pub fn pins(&self, registry: &Registry) -> bool {
        registry.users().len() == self.users() as usize
            && registry.root() == self.terms.registry_root
    }

    /// This federation with other sizes, for benchmarks and simulations. With
    /// another number of users, no registry matches it.
    #[doc(hidden)]
    pub fn resized(
        &self,
        users: u32,
        options: PlanOptions,
        plan: Plan,
    ) -> Result<Self, FederationError> {
        Self::checked(Terms { users, options, plan, ..self.terms.clone() })
    }

    pub(crate) fn is_verifiable(&self) -> bool {
        self.mode() == Mode::Verifiable
    }

    fn pinned(&self, users: Vec<User>) -> Result<Registry, FederationError> {
        let registry = Registry::index(users)?;
        require(self.pins(&registry), FederationError::WrongRegistry)?;
        Ok(registry)
    }

    fn checked(terms: Terms) -> Result<Self, FederationError> {
        for (what, found, limit) in [
            ("users", terms.users, MAX_USERS),
            ("committee members", terms.plan.committee, MAX_COMMITTEE),
            ("backups in a set", terms.plan.backups, MAX_BACKUPS),
        ] {
            require(found <= limit, FederationError::Limit { what, found: found.into(), limit })?;
        }
        require(is_signing_key(&terms.server_key), FederationError::Key("the server".into()))?;
        require(terms.users > 0, "a federation needs users")
            .and_then(|()| terms.beacon.check())
            .and_then(|()| terms.plan.check(terms.users, &terms.options, terms.beacon.draws()))
            .map_err(FederationError::Invalid)?;
        Ok(Self { fingerprint: terms.fingerprint(), terms, listed: None })
    }
}
