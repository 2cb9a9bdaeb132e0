//! A federation's terms, and the TOML file that holds them.

use std::collections::BTreeMap;

use serde::de::IgnoredAny;
use serde::{Deserialize, Serialize};

use super::beacon::Chain;
use super::error::FederationError;
use super::keys::User;
use super::plan::{Plan, PlanOptions};
use super::text_format::{TextFormat, write_toml};
use crate::extension::{Extensions, refuse_unknown};
use crate::fixed::{Digest, Fixed};
use crate::protocol::Protocol;
use crate::transcript::{Label, Scope, Transcript};

/// The file has a version for each protocol.
const FORMAT: TextFormat = TextFormat { name: "federation", version: 1 };

/// All that the fingerprint covers.
#[derive(Clone, Debug, Serialize)]
pub(super) struct Terms {
    /// It enters by the label.
    #[serde(skip)]
    pub protocol: Protocol,
    pub users: u32,
    pub registry_root: Digest,
    pub server_key: Fixed<32>,
    pub options: PlanOptions,
    pub plan: Plan,
    pub beacon: Chain,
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
    extensions: Option<Section>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    user: Option<Vec<User>>,
}

/// Read before the rest, which an unknown extension may have changed.
#[derive(Deserialize)]
struct Tags {
    extensions: BTreeMap<String, IgnoredAny>,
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

#[derive(Serialize, Deserialize)]
#[serde(untagged, expecting = "expected a number or a string")]
enum Plain {
    Number(u64),
    Text(String),
}

impl Terms {
    /// The terms in a file, and the users if it lists them. Neither is checked yet.
    pub fn from_toml(text: &str) -> Result<(Self, Option<Vec<User>>), FederationError> {
        let version = FORMAT.version_of(text)?;
        let protocol = Protocol::numbered(version).ok_or(FORMAT.unknown(version))?;
        let format = TextFormat { version, ..FORMAT };
        if protocol > Protocol::V1 {
            refuse_unknown(format.parse::<Tags>(text)?.extensions.keys())?;
        }
        let File {
            users, registry_root, server_key, options, plan, beacon, extensions, user, ..
        } = format.parse(text)?;
        if protocol == Protocol::V1 && extensions.is_some() {
            return Err(format.syntax("version 1 has no `extensions`"));
        }
        format.parse::<Shape>(text)?;
        Ok((Self { protocol, users, registry_root, server_key, options, plan, beacon }, user))
    }

    pub fn to_toml(&self, user: Option<Vec<User>>) -> String {
        let Self { protocol, users, registry_root, server_key, options, plan, beacon } =
            self.clone();
        let file = File {
            version: protocol.number().into(),
            users,
            registry_root,
            server_key,
            options,
            plan,
            beacon,
            extensions: (protocol > Protocol::V1).then(Section::new),
            user,
        };
        write_toml("A LiSA federation. `lisa federation show` explains it.", &file)
    }

    pub fn fingerprint(&self) -> Scope {
        let transcript = Transcript::new(self.protocol, Label::Federation);
        match self.protocol {
            Protocol::V1 => transcript.value(self),
            Protocol::V2 => transcript.value(&(self, Extensions::default())),
        }
        .scope()
    }
}
