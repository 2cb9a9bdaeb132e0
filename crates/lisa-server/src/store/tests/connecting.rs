//! URLs, several hosts and TLS, with psql as the judge of what libpq takes.

use std::fs;
use std::net::TcpListener;

use super::*;
use crate::store::services::{Authority, command, output};

/// The system completes TCP's handshake, and nobody ever reads.
fn mute_host() -> (TcpListener, String) {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = listener.local_addr().unwrap().to_string();
    (listener, address)
}

async fn refusal(url: &str, credentials: &str) -> String {
    let error = connect(url, credentials).await.err().expect(url).to_string();
    assert!(!error.contains(Cluster::PASSWORD), "{error}");
    error
}

async fn both_take(cluster: &Cluster, url: &str) {
    assert!(cluster.psql_takes(url), "psql refuses {url}");
    if let Err(error) = connect(url, &cluster.credentials()).await {
        panic!("{url}: {error}");
    }
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs PostgreSQL"]
async fn a_mute_host_is_passed_over_at_the_start_and_after_an_outage() {
    let (mut cluster, (_mute, mute)) = (Cluster::start(), mute_host());
    let url = cluster.url().replace('@', &format!("@{mute},"));
    let store = connect(&url, &cluster.credentials()).await.unwrap();
    assert!(store.open(1, nonce(1), vec![0]).await.unwrap());
    cluster.restart();
    // The first call may still meet the old connection.
    let _ = store.latest().await;
    assert_eq!(store.latest().await.unwrap(), Some((1, RoundState::Open)));
}

#[tokio::test]
async fn the_error_has_the_cause_for_every_host() {
    let ((_mute, mute), empty) = (mute_host(), TempDir::new().unwrap());
    let socket = empty.path().display().to_string().replace('/', "%2F");
    let url = format!("postgres://lisa:{}@{mute},{socket}?connect_timeout=2", Cluster::PASSWORD);
    let error = refusal(&url, "").await;
    assert!(error.contains("host 1: no answer in 2 s"), "{error}");
    assert!(error.contains("host 2: error connecting to server"), "{error}");
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs PostgreSQL"]
async fn the_urls_that_psql_takes_connect() {
    let cluster = Cluster::start();
    let (port, sockets) = (cluster.port(), cluster.sockets().display().to_string());
    let (url, password) = (cluster.url(), Cluster::PASSWORD);
    for url in [
        format!("postgres://lisa@127.0.0.1/lisa?port={port}"),
        format!("postgres://lisa@localhost:{port}?hostaddr=127.0.0.1"),
        format!("postgres://lisa@:{port}/lisa?hostaddr=127.0.0.1"),
        format!("postgresql:///?host=127.0.0.1,127.0.0.1&port={port}&user=lisa&dbname=lisa"),
        format!(
            "postgres://nobody:wrong@127.0.0.1:{port}/none?user=lisa&dbname=lisa&password={password}"
        ),
        format!("postgres://lisa@{}:{port}/lisa", sockets.replace('/', "%2F")),
        format!("postgres://lisa@127.0.0.1:{port}/lisa?host={sockets}&sslmode=require"),
        format!("{url}?sslmode=allow&gssencmode=disable&sslcompression=0&client_encoding=utf8"),
        format!("{url}?target_session_attrs=primary&fallback_application_name=me@example.org"),
        format!("{url}?keepalives=1&keepalives_idle=30&keepalives_interval=5&keepalives_count=3"),
        format!("{url}?connect_timeout=0&tcp_user_timeout=9000&options=-c%20geqo%3Doff&"),
    ] {
        both_take(&cluster, &url).await;
    }
    let _store = connect(&format!("{url}?application_name=north"), &cluster.credentials()).await;
    let named = "SELECT count(*) FROM pg_stat_activity WHERE application_name = 'north'";
    assert_eq!(cluster.sql(named), "1");
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs PostgreSQL and openssl"]
async fn the_tls_settings_that_psql_takes_are_honoured() {
    let (mut cluster, ours, other) =
        (Cluster::start(), Authority::generate(), Authority::generate());
    let (certificate, key) = ours.issue("IP:127.0.0.1,DNS:db.example");
    cluster.present(&certificate, &key, None);
    let url = format!("{}?sslrootcert={}", cluster.url(), ours.path().display());
    for setting in [
        "sslmode=allow",
        "sslmode=require&sslsni=0",
        "sslmode=verify-ca",
        "sslmode=verify-full&host=db.example&hostaddr=127.0.0.1",
        "ssl=true&channel_binding=require",
    ] {
        both_take(&cluster, &format!("{url}&{setting}")).await;
    }
    // The URL's authority stands in place of the one in the credentials.
    let password = cluster.credentials();
    let trusting = format!("{password}PGSSLROOTCERT={}", ours.path().display());
    let error = refusal(&format!("{url}&sslrootcert={}", other.path().display()), &trusting).await;
    assert!(error.contains("invalid peer certificate"), "{error}");

    for (setting, version) in [("max", "TLSv1.2"), ("min", "TLSv1.3")] {
        let url =
            format!("{url}&ssl_{setting}_protocol_version={version}&application_name={setting}");
        let _store = connect(&url, &password).await.unwrap();
        let used = "SELECT version FROM pg_stat_ssl JOIN pg_stat_activity USING (pid)";
        assert_eq!(cluster.sql(&format!("{used} WHERE application_name = '{setting}'")), version);
    }

    cluster.present(&certificate, &key, Some(&other));
    let error = refusal(&url, &password).await;
    assert!(error.contains("requires a valid client certificate"), "{error}");
    // Such files are private, as libpq demands of a key.
    let files = <[_; 2]>::from(other.issue("DNS:replica.example")).map(|pem| {
        let file = tempfile::NamedTempFile::new().unwrap();
        fs::write(&file, pem).unwrap();
        file
    });
    let [certificate, key] = files.each_ref().map(|file| file.path().display());
    both_take(&cluster, &format!("{url}&sslcert={certificate}&sslkey={key}")).await;
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs PostgreSQL and openssl"]
async fn tls_takes_only_a_certificate_for_this_host_from_the_named_authority() {
    let (mut cluster, ours, other) =
        (Cluster::start(), Authority::generate(), Authority::generate());
    let (url, password) = (cluster.url(), cluster.credentials());
    let trusting = format!("{password}PGSSLROOTCERT={}", ours.path().display());
    let refused = async |query: &str, credentials: &str, cause: &str| {
        let error = refusal(&format!("{url}{query}"), credentials).await;
        assert!(error.contains(cause), "{error}");
    };
    refused("", &trusting, "does not support TLS").await;
    cluster.require_tls(&other, "IP:127.0.0.1");
    refused("?sslmode=verify-full", &trusting, "invalid peer certificate").await;
    refused("?sslmode=require", &trusting, "invalid peer certificate").await;
    cluster.require_tls(&ours, "DNS:db.example");
    refused("", &trusting, "not valid for name").await;
    refused("?sslmode=verify-ca", &trusting, "host=NAME&hostaddr=ADDRESS").await;

    cluster.require_tls(&ours, "IP:127.0.0.1");
    refused("?sslmode=disable", &password, "no encryption").await;
    // The system's authorities, if it has any, do not include ours.
    refused("?sslmode=verify-full", &password, "certificate").await;
    let store = connect(&format!("{url}?sslmode=verify-full"), &trusting).await.unwrap();
    assert!(store.open(1, nonce(1), vec![0]).await.unwrap());
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs PostgreSQL and openssl"]
async fn a_certificate_that_only_psql_takes_is_refused_with_a_command_that_makes_a_good_one() {
    const NEW: &str = "-newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -keyout server.key \
                       -subj /CN=db.example";
    let (mut cluster, folder) = (Cluster::start(), TempDir::new().unwrap());
    let file = |name| folder.path().join(name);
    let install = |cluster: &mut Cluster, script: &str| {
        output(command("sh").current_dir(&folder).args(["-c", script]));
        let [certificate, key] = ["server.crt", "server.key"].map(|it| fs::read(file(it)).unwrap());
        cluster.present(&certificate, &key, None);
    };
    let url = format!(
        "{}?sslmode=verify-full&sslrootcert={}",
        cluster.url(),
        file("server.crt").display()
    );
    let by_name = format!("{url}&host=db.example&hostaddr=127.0.0.1");

    // Since OpenSSL 3.2, a certificate has version 1 only on request.
    let version_1 = format!(
        "openssl req -x509v1 -config /dev/null {NEW} -out server.crt || \
         openssl req -x509 -config /dev/null {NEW} -out server.crt"
    );
    let marked =
        |ca| format!("openssl req -x509 {NEW} -addext basicConstraints=CA:{ca} -out server.crt");
    for (script, why) in [
        (version_1, "it is a version 1 certificate"),
        (marked("FALSE"), "it has no subjectAltName"),
        (marked("TRUE"), "it is marked as an authority"),
    ] {
        install(&mut cluster, &script);
        assert!(cluster.psql_takes(&by_name), "{script}");
        let error = refusal(&by_name, &cluster.credentials()).await;
        assert!(error.contains(why) && error.contains("`openssl req"), "{error}");
    }
    for url in [by_name, url] {
        install(&mut cluster, &marked("TRUE"));
        let error = refusal(&url, &cluster.credentials()).await;
        install(&mut cluster, error.split('`').nth(1).unwrap());
        both_take(&cluster, &url).await;
    }
}
