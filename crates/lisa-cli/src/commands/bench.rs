//! `lisa bench`

use std::time::Instant;

use indicatif::DecimalBytes;
use lisa_protocol::{Mode, internal};
use lisa_rehearsal::Error;
use lisa_rehearsal::bench::{Fixture, Sizes, best};
use lisa_terminal::CommandError;
use serde_json::json;

use crate::arguments::{ProtocolArgument, setup_error};
use crate::output::Printout;

#[derive(clap::Args)]
pub struct Bench {
    /// The number of users
    #[arg(long, value_name = "N", default_value_t = 1000)]
    users: u32,
    /// Values in an input
    #[arg(long, value_name = "M", default_value_t = 100_000)]
    length: u64,
    /// Members of the committee
    #[arg(long, value_name = "K", default_value_t = 100)]
    committee: u32,
    /// Bits in a value
    #[arg(long, value_name = "B", default_value_t = 22)]
    bits: u8,
    /// verifiable, malicious or semi-honest
    #[arg(long, default_value_t)]
    mode: Mode,
    /// Threads for each step [default: one a core]
    #[arg(long, value_name = "T", value_parser = clap::value_parser!(u16).range(1..=1024))]
    threads: Option<u16>,
    #[command(flatten)]
    version: ProtocolArgument,
}

impl Bench {
    pub fn run(self) -> Result<Printout, CommandError> {
        let Self { users, length, committee, bits, mode, threads, version } = self;
        let protocol = version.protocol;
        if !(1..=users).contains(&committee) {
            return Err(CommandError::unusable(format!(
                "--committee must lie in 1..={users}, the number of users"
            )));
        }
        let pool = rayon::ThreadPoolBuilder::new()
            .num_threads(threads.unwrap_or(0).into())
            .build()
            .map_err(CommandError::failed)?;
        let sizes = Sizes { users, length, committee, bits, mode, protocol };
        let started = Instant::now();
        pool.install(|| sizes.prepare_generators())?;
        let generators = started.elapsed();
        let fixture = Fixture::new(sizes).map_err(|error| setup_error(error, &sizes.options()))?;
        let time = || {
            let (mut upload, shares) = (0, fixture.shares());
            let user = best(|| {
                fixture.user().inspect(|&(_, bytes)| upload = bytes).map(|(time, _)| time)
            })?;
            let rebuild =
                (!shares.is_empty()).then(|| best(|| fixture.rebuild(&shares))).transpose()?;
            Ok::<_, Error>((
                upload,
                user,
                best(|| fixture.member())?,
                rebuild,
                best(|| fixture.verify())?,
            ))
        };
        let (upload, user, member, rebuild, verify) =
            pool.install(time).map_err(CommandError::failed)?;

        let intake = best(|| fixture.upload()).map_err(CommandError::failed)?;

        let (threads, arithmetic) = (pool.current_num_threads(), internal::arithmetic());
        let json = json!({
            "user_seconds": user.as_secs_f64(),
            "member_seconds": member.as_secs_f64(),
            "intake_seconds": intake.as_secs_f64(),
            "rebuild_seconds": rebuild.map(|time| time.as_secs_f64()),
            "verify_seconds": verify.as_secs_f64(),
            "generators_seconds": generators.as_secs_f64(),
            "upload_bytes": upload,
            "user_download_bytes": fixture.duties[0].len(),
            "member_download_bytes": fixture.duties[1].len(),
            "receipt_bytes": fixture.receipt.len(),
            "threads": threads,
            "protocol": protocol.number(),
            "arithmetic": arithmetic,
        });
        let bytes = |bytes: usize| DecimalBytes(bytes as u64);
        let heading = format!(
            "{users} users, {committee} members, {length} values of {bits} bits, {mode} mode, threads: {threads}"
        );
        Ok(Printout::new(heading, json)
            .row("protocol", format!("version {protocol}, with {arithmetic} arithmetic"))
            .row("user", format!("{user:.1?}, from {} received", bytes(fixture.duties[0].len())))
            .row(
                "member",
                format!("{member:.1?}, from {} received", bytes(fixture.duties[1].len())),
            )
            .row("intake", format!("{intake:.1?} at the server, for each upload"))
            .row(
                "rebuild",
                rebuild.map_or("no backups".into(), |time| {
                    format!("{time:.1?} at the server, for each silent member")
                }),
            )
            .row(
                "verify",
                format!("{verify:.1?}, for a result of {}", bytes(fixture.receipt.len())),
            )
            .row(
                "generators",
                format!("{generators:.1?} more for a process's first commitment or verification"),
            )
            .row(
                "upload",
                format!(
                    "{}, {:.3} times the float32 vector",
                    bytes(upload),
                    upload as f64 / (4 * length) as f64
                ),
            ))
    }
}
