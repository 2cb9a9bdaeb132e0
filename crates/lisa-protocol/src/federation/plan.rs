//! Choosing the sizes of committee and backups.

use std::fmt;
use std::str::FromStr;

use serde::de::IntoDeserializer;
use serde::{Deserialize, Serialize};

use super::fraction::Fraction;
use super::hypergeometric::{Hypergeometric, Risk};
use crate::limits::MAX_USERS;
use crate::spelling::{FIELDS, Spelling};
use crate::violation::require;

/// Which of the protocol's steps a federation runs.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Mode {
    /// Inputs stay private against a malicious server, and a receipt proves the sum.
    #[default]
    Verifiable,
    /// Inputs stay private against a malicious server. Nothing proves the sum.
    Malicious,
    /// Inputs stay private against a server that follows the protocol.
    SemiHonest,
}

/// Who holds the shares of the members' secrets.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum BackupLayout {
    /// One set of backups for the whole committee.
    #[default]
    Shared,
    /// A set of its own for each member.
    PerMember,
}

/// Text that names no [`Mode`] or [`BackupLayout`].
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{}", crate::Escaped(.0))]
pub struct NameError(String);

macro_rules! named_as_in_files {
    ($type:ty) => {
        impl fmt::Display for $type {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                self.serialize(f)
            }
        }

        impl FromStr for $type {
            type Err = NameError;

            fn from_str(text: &str) -> Result<Self, NameError> {
                Self::deserialize(text.into_deserializer())
                    .map_err(|error: serde::de::value::Error| NameError(error.to_string()))
            }
        }
    };
}

named_as_in_files!(Mode);
named_as_in_files!(BackupLayout);

/// What a plan has to withstand.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct PlanOptions {
    /// Which steps run.
    pub mode: Mode,
    /// Who holds shares.
    pub backup_layout: BackupLayout,
    /// The users that may collude with the server.
    pub corrupt: Fraction,
    /// The users that may fail to cooperate in a round, corrupt ones included.
    pub dropout: Fraction,
    /// Privacy or integrity fails with probability at most `2^-security_bits`, over all rounds.
    pub security_bits: u16,
    /// A round with no more than `dropout` fails with probability at most `2^-correctness_bits`.
    pub correctness_bits: u16,
}

impl Default for PlanOptions {
    fn default() -> Self {
        Self {
            mode: Mode::default(),
            backup_layout: BackupLayout::default(),
            corrupt: Fraction::FIFTH,
            dropout: Fraction::FIFTH,
            security_bits: 40,
            correctness_bits: 30,
        }
    }
}

impl PlanOptions {
    /// How many of `users` may be corrupt.
    pub fn corrupt_users(&self, users: u32) -> u32 {
        self.corrupt.ceil_of(users)
    }

    /// How many of `users` may be lost in a round.
    pub fn lost_users(&self, users: u32) -> u32 {
        self.dropout.floor_of(users)
    }
}

/// How much choice an attacker has over the committee.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Draws {
    /// It may wait for the best of this many beacons.
    Beacons(u64),
    /// It holds the beacon's key.
    WorstCase,
}

/// The sizes that a federation runs with.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct Plan {
    /// Members of the committee.
    pub committee: u32,
    /// Corrupt members that the committee withstands.
    pub tolerated: u32,
    /// Backups in each set; none if nobody may drop out.
    pub backups: u32,
    /// Backups needed to certify a loss, and to rebuild a member.
    pub threshold: u32,
    /// The fewest users that a sum may cover.
    pub min_users: u32,
}

/// No plan meets the options.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "each variant's message is its documentation")]
pub enum PlanError {
    #[error("{option} must lie in {min}..={max}")]
    Option { option: &'static str, min: u64, max: u64 },
    #[error(
        "no plan exists for {users} users, {corrupt} corrupt and {dropouts} dropping out: {cause}; {advice}"
    )]
    Impossible { users: u32, corrupt: u32, dropouts: u32, cause: &'static str, advice: String },
}

