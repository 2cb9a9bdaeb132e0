//! Holding a registry, or a part of one, against the federation that pins it.

use super::Federation;
use super::error::FederationError;
use super::keys::User;
use super::registry::{Excerpt, FORMAT, Membership, Registry};
use crate::index::UserIndex;
use crate::violation::{Violation, require};

impl Registry {
    /// Reads a registry file, and checks that it is the one that `federation` pins.
    pub fn from_bytes(bytes: &[u8], federation: &Federation) -> Result<Self, FederationError> {
        federation.pinned(FORMAT.decode(bytes)?)
    }
}

impl Membership {
    /// The index, if the federation's registry has `user` there.
    pub fn check(&self, federation: &Federation, user: &User) -> Result<u32, Violation> {
        require(self.index < federation.users(), Violation::Registry)?;
        let users = self.excerpt.check(federation, &[UserIndex(self.index)])?;
        require(users == std::slice::from_ref(user), Violation::Registry)?;
        Ok(self.index)
    }
}

impl Excerpt {
    /// The users, if they are the ones at `indices`, which increase and are in range.
    pub fn check(
        &self,
        federation: &Federation,
        indices: &[UserIndex],
    ) -> Result<&[User], Violation> {
        let proved = self.proves(federation.terms.registry_root, federation.users(), indices);
        require(proved, Violation::Registry)?;
        Ok(&self.users)
    }
}
