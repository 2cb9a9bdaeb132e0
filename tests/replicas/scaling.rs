//! Times the summing and rebuilding of one round by one replica and by two, each on one core.
//!
//! The round's users are played once, with no transport. Each run then gives the
//! same log and vectors to fresh `lisa serve` processes, which do the rest.

#![allow(clippy::unwrap_used, reason = "a panic ends the benchmark")]

#[path = "../harness/mod.rs"]
mod harness;
mod services;

use std::fmt::Write;
use std::fs;
use std::sync::{Arc, Mutex};
use std::time::{Duration, SystemTime};

use lisa_protocol::{
    Coordinator, Duty, Input, Ledger, Mode, Participant, Step, Task, TaskOptions, Tensors,
};
use lisa_server::internal::Entry;
use lisa_tests::world::integers;
use rayon::prelude::*;

use crate::harness::{Server, Site};
use crate::services::Cluster;

const USERS: u32 = 600;
const VALUES: i64 = 100_000;
/// The correctness bits enlarge the committee until about a hundred members may fall silent.
const PLAN: [&str; 6] = ["--corrupt", "0.01", "--dropout", "0.2", "--correctness-bits", "256"];
const SILENT: usize = 90;
/// The jobs are the same in every mode, and this one spares the preparation the users' commitments.
const MODE: Mode = Mode::Malicious;
const ROUND: u64 = 1;
const REPEATS: usize = 3;

fn main() {
    // `cargo test --all-targets` runs benchmarks too, without this flag.
    if !std::env::args().any(|argument| argument == "--bench") {
        return;
    }
    let site = Site::with(USERS, |create| create.args(PLAN).set("--mode", MODE.to_string()));
    println!("{USERS} users, {VALUES} values, {SILENT} silent members, {MODE} mode");
    let (log, cluster) = (play(&site), Cluster::start());
    fs::write(site.path("credentials"), cluster.credentials()).unwrap();

    let mut seconds = [Vec::new(), Vec::new()];
    for _ in 0..REPEATS {
        for (replicas, seconds) in (1..).zip(&mut seconds) {
            seconds.push(run(&site, &cluster, &log, replicas));
        }
    }
    let [one, two] = seconds.map(|mut seconds| {
        seconds.sort_by(f64::total_cmp);
        seconds[REPEATS / 2]
    });
    println!("medians: one replica {one:.2} s, two replicas {two:.2} s, ratio {:.2}", one / two);
}

/// The sum of inputs whose factors add up to `factor`.
fn input(factor: i64) -> Tensors {
    integers(&Vec::from_iter((0..VALUES).map(|at| factor * (at % 1000 - 500))))
}

