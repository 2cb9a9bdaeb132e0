//! What is fixed before anybody submits: beacon, task, roster and round keys.

#![allow(missing_docs, reason = "only `internal` exposes it")]

use std::collections::HashSet;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::bitmap::Bitmap;
use crate::federation::Federation;
use crate::federation::bls::Beacon;
use crate::federation::selection::Selection;
use crate::group::{self, Point};
use crate::index::{Seat, UserIndex};
use crate::transcript::{Label, Scope};
use crate::vector::blocks::Blocks;
use crate::vector::lanes::Lanes;
use crate::vector::mask::Party;
use crate::vector::task::Task;
use crate::violation::{Violation, require};

/// The server's opening of a round.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Announcement {
    pub beacon: Beacon,
    pub task: Arc<Task>,
    pub roster: Bitmap<Seat>,
}

/// A checked [`Announcement`].
#[derive(Clone, Debug)]
pub struct Round {
    pub selection: Arc<Selection>,
    pub announcement: Announcement,
    /// The roster.
    pub members: Vec<UserIndex>,
    pub lanes: Lanes,
    pub blocks: Blocks,
    pub digest: Scope,
}

impl Round {
    /// Verifies the beacon, and checks the roster against the loss budget.
    pub fn open(
        federation: &Arc<Federation>,
        announcement: &Announcement,
    ) -> Result<Self, Violation> {
        let selection = Selection::new(federation.clone(), announcement.beacon)?;
        Self::new(Arc::new(selection), announcement.task.clone(), announcement.roster.clone())
    }

    pub fn new(
        selection: Arc<Selection>,
        task: Arc<Task>,
        roster: Bitmap<Seat>,
    ) -> Result<Self, Violation> {
        let federation = selection.federation();
        task.check_for(federation.protocol())?;
        let members = selection.seats().at(&roster)?;
        check_losses(&selection, members.len() as u32)?;
        let lanes = Lanes::new(&task, federation.users());
        let blocks = Blocks::new(federation.protocol(), lanes.scalars());
        let announcement = Announcement { beacon: *selection.beacon(), task, roster };
        let digest = federation.scope().transcript(Label::Round).value(&announcement).scope();
        Ok(Self { selection, announcement, members, lanes, blocks, digest })
    }

    pub fn federation(&self) -> &Federation {
        self.selection.federation()
    }

    pub fn number(&self) -> u64 {
        self.announcement.beacon.round
    }

    pub fn task(&self) -> &Task {
        &self.announcement.task
    }
}

/// An announcement with its roster's round keys, in the roster's order.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct SetupMessage {
    pub announcement: Announcement,
    pub round_keys: Vec<Point>,
}

/// A checked [`SetupMessage`].
#[derive(Clone, Debug)]
pub struct Setup {
    pub round: Round,
    /// The roster with its round keys.
    pub members: Vec<Party>,
    pub digest: Scope,
}

impl Setup {
    pub fn open(federation: &Arc<Federation>, message: &SetupMessage) -> Result<Self, Violation> {
        Self::new(Round::open(federation, &message.announcement)?, &message.round_keys)
    }

    /// Checks that every roster member has a valid round key of its own.
    pub fn new(round: Round, round_keys: &[Point]) -> Result<Self, Violation> {
        Violation::count("round keys", round_keys.len(), round.members.len())?;
        let mut seen = HashSet::new();
        let party = |(&index, &key): (&UserIndex, &Point)| {
            require(seen.insert(key), Violation::RoundKey { user: index.0 })?;
            Ok(Party { index, key, point: group::round_key(index, &key)? })
        };
        let members =
            round.members.iter().zip(round_keys).map(party).collect::<Result<_, Violation>>()?;
        let digest = round.digest.transcript(Label::Setup).value(round_keys).scope();
        Ok(Self { round, members, digest })
    }

    pub fn message(&self) -> SetupMessage {
        let round_keys = self.members.iter().map(|member| member.key).collect();
        SetupMessage { announcement: self.round.announcement.clone(), round_keys }
    }

    pub fn federation(&self) -> &Federation {
        self.round.federation()
    }

    /// The roster member with this user index.
    pub fn member(&self, user: impl Into<UserIndex>) -> Option<&Party> {
        self.round.members.binary_search(&user.into()).ok().map(|position| &self.members[position])
    }

    /// The members at these committee positions, if all are on the roster and
    /// the loss budget covers them and those left out.
    pub fn dropped(&self, dropped: &Bitmap<Seat>) -> Result<Vec<Party>, Violation> {
        require(dropped.is_subset(&self.round.announcement.roster), Violation::DroppedSet)?;
        check_losses(&self.round.selection, self.members.len() as u32 - dropped.count())?;
        let users = self.round.selection.seats().at(dropped)?;
        Ok(users.into_iter().filter_map(|user| self.member(user).copied()).collect())
    }

    /// The users in `users`, if there are enough for a sum.
    pub fn users(&self, users: &Bitmap<UserIndex>) -> Result<Vec<UserIndex>, Violation> {
        Violation::count(
            "user positions",
            users.size() as usize,
            self.federation().users() as usize,
        )?;
        let min_users = self.federation().plan().min_users;
        require(
            users.count() >= min_users,
            Violation::TooFewUsers { users: users.count(), min_users },
        )?;
        Ok(users.iter().map(UserIndex).collect())
    }
}

/// Within the budget, one of the `remaining` members is honest.
fn check_losses(selection: &Selection, remaining: u32) -> Result<(), Violation> {
    let (lost, budget) = (selection.plan().committee - remaining, selection.plan().loss_budget());
    require(lost <= budget, Violation::LossBudget { lost, budget })
}
