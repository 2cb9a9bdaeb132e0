//! The users that a coordinator hears from: their honest replies, and changed ones signed anew.

use std::cell::RefCell;
use std::collections::HashMap;
use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};

use lisa_protocol::internal::*;
use lisa_protocol::*;

use crate::fixture::{Fixture, rng};

/// Bounds the memory of remembered replies.
const MAX_REMEMBERED: usize = 4096;

/// An honest user's reply. It depends on the duty alone, so executions share the work.
pub fn honest(fixture: &Fixture, user: u32, duty: &[u8]) -> Option<Reply> {
    type Replies = HashMap<(u8, u32, Vec<u8>), Option<Reply>>;
    thread_local!(static REPLIES: RefCell<Replies> = RefCell::default());
    REPLIES.with_borrow_mut(|replies| {
        if replies.len() == MAX_REMEMBERED {
            replies.clear();
        }
        let answer = || answer(fixture, user, &Duty::from_bytes(duty).unwrap());
        replies.entry((fixture.id, user, duty.to_vec())).or_insert_with(answer).clone()
    })
}

fn answer(fixture: &Fixture, user: u32, duty: &Duty) -> Option<Reply> {
    let mut party = fixture.start(user, &Ledger::default());
    party.offer(Some(fixture.input(user)));
    let mut answer = |duty: &Duty| {
        let seed = BuildHasherDefault::<DefaultHasher>::new().hash_one((user, encode(&duty.work)));
        party.answer_with(duty, &mut Ledger::default(), &mut rng(seed)).ok()
    };
    if let Work::Unmask { setup, .. } = &duty.work {
        // The same dealing again gives the member its secret back.
        let backups = fixture.registry.excerpt(fixture.selection(0).backups_of(user));
        let work = Work::Deal { announcement: setup.announcement.clone(), backups };
        answer(&Duty { work, ..*duty })?;
    }
    answer(duty)
}

/// Any body and vector as `user`'s reply to `duty`, with every hash and signature made to fit.
pub fn signed(fixture: &Fixture, user: u32, duty: &Duty, mut body: Body, vector: Vec<u8>) -> Reply {
    let key = &fixture.keys[user as usize];
    let round = |Announcement { task, roster, .. }: &Announcement| {
        Round::new(fixture.selection(0).clone(), task.clone(), roster.clone()).unwrap()
    };
    let open =
        |setup: &SetupMessage| Setup::new(round(&setup.announcement), &setup.round_keys).unwrap();
    let scope = match (&duty.work, &mut body) {
        (Work::Deal { announcement, .. }, Body::Dealing(dealing)) => {
            let round = round(announcement);
            let digest = dealing.proof(&round, user).digest(&round, user, &dealing.round_key);
            dealing.signature = key.sign(&digest);
            round.digest
        }
        (Work::Submit { setup, .. }, Body::Ticket(ticket)) => {
            let setup = open(setup).digest;
            ticket.upload_hash = vector_hash(Label::Upload, &setup, user, &vector);
            ticket.signature = key.sign(&ticket.digest(&setup, user));
            setup
        }
        (Work::Unmask { setup, tickets }, Body::MaskSum(mask_sum)) => {
            let setup = open(setup);
            mask_sum.vector_hash = vector_hash(Label::MaskSum, &setup.digest, user, &vector);
            tickets
                .check(&setup)
                .expect("members would refuse an admitted ticket")
                .statement
                .digest()
        }
        (Work::Endorse { setup, .. }, Body::Endorsement(_))
        | (Work::Release { setup, .. }, Body::Shares(_)) => open(setup).digest,
        _ => fixture.federation.scope(),
    };
    Reply::new(Answer::new(key, user, &scope, duty.round, duty.turn, body), vector)
}
