//! `lisa federation create` and `lisa federation show`

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use lisa_host::load::{self, FEDERATION_FILE, REGISTRY_FILE};
use lisa_protocol::limits::MAX_TEXT_FILE_BYTES;
use lisa_protocol::{
    BeaconSource, Chain, Digest, Escaped, Federation, Fixed, Plan, Protocol, PublicKey, Registry,
};
use lisa_terminal::{self as terminal, CommandError};
use rayon::prelude::*;
use serde_json::json;

use super::plan::explain;
use crate::arguments::{FederationArguments, duration, federation_error};
use crate::output::{self, Printout};

const YEAR: u64 = 365 * 86_400;

#[derive(clap::Subcommand)]
pub enum FederationCommand {
    /// Make a federation from public keys, and print its fingerprint
    Create(Create),
    /// Explain a federation file and its guarantees
    Show(Show),
}

#[derive(clap::Args)]
pub struct Create {
    /// The users' public keys, or folders of them
    #[arg(required = true, value_name = "USER.pub")]
    users: Vec<PathBuf>,
    /// The server's public key
    #[arg(long, value_name = "SERVER.pub")]
    server: PathBuf,
    /// quicknet; server, which needs no outside service; or a drand chain's info file
    #[arg(long, value_name = "quicknet|server|INFO.json")]
    beacon: PathBuf,
    /// The folder for federation.toml and the registry
    #[arg(long, value_name = "DIR")]
    out: PathBuf,
    /// The number of usable beacons [default: a year's; for server, no limit in practice]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u64).range(1..))]
    beacons: Option<u64>,
    /// When a drand chain's first usable beacon is due; every party should have the file by then
    #[arg(long, value_name = "TIME", value_parser = duration, default_value = "1m")]
    starts_in: Duration,
    #[command(flatten)]
    federation: FederationArguments,
}

#[derive(clap::Args)]
pub struct Show {
    /// The federation file, or its folder
    #[arg(value_name = "FILE")]
    federation: PathBuf,
    /// Check that this key, NAME.pub or NAME.key, is in the federation
    #[arg(long, value_name = "KEY")]
    key: Option<PathBuf>,
}

impl FederationCommand {
    pub fn run(self) -> Result<Printout, CommandError> {
        match self {
            Self::Create(create) => create.run(),
            Self::Show(show) => show.run(),
        }
    }
}

impl Create {
    fn run(self) -> Result<Printout, CommandError> {
        let path = self.out.join(FEDERATION_FILE);
        if path.exists() {
            return Err(CommandError::file(&path)(
                "it exists, and its receipts cannot be verified without it",
            )
            .help("choose another --out"));
        }
        let files = self
            .users
            .iter()
            .map(|path| key_files(path).map_err(CommandError::file(path)))
            .collect::<Result<Vec<_>, _>>()?
            .concat();
        let users = files
            .par_iter()
            .map(|file| Ok(load::public_key(file)?.user().clone()))
            .collect::<Result<_, CommandError>>()?;
        let registry = Arc::new(Registry::new(users).map_err(CommandError::unusable)?);
        let server = load::public_key(&self.server)?;
        let options = self.federation.options();
        let federation = Federation::create(&registry, &server, self.chain(&server)?, &options)
            .map_err(|error| federation_error(error, &options.plan))?;

        std::fs::create_dir_all(&self.out).map_err(CommandError::file(&self.out))?;
        for (path, bytes) in [
            (self.out.join(REGISTRY_FILE), registry.to_bytes()),
            (path.clone(), federation.to_toml().into_bytes()),
        ] {
            lisa_tensor::write_whole(&path, &bytes).map_err(CommandError::file(&path))?;
        }
        let next = format!(
            "Give {} to every party, and have each compare the fingerprint.",
            terminal::shown(&path)
        );
        let printout = describe(&federation, Some(&registry)).line(next);
        Ok(match federation.protocol() {
            Protocol::V1 => printout,
            _ => printout.line(
                "Clients and verifiers of the first release refuse this file. `--protocol 1` serves them.",
            ),
        })
    }

    fn chain(&self, server: &PublicKey) -> Result<Chain, CommandError> {
        let now = lisa_host::clock::now().as_secs();
        let chain = match self.beacon.to_str() {
            Some("server") => {
                let mut chain = Chain::held_by(server, now);
                chain.last = self.beacons.unwrap_or(chain.last);
                return Ok(chain);
            }
            Some("quicknet") => Chain::quicknet(),
            _ => {
                let bytes = lisa_tensor::read_bounded(&self.beacon, MAX_TEXT_FILE_BYTES as u64)
                    .map_err(CommandError::file(&self.beacon))?;
                drand_chain(&bytes).map_err(|cause| {
                    let cause = format!("it is not a usable drand chain: {}", Escaped(&cause));
                    CommandError::file(&self.beacon)(cause)
                })?
            }
        };
        let beacons = self.beacons.unwrap_or(YEAR.div_ceil(chain.period.max(1).into()));
        Ok(chain.usable(now.saturating_add(self.starts_in.as_secs()), beacons))
    }
}

