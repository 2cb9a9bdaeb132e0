//! Which connections stay open.

use std::collections::{BTreeSet, HashMap};

use lisa_net::endpoint::OVER_BUDGET;
use quinn::Connection;

/// Connections for one user's key, and for the operator's.
const PER_USER: usize = 4;
const PER_OPERATOR: usize = 64;

/// The open connections, oldest first, by user; `None` is the operator.
#[derive(Default)]
pub(crate) struct Connections {
    by_key: HashMap<Option<u32>, Vec<Connection>>,
    /// The operator's do not count, so that neither side can keep the other out.
    of_users: usize,
    /// The users that have more than one.
    with_spares: BTreeSet<u32>,
}

impl Connections {
    /// Adds a connection, in place of an older one if need be, unless `limit` other users are connected.
    pub fn admit(&mut self, user: Option<u32>, connection: &Connection, limit: usize) -> bool {
        let own = self.by_key.get(&user).map_or(0, Vec::len);
        let full = user.is_some() && self.of_users >= limit;
        if own == user.map_or(PER_OPERATOR, |_| PER_USER) || full && own > 0 {
            self.close_oldest(user);
        } else if full {
            let Some(&other) = self.with_spares.first() else { return false };
            self.close_oldest(Some(other));
        }
        self.update(user, |open| open.push(connection.clone()));
        true
    }

    pub fn remove(&mut self, user: Option<u32>, connection: &Connection) {
        self.update(user, |open| open.retain(|other| other.stable_id() != connection.stable_id()));
    }

    fn close_oldest(&mut self, user: Option<u32>) {
        self.update(user, |open| {
            open.remove(0).close(OVER_BUDGET, b"this key has too many connections");
        });
    }

    fn update(&mut self, user: Option<u32>, change: impl FnOnce(&mut Vec<Connection>)) {
        let mut open = self.by_key.remove(&user).unwrap_or_default();
        let before = open.len();
        change(&mut open);
        if let Some(user) = user {
            self.of_users = self.of_users - before + open.len();
            match open.len() > 1 {
                true => self.with_spares.insert(user),
                false => self.with_spares.remove(&user),
            };
        }
        if !open.is_empty() {
            self.by_key.insert(user, open);
        }
    }
}
