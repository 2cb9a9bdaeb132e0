//! What several of the suite's files need.

use std::fs;
use std::path::PathBuf;

use bytes::Bytes;
use lisa_net::endpoint::OVER_BUDGET;
use lisa_net::message::{self, Request, Response, Wanted};
use lisa_protocol::{Duty, Input, Ledger, Participant, Reply, Step};
use quinn::{ConnectionError, RecvStream, SendStream};
use serde_json::{Value, json};

use crate::harness::{Process, Puppets, Roles, Server, Site, Wire, runtime, wait_for};

pub const STEPS: [Step; 7] = [
    Step::RollCall,
    Step::Deal,
    Step::Submit,
    Step::Unmask,
    Step::Endorse,
    Step::Release,
    Step::Publish,
];

/// A round that `lisa collect` has opened and waits for.
pub struct Round {
    pub collect: Process,
    pub number: u64,
    pub roles: Roles,
}

impl Round {
    pub fn open(site: &Site, server: &Server) -> Self {
        Self::of(site, site.collect(&server.address).spawn())
    }

    pub fn of(site: &Site, mut collect: Process) -> Self {
        let number = collect.round();
        Self { collect, number, roles: site.roles(number) }
    }

    /// A user off the committee.
    pub fn outsider(&self) -> u32 {
        (0..).find(|user| !self.roles.members.contains(user)).unwrap()
    }

    /// Checks that it ends with the sum of these users, and returns what `collect` printed.
    #[track_caller]
    pub fn sums(&mut self, site: &Site, users: impl IntoIterator<Item = u32>) -> Value {
        let printed = self.collect.succeeds();
        assert_eq!(printed["round"], self.number);
        site.check_sum(&printed, users);
        printed
    }

    /// Holds the round at any step. Nobody answers in `Publish`, so a folder in the
    /// receipt's place holds that one, until the guard is dropped.
    pub fn hold(
        &self,
        site: &Site,
        server: &mut Server,
        puppets: &Puppets,
        step: Step,
    ) -> Obstacle {
        if step != Step::Publish {
            puppets.hold_at(step);
            return Obstacle(None);
        }
        let receipt = objects(site).join(format!("receipts/{}.lisa", self.number));
        fs::create_dir_all(&receipt).unwrap();
        puppets.release();
        server.wait_log(
            json!({"message": "job interrupted", "round": self.number, "job": "publish"}),
        );
        Obstacle(Some(receipt))
    }
}

pub struct Obstacle(Option<PathBuf>);

impl Drop for Obstacle {
    fn drop(&mut self) {
        self.0.iter().for_each(|folder| _ = fs::remove_dir(folder));
    }
}

/// Where the server keeps `rounds` and `receipts`.
pub fn objects(site: &Site) -> PathBuf {
    site.path(format!("state/objects/{}", site.federation.fingerprint()))
}

pub fn all_but(site: &Site, left_out: &[u32]) -> Vec<u32> {
    (0..site.federation.users()).filter(|user| !left_out.contains(user)).collect()
}

/// Plays a whole round with puppets.
pub fn honest_round(site: &Site, server: &Server) -> Round {
    let mut round = Round::open(site, server);
    let puppets = Puppets::new(site, &server.address, all_but(site, &[]));
    puppets.release();
    round.sums(site, all_but(site, &[]));
    round
}

/// Connects with the key of `server` or of `user-i`.
pub fn connect(site: &Site, name: &str, address: &str) -> Wire {
    let key = site.key(name);
    wait_for("a connection", || runtime().block_on(Wire::connect(&site.federation, &key, address)))
}

pub fn ask(wire: &Wire, request: Request) -> (Response, Vec<u8>) {
    runtime().block_on(wire.ask(request, Bytes::new())).unwrap()
}

pub fn post(wire: &Wire, reply: &Reply) -> Response {
    let request = Request::Post(Box::new(reply.answer.clone()));
    runtime().block_on(wire.ask(request, message::shared(reply.vector.clone()))).unwrap().0
}

/// A user with an input and no past, and its duty in the running step.
pub fn next_duty(site: &Site, user: u32, wire: &Wire) -> (Participant, Duty) {
    let (Response::Membership(proof), _) = ask(wire, Request::Membership) else { panic!() };
    let (federation, key) = (site.federation.clone(), site.key(&format!("user-{user}")));
    let mut party = Participant::new(federation, key, &proof, Ledger::default()).unwrap();
    party.offer(Some(Input::new(site.input(user))));
    let duty = ask(wire, Request::Duty(Wanted { submit: true, ..Wanted::default() })).1;
    (party, Duty::from_bytes(&duty).unwrap())
}

/// A user's upload for the running `Submit` step, and its refusal to give one. Neither is sent.
pub fn prepare_upload(site: &Site, user: u32, wire: &Wire) -> (Reply, Reply) {
    let (mut party, duty) = next_duty(site, user, wire);
    (party.answer(&duty, &mut Ledger::default()).unwrap(), party.decline(&duty))
}

/// Starts a request with these bytes.
pub fn begin(wire: &Wire, bytes: &[u8]) -> (SendStream, RecvStream) {
    runtime().block_on(async {
        let (mut send, receive) = wire.connection.open_bi().await.unwrap();
        // The server may refuse before it has read them all.
        let _ = send.write_all(bytes).await;
        (send, receive)
    })
}

pub fn response(receive: RecvStream) -> Response {
    runtime().block_on(Wire::response(receive)).unwrap().0
}

/// Waits for the server to close a connection for a budget's sake, and returns its reason.
#[track_caller]
pub fn closed_over_budget(wire: &Wire) -> String {
    match wait_for("the connection's end", || wire.connection.close_reason()) {
        ConnectionError::ApplicationClosed(close) if close.error_code == OVER_BUDGET => {
            String::from_utf8_lossy(&close.reason).into()
        }
        other => panic!("{other}"),
    }
}

#[track_caller]
pub fn refusal(response: Response) -> String {
    match response {
        Response::Refused { code, .. } => code,
        other => panic!("not refused: {other:?}"),
    }
}

pub fn framed(bytes: &[u8]) -> Vec<u8> {
    [&(bytes.len() as u64).to_le_bytes(), bytes].concat()
}
