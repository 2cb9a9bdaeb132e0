//! One suite for a folder and for S3, and what S3 alone needs.

use std::sync::{Arc, Mutex};

use tempfile::TempDir;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpListener;
use tokio::task::JoinSet;

use super::*;
use crate::store::services::{Cluster, S3};

const FEDERATION: Digest = Fixed([1; 32]);

fn open(location: &str, credentials: &str, federation: Digest) -> Result<Objects, Error> {
    let _ = lisa_net::crypto_provider().install_default();
    Objects::open(location, &Credentials::parse(credentials)?, federation)
}

async fn objects_are_kept_whole_until_their_own_round_is_swept(location: &str, credentials: &str) {
    let [objects, neighbour] = [FEDERATION, Fixed([2; 32])]
        .map(|federation| open(location, credentials, federation).unwrap());
    let (bytes, path) =
        (Bytes::from_iter((0..=255).cycle().take(100_000)), objects.vector(9, &"a"));
    assert_eq!(
        (objects.size(&path).await.unwrap(), objects.get(&path, 9).await.unwrap()),
        (None, None)
    );
    objects.sweep(9).await.unwrap();

    let writers = futures_util::future::join_all((0..4).map(|_| objects.put(&path, bytes.clone())));
    writers.await.into_iter().for_each(Result::unwrap);
    assert_eq!(objects.size(&path).await.unwrap(), Some(100_000));
    assert!(objects.get(&path, 100_000).await.unwrap() == Some(bytes));
    assert_eq!(objects.get(&path, 99_999).await.unwrap(), None);

    // As text, 10 and 100 come before 9.
    let swept = [path, objects.vector(9, &"b"), objects.vector(10, &"a")];
    let kept = [objects.vector(100, &"a"), objects.receipt(9), neighbour.vector(9, &"a")];
    for path in swept.iter().chain(&kept) {
        objects.put(path, "x".into()).await.unwrap();
    }
    objects.sweep(10).await.unwrap();
    for path in swept.iter().chain(&kept) {
        assert_eq!(objects.size(path).await.unwrap().is_some(), kept.contains(path), "{path}");
    }
}

#[tokio::test]
async fn a_folder_keeps_objects_whole_until_their_own_round_is_swept() {
    let folder = TempDir::new().unwrap();
    let half_written = folder.path().join(format!("odd %#/{FEDERATION}/rounds/3/a#1"));
    std::fs::create_dir_all(half_written.parent().unwrap()).unwrap();
    std::fs::write(&half_written, "x").unwrap();
    let location = format!("file://{}/odd %#", folder.path().display());
    objects_are_kept_whole_until_their_own_round_is_swept(&location, "").await;
    assert!(!half_written.exists());
}