/// Plays the round up to its last step. Leaves its vectors in `vectors`, and returns its log as SQL.
fn play(site: &Site) -> String {
    let federation = &site.federation;
    let registry = lisa_host::load::registry(&site.path("federation"), federation).ok().unwrap();
    let join = |user| {
        let key = site.key(&format!("user-{user}"));
        let membership = registry.membership(&key.user().signing_key).unwrap();
        Mutex::new(
            Participant::new(federation.clone(), key, &membership, Ledger::default()).unwrap(),
        )
    };
    let parties: Vec<_> = (0..USERS).map(join).collect();
    let protocol = federation.protocol();
    let task = Task::new(input(0).layout().clone(), TaskOptions::default()).unwrap();
    let task = Arc::new(task.for_protocol(protocol).unwrap());
    let (beacon, members) =
        (site.key("server").beacon_key().sign(ROUND), site.roles(ROUND).members);
    let mut round = Coordinator::new(federation.clone(), registry, beacon, task.clone()).unwrap();
    let mut log = vec![Entry::Opened { beacon, task, deadline_ms: 3_600_000 }];
    let (vectors, input) = (site.path("vectors"), input(1));
    fs::create_dir(&vectors).unwrap();

    while let step = round.step().unwrap()
        && step != Step::Publish
    {
        let answer = |&user: &u32| {
            let duty = Duty::from_bytes(&round.duty(user).unwrap()).unwrap();
            let mut party = parties[user as usize].lock().unwrap();
            party.offer((step == Step::Submit).then(|| Input::new(input.clone())));
            let reply = party.answer(&duty, &mut Ledger::default()).unwrap();
            let admitted = round.gate().admit(user, reply.answer).unwrap();
            if let Some(vector) = admitted.vector() {
                fs::write(vectors.join(vector.name().to_string()), &*reply.vector).unwrap();
            }
            admitted.with_vector(&reply.vector).unwrap()
        };
        let answers = |user: &&u32| step != Step::Unmask || !members[..SILENT].contains(user);
        let events: Vec<_> = round.waiting().par_iter().filter(answers).map(answer).collect();
        for event in events.into_iter().chain([round.close()]) {
            round.apply(event.clone()).unwrap();
            log.push(Entry::Event(event));
        }
    }

    let mut sql = format!(
        "BEGIN; INSERT INTO lisa_rounds VALUES ({ROUND}, '', 'open', NULL, {}, 0);\n\
         COPY lisa_log (round, position, entry) FROM STDIN;\n",
        log.len()
    );
    for (position, entry) in log.iter().enumerate() {
        write!(sql, "{ROUND}\t{position}\t\\\\x").unwrap();
        entry.to_bytes(protocol).iter().for_each(|byte| write!(sql, "{byte:02x}").unwrap());
        sql.push('\n');
    }
    sql + "\\.\nCOMMIT;"
}

/// The seconds from the first job's start until the round is published.
fn run(site: &Site, cluster: &Cluster, log: &str, replicas: usize) -> f64 {
    let start = |core: usize| {
        let options =
            ["--objects", "objects", "--credentials", "credentials", "--log-level", "debug"];
        let command =
            site.server().without("--state").set("--database", cluster.url()).args(options);
        Server::start(&command.through(&["env", "-i", "taskset", "-c", &core.to_string()]))
    };
    let servers: Vec<_> = (0..replicas).map(start).collect();
    let objects = site.path("objects").join(site.federation.fingerprint().to_string());
    let vectors = objects.join(format!("rounds/{ROUND}"));
    fs::create_dir_all(&vectors).unwrap();
    for vector in fs::read_dir(site.path("vectors")).unwrap().map(Result::unwrap) {
        fs::hard_link(vector.path(), vectors.join(vector.file_name())).unwrap();
    }
    cluster.sql(log);
    let opened = SystemTime::now();
    // Rarely, since the cores are the replicas'.
    while !servers.iter().any(|server| server.stderr().contains("round published")) {
        assert!(opened.elapsed().unwrap() < Duration::from_secs(600), "the round does not end");
        std::thread::sleep(Duration::from_millis(250));
    }

    let times = |server: &Server, message: &str| -> Vec<SystemTime> {
        let lines = server.logs().into_iter().filter(|line| line["message"] == message);
        lines
            .map(|line| humantime::parse_rfc3339(line["timestamp"].as_str().unwrap()).unwrap())
            .collect()
    };
    let first = |message| servers.iter().flat_map(|server| times(server, message)).min().unwrap();
    let (began, published) = (first("job began"), first("round published"));
    let jobs: Vec<_> = servers.iter().map(|server| times(server, "job began").len()).collect();
    let replay = began.duration_since(opened).unwrap_or_default().as_secs_f64();
    let seconds = published.duration_since(began).unwrap().as_secs_f64();
    println!(
        "{replicas} on a core each: {seconds:.2} s for {jobs:?} jobs, after {replay:.2} s of replay"
    );

    let receipt = fs::read(objects.join(format!("receipts/{ROUND}.lisa"))).unwrap();
    let result = lisa_protocol::open_result(&site.federation, &receipt).unwrap();
    assert!(result.output().unwrap().tensors == input(USERS.into()), "the sum is wrong");
    drop(servers);
    cluster.sql("DROP TABLE lisa_federation, lisa_migrations, lisa_rounds, lisa_log");
    fs::remove_dir_all(objects).unwrap();
    seconds
}
