//! The trust anchor that every party pins, and what follows from it alone.

pub mod beacon;
pub mod bls;
pub mod error;
pub mod fraction;
mod hypergeometric;
pub mod keys;
mod pinned;
pub mod plan;
pub mod registry;
pub mod selection;
mod text_format;

use std::collections::BTreeMap;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use self::beacon::{BeaconSource, Chain};
use self::error::FederationError;
use self::keys::{PublicKey, User, is_signing_key};
use self::plan::{Mode, Plan, PlanOptions};
use self::registry::Registry;
use self::text_format::{TextFormat, write_toml};
use crate::fixed::{Digest, Fixed};
use crate::limits::{MAX_BACKUPS, MAX_COMMITTEE, MAX_USERS};
use crate::transcript::{Label, Transcript};
use crate::violation::require;

const FORMAT: TextFormat = TextFormat { name: "federation", version: 1 };

/// A federation of up to this many users lists them in its file.
const LISTED_USERS: u32 = 256;

/// Who takes part, under which plan and beacon. Whoever writes this file is trusted.
#[derive(Clone, Debug)]
pub struct Federation {
    terms: Terms,
    fingerprint: Digest,
    listed: Option<Arc<Registry>>,
}

/// All that the fingerprint covers.
#[derive(Clone, Debug, Serialize)]
struct Terms {
    users: u32,
    registry_root: Digest,
    server_key: Fixed<32>,
    options: PlanOptions,
    plan: Plan,
    beacon: Chain,
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct File {
    version: u64,
    users: u32,
    registry_root: Digest,
    server_key: Fixed<32>,
    options: PlanOptions,
    plan: Plan,
    beacon: Chain,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    user: Option<Vec<User>>,
}

/// serde also takes an array for a structure and a table for a name. The format
/// does not, and every verifier should accept the same files.
#[derive(Deserialize)]
#[allow(dead_code, reason = "only whether it parses matters")]
struct Shape {
    options: Section,
    plan: Section,
    beacon: Section,
    user: Option<Vec<Section>>,
}

type Section = BTreeMap<String, Plain>;

#[derive(Deserialize)]
#[serde(untagged, expecting = "expected a number or a string")]
#[allow(dead_code, reason = "only whether it parses matters")]
enum Plain {
    Number(u64),
    Text(String),
}

impl Federation {
    /// Plans a federation. A drand chain's first usable beacon must still be to
    /// come when every party has the file: see [`Chain::usable`].
    pub fn new(
        registry: &Arc<Registry>,
        server: &PublicKey,
        mut beacon: Chain,
        options: PlanOptions,
    ) -> Result<Self, FederationError> {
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
        let terms =
            Terms { users, registry_root: registry.root(), server_key, options, plan, beacon };
        let listed = (users <= LISTED_USERS).then(|| registry.clone());
        Ok(Self { listed, ..Self::checked(terms)? })
    }

    /// Reads the text of a `federation.toml`.
    pub fn from_toml(text: &str) -> Result<Self, FederationError> {
        let File { users, registry_root, server_key, options, plan, beacon, user, .. } =
            FORMAT.parse(text)?;
        FORMAT.parse::<Shape>(text)?;
        let federation =
            Self::checked(Terms { users, registry_root, server_key, options, plan, beacon })?;
        let listed = user.map(|users| federation.pinned(users)).transpose()?;
        Ok(Self { listed: listed.map(Arc::new), ..federation })
    }

    /// The text of a `federation.toml`.
    pub fn to_toml(&self) -> String {
        let Terms { users, registry_root, server_key, options, plan, beacon } = self.terms.clone();
        let user = self.listed.as_ref().map(|registry| registry.users().to_vec());
        let file = File {
            version: FORMAT.version,
            users,
            registry_root,
            server_key,
            options,
            plan,
            beacon,
            user,
        };
        write_toml("A LiSA federation. `lisa federation show` explains it.", &file)
    }

    /// The federation digest. Parties that have the same one have the same federation.
    pub fn fingerprint(&self) -> Digest {
        self.fingerprint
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
        let fingerprint = Transcript::new(Label::Federation).value(&terms).digest();
        Ok(Self { terms, fingerprint, listed: None })
    }
}