impl Show {
    fn run(self) -> Result<Printout, CommandError> {
        let federation = load::federation(&self.federation)?;
        let registry = load::registry(&self.federation, &federation);
        // Reading a federation checks only what needs no probabilities, and trusts its keys.
        let untrue = |cause: &dyn std::fmt::Display| {
            CommandError::failed(format!("do not trust this federation: {cause}"))
        };
        let planned =
            Plan::new(federation.users(), federation.options(), federation.chain().draws());
        if planned.ok().as_ref() != Some(federation.plan()) {
            return Err(untrue(&"its plan is not the one that its options give"));
        }
        registry
            .as_ref()
            .map_or(Ok(()), |registry| registry.audit())
            .map_err(|error| untrue(&error))?;

        let mut printout = describe(&federation, registry.as_deref().ok());
        let Some(path) = &self.key else { return Ok(printout) };
        let user = match path.extension().is_some_and(|extension| extension == "pub") {
            true => load::public_key(path)?.user().clone(),
            false => load::secret_key(path)?.user().clone(),
        };
        let role = match user.signing_key == *federation.server_key() {
            true => "the server",
            false if registry?.users().contains(&user) => "a user",
            false => {
                return Err(CommandError::failed("this key is not in the federation").about(path));
            }
        };
        printout.json["key_included"] = true.into();
        Ok(printout.line(format!("\"{}\" is in this federation, as {role}.", Escaped(&user.name))))
    }
}

fn describe(federation: &Federation, registry: Option<&Registry>) -> Printout {
    let chain = federation.chain();
    let (from, until) = (chain.time_of(chain.first), chain.time_of(chain.last));
    let expired = chain.round_at(lisa_host::clock::now().as_secs()) > chain.last
        && chain.source != BeaconSource::Rehearsal;
    let names: Option<Vec<_>> =
        registry.map(|registry| registry.users().iter().map(|user| user.name.as_str()).collect());
    let json = json!({
        "fingerprint": federation.fingerprint(),
        "server_key": federation.server_key(),
        "names": names,
        "beacon": chain,
        "usable_from": from,
        "usable_until": until,
        "expired": expired,
    });
    let beacon = match chain.source {
        BeaconSource::Server => "the server's own, so the plan is the worst-case plan".into(),
        BeaconSource::Rehearsal => {
            "a rehearsal's: one process held every key, so nothing below applies".into()
        }
        _ if *chain
            == Chain::quicknet().usable(from.saturating_sub(1), chain.last - chain.first + 1) =>
        {
            "drand quicknet".into()
        }
        _ => format!(
            "not quicknet, but chain {}; whoever holds its key can choose committees",
            chain.hash
        ),
    };
    let printout = Printout::new(format!("A federation of {} users", federation.users()), json)
        .row("fingerprint", federation.fingerprint())
        .row("users", names.as_deref().map_or(format!("listed in {REGISTRY_FILE}"), output::names))
        .row("server key", federation.server_key())
        .row("beacon", beacon)
        .row("usable", format!("from {} until {}", output::date(from), output::date(until)));
    let printout = explain(
        printout,
        federation.protocol(),
        federation.users(),
        federation.options(),
        federation.plan(),
        chain.draws(),
    );
    match expired {
        true => printout.line(
            "This federation has run out of beacons. Its receipts stay valid. To renew it, run\n\
             `lisa federation create` with the same public keys, and give the new file to every party.",
        ),
        false => printout,
    }
}

/// Reads the reply to a drand relay's `/info`, in version 1 or 2 of its API.
fn drand_chain(info: &[u8]) -> Result<Chain, String> {
    /// Aliases would refuse a file that has both versions' names.
    #[derive(serde::Deserialize)]
    struct Info {
        #[serde(rename = "schemeID")]
        scheme_id: Option<String>,
        scheme: Option<String>,
        hash: Option<Digest>,
        chain_hash: Option<Digest>,
        public_key: String,
        genesis_time: u64,
        period: u32,
    }

    let info: Info = serde_json::from_slice(info).map_err(|error| error.to_string())?;
    let scheme = info.scheme_id.or(info.scheme).ok_or("it has neither schemeID nor scheme")?;
    let hash = info.hash.or(info.chain_hash).ok_or("it has neither hash nor chain_hash")?;
    let key: Fixed<96> = (info.public_key.parse())
        .map_err(|_| "its scheme is not quicknet's, bls-unchained-g1-rfc9380")?;
    Ok(Chain::drand(&scheme, hash, key, info.genesis_time, info.period))
}

/// The file itself, or a folder's `.pub` files in order of name.
fn key_files(path: &Path) -> std::io::Result<Vec<PathBuf>> {
    if !path.is_dir() {
        return Ok(vec![path.to_owned()]);
    }
    let mut files =
        path.read_dir()?.map(|entry| Ok(entry?.path())).collect::<std::io::Result<Vec<_>>>()?;
    files.retain(|file| file.extension().is_some_and(|extension| extension == "pub"));
    files.sort();
    Ok(files)
}
