//! The list of users, and Merkle proofs that spare each of them from holding it.

use std::collections::HashMap;
use std::sync::LazyLock;

use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use super::error::FederationError;
use super::keys::{User, check_name};
use crate::codec::Stored;
use crate::fixed::{Digest, Fixed};
use crate::index::UserIndex;
use crate::limits::MAX_USERS;
use crate::protocol::Protocol;
use crate::transcript::{Label, Transcript};
use crate::violation::require;

pub(super) const FORMAT: Stored = Stored { name: "registry", magic: b"LiSAregy", version: 1 };

/// A federation's users, in index order.
#[derive(Debug)]
pub struct Registry {
    users: Vec<User>,
    by_key: HashMap<Fixed<32>, u32>,
    /// The Merkle tree, from the leaves up to the root.
    levels: Vec<Vec<Digest>>,
}

impl Registry {
    /// Checks that names and keys are distinct and that every key is valid.
    pub fn new(users: Vec<User>) -> Result<Self, FederationError> {
        let registry = Self::index(users)?;
        registry.audit()?;
        Ok(registry)
    }

    /// The bytes of a registry file.
    pub fn to_bytes(&self) -> Vec<u8> {
        FORMAT.encode(&self.users)
    }

    /// Repeats the checks of [`new`](Self::new). Reading a registry skips them,
    /// since they are slow and the federation that pins it is trusted.
    pub fn audit(&self) -> Result<(), FederationError> {
        self.users.par_iter().find_map_first(|user| user.check().err()).map_or(Ok(()), Err)?;
        let (mut names, mut keys) = (HashMap::new(), HashMap::new());
        for user in &self.users {
            for key in [user.signing_key, user.exchange_key] {
                if let Some(other) = keys.insert(key, user) {
                    return Err(FederationError::SameKey(other.name.clone(), user.name.clone()));
                }
            }
            if names.insert(&user.name, ()).is_some() {
                return Err(FederationError::SameName(user.name.clone()));
            }
        }
        Ok(())
    }

    /// The users, by index.
    pub fn users(&self) -> &[User] {
        &self.users
    }

    /// The index of the user with this signing key.
    pub fn index_of(&self, signing_key: &Fixed<32>) -> Option<u32> {
        self.by_key.get(signing_key).copied()
    }

    /// The proof that a user needs to learn its own index.
    pub fn membership(&self, signing_key: &Fixed<32>) -> Option<Membership> {
        let index = self.index_of(signing_key)?;
        Some(Membership { index, excerpt: self.excerpt(&[index]) })
    }

    /// The users at these indices, which increase and are in range, with their proof.
    #[doc(hidden)]
    pub fn excerpt<I: Copy + Into<UserIndex>>(&self, indices: &[I]) -> Excerpt {
        let indices = indices.iter().map(|&index| index.into().0);
        let mut siblings = Vec::new();
        let known = indices.clone().map(|index| (index, ())).collect();
        let take = |level: usize, index: u32| {
            siblings.push(self.levels[level][index as usize]);
            Some(())
        };
        climb(known, self.users.len() as u32, take, |(), ()| ());
        let users = indices.map(|index| self.users[index as usize].clone()).collect();
        Excerpt { users, siblings }
    }

    /// The entry of a user that is known to be in range.
    pub(crate) fn entry(&self, user: UserIndex) -> &User {
        &self.users[user.0 as usize]
    }

    pub(super) fn root(&self) -> Digest {
        self.levels[self.levels.len() - 1][0]
    }

    pub(super) fn index(users: Vec<User>) -> Result<Self, FederationError> {
        require(!users.is_empty(), FederationError::Invalid("a federation needs users"))?;
        let found = users.len() as u64;
        let too_many = FederationError::Limit { what: "users", found, limit: MAX_USERS };
        require(found <= MAX_USERS.into(), too_many)?;
        users.iter().try_for_each(|user| check_name(&user.name))?;
        let leaves = users.par_iter().enumerate().map(|(index, user)| leaf(index as u32, user));
        let mut levels: Vec<Vec<_>> = vec![leaves.collect()];
        while let Some(level) = levels.last().filter(|level| level.len() > 1) {
            let parent =
                |pair: &[Digest]| pair.get(1).map_or(pair[0], |&right| node(pair[0], right));
            levels.push(level.par_chunks(2).map(parent).collect());
        }
        let by_key = users.iter().map(|user| user.signing_key).zip(0..).collect();
        Ok(Self { users, by_key, levels })
    }
}

/// A user's index in the registry, with its proof.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Membership {
    pub(super) index: u32,
    pub(super) excerpt: Excerpt,
}

/// Some users of a registry, with the hashes that tie them to its root. It does
/// not say which: the reader works that out for itself.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[allow(missing_docs, reason = "only `internal` exposes it")]
pub struct Excerpt {
    pub users: Vec<User>,
    pub siblings: Vec<Digest>,
}

impl Excerpt {
    /// Whether the users are the ones at `indices` in a tree of `width` leaves with this root.
    pub(super) fn proves(&self, root: Digest, width: u32, indices: &[UserIndex]) -> bool {
        let named = self.users.iter().all(|user| check_name(&user.name).is_ok());
        if self.users.len() != indices.len() || !named {
            return false;
        }
        let leaves = indices.par_iter().zip(&self.users);
        let known = leaves.map(|(index, user)| (index.0, leaf(index.0, user))).collect();
        let mut siblings = self.siblings.iter().copied();
        let found = climb(known, width, |_, _| siblings.next(), node);
        found == (!indices.is_empty()).then_some(root) && siblings.next().is_none()
    }
}

/// Walks from the `known` leaves of a tree `width` wide to its root, and asks for
/// each sibling that cannot be computed. A level's odd last node moves up unchanged.
fn climb<T: Copy>(
    mut known: Vec<(u32, T)>,
    mut width: u32,
    mut sibling: impl FnMut(usize, u32) -> Option<T>,
    join: impl Fn(T, T) -> T,
) -> Option<T> {
    let mut level = 0;
    while width > 1 {
        let mut parents = Vec::with_capacity(known.len());
        for family in known.chunk_by(|left, right| left.0 / 2 == right.0 / 2) {
            let (index, value) = family[0];
            let parent = match family.get(1) {
                Some(&(_, right)) => join(value, right),
                None if index % 2 == 1 => join(sibling(level, index - 1)?, value),
                None if index + 1 < width => join(value, sibling(level, index + 1)?),
                None => value,
            };
            parents.push((index / 2, parent));
        }
        (known, width, level) = (parents, width.div_ceil(2), level + 1);
    }
    known.first().map(|&(_, root)| root)
}

fn leaf(index: u32, user: &User) -> Digest {
    static START: LazyLock<Transcript> =
        LazyLock::new(|| Transcript::new(Protocol::V1, Label::Leaf));
    user.append_to(START.clone().number(index)).digest()
}

fn node(left: Digest, right: Digest) -> Digest {
    static START: LazyLock<Transcript> =
        LazyLock::new(|| Transcript::new(Protocol::V1, Label::Node));
    START.clone().bytes(left).bytes(right).digest()
}
