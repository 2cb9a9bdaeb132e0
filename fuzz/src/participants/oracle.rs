//! The protocol's rules, written a second time over the whole history of what
//! honest parties were asked and did answer. It uses no ledger and no digest.

use std::collections::BTreeSet;

use lisa_protocol::internal::{group::Point, *};
use lisa_protocol::*;

use crate::fixture::Fixture;

#[derive(Clone)]
pub struct Oracle {
    fixture: &'static Fixture,
    corrupt: u32,
    /// The users whose owners have an input on offer.
    pub offered: BTreeSet<u32>,
    dealt: Vec<(u32, Announcement, Point)>,
    submitted: Vec<(u32, SetupMessage, Ticket)>,
    unmasked: Vec<(Point, Tickets)>,
    endorsed: Vec<(u32, SetupMessage, Bitmap<Seat>)>,
    results: Vec<Receipt>,
}

impl Oracle {
    pub fn new(fixture: &'static Fixture, corrupt: u32) -> Self {
        let (dealt, submitted, unmasked, endorsed, results) = Default::default();
        let offered = fixture.users().into_iter().collect();
        Self { fixture, corrupt, offered, dealt, submitted, unmasked, endorsed, results }
    }

    /// Judges an answer that has left an honest party.
    pub fn answered(&mut self, user: u32, work: &Work, body: &Body) {
        match (work, body) {
            (Work::RollCall, Body::Present) => {}
            (Work::Deal { announcement, .. }, Body::Dealing(dealing)) => {
                assert!(self.roster(announcement).contains(&user), "an outsider dealt");
                assert!(
                    self.fixture.is_own_form(&announcement.task),
                    "a member took a foreign task"
                );
                self.dealt.push((user, announcement.clone(), dealing.round_key));
            }
            (Work::Submit { setup, .. }, Body::Ticket(ticket)) => self.submit(user, setup, ticket),
            (Work::Unmask { setup, tickets }, Body::MaskSum(_)) => {
                self.unmask(user, setup, tickets)
            }
            (Work::Endorse { setup, dropped }, Body::Endorsement(_)) => {
                self.endorse(user, setup, dropped);
            }
            (Work::Release { setup, dropped, .. }, Body::Shares(_)) => {
                self.assert_certified(setup, dropped);
                self.endorse(user, setup, dropped);
            }
            _ => panic!("{body:?} is no answer to {work:?}"),
        }
    }

    /// Judges the round secrets that the server has come by.
    pub fn knows(&self, knows: impl Fn(&Point) -> bool) {
        let unmasked =
            self.submitted.iter().any(|(_, setup, _)| setup.round_keys.iter().all(&knows));
        assert!(!unmasked || self.is_semi_honest(), "the server holds every mask of an input");
    }

    /// Judges a receipt that the verifier has accepted.
    pub fn verified(&mut self, receipt: Receipt, result: &Aggregate) {
        self.fixture.assert_true_sum(result);
        assert!(result.users().len() >= self.plan().min_users as usize, "a sum of too few users");
        for user in result.users().iter().filter(|&&user| user != self.corrupt) {
            let joined = |(by, setup, _): &(_, _, _)| by == user && *setup == receipt.setup;
            assert!(self.submitted.iter().any(joined), "a sum names a user that did not submit");
        }
        self.assert_within_budget(&receipt.setup, &receipt.dropped);
        if receipt.dropped.count() > 0 {
            self.assert_certified(&receipt.setup, &receipt.dropped);
        }
        for other in self.results.iter().filter(|other| round(&other.setup) == result.round()) {
            let same = other.setup == receipt.setup && other.users == receipt.users;
            assert!(same, "a round has two results");
        }
        self.results.push(receipt);
    }

