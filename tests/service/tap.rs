//! A stand-in for the server, with its key, in front of one user. It records
//! what that user sends, and can lose messages or make up its own.

use std::sync::{Arc, Mutex};

use lisa_net::message::{Head, Request, Response};
use lisa_net::{endpoint, frame};
use lisa_protocol::internal::{Body, decode, encode};
use lisa_protocol::{Answer, Duty, Step};
use quinn::{RecvStream, SendStream};
use tokio::task::JoinSet;

use crate::harness::{PATIENCE, Site, Wire, runtime, wait_for};
use crate::support::framed;

pub struct Tap {
    pub address: String,
    shared: Arc<Mutex<Shared>>,
    _tasks: JoinSet<()>,
}

/// What becomes of a request.
pub enum Action {
    Forward,
    /// The server never sees it, and the user gets no response.
    LoseRequest,
    /// The server gets it, and the user gets no response.
    LoseResponse,
    /// These bytes are the response's stream.
    Write(Vec<u8>),
}

impl Action {
    pub fn respond(head: &Response, body: &[u8]) -> Self {
        Self::Write([framed(&encode(head)), framed(body)].concat())
    }
}

/// An answer that left the user.
#[derive(Clone, Debug, PartialEq)]
pub struct Sent {
    pub answer: Answer,
    pub vector: Vec<u8>,
}

type Rule = Box<dyn FnMut(&Request) -> Action + Send>;

#[derive(Default)]
struct Shared {
    rule: Option<Rule>,
    duties: Vec<Duty>,
    sent: Vec<Sent>,
    accepted: Vec<Answer>,
}

/// The step that an answer is for, unless it declines.
pub fn step_of(answer: &Answer) -> Option<Step> {
    Some(match answer.body {
        Body::Decline => return None,
        Body::Present => Step::RollCall,
        Body::Dealing(_) => Step::Deal,
        Body::Ticket(_) => Step::Submit,
        Body::MaskSum(_) => Step::Unmask,
        Body::Endorsement(_) => Step::Endorse,
        Body::Shares(_) => Step::Release,
    })
}

impl Tap {
    pub fn new(site: &Site, user: u32, server: &str) -> Self {
        let _context = runtime().enter();
        let loopback = ([127, 0, 0, 1], 0).into();
        let endpoint =
            endpoint::server(loopback, site.key("server"), endpoint::IDLE_TIMEOUT, |_| true)
                .unwrap();
        let address = endpoint.local_addr().unwrap().to_string();
        let (federation, key) = (site.federation.clone(), site.key(&format!("user-{user}")));
        let (shared, server) = (Arc::<Mutex<Shared>>::default(), server.to_owned());
        let (state, mut tasks) = (shared.clone(), JoinSet::new());
        tasks.spawn(async move {
            let mut connections = JoinSet::new();
            while let Some(incoming) = endpoint.accept().await {
                let Some(wire) = Wire::connect(&federation, &key, &server).await else { continue };
                connections.spawn(relay(incoming, Arc::new(wire), state.clone()));
            }
        });
        Self { address, shared, _tasks: tasks }
    }

    pub fn rule(&self, rule: impl FnMut(&Request) -> Action + Send + 'static) {
        self.shared.lock().unwrap().rule = Some(Box::new(rule));
    }

    /// Does this with the answers to one step, and forwards all else.
    pub fn on_answer(&self, step: Step, action: fn() -> Action) {
        self.rule(move |request| match request {
            Request::Post(answer) if step_of(answer) == Some(step) => action(),
            _ => Action::Forward,
        });
    }

    pub fn forward_all(&self) {
        self.rule(|_| Action::Forward);
    }

    /// Gives the user these duties at its next polls, and keeps its answers from the server.
    pub fn inject(&self, duties: Vec<Duty>) {
        let mut duties = duties.into_iter();
        self.rule(move |request| match request {
            Request::Duty(_) => duties.next().map_or(Action::LoseRequest, |duty| {
                Action::respond(&Response::Duty, &encode(&duty))
            }),
            Request::Post(_) => Action::respond(&Response::Accepted, &[]),
            _ => Action::Forward,
        });
    }

    /// The real server's latest duty of this step.
    pub fn duty(&self, step: Step) -> Duty {
        let shared = self.shared.lock().unwrap();
        shared.duties.iter().rfind(|duty| duty.step() == step).unwrap().clone()
    }

    /// The different answers that the user has sent for a step, in any round.
    pub fn sent(&self, step: Step) -> Vec<Sent> {
        let mut sent = self.shared.lock().unwrap().sent.clone();
        sent.retain(|sent| step_of(&sent.answer) == Some(step));
        sent.dedup();
        sent
    }

    /// Waits for the user's answer to a turn, and returns the step that it serves.
    pub fn answer_to(&self, turn: u32) -> Option<Step> {
        wait_for("an answer", || {
            let shared = self.shared.lock().unwrap();
            shared
                .sent
                .iter()
                .find(|sent| sent.answer.turn == turn)
                .map(|sent| step_of(&sent.answer))
        })
    }

    pub fn was_accepted(&self, step: Step) -> bool {
        self.shared.lock().unwrap().accepted.iter().any(|answer| step_of(answer) == Some(step))
    }
}

async fn relay(incoming: quinn::Incoming, wire: Arc<Wire>, shared: Arc<Mutex<Shared>>) {
    let Ok(connection) = incoming.await else { return };
    let mut streams = JoinSet::new();
    loop {
        tokio::select! {
            Ok((send, receive)) = connection.accept_bi() => {
                streams.spawn(exchange(send, receive, wire.clone(), shared.clone()));
            }
            _ = connection.closed() => return,
            _ = wire.connection.closed() => return,
        }
    }
}

async fn exchange(
    mut send: SendStream,
    mut receive: RecvStream,
    wire: Arc<Wire>,
    shared: Arc<Mutex<Shared>>,
) -> Option<()> {
    let head = frame::read(&mut receive, u64::MAX, PATIENCE).await.ok()?;
    let vector = frame::read(&mut receive, u64::MAX, PATIENCE).await.ok()?;
    let Head { request, .. } = decode(&head).unwrap();
    let mut action = {
        let mut shared = shared.lock().unwrap();
        if let Request::Post(answer) = &request {
            shared.sent.push(Sent { answer: (**answer).clone(), vector: vector.clone() });
        }
        shared.rule.as_mut().map_or(Action::Forward, |rule| rule(&request))
    };
    if let Action::Forward | Action::LoseResponse = action {
        let (head, body) = wire.ask(request.clone(), vector.into()).await?;
        let mut shared = shared.lock().unwrap();
        match (&head, request) {
            (Response::Duty, _) => shared.duties.push(Duty::from_bytes(&body).unwrap()),
            (Response::Accepted, Request::Post(answer)) => shared.accepted.push(*answer),
            _ => {}
        }
        if let Action::Forward = action {
            action = Action::respond(&head, &body);
        }
    }
    match action {
        Action::Write(bytes) => send.write_all(&bytes).await.ok(),
        _ => send.stopped().await.ok().map(drop),
    }
}
