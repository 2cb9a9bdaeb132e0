//! Groups of options that several commands share.

use std::path::PathBuf;
use std::time::Duration;

use lisa_client::{Config, Error, GivenOptions};
use lisa_host::load;
use lisa_protocol::{
    BackupLayout, Digest, Draws, FederationError, FederationOptions, Fraction, Mode, PlanOptions,
    Protocol,
};
use lisa_terminal::CommandError;

/// A year of quicknet's beacons.
const YEAR_OF_BEACONS: u64 = 365 * 86_400 / 3;

#[derive(clap::Args)]
pub struct DrawArguments {
    /// The number of usable beacons; the default is a year of quicknet
    #[arg(long, value_name = "N", default_value_t = YEAR_OF_BEACONS)]
    beacons: u64,
    /// Plan for a server that holds the beacon's key
    #[arg(long)]
    worst_case: bool,
}

impl DrawArguments {
    pub fn draws(&self) -> Draws {
        if self.worst_case { Draws::WorstCase } else { Draws::Beacons(self.beacons) }
    }
}

#[derive(clap::Args)]
pub struct ProtocolArgument {
    /// The protocol's version: 2, or 1 for clients of the first release
    #[arg(long, value_name = "1|2", default_value_t = FederationOptions::default().protocol)]
    pub protocol: Protocol,
}

#[derive(clap::Args)]
pub struct FederationArguments {
    #[command(flatten)]
    version: ProtocolArgument,
    #[command(flatten)]
    plan: PlanArguments,
}

impl FederationArguments {
    pub fn options(&self) -> FederationOptions {
        let mut options = FederationOptions::default();
        (options.protocol, options.plan) = (self.version.protocol, self.plan.options());
        options
    }
}

#[derive(clap::Args)]
#[command(next_help_heading = "Plan")]
pub struct PlanArguments {
    /// The fraction of users that may collude with the server
    #[arg(long, value_name = "F", allow_negative_numbers = true, default_value_t = PlanOptions::default().corrupt)]
    corrupt: Fraction,
    /// The fraction of users that may be lost in a round
    #[arg(long, value_name = "F", allow_negative_numbers = true, default_value_t = PlanOptions::default().dropout)]
    dropout: Fraction,
    /// verifiable, malicious or semi-honest
    #[arg(long, default_value_t)]
    mode: Mode,
    /// shared or per-member
    #[arg(long, value_name = "LAYOUT", default_value_t)]
    backups: BackupLayout,
    /// Privacy or integrity fails with probability at most 2^-N
    #[arg(long, value_name = "N", default_value_t = PlanOptions::default().security_bits)]
    security_bits: u16,
    /// A round within the dropout rate fails with probability at most 2^-N
    #[arg(long, value_name = "N", default_value_t = PlanOptions::default().correctness_bits)]
    correctness_bits: u16,
}

impl PlanArguments {
    pub fn options(&self) -> PlanOptions {
        let mut options = PlanOptions::default();
        (options.corrupt, options.dropout) = (self.corrupt, self.dropout);
        (options.mode, options.backup_layout) = (self.mode, self.backups);
        (options.security_bits, options.correctness_bits) =
            (self.security_bits, self.correctness_bits);
        options
    }
}

#[derive(clap::Args)]
#[command(next_help_heading = "Task")]
pub struct TaskArguments {
    /// Publish the weighted mean instead of the sum
    #[arg(long)]
    average: bool,
    /// Bits in a value, up to 64 [default: 24, which run widens to fit]
    #[arg(long, value_name = "N")]
    bits: Option<u8>,
    /// Floats lie within plus or minus R; integers are never scaled [default: 8, which run widens to fit]
    #[arg(long, value_name = "R", allow_negative_numbers = true)]
    range: Option<f64>,
    /// The largest weight [default for collect: 1, or 1000000 with --average]
    #[arg(long, value_name = "N")]
    max_weight: Option<u64>,
    /// 32 bytes that the receipt binds the round to, such as a model's hash
    #[arg(long, value_name = "HEX")]
    context: Option<Digest>,
}

impl TaskArguments {
    /// The options as given, if each is within its limits.
    pub fn given(&self) -> Result<GivenOptions, CommandError> {
        let Self { average, bits, range, max_weight, context } = *self;
        let given = GivenOptions { average, bits, range, max_weight, context };
        given.for_operator().check()?;
        Ok(given)
    }
}

#[derive(clap::Args)]
#[command(next_help_heading = "Connection")]
pub struct Connection {
    /// The server's HOST:PORT; for replicas, repeat it or separate them with commas
    #[arg(long, value_name = "ADDR", required = true, value_delimiter = ',')]
    server: Vec<String>,
    /// The federation file that you trust
    #[arg(long, value_name = "FILE")]
    pub federation: PathBuf,
    /// Your secret key
    #[arg(long, value_name = "KEY")]
    pub key: PathBuf,
    /// How long to keep trying while no server answers [default: 2m; status: 5s]
    #[arg(long, value_name = "TIME", value_parser = duration)]
    pub patience: Option<Duration>,
    /// How long a silent connection counts as alive [default: 15s]
    #[arg(long, value_name = "TIME", value_parser = duration)]
    idle_timeout: Option<Duration>,
}

impl Connection {
    pub fn config(&self) -> Result<Config, CommandError> {
        let mut config = Config::new(
            load::federation(&self.federation)?,
            load::secret_key(&self.key)?,
            &self.server,
        );
        config.patience = self.patience.unwrap_or(config.patience);
        config.idle_timeout = self.idle_timeout.unwrap_or(config.idle_timeout);
        Ok(config)
    }
}

/// Why a federation cannot be made with these options.
pub fn federation_error(error: FederationError, options: &PlanOptions) -> CommandError {
    match error {
        FederationError::Plan(error) => CommandError::no_plan(error, options),
        error => CommandError::unusable(error),
    }
}

/// Why a simulation or a benchmark cannot be set up with these options.
pub fn setup_error(error: lisa_rehearsal::Error, options: &PlanOptions) -> CommandError {
    match error {
        lisa_rehearsal::Error::Federation(error) => federation_error(error, options),
        error => CommandError::unusable(error),
    }
}

/// A length of time such as `90s` or `2m`. A bare number is seconds.
pub fn duration(text: &str) -> Result<Duration, humantime::DurationError> {
    text.parse().map(Duration::from_secs).or_else(|_| humantime::parse_duration(text))
}

/// A client's error, with the exit status that it calls for.
pub fn client_error(error: Error) -> CommandError {
    let ended = match error {
        Error::Input(error) => return error.into(),
        Error::Usage(_)
        | Error::Address(_)
        | Error::State { .. }
        | Error::Repeated { .. }
        | Error::UnknownKey => CommandError::unusable(&error),
        _ => CommandError::failed(&error),
    };
    CommandError { help: error.help().map(Into::into), ..ended }
}
