//! `lisa simulate`

use lisa_rehearsal::simulate::{Load, Spread, simulate};
use lisa_terminal::CommandError;
use serde_json::json;

use crate::arguments::{DrawArguments, PlanArguments, setup_error};
use crate::output::Printout;

#[derive(clap::Args)]
pub struct Simulate {
    /// The number of users
    #[arg(long, value_name = "N")]
    users: u32,
    /// The number of rounds
    #[arg(long, value_name = "R", value_parser = clap::value_parser!(u32).range(1..=10_000_000))]
    rounds: u32,
    /// Chooses the beacons and the dropouts
    #[arg(long, value_name = "N", default_value_t = 0)]
    seed: u64,
    #[command(flatten)]
    draws: DrawArguments,
    #[command(flatten)]
    plan: PlanArguments,
}

impl Simulate {
    pub fn run(self) -> Result<Printout, CommandError> {
        let Load { plan, committee, backup, recoveries } =
            simulate(self.users, self.rounds, self.plan.options(), self.draws.draws(), self.seed)
                .map_err(|error| setup_error(error, &self.plan.options()))?;
        let heading = format!(
            "{} rounds of {} users, with {} members and {} backups in a set",
            self.rounds, self.users, plan.committee, plan.backups
        );
        let mut printout =
            Printout::new(heading, json!({"committee": plan.committee, "backups": plan.backups}));
        for (name, Spread { mean, deviation, max }, unit) in [
            ("committee", committee, "times a user"),
            ("backup", backup, "times a user"),
            ("recoveries", recoveries, "a round"),
        ] {
            for (statistic, value) in
                [("mean", json!(mean)), ("deviation", json!(deviation)), ("max", json!(max))]
            {
                printout.json[format!("{name}_{statistic}")] = value;
            }
            printout =
                printout.row(name, format!("{mean:.2} ± {deviation:.2} {unit}, at most {max}"));
        }
        Ok(printout)
    }
}
