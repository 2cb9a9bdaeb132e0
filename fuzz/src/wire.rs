//! Frames, and every message that travels in one. The first byte says which.

use std::fmt::Debug;
use std::sync::{Arc, LazyLock};

use lisa_net::frame::{self, STALL};
use lisa_net::message::{Head, Progress, Request, Response, Status, Wanted};
use lisa_protocol::internal::{Lanes, decode, encode};
use lisa_protocol::limits::MAX_USERS;
use lisa_protocol::*;
use serde::{Serialize, de::DeserializeOwned};
use tokio::io::AsyncReadExt;
use tokio::runtime::{Builder, Runtime};

use crate::fixture::Fixture;
use crate::{Seed, Target, accepted, pick, tensors};

pub const TARGET: Target = Target { name: "wire", seeds, check };

const FRAMES: u8 = 0;
const HEAD: u8 = 1;
const RESPONSE: u8 = 2;
const DUTY: u8 = 3;
const ANSWER: u8 = 4;

fn check(input: &[u8]) -> bool {
    let [kind, bytes @ ..] = input else { return false };
    match kind % (ANSWER + 1) {
        FRAMES => frames(bytes),
        HEAD => message(bytes).map(request).is_some(),
        RESPONSE => message(bytes).map(response).is_some(),
        DUTY => message::<Duty>(bytes).is_some(),
        _ => message::<Answer>(bytes).is_some(),
    }
}

/// Reads a head and a body from a stream that comes in two pieces.
fn frames(input: &[u8]) -> bool {
    static RUNTIME: LazyLock<Runtime> =
        LazyLock::new(|| Builder::new_current_thread().enable_time().build().unwrap());
    let [limit, cut, bytes @ ..] = input else { return false };
    let limit = *pick(&[u64::MAX, 0, 16, 1024], *limit);
    let (first, second) = bytes.split_at(bytes.len().min(usize::from(*cut)));
    let (mut stream, mut rest) = (first.chain(second), bytes);
    (0..2).all(|_| {
        let expected = rest.split_first_chunk().and_then(|(prefix, rest)| {
            let length = Some(u64::from_le_bytes(*prefix)).filter(|&length| length <= limit)?;
            rest.split_at_checked(length.try_into().ok()?)
        });
        let found = accepted(RUNTIME.block_on(frame::read(&mut stream, limit, STALL)));
        assert_eq!(found.as_deref(), expected.map(|(frame, _)| frame));
        expected.map(|(_, after)| rest = after).is_some()
    })
}

fn message<T: Debug + Serialize + DeserializeOwned>(bytes: &[u8]) -> Option<T> {
    let message = accepted(decode(bytes))?;
    assert_eq!(encode(&message), bytes, "{message:?} has two encodings");
    Some(message)
}

fn request(head: Head) {
    if let Request::Open { task, .. } = head.request {
        assert!(Lanes::new(&task, MAX_USERS).width() <= 128 && task.step().is_finite());
        for protocol in Protocol::ALL {
            let Some(announced) = accepted(task.for_protocol(protocol)) else { continue };
            let read = message::<Task>(&encode(&announced));
            assert_eq!(read.as_ref(), Some(&*task), "a task changed in version {protocol}");
        }
    }
}

fn response(response: Response) {
    let Response::Membership(membership) = response else { return };
    let Fixture { federation, keys, .. } = Fixture::get(0);
    let index = accepted(membership.check(federation, keys[1].user()));
    assert!(index.is_none_or(|index| index == 1), "a user was given another's index");
}

fn seeds() -> Vec<Seed> {
    let Fixture { federation, registry, keys, .. } = Fixture::get(0);
    let exchanges: Vec<_> = Fixture::all().flat_map(|all| &all.played()[1].exchanges).collect();
    let plain = |like: Tensors| Task::new(like.layout().clone(), TaskOptions::default()).unwrap();
    let layout = tensors::model().layout().clone();
    let ranged = Task::with_ranges(layout, TaskOptions::default(), &[4.0, 0.01]).unwrap();
    // A task ends in its list of extensions.
    let mut extended = encode(&ranged);
    extended.pop();
    extended.extend(encode(&vec![("a", vec![1u8]), ("b", Vec::new())]));
    let open =
        |task| Request::Open { nonce: Fixed([7; 16]), task: Arc::new(task), deadline_ms: 60_000 };
    let requests = [
        Request::Membership,
        Request::Duty(Wanted { submit: true, after: Some((2, 1)), until: Some(3) }),
        Request::Post(Box::new(exchanges[2].1.answer.clone())),
        Request::Outcome { round: 2 },
        Request::Status,
        open(plain(tensors::table())),
        open(plain(tensors::model())),
        open(ranged),
        open(decode(&extended).unwrap()),
        Request::Registry,
    ];
    let progress = Some(Progress { step: Step::Submit, answered: 1, asked: 5 });
    let responses = [
        Response::Refused { code: "late".into(), message: "the step is over".into() },
        Response::Unavailable("no storage".into()),
        Response::Pending,
        Response::Membership(registry.membership(&keys[1].user().signing_key).unwrap()),
        Response::Duty,
        Response::Accepted,
        Response::Published,
        Response::Failed("too few users".into()),
        Response::Status(Status { round: Some(2), progress, connections: 5, healthy: true }),
        Response::Opened(2),
        Response::Registry,
    ];

    let framed = |bytes: &[u8]| [&(bytes.len() as u64).to_le_bytes(), bytes].concat();
    let mut seeds = vec![Seed::valid(&[FRAMES, 0, 3], [framed(b"head"), framed(b"body")].concat())];
    let head = |request| encode(&Head { federation: federation.fingerprint(), request });
    seeds.extend(requests.map(|request| Seed::valid(&[HEAD], head(request))));
    seeds.extend(responses.map(|response| Seed::valid(&[RESPONSE], encode(&response))));
    for (duty, reply) in exchanges {
        seeds.push(Seed::valid(&[DUTY], encode(duty)));
        seeds.push(Seed::valid(&[ANSWER], reply.answer.to_bytes()));
    }
    seeds
}
