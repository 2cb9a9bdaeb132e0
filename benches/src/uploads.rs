//! The server taking uploads durably, beside a bare QUIC transfer to the same disk.
//!
//! Both get the same bytes over open connections, and acknowledge once they are synced.

use std::io::Write;
use std::net::{Ipv4Addr, SocketAddr};
use std::path::Path;
use std::sync::Arc;
use std::time::{Duration, Instant};

use bytes::Bytes;
use curve25519_dalek::{RistrettoPoint, Scalar};
use lisa_client::{Operator, Participant};
use lisa_net::message::{Head, MAX_RESPONSE_HEAD, Request, Response, Wanted};
use lisa_net::{endpoint, frame};
use lisa_protocol::internal::*;
use lisa_protocol::{Answer, Duty, Fixed, Task, TaskOptions};
use lisa_server::{Config, Server, Storage};
use quinn::Connection;
use tokio::task::JoinSet;

use crate::Result;
use crate::stage::{LONG, Stage, filled};
use crate::table::row;

const USERS: u32 = 1000;
/// Uploads in one timed batch, and how many of them are under way at once.
const BATCH: usize = 192;
const AT_ONCE: usize = 16;
const ANYWHERE: (Ipv4Addr, u16) = (Ipv4Addr::LOCALHOST, 0);

pub async fn run() -> Result<()> {
    // Beside the binary, because the usual temporary folder may be in memory.
    let folder = tempfile::tempdir_in(std::env::current_exe()?.with_file_name(""))?;
    let stage = Stage::new(USERS)?;
    let storage = Storage::embedded(folder.path().join("state"));
    let mut config = Config::new(
        stage.federation.clone(),
        stage.registry.clone(),
        stage.server.clone(),
        storage,
        ANYWHERE.into(),
    );
    config.idle_timeout = LONG;
    let server = Server::start(config).await?;
    let bare = endpoint::server(ANYWHERE.into(), stage.server.clone(), LONG, |_| true)?;
    let (bare_address, address) = (bare.local_addr()?, server.address());
    tokio::spawn(serve_bare(bare, folder.path().into()));

    let mut members = Vec::new();
    for &member in stage.selection.committee() {
        members.push(
            Participant::connect_once(stage.config(&stage.keys[member as usize], address)).await?,
        );
    }
    let mut options = TaskOptions::default();
    options.bits = 22;
    let task = Task::new(filled(100_000, 0.0)?.layout().clone(), options)?;
    Operator::new(stage.config(&stage.server, address))?.open(task, LONG).await?;

    let client = endpoint::client(ANYWHERE.into())?;
    let connect = async |user: u32, address: SocketAddr| -> Result<Connection> {
        let config =
            endpoint::client_config(stage.keys[user as usize].clone(), &stage.federation, LONG)?;
        Ok(client.connect_with(config, address, "lisa")?.await?)
    };
    let head = |request| {
        Bytes::from(encode(&Head { federation: stage.federation.fingerprint(), request }))
    };
    let regular = (0..USERS)
        .find(|user| !stage.selection.committee().contains(user))
        .ok_or("all are members")?;
    let poll = head(Request::Duty(Wanted { submit: true, ..Wanted::default() }));
    let duty =
        Duty::from_bytes(&ask(&connect(regular, address).await?, poll, Bytes::new()).await?)?;
    let Work::Submit { setup, .. } = &duty.work else {
        return Err("not the duty to submit".into());
    };
    let setup = Setup::open(&stage.federation, setup)?;
    let scalars =
        (0..setup.round.lanes.scalars()).flat_map(|_| Scalar::random(&mut rand::rng()).to_bytes());
    let vector: Bytes = scalars.collect();

    let mut best = [Duration::MAX; 2];
    for users in Vec::from_iter(0..USERS).chunks_exact(BATCH) {
        for (best, address) in best.iter_mut().zip([address, bare_address]) {
            let mut batch = Vec::new();
            for &user in users {
                let answer = answer(&stage, &setup, &duty, user, &vector);
                batch.push((connect(user, address).await?, head(Request::Post(Box::new(answer)))));
            }
            *best = send_all(&batch, &vector).await?.min(*best);
        }
    }
    row("taking uploads / a bare transfer to the same disk", best[0], best[1]);
    let [ours, bare] = best.map(|time| (BATCH * vector.len()) as f64 / time.as_secs_f64() / 1e6);
    println!("  {ours:.0} MB/s against {bare:.0} MB/s");
    server.shutdown().await;
    Ok(())
}

/// An answer that passes every check at admission, without the cost of masking.
fn answer(stage: &Stage, setup: &Setup, duty: &Duty, user: u32, vector: &[u8]) -> Answer {
    let (key, blinding) = (&stage.keys[user as usize], Scalar::random(&mut rand::rng()));
    let commitment = ProvenCommitment::new(
        &setup.digest,
        user,
        Commitment::new(setup.round.blocks, &[], &blinding),
        &blinding,
        &mut rand::rng(),
    );
    let mut ticket = Ticket {
        round_key: group::compress(&RistrettoPoint::random(&mut rand::rng())),
        commitment: Some(commitment),
        upload_hash: vector_hash(Label::Upload, &setup.digest, user, vector),
        signature: Fixed::default(),
    };
    ticket.signature = key.sign(&ticket.digest(&setup.digest, user));
    Answer::new(key, user, &setup.digest, duty.round, duty.turn, Body::Ticket(ticket))
}

async fn send_all(batch: &[(Connection, Bytes)], vector: &Bytes) -> Result<Duration> {
    let (started, mut senders) = (Instant::now(), JoinSet::new());
    for share in batch.chunks(BATCH / AT_ONCE) {
        let (share, vector) = (share.to_vec(), vector.clone());
        senders.spawn(async move {
            for (connection, head) in share {
                ask(&connection, head, vector.clone()).await?;
            }
            Result::Ok(())
        });
    }
    senders.join_all().await.into_iter().collect::<Result<()>>()?;
    Ok(started.elapsed())
}

async fn ask(connection: &Connection, head: Bytes, body: Bytes) -> Result<Vec<u8>> {
    let (mut send, mut receive) = connection.open_bi().await?;
    frame::write(&mut send, head, body, LONG).await?;
    match decode(&frame::read(&mut receive, MAX_RESPONSE_HEAD, LONG).await?)? {
        Response::Accepted | Response::Duty => Ok(frame::read(&mut receive, u64::MAX, LONG).await?),
        other => Err(format!("{other:?}").into()),
    }
}

/// Reads each stream to its end, syncs it to a file of its own, and says so.
async fn serve_bare(endpoint: quinn::Endpoint, folder: Arc<Path>) {
    while let Some(incoming) = endpoint.accept().await {
        let folder = folder.clone();
        tokio::spawn(async move {
            let connection = incoming.await?;
            connection.set_receive_window(endpoint::LARGE_WINDOW.into());
            let (mut send, mut receive) = connection.accept_bi().await?;
            let bytes = receive.read_to_end(1 << 20).await?;
            let write = move || {
                let mut file =
                    std::fs::File::create(folder.join(rand::random::<u64>().to_string()))?;
                file.write_all(&bytes).and_then(|()| file.sync_all())
            };
            tokio::task::spawn_blocking(write).await??;
            frame::write(&mut send, encode(&Response::Accepted).into(), Bytes::new(), LONG).await?;
            connection.closed().await;
            Result::Ok(())
        });
    }
}
