//! Beacons from drand relays of the tests' own. Every server here is given `--relay`,
//! without which it would ask the public ones.

use std::fs;
use std::sync::{Arc, Mutex};
use std::time::UNIX_EPOCH;

use lisa_protocol::{Chain, Federation, Fixed, SecretKey};
use serde_json::json;
use tempfile::TempDir;
use tokio::io::{AsyncBufReadExt, AsyncWriteExt, BufReader};
use tokio::net::{TcpListener, TcpStream};
use tokio::task::JoinSet;

use crate::harness::{Puppets, Server, Site, free_address, runtime, wait_until};

const HASH: Fixed<32> = Fixed([0x5a; 32]);

/// Makes the HTTP response for a beacon's number, or none to keep the caller waiting.
type Script = Arc<Mutex<dyn FnMut(u64) -> Option<String> + Send>>;

struct Relay {
    url: String,
    _tasks: JoinSet<()>,
}

impl Relay {
    fn new(chain: Fixed<32>, script: impl FnMut(u64) -> Option<String> + Send + 'static) -> Self {
        let listener = runtime().block_on(TcpListener::bind("127.0.0.1:0")).unwrap();
        let url = format!("http://{}", listener.local_addr().unwrap());
        let (script, mut tasks): (Script, _) = (Arc::new(Mutex::new(script)), JoinSet::new());
        let serve = async move {
            let mut connections = JoinSet::new();
            while let Ok((stream, _)) = listener.accept().await {
                connections.spawn(answer(stream, chain, script.clone()));
            }
        };
        tasks.spawn_on(serve, runtime().handle());
        Self { url, _tasks: tasks }
    }
}

async fn answer(stream: TcpStream, chain: Fixed<32>, script: Script) -> Option<()> {
    let mut lines = BufReader::new(stream).lines();
    let request = lines.next_line().await.ok()??;
    while !lines.next_line().await.ok()??.is_empty() {}
    let round =
        request.strip_prefix(&format!("GET /{chain}/public/"))?.strip_suffix(" HTTP/1.1")?;
    let response = script.lock().unwrap()(round.parse().ok()?);
    match response {
        Some(response) => lines.get_mut().write_all(response.as_bytes()).await.ok(),
        None => std::future::pending().await,
    }
}

fn http(status: &str, body: &str) -> Option<String> {
    let length = body.len();
    Some(format!(
        "HTTP/1.1 {status}\r\nconnection: close\r\ncontent-length: {length}\r\n\r\n{body}"
    ))
}

fn beacon(round: u64, signature: Fixed<48>) -> Option<String> {
    http("200 OK", &json!({"round": round, "randomness": HASH, "signature": signature}).to_string())
}

fn now() -> u64 {
    UNIX_EPOCH.elapsed().unwrap().as_secs()
}

/// A federation on a new drand chain with a beacon a second, and that chain's signer.
fn drand_site(options: &[&str]) -> (Site, impl Fn(u64) -> Fixed<48> + Clone + use<>) {
    let key = Arc::new(SecretKey::generate("drand").unwrap().beacon_key());
    let info = json!({
        "schemeID": "bls-unchained-g1-rfc9380",
        "hash": HASH,
        "public_key": key.public(),
        "genesis_time": now() - 1000,
        "period": 1,
    });
    let folder = TempDir::new().unwrap();
    let path = folder.path().join("info.json");
    fs::write(&path, info.to_string()).unwrap();
    let site = Site::with(5, |create| create.set("--beacon", &path).args(options));
    (site, move |round| key.sign(round).signature)
}

fn serve(site: &Site, relays: &[&str]) -> Server {
    Server::start(&site.server().set("--relay", relays.join(",")))
}

/// Runs a round with real users, who verify the beacon themselves, and returns its number.
fn complete_round(site: &Site, server: &Server) -> u64 {
    let mut collect = site.collect(&server.address).spawn();
    let round = collect.round();
    for mut user in site.submit_all(0..5, &server.address) {
        site.check_sum(&user.succeeds(), 0..5);
    }
    site.check_sum(&collect.succeeds(), 0..5);
    round
}

/// Why the server last passed over a relay.
fn complaint(server: &mut Server, relay: &str) -> String {
    server.wait_log(json!({"message": "passing over a relay", "relay": relay}))["cause"].to_string()
}

#[test]
fn relays_that_are_down_late_or_lying_are_passed_over() {
    let (site, sign) = drand_site(&["--starts-in", "0"]);
    let honest = sign.clone();
    let honest = Relay::new(HASH, move |round| beacon(round, honest(round)));
    let forger = SecretKey::generate("forger").unwrap().beacon_key();
    let redirect = format!("302 Found\r\nlocation: {}", honest.url);
    let bad = [
        (Relay::new(HASH, |_| None), "timed out"),
        (Relay::new(HASH, |_| http("425 Too Early", "")), "425"),
        (Relay::new(HASH, |_| http("500 Internal Server Error", "")), "500"),
        (Relay::new(HASH, |_| http("200 OK", "<html>")), "not a beacon"),
        (Relay::new(HASH, |_| http("200 OK", &" ".repeat(5000))), "too long"),
        (Relay::new(HASH, move |_| http(&redirect, "")), "not a beacon"),
        (Relay::new(HASH, move |round| beacon(round, forger.sign(round).signature)), "not signed"),
        (Relay::new(HASH, move |round| beacon(round - 1, sign(round - 1))), "not signed"),
    ];
    let down = format!("http://{}", free_address());
    let urls = bad.iter().map(|(relay, _)| relay.url.as_str());
    let mut server = serve(&site, &urls.chain([&*down, &*honest.url]).collect::<Vec<_>>());

    let first = complete_round(&site, &server);
    assert!(complaint(&mut server, &down).contains("refused"));
    for (relay, cause) in &bad {
        let complaint = complaint(&mut server, &relay.url);
        assert!(complaint.contains(cause), "{complaint}");
    }
    // The relay that answered is asked first from now on.
    let complaints = server.stderr().matches(&down).count();
    assert!(complete_round(&site, &server) > first);
    assert_eq!(server.stderr().matches(&down).count(), complaints);
}

