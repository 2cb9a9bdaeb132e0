//! `lisa plan`

use indicatif::DecimalBytes;
use lisa_protocol::limits::{MAX_BACKUPS, MAX_COMMITTEE};
use lisa_protocol::{BackupLayout, Draws, Mode, Plan, PlanOptions, Protocol};
use lisa_rehearsal::Traffic;
use lisa_terminal::CommandError;
use serde_json::json;

use crate::arguments::{DrawArguments, FederationArguments};
use crate::output::Printout;

#[derive(clap::Args)]
pub struct PlanCommand {
    /// The number of users
    #[arg(long, value_name = "N")]
    users: u32,
    #[command(flatten)]
    draws: DrawArguments,
    /// Values in an input, for the traffic
    #[arg(long, value_name = "M", default_value_t = 100_000)]
    length: u64,
    #[command(flatten)]
    federation: FederationArguments,
}

impl PlanCommand {
    pub fn run(self) -> Result<Printout, CommandError> {
        let draws = self.draws.draws();
        let chosen = self.federation.options();
        let options = chosen.plan;
        let plan = Plan::new(self.users, &options, draws)
            .map_err(|error| CommandError::no_plan(error, &options))?;
        let heading = Printout::new(format!("A plan for {} users", self.users), json!({}));
        let mut printout = explain(heading, chosen.protocol, self.users, &options, &plan, draws)
            .line(format!("Traffic in a round of {} values of 24 bits, about", self.length));
        let Traffic { user, member, backup, server } =
            Traffic::estimate(self.users, &chosen, &plan, self.length)?;
        for (role, note, [sent, received]) in [
            ("user", "; fetching the result is extra", user),
            ("member", ", besides a user's", member),
            ("backup", ", if the loss budget is used up", backup),
            ("server", "", server),
        ] {
            printout.json["traffic"][role] = json!({"sent": sent, "received": received});
            printout = printout.row(
                role,
                format!("sends {}, receives {}{note}", DecimalBytes(sent), DecimalBytes(received)),
            );
        }
        if plan.committee > MAX_COMMITTEE || plan.backups > MAX_BACKUPS {
            printout = printout.line(format!("No federation can use this plan: the limits are {MAX_COMMITTEE} members and {MAX_BACKUPS} backups."));
        }
        Ok(printout)
    }
}

/// Adds a plan's sizes, and what they guarantee.
pub fn explain(
    mut printout: Printout,
    protocol: Protocol,
    users: u32,
    options: &PlanOptions,
    plan: &Plan,
    draws: Draws,
) -> Printout {
    let (corrupt, lost) = (options.corrupt_users(users), options.lost_users(users));
    for (key, value) in [
        ("protocol", protocol.number().into()),
        ("users", users),
        ("committee", plan.committee),
        ("tolerated", plan.tolerated),
        ("backups", plan.backups),
        ("threshold", plan.threshold),
        ("min_users", plan.min_users),
        ("loss_budget", plan.loss_budget()),
        ("corrupt_users", corrupt),
        ("lost_users", lost),
    ] {
        printout.json[key] = value.into();
    }
    printout.json["mode"] = json!(options.mode);
    printout.json["backup_layout"] = json!(options.backup_layout);
    let backups = match (plan.backups, options.backup_layout) {
        (0, _) => "none, as nobody may drop out".into(),
        (backups, BackupLayout::Shared) => {
            format!("{backups} in one set, threshold {}", plan.threshold)
        }
        (backups, _) => format!("{backups} for each member, threshold {}", plan.threshold),
    };
    let server = if options.mode == Mode::SemiHonest {
        "A server that follows the protocol"
    } else {
        "The server"
    };
    let forgery = match options.mode {
        Mode::Verifiable => "They cannot make a receipt for a wrong sum.",
        _ => "Nothing proves the sum.",
    };
    let odds = match draws {
        Draws::WorstCase => "This holds whichever committee is drawn.".into(),
        Draws::Beacons(beacons) => format!(
            "Over {beacons} beacons, the chance that a draw breaks this is at most 2^-{}.",
            options.security_bits
        ),
    };
    printout
        .row("protocol", format!("version {protocol}"))
        .row("mode", options.mode)
        .row("committee", format!("{} members; {} may be corrupt, and {} lost", plan.committee, plan.tolerated, plan.loss_budget()))
        .row("backups", backups)
        .row("min_users", plan.min_users)
        .line("Guarantees")
        .line(format!("  {server}, with up to {corrupt} of the users, learns only a sum of at least {} honest inputs.", plan.min_users - corrupt))
        .line(format!("  {forgery}\n  {odds}"))
        .line(format!("  A round that loses up to {lost} of them fails with a chance of at most 2^-{}.", options.correctness_bits))
}