impl PlanError {
    /// This error, which `options` caused, in a host's words for them.
    #[doc(hidden)]
    pub fn spelled(mut self, options: &PlanOptions, spelling: Spelling) -> Self {
        match &mut self {
            Self::Option { option, .. } => *option = spelling(option),
            // The advice is the same for every number of draws.
            Self::Impossible { users, advice, .. } => {
                *advice = Planner::new(*users, options, Draws::WorstCase).advice(spelling);
            }
        }
        self
    }
}

impl Plan {
    /// The smallest sizes that meet the options.
    pub fn new(users: u32, options: &PlanOptions, draws: Draws) -> Result<Self, PlanError> {
        let within = |option, value: u64, min, max| {
            require((min..=max).contains(&value), PlanError::Option { option, min, max })
        };
        within("the number of users", users.into(), 2, MAX_USERS.into())?;
        within("security_bits", options.security_bits.into(), 1, 256)?;
        within("correctness_bits", options.correctness_bits.into(), 1, 256)?;
        if let Draws::Beacons(beacons) = draws {
            within("beacons", beacons, 1, u64::MAX)?;
        }
        let planner = Planner::new(users, options, draws);
        planner.plan().map_err(|cause| PlanError::Impossible {
            users,
            corrupt: planner.corrupt,
            dropouts: planner.dropouts,
            cause,
            advice: planner.advice(FIELDS),
        })
    }

    /// The members that a round may lose, offline and silent together.
    pub fn loss_budget(&self) -> u32 {
        self.committee.saturating_sub(self.tolerated).saturating_sub(1)
    }

    /// The most corrupt backups in a set that do no harm, plus one.
    pub(crate) fn backup_margin(&self, mode: Mode) -> u32 {
        match mode {
            Mode::SemiHonest => self.threshold,
            _ => (2 * self.threshold).saturating_sub(self.backups),
        }
    }

    /// The rules that need no probabilities, for a plan that a file states.
    pub(super) fn check(
        &self,
        users: u32,
        options: &PlanOptions,
        draws: Draws,
    ) -> Result<(), &'static str> {
        let planner = Planner::new(users, options, draws);
        planner.check_rates()?;
        let Self { committee, tolerated, backups, threshold, min_users } = *self;
        require(min_users == users - planner.dropouts, "min_users contradicts the dropout rate")?;
        require(
            tolerated < committee && committee <= users,
            "the committee's sizes are impossible",
        )?;
        let sound = match backups {
            0 => threshold == 0 && self.loss_budget() == 0,
            _ => {
                (2..=backups).contains(&threshold)
                    && backups <= planner.backup_pool()
                    && self.backup_margin(options.mode) > 0
            }
        };
        require(sound, "the backups' sizes are impossible")?;
        let outnumbered = tolerated >= planner.corrupt
            && (backups == 0 || self.backup_margin(options.mode) > planner.corrupt);
        require(
            outnumbered || draws != Draws::WorstCase,
            "the server holds the beacon's key, and the plan is not the worst-case plan",
        )
    }
}

#[derive(Clone, Copy)]
struct Planner<'a> {
    users: u32,
    corrupt: u32,
    dropouts: u32,
    options: &'a PlanOptions,
    draws: Draws,
}

impl<'a> Planner<'a> {
    fn new(users: u32, options: &'a PlanOptions, draws: Draws) -> Self {
        let (corrupt, dropouts) = (options.corrupt_users(users), options.lost_users(users));
        Self { users, corrupt, dropouts, options, draws }
    }

