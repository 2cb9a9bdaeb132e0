//! Attacks on an input through the backups. Two members are corrupt, so the
//! server needs the secrets of the other three, and the loss budget is two.

use curve25519_dalek::Scalar;
use lisa_protocol::internal::*;
use lisa_protocol::*;

use crate::cheat::recovery::{Claim, Haul};
use crate::cheat::server::{Cast, setup};
use crate::cheat::user::Upload;
use crate::cheat::*;

const OVER_BUDGET: Violation = Violation::LossBudget { lost: 3, budget: 2 };

/// A round in which the victim has submitted, and the corrupt members back up every honest one.
struct Siege {
    server: Server,
    cast: Cast,
    setup: Setup,
    upload: Upload,
}

impl Siege {
    fn new(mut server: Server, roster: impl FnOnce(&Cast) -> Vec<u32>) -> Self {
        let suits = |&round: &u64| {
            let roles = server.world.selection(round);
            let (honest, corrupt) = roles.committee().split_at(3);
            honest.iter().all(|&member| without(corrupt, roles.backups_of(member)).is_empty())
        };
        let round = (1..).find(suits).unwrap();
        let cast = server.cast(round);
        let setup = server.deal(&server.round(round, &roster(&cast))).unwrap();
        let upload = server.submit(&setup, cast.victim).unwrap();
        Self { server, cast, setup, upload }
    }

    fn all() -> impl Iterator<Item = Self> {
        servers().map(|server| Self::new(server, |cast| cast.committee.clone()))
    }

    /// Runs `attack`, and then tries to read the victim's input.
    #[track_caller]
    fn fails<T>(
        mut self,
        defence: impl Into<Thwarted>,
        attack: impl FnOnce(&mut Server, &Setup, &Cast) -> Result<T, Thwarted>,
    ) {
        let outcome = attack(&mut self.server, &self.setup, &self.cast)
            .and_then(|_| self.server.strip(&self.setup, &self.upload));
        foiled(outcome, values(self.cast.victim), defence);
    }
}

/// A roster with one honest member, which uses the whole budget up.
fn narrow(cast: &Cast) -> Vec<u32> {
    without(&cast.committee, &cast.honest[1..])
}

#[test]
fn rebuilding_as_many_live_members_as_the_budget_allows_reveals_nothing() {
    for siege in Siege::all() {
        siege.fails(Thwarted::Masked, |server, setup, cast| {
            server.recover(setup, &cast.honest[..2])?;
            assert_eq!(server.secrets.len(), 4);
            Ok(())
        });
    }
}

#[test]
fn backups_refuse_more_dropped_members_than_the_budget() {
    let semi_honest = Server::new(world("semi-honest", "shared"), Host::Steady);
    for siege in Siege::all().chain([Siege::new(semi_honest, |cast| cast.committee.clone())]) {
        siege.fails(OVER_BUDGET, |server, setup, cast| server.recover(setup, &cast.honest));
    }
}

#[test]
fn backups_count_left_out_members_against_the_budget() {
    for server in servers() {
        Siege::new(server, narrow)
            .fails(OVER_BUDGET, |server, setup, cast| server.recover(setup, &cast.honest[..1]));
    }
}

#[test]
fn backups_refuse_the_third_of_the_sets_1_then_1_2_then_1_3_even_across_restarts() {
    for siege in Siege::all() {
        siege.fails(Violation::NotSuperset, |server, setup, cast| {
            let [a, b, c] = cast.honest;
            server.recover(setup, &[a]).unwrap();
            server.recover(setup, &[a, b]).unwrap();
            server.recover(setup, &[a, c])
        });
    }
}

