//! The registry's Merkle tree, from the spec: the library builds none over a user that it refuses.

use lisa_protocol::internal::{Excerpt, Label, Transcript};
use lisa_protocol::{Digest, Protocol, User};

/// Every level, leaves first. Every version has the labels of the first.
pub fn levels(users: &[User]) -> Vec<Vec<Digest>> {
    let leaf = |(index, user): (u32, &User)| {
        let start = Transcript::new(Protocol::V1, Label::Leaf).number(index);
        start.bytes(&user.name).bytes(user.signing_key).bytes(user.exchange_key).digest()
    };
    let parent = |pair: &[Digest]| match *pair {
        [left, right] => {
            Transcript::new(Protocol::V1, Label::Node).bytes(left).bytes(right).digest()
        }
        _ => pair[0],
    };
    let mut levels = vec![(0..).zip(users).map(leaf).collect::<Vec<_>>()];
    while let Some(level) = levels.last().filter(|level| level.len() > 1) {
        levels.push(level.chunks(2).map(parent).collect());
    }
    levels
}

pub fn root(users: &[User]) -> Digest {
    levels(users).pop().unwrap()[0]
}

pub fn excerpt(users: &[User], indices: &[u32]) -> Excerpt {
    let mut known: Vec<_> = indices.iter().map(|&index| index as usize).collect();
    let users_in_it = known.iter().map(|&index| users[index].clone()).collect();
    let mut siblings = Vec::new();
    for level in levels(users) {
        let unknown = known.iter().map(|index| index ^ 1).filter(|other| !known.contains(other));
        siblings.extend(unknown.filter_map(|other| level.get(other)));
        known.iter_mut().for_each(|index| *index /= 2);
        known.dedup();
    }
    Excerpt { users: users_in_it, siblings }
}