#[test]
fn a_relay_that_is_always_some_seconds_behind_is_waited_for() {
    let (site, sign) = drand_site(&["--starts-in", "0"]);
    let chain = site.federation.chain().clone();
    let relay = Relay::new(HASH, move |round| match now() >= chain.time_of(round) + 6 {
        true => beacon(round, sign(round)),
        false => http("404 Not Found", ""),
    });
    complete_round(&site, &serve(&site, &[&relay.url]));
}

/// A federation with quicknet's key, whose clock is set so that this beacon is the one due.
fn quicknet_site(round: u64) -> Site {
    let mut site = Site::new(5);
    let mut chain = Chain::quicknet();
    (chain.genesis_time, chain.period) = (now() - (round - 1) * 50, 50);
    (chain.first, chain.last) = (round, round);
    let (registry, server) = (site.federation.registry().unwrap(), site.key("server").public());
    let federation = Federation::create(registry, &server, chain, &Default::default()).unwrap();
    fs::write(site.path("federation/federation.toml"), federation.to_toml()).unwrap();
    site.federation = Arc::new(federation);
    site
}

fn real_beacon_opens_its_round(round: u64, signature: &str) {
    let (site, hash) = (quicknet_site(round), Chain::quicknet().hash);
    let signature: Fixed<48> = signature.parse().unwrap();
    let mut altered = signature;
    // The sign bit: this is a point of the group too.
    altered.0[0] ^= 0x20;
    let [liar, honest] =
        [altered, signature].map(|it| Relay::new(hash, move |_| beacon(round, it)));
    let mut server = serve(&site, &[&liar.url, &honest.url]);
    assert_eq!(complete_round(&site, &server), round);
    assert!(complaint(&mut server, &liar.url).contains("not signed"));
}

#[test]
fn a_real_quicknet_beacon_opens_a_round_and_an_altered_one_does_not() {
    const SIGNATURE: &str = "95a9f9f5b231b7714de1553105d8ffdf3dcda24cfdb1e689\
                             319bccf79a9c8ce430a91b811fbfaf763900bc998b5d686a";
    real_beacon_opens_its_round(42, SIGNATURE);
}

#[test]
fn quicknets_info_is_read_from_either_version_of_drands_api() {
    let (quicknet, site) = (Chain::quicknet(), Site::new(5));
    let create = |names: &[&str]| {
        let mut info =
            json!({"public_key": quicknet.public_key, "genesis_time": 1_692_803_367, "period": 3});
        for &name in names {
            info[name] = match name.ends_with("hash") {
                true => json!(quicknet.hash),
                false => json!("bls-unchained-g1-rfc9380"),
            };
        }
        fs::write(site.path("info.json"), info.to_string()).unwrap();
        let create = site.lisa().args(["federation", "create", "--beacon", "info.json"]);
        let create = create.args((0..5).map(|user| format!("user-{user}.pub")));
        create.args(["--server", "server.pub", "--out", &names.join("-")]).run()
    };
    let both = ["schemeID", "hash", "scheme", "chain_hash"];
    for names in [&both[..2], &both[2..], &both[..]] {
        create(names).succeeds();
        let federation = lisa_host::load::federation(&site.path(names.join("-"))).unwrap();
        let mut chain = federation.chain().clone();
        (chain.first, chain.last) = (quicknet.first, quicknet.last);
        assert_eq!(chain, quicknet, "{names:?}");
    }
    create(&["hash"]).fails(2, "neither schemeID nor scheme");
    create(&["scheme"]).fails(2, "neither hash nor chain_hash");
}

#[test]
fn a_federation_whose_first_beacon_is_far_off_says_so() {
    let (site, _) = drand_site(&["--starts-in", "1d"]);
    site.server().run().fails(2, "needs a --relay");
    site.server().set("--relay", "ftp://127.0.0.1").run().fails(2, "not an http or https URL");
    let server = serve(&site, &[&format!("http://{}", free_address())]);
    site.collect(&server.address).run().fails(1, "first beacon is due in");
}

#[test]
fn a_federation_that_has_run_out_of_beacons_says_how_to_renew() {
    let mut site = Site::with(5, |create| create.set("--beacons", "1"));
    let chain = site.federation.chain().clone();
    wait_until("the last beacon", || chain.round_at(now()) > chain.last);
    let mut server = site.serve();
    server.wait_stderr("has run out of beacons");
    site.collect(&server.address).run().fails(1, "`lisa federation create`");
    assert_eq!(
        site.lisa().args(["federation", "show", "federation"]).run().succeeds()["expired"],
        true
    );
    assert_eq!(server.metric("lisa_federation_seconds_left"), 0.0);

    server.kill();
    fs::rename(site.path("federation"), site.path("expired")).unwrap();
    let create = site.lisa().args(["federation", "create", "--beacon", "server"]);
    let create = create.args((0..5).map(|user| format!("user-{user}.pub")));
    create.args(["--server", "server.pub", "--out", "federation"]).run().succeeds();
    site.federation = lisa_host::load::federation(&site.path("federation")).unwrap();
    site.server().run().fails(2, "belongs to another federation");
    let server = Server::start(&site.server().set("--state", "renewed"));
    let puppets = Puppets::new(&site, &server.address, 0..5);
    puppets.release();
    site.check_sum(&site.collect(&server.address).run().succeeds(), 0..5);
}
