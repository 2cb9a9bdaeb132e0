//! Users' indices, and the lists in which a round gives them other positions.
//!
//! The public interface has plain `u32` indices. Positions never leave a
//! [`Drawn`] list or its [`Bitmap`], whose types say which list they count in.

#![allow(missing_docs, reason = "only `internal` exposes it")]

use std::marker::PhantomData;

use serde::{Deserialize, Serialize};

use crate::bitmap::Bitmap;
use crate::violation::Violation;

/// A user's index in the registry.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(transparent)]
pub struct UserIndex(pub u32);

impl From<u32> for UserIndex {
    fn from(index: u32) -> Self {
        Self(index)
    }
}

impl From<UserIndex> for u32 {
    fn from(user: UserIndex) -> Self {
        user.0
    }
}

impl From<UserIndex> for u64 {
    fn from(user: UserIndex) -> Self {
        user.0.into()
    }
}

/// A kind of position in a list that a beacon drew.
pub trait Position {
    /// What an error calls them.
    const NAME: &str;
}

/// A position in the committee.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Seat {}

impl Position for Seat {
    const NAME: &str = "committee positions";
}

/// A position among all of a round's backups.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum BackupSeat {}

impl Position for BackupSeat {
    const NAME: &str = "backup positions";
}

/// Users in increasing order, whose positions are of the kind `P`.
#[derive(Clone, Copy)]
pub struct Drawn<'a, P>(&'a [u32], PhantomData<P>);

impl<'a, P: Position> Drawn<'a, P> {
    pub(crate) fn new(users: &'a [u32]) -> Self {
        Self(users, PhantomData)
    }

    pub fn contains(&self, user: UserIndex) -> bool {
        self.0.binary_search(&user.0).is_ok()
    }

    /// The positions of the users that `chosen` picks.
    pub fn positions(&self, chosen: impl Fn(UserIndex) -> bool) -> Bitmap<P> {
        Bitmap::from_fn(self.0.len() as u32, |at| chosen(UserIndex(self.0[at as usize])))
    }

    /// The users at these positions.
    pub fn at(&self, positions: &Bitmap<P>) -> Result<Vec<UserIndex>, Violation> {
        Violation::count(P::NAME, positions.size() as usize, self.0.len())?;
        Ok(positions.iter().map(|at| UserIndex(self.0[at as usize])).collect())
    }
}