    fn submit(&mut self, user: u32, setup: &SetupMessage, ticket: &Ticket) {
        assert!(self.fixture.is_own_form(&setup.announcement.task), "a user took a foreign task");
        assert!(self.offered.remove(&user), "an input was sent again unasked");
        for (_, earlier, _) in self.submitted.iter().filter(|(by, ..)| *by == user) {
            assert!(round(earlier) < round(setup), "a user submitted twice, or to an old round");
        }
        self.assert_within_budget(setup, &Bitmap::from_fn(0, |_| false));
        for (member, &key) in self.roster(&setup.announcement).into_iter().zip(&setup.round_keys) {
            let is_own = self.dealt.contains(&(member, setup.announcement.clone(), key));
            assert!(is_own || member == self.corrupt, "a user masked for a key that nobody dealt");
        }
        self.submitted.push((user, setup.clone(), ticket.clone()));
    }

    fn unmask(&mut self, member: u32, setup: &SetupMessage, tickets: &Tickets) {
        let (_, announcement, key) = self.dealt.iter().rfind(|(by, ..)| *by == member).unwrap();
        let is_current = *announcement == setup.announcement && setup.round_keys.contains(key);
        assert!(is_current, "a member used a retired secret");
        for (_, earlier) in self.unmasked.iter().filter(|(used, _)| used == key) {
            assert!(earlier == tickets, "a member's secret answered for two sets");
        }
        assert!(tickets.users.count() >= self.plan().min_users, "too few users were unmasked");
        for (user, ticket) in tickets.users.iter().zip(&tickets.tickets) {
            let is_own = self.submitted.contains(&(user, setup.clone(), ticket.clone()));
            assert!(is_own || user == self.corrupt, "a member took a forged or replayed ticket");
        }
        self.unmasked.push((*key, tickets.clone()));
    }

    fn endorse(&mut self, backup: u32, setup: &SetupMessage, dropped: &Bitmap<Seat>) {
        self.assert_within_budget(setup, dropped);
        for (_, earlier, before) in self.endorsed.iter().filter(|(by, ..)| *by == backup) {
            assert!(round(earlier) <= round(setup), "a backup went back to an old round");
            if round(earlier) == round(setup) {
                assert!(earlier == setup, "a backup acted for two setups");
                let grew = before.iter().all(|position| dropped.contains(position));
                assert!(grew, "a backup's dropped set lost a member");
            }
        }
        self.endorsed.push((backup, setup.clone(), dropped.clone()));
    }

    fn assert_within_budget(&self, setup: &SetupMessage, dropped: &Bitmap<Seat>) {
        let remaining = setup.announcement.roster.iter().filter(|&at| !dropped.contains(at));
        assert!(remaining.count() > self.plan().tolerated as usize, "the loss budget was passed");
    }

    fn assert_certified(&self, setup: &SetupMessage, dropped: &Bitmap<Seat>) {
        let signed = |&&backup: &&u32| {
            backup == self.corrupt
                || self.endorsed.contains(&(backup, setup.clone(), dropped.clone()))
        };
        let enough =
            |set: &Vec<u32>| set.iter().filter(signed).count() >= self.plan().threshold as usize;
        let certified = self.selection(&setup.announcement).backup_sets().iter().all(enough);
        assert!(certified || self.is_semi_honest(), "a loss was acted on without its certificate");
    }

    fn roster(&self, announcement: &Announcement) -> Vec<u32> {
        let committee = self.selection(announcement).committee();
        announcement.roster.iter().map(|position| committee[position as usize]).collect()
    }

    fn selection(&self, announcement: &Announcement) -> &'static Selection {
        let mut selections = (0..3).map(|choice| self.fixture.selection(choice));
        let genuine = selections.find(|selection| *selection.beacon() == announcement.beacon);
        genuine.expect("a party took a forged beacon")
    }

    fn plan(&self) -> &Plan {
        self.fixture.federation.plan()
    }

    fn is_semi_honest(&self) -> bool {
        self.fixture.federation.mode() == Mode::SemiHonest
    }
}

fn round(setup: &SetupMessage) -> u64 {
    setup.announcement.beacon.round
}