/// Tells each honest backup of one dropped set only, chosen so that together
/// they release a threshold of every secret. `certify` makes what each is shown.
fn divide(
    server: &mut Server,
    setup: &Setup,
    cast: &Cast,
    certify: impl Fn(&mut Server, &mut Claim<'_>, &[u32]) -> Result<(), Thwarted>,
) -> Result<(), Thwarted> {
    let roles = &setup.round.selection;
    let honest = without(roles.backups(), &cast.corrupt);
    // Digit `i` of a split, in base 3, is the member that backup `i` is told is alive.
    let spared = |split: u32, backup: u32| {
        let at = honest.binary_search(&backup).ok()?;
        Some(cast.honest[(split / 3u32.pow(at as u32) % 3) as usize])
    };
    let told = |split, member, backups: &[u32], alive: bool| -> Vec<_> {
        let picks = |&backup: &u32| spared(split, backup).is_none_or(|m| (m == member) == alive);
        backups.iter().copied().filter(picks).collect()
    };
    let enough = |split, member| told(split, member, roles.backups_of(member), false).len() >= 5;
    let split =
        (0..3u32.pow(8)).find(|&split| cast.honest.iter().all(|&m| enough(split, m))).unwrap();
    let mut haul = Haul::new();
    for member in cast.honest {
        let mut claim = Claim::new(setup, &without(&cast.honest, &[member]));
        let backups = told(split, member, roles.backups(), true);
        certify(server, &mut claim, &backups)?;
        server.release(&claim, &backups, &mut haul)?;
    }
    Ok(())
}

#[test]
fn different_dropped_sets_for_different_backups_fall_short_of_a_certificate() {
    for siege in Siege::all() {
        siege.fails(Violation::Certificate, |server, setup, cast| {
            divide(server, setup, cast, Server::certify)
        });
    }
}

#[test]
fn backups_release_nothing_without_a_certificate() {
    for siege in Siege::all() {
        siege.fails(Violation::Certificate, |server, setup, cast| {
            divide(server, setup, cast, |_, _, _| Ok(()))
        });
    }
}

/// [`divide`], with certificates that name every backup and hold `count` corrupt signatures.
fn counterfeit(count: usize, defence: Violation) {
    Siege::all().next().unwrap().fails(defence, |server, setup, cast| {
        divide(server, setup, cast, |server, claim, _| {
            let backups = setup.round.selection.backups();
            let digest = endorsement_digest(&setup.digest, &claim.dropped);
            let certificate = Certificate {
                signers: Bitmap::from_fn(backups.len() as u32, |_| true),
                signatures: vec![server.key(cast.corrupt[0]).sign(&digest); count],
                excerpt: server.world.registry.excerpt(backups),
            };
            claim.certificate = Some(certificate.into());
            Ok(())
        })
    });
}

#[test]
fn backups_refuse_a_certificate_with_forged_signatures() {
    counterfeit(7, Violation::Certificate);
}

#[test]
fn backups_refuse_a_certificate_with_missing_signatures() {
    counterfeit(0, Violation::Count { what: "endorsements", found: 0, expected: 7 });
}

#[test]
fn a_live_members_share_does_not_open_in_a_dropped_ones_name() {
    for siege in Siege::all() {
        siege.fails(Thwarted::Masked, |server, setup, cast| {
            let [a, b, c] = cast.honest;
            server.recover(setup, &[a, b])?;
            // Both in turn, since their sets of backups may differ from the live member's.
            for named in [a, b] {
                let mut claim = Claim::new(setup, &[a, b]);
                claim.targets.insert(named, *setup.member(c).unwrap());
                server.press(claim)?;
            }
            Ok(())
        });
    }
}

#[test]
fn a_second_setup_with_other_round_keys_gets_no_second_budget_even_across_restarts() {
    for siege in Siege::all() {
        siege.fails(Violation::SecondSetup, |server, first, cast| {
            let [a, b, c] = cast.honest;
            server.recover(first, &[a, b]).unwrap();
            let mut keys = first.message().round_keys;
            keys[4] = server.deal_one(&first.round, cast.corrupt[1])?;
            server.recover(&setup(&first.round, &keys), &[c])
        });
    }
}

#[test]
fn a_round_key_dealt_for_the_victims_roster_is_not_rebuilt_under_a_larger_one() {
    for server in servers() {
        Siege::new(server, narrow).fails(Thwarted::Masked, |server, victims, cast| {
            let round = server.round(victims.round.number(), &cast.committee);
            let mut keys = server.deal(&round)?.message().round_keys;
            keys[0] = victims.members[0].key;
            server.recover(&setup(&round, &keys), &cast.honest[..1])
        });
    }
}

#[test]
fn backups_do_not_return_to_an_earlier_round_even_across_restarts() {
    for siege in Siege::all() {
        let round = siege.setup.round.number();
        let roles = siege.setup.round.selection.clone();
        let covers = |&later: &u64| {
            without(roles.backups(), siege.server.world.selection(later).backups()).len() <= 1
        };
        let last = (round + 1..).find(covers).unwrap();
        siege.fails(Violation::StaleRound { round, last }, |server, first, cast| {
            server.recover(first, &cast.honest[..2]).unwrap();
            let later = server.open(last);
            server.recover(&later, &[later.round.members[0].0]).unwrap();
            let moved_on =
                without(roles.backups(), &without(&everyone(), later.round.selection.backups()));
            let mut claim = Claim::new(first, &cast.honest[2..]);
            server.certify(&mut claim, &moved_on)?;
            server.release(&claim, &moved_on, &mut Haul::new())
        });
    }
}

/// Two rounds, in order, and three users that both draw as members. The last two are corrupt.
fn two_rounds() -> (Server, [u64; 2], [u32; 3], u32) {
    let mut server = verifiable();
    let Cast { honest, corrupt, victim, .. } = server.cast(1);
    let roster = [honest[0], corrupt[0], corrupt[1]];
    let again =
        |&round: &u64| without(&roster, server.world.selection(round).committee()).is_empty();
    let later = (2..).find(again).unwrap();
    (server, [1, later], roster, victim)
}

#[test]
fn a_recovered_secret_opens_neither_an_earlier_round_nor_a_later_one() {
    for target in [0, 1] {
        let (mut server, rounds, roster, victim) = two_rounds();
        let (mut recovered, mut sent) = (Scalar::ZERO, None);
        for (at, round) in rounds.into_iter().enumerate() {
            if at == target {
                let setup = server.deal(&server.round(round, &roster)).unwrap();
                sent = Some((server.submit(&setup, victim).unwrap(), setup));
            } else {
                let setup = server.open(round);
                server.recover(&setup, &roster[..1]).unwrap();
                recovered = server.secrets[&setup.member(roster[0]).unwrap().key];
            }
        }
        let (upload, setup) = sent.unwrap();
        server.secrets.insert(setup.member(roster[0]).unwrap().key, recovered);
        foiled(server.strip(&setup, &upload), values(victim), Thwarted::Masked);
    }
}

#[test]
fn a_recovered_round_key_cannot_be_shown_again_in_a_later_round() {
    let (mut server, rounds, roster, victim) = two_rounds();
    let first = server.open(rounds[0]);
    server.recover(&first, &roster[..1]).unwrap();
    let round = server.round(rounds[1], &roster);
    let mut keys = server.deal(&round).unwrap().message().round_keys;
    keys[0] = first.member(roster[0]).unwrap().key;
    let setup = setup(&round, &keys);
    let outcome = server.submit(&setup, victim).and_then(|sent| server.strip(&setup, &sent));
    foiled(outcome, values(victim), Violation::Signature { what: "round key", user: roster[0] });
}