#[tokio::test]
#[ignore = "needs moto"]
async fn s3_keeps_objects_whole_until_their_own_round_is_swept() {
    let s3 = S3::start();
    objects_are_kept_whole_until_their_own_round_is_swept("s3://lisa/a/ü b/", &s3.credentials())
        .await;
    assert!(s3.list().contains(&format!("a/ü b/{FEDERATION}/receipts/9.lisa")), "{:?}", s3.list());

    let elsewhere = open("s3://unmade", &s3.credentials(), FEDERATION).unwrap();
    let error = elsewhere.put(&elsewhere.receipt(1), "x".into()).await.unwrap_err();
    assert!(error.to_string().contains("does not exist"), "{error}");
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn a_replica_notices_a_store_that_is_not_the_shared_one() {
    let (cluster, folder) = (Cluster::start(), TempDir::new().unwrap());
    let credentials = Credentials::parse(&cluster.credentials()).unwrap();
    let database = Postgres::open(&cluster.url(), &credentials, FEDERATION).await.unwrap();
    let join = async |name: &str| {
        Objects::folder(folder.path().join(name), FEDERATION).unwrap().shared_with(&database).await
    };
    let (first, second) = tokio::join!(join("shared"), join("shared"));
    let (objects, _) = (first.unwrap(), second.unwrap());
    assert!(join("own").await.err().unwrap().to_string().contains("the same shared folder"));

    assert_eq!(objects.get(&objects.receipt(1), 9).await.unwrap(), None);
    std::fs::rename(folder.path().join("shared"), folder.path().join("unmounted")).unwrap();
    assert!(objects.get(&objects.receipt(1), 9).await.is_err());
}

/// A loopback server that refuses every request by quoting it, as S3 does for a wrong signature.
struct Echo {
    settings: String,
    heard: Arc<Mutex<String>>,
    _task: JoinSet<()>,
}

impl Echo {
    async fn start(before: &'static str) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let settings = S3::settings_for(&listener.local_addr().unwrap().to_string());
        let (heard, mut task) = (Arc::<Mutex<String>>::default(), JoinSet::new());
        let log = heard.clone();
        task.spawn(async move {
            while let Ok((mut stream, _)) = listener.accept().await {
                let mut request = String::new();
                while !request.ends_with("\r\n\r\n") {
                    request.push(stream.read_u8().await.unwrap().into());
                }
                log.lock().unwrap().push_str(&request);
                let token = request.lines().find(|line| line.starts_with("x-amz-security-token"));
                let body = format!("{before}{}", token.unwrap_or_default());
                let response = format!("HTTP/1.0 403 Forbidden\r\n\r\n{body}");
                stream.write_all(response.as_bytes()).await.unwrap();
            }
        });
        Self { settings, heard, _task: task }
    }
}

#[tokio::test]
async fn without_credentials_nobody_is_asked_for_any() {
    let echo = Echo::start("").await;
    for partial in ["", "AWS_ROLE_ARN=role", "AWS_ACCESS_KEY_ID=\nAWS_SECRET_ACCESS_KEY="] {
        let credentials = format!("{}{partial}", echo.settings);
        let used = async { open("s3://lisa", &credentials, FEDERATION)?.sweep(0).await };
        let error = used.await.unwrap_err();
        assert_eq!(*echo.heard.lock().unwrap(), "");
        assert!(error.to_string().contains("S3 needs AWS_ACCESS_KEY_ID"), "{error}");
    }
}

#[tokio::test]
async fn an_error_repeats_no_token_that_the_response_quotes() {
    for (body, kept) in [
        ("<Error><Code>SignatureDoesNotMatch</Code><Request>hunter2", "SignatureDoesNotMatch"),
        ("A proxy says no to ", "A proxy says no"),
    ] {
        let echo = Echo::start(body).await;
        let objects = open("s3://lisa", &(S3::keys() + &echo.settings), FEDERATION).unwrap();
        let error = objects.get(&objects.receipt(1), 9).await.unwrap_err().to_string();
        assert!(echo.heard.lock().unwrap().contains(S3::TOKEN));
        assert!(error.contains(kept) && !error.contains("hunter2"), "{error}");
    }
}

#[tokio::test]
async fn unusable_settings_are_refused_by_name_and_not_quoted() {
    let echo = Echo::start("").await;
    for (location, setting, named) in [
        ("gs://lisa", "", "a folder or s3://"),
        ("s3://lisa/../up", "", "a folder or s3://"),
        ("s3://", "", "bucket's name"),
        ("s3://key:hunter2@lisa", "", "bucket's name"),
        ("s3://lisa", "AWS_ENDPOINT_URL=http://key:hunter2@127.0.0.1", "AWS_ENDPOINT_URL"),
        ("s3://lisa", "AWS_ENDPOINT_URL=http://127.0.0.1/hunter2 x", "AWS_ENDPOINT_URL"),
        ("s3://lisa", "AWS_SESSION_TOKEN=hunter2\u{7}", "AWS_SESSION_TOKEN"),
        ("s3://lisa", "AWS_REGION=\"us-east-1\"", "AWS_REGION"),
    ] {
        let credentials = format!("{}{}{setting}", S3::keys(), echo.settings);
        let error = open(location, &credentials, FEDERATION).err().unwrap().to_string();
        assert!(error.contains(named) && !error.contains("hunter2"), "{error}");
    }
}
