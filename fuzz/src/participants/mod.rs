//! Honest participants and the verifier, against a hostile server.
//!
//! The first byte chooses the federation, the second how many honest steps have
//! been taken, and the rest are the server's moves.

mod hosts;
mod oracle;
mod publish;
mod server;

use std::sync::OnceLock;

use self::server::Server;
use crate::fixture::{FIXTURES, Fixture};
use crate::script::{self, Move, has, plain};
use crate::{Seed, Target};

pub const TARGET: Target = Target { name: "participants", seeds, check };

const DEAL: Move = plain(0);
const SUBMIT: Move = plain(1);
const UNMASK: Move = plain(2);
const ENDORSE: Move = plain(3);
const RELEASE: Move = plain(4);
const PUBLISH: Move = plain(5);
const REPEAT: Move = plain(6);
const RESTART: Move = plain(7);
const OFFER: Move = plain(8);

/// The steps that an input need not pay for.
const OPENING: [Move; 3] = [DEAL, SUBMIT, UNMASK];
const STAGES: usize = OPENING.len() + 1;

fn check(input: &[u8]) -> bool {
    let [fixture, stage, moves @ ..] = input else { return false };
    let mut server = opened(Fixture::get(*fixture), usize::from(*stage) % STAGES).clone();
    let mut verified = false;
    for step in script::parse(moves) {
        verified |= play(&mut server, step);
        server.hosts.oracle.knows(|key| server.secrets.contains_key(key));
    }
    verified
}

/// Whether the move had a receipt accepted.
fn play(server: &mut Server, step: Move) -> bool {
    let users = step.chosen(&server.fixture.users()).into_iter();
    let _ = match step.kind % (OFFER.kind + 1) {
        0 => server.deal(step),
        1 => server.submit(step),
        2 => server.unmask(step),
        3 => server.endorse(step),
        4 => server.release(step),
        5 => return server.publish(step).is_some(),
        6 => server.repeat(step),
        kind => {
            for user in users {
                match kind {
                    7 if has(step.trick, 0) => server.hosts.fail_next_write(user),
                    7 => server.hosts.restart(user, step.age),
                    _ => server.hosts.offer(user),
                }
            }
            None
        }
    };
    false
}

fn opened(fixture: &'static Fixture, stage: usize) -> &'static Server {
    static SERVERS: [[OnceLock<Server>; STAGES]; FIXTURES as usize] =
        [const { [const { OnceLock::new() }; STAGES] }; FIXTURES as usize];
    SERVERS[usize::from(fixture.id)][stage].get_or_init(|| {
        let Some(before) = stage.checked_sub(1) else { return Server::new(fixture) };
        let mut server = opened(fixture, before).clone();
        play(&mut server, OPENING[before]);
        play(&mut server, RESTART);
        server
    })
}

fn seeds() -> Vec<Seed> {
    // Each has its stage, whether it ends with a receipt in verifiable mode, and its moves.
    let scripts: [(u8, bool, &[Move]); 17] = [
        (0, true, &[DEAL, SUBMIT, UNMASK, PUBLISH]),
        (0, true, &[DEAL.set(1), SUBMIT.skip(1), UNMASK, PUBLISH]),
        (2, true, &[UNMASK.skip(1), ENDORSE.set(1), RELEASE.set(1), PUBLISH.set(1)]),
        (3, true, &[OFFER, DEAL.age(1), SUBMIT, UNMASK, PUBLISH]),
        // A second submission, and one that nobody offered.
        (2, false, &[OFFER, REPEAT, RESTART, DEAL.age(2), SUBMIT]),
        (1, false, &[SUBMIT, DEAL.age(1), SUBMIT]),
        // A second set of users for a restored secret, and a retired secret.
        (3, false, &[UNMASK.set(1), PUBLISH]),
        (2, false, &[DEAL, RESTART.age(1), UNMASK.age(1), PUBLISH]),
        // Too few users, and tickets from another setup.
        (2, false, &[UNMASK.set(7), DEAL.skip(3), UNMASK, PUBLISH]),
        // One member after another is called dropped, in one setup and in two.
        (2, false, &[ENDORSE.set(1), RELEASE.set(1), RESTART, ENDORSE.set(2), RELEASE.set(2)]),
        (2, false, &[ENDORSE.set(1), ENDORSE.set(3), ENDORSE.set(7), DEAL, ENDORSE.set(3)]),
        (2, false, &[ENDORSE.set(1).skip(7), RELEASE.set(1), RELEASE.set(2).trick(0x14)]),
        // An invented sum: bare, attested by the corrupt member, and behind a rogue commitment.
        (3, false, &[PUBLISH.trick(1), PUBLISH.trick(2), PUBLISH.trick(2).skip(3)]),
        (1, false, &[SUBMIT.trick(1), UNMASK, PUBLISH.trick(1)]),
        // A task in the form of the other version.
        (0, false, &[DEAL.trick(2), DEAL.trick(2).set(7), SUBMIT, UNMASK, PUBLISH]),
        // A write that fails, and changed bytes.
        (1, true, &[RESTART.trick(1), SUBMIT, RESTART, SUBMIT, UNMASK, PUBLISH]),
        (2, false, &[UNMASK.flip(400), ENDORSE.set(1).flip(20), PUBLISH.flip(300)]),
    ];
    let mut seeds = Vec::new();
    for fixture in Fixture::all() {
        seeds.extend(scripts.map(|(stage, verified, moves)| Seed {
            input: script::write(&[fixture.id, stage], moves),
            accepted: verified && fixture.is_verifiable(),
        }));
    }
    seeds
}