    fn plan(&self) -> Result<Plan, &'static str> {
        self.check_rates()?;
        let (committee, tolerated) = self
            .smallest(self.users, 1, |corrupt, lost| corrupt + lost + 1)
            .ok_or("no committee is large enough")?;
        let min_users = self.users - self.dropouts;
        let mut plan = Plan { committee, tolerated, backups: 0, threshold: 0, min_users };
        if self.dropouts > 0 {
            let sets = match self.options.backup_layout {
                BackupLayout::Shared => 1,
                BackupLayout::PerMember => committee,
            };
            // The threshold is at most `backups - lost`, and at least 2.
            let semi_honest = self.options.mode == Mode::SemiHonest;
            let needed = |corrupt: u32, lost: u32| match semi_honest {
                true => (corrupt + 1).max(2) + lost,
                false => (corrupt + 1 + lost).max(2) + lost,
            };
            let (backups, corrupt) = self
                .smallest(self.backup_pool(), sets, needed)
                .ok_or("no set of backups is large enough")?;
            let threshold = if semi_honest { corrupt + 1 } else { (backups + corrupt) / 2 + 1 };
            (plan.backups, plan.threshold) = (backups, threshold.max(2));
        }
        Ok(plan)
    }

    fn check_rates(&self) -> Result<(), &'static str> {
        let min_users = self.users - self.dropouts;
        require(min_users >= self.corrupt + 2, "a sum could hold fewer than two honest inputs")?;
        let one_setup = 2 * min_users > self.users + self.corrupt;
        require(
            one_setup || self.options.mode == Mode::SemiHonest,
            "a server could finish two different sums in one round",
        )
    }

    fn backup_pool(&self) -> u32 {
        self.users - u32::from(self.options.backup_layout == BackupLayout::PerMember)
    }

    /// The smallest draw that is as large as `needed(corrupt, lost)`, given the
    /// most corrupt and lost users it can be expected to hold; and that `corrupt`.
    /// Both grow with the size, so no size below `needed` can work, and the search jumps there.
    fn smallest(
        &self,
        population: u32,
        sets: u32,
        needed: impl Fn(u32, u32) -> u32,
    ) -> Option<(u32, u32)> {
        let risk = |bits: u16, trials: u64| Risk {
            bits: u32::from(bits) + 1,
            trials: u128::from(trials) * u128::from(sets),
        };
        let mut size = 1;
        while size <= population {
            let draw = |marked| Hypergeometric { population, marked, draws: size };
            let corrupt = match self.draws {
                Draws::Beacons(beacons) => {
                    draw(self.corrupt).bound(risk(self.options.security_bits, beacons))
                }
                Draws::WorstCase => draw(self.corrupt).most(),
            };
            let lost = draw(self.dropouts).bound(risk(self.options.correctness_bits, 1));
            match needed(corrupt, lost) {
                needed if needed <= size => return Some((size, corrupt)),
                needed => size = needed,
            }
        }
        None
    }

    /// Which rate to lower, and how far.
    fn advice(&self, spelling: Spelling) -> String {
        // A draw of the whole pool holds everybody who is corrupt or lost, so a plan
        // exists if that draw would do.
        let works = |corrupt: u32, dropouts: u32| {
            let copies = if self.options.mode == Mode::SemiHonest { 1 } else { 2 };
            Self { corrupt, dropouts, ..*self }.check_rates().is_ok()
                && (dropouts == 0
                    || (corrupt + 1 + copies * dropouts).max(2 + dropouts) <= self.backup_pool())
        };
        let rate = |count: u32| (u64::from(count) * 1000 / u64::from(self.users)) as f64 / 1000.0;
        let corrupt = (0..self.corrupt).rev().find(|&corrupt| works(corrupt, self.dropouts));
        let dropouts = (0..self.dropouts).rev().find(|&dropouts| works(self.corrupt, dropouts));
        let [first, second] = ["corrupt", "dropout"].map(spelling);
        match (corrupt.map(rate), dropouts.map(rate)) {
            (Some(corrupt), Some(dropout)) => {
                format!("lower {first} to {corrupt} or {second} to {dropout}")
            }
            (Some(corrupt), None) => format!("lower {first} to {corrupt}"),
            (None, Some(dropout)) => format!("lower {second} to {dropout}"),
            (None, None) => format!("lower both {first} and {second}"),
        }
    }
}
