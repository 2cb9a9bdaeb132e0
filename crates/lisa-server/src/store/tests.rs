//! One suite for both stores. What PostgreSQL alone must do is in `tests/`.

mod connecting;
mod postgres;

use std::sync::Arc;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use futures_util::future::join_all;
use lisa_protocol::Digest;
use tempfile::TempDir;

use super::credentials::Credentials;
use super::postgres::Postgres;
use super::services::Cluster;
use super::sqlite::Sqlite;
use super::*;

const FEDERATION: Digest = Fixed([1; 32]);

macro_rules! on_both_stores {
    ($($test:ident,)*) => {
        mod on_sqlite {
            $(#[tokio::test(flavor = "multi_thread")]
            async fn $test() {
                super::$test(super::Place::Folder(super::TempDir::new().unwrap())).await
            })*
        }

        mod on_postgres {
            $(#[tokio::test(flavor = "multi_thread")]
            #[ignore = "needs PostgreSQL"]
            async fn $test() {
                super::$test(super::Place::Cluster(super::Cluster::start())).await
            })*
        }
    };
}

on_both_stores! {
    rounds_open_one_at_a_time_in_rising_order_and_once_for_a_nonce,
    a_log_is_read_back_in_pages_after_reopening,
    a_round_ends_once_and_then_has_no_log,
    one_of_many_racing_opens_wins_and_one_of_many_racing_ends,
    racing_appends_get_their_own_positions_and_readers_see_no_gap,
    another_federation_and_an_unknown_version_are_refused,
}

enum Place {
    Folder(TempDir),
    Cluster(Cluster),
}

impl Place {
    async fn open_for(&self, federation: Digest) -> Result<Arc<dyn Store>, Error> {
        Ok(match self {
            Self::Folder(folder) => Arc::new(Sqlite::open(folder.path(), federation)?),
            Self::Cluster(cluster) => {
                let credentials = Credentials::parse(&cluster.credentials())?;
                Arc::new(Postgres::open(&cluster.url(), &credentials, federation).await?)
            }
        })
    }

    async fn open(&self) -> Arc<dyn Store> {
        self.open_for(FEDERATION).await.unwrap()
    }

    /// Eight replicas that start, and so migrate, at once; or eight tasks of one server.
    async fn racers(&self) -> Vec<Arc<dyn Store>> {
        match self {
            Self::Folder(_) => vec![self.open().await; 8],
            Self::Cluster(_) => join_all((0..8).map(|_| self.open())).await,
        }
    }

    /// Whether any trace of `entry` is left: in any file, or in any row.
    fn holds(&self, entry: &str) -> bool {
        match self {
            Self::Folder(folder) => std::fs::read_dir(folder).unwrap().any(|file| {
                String::from_utf8_lossy(&std::fs::read(file.unwrap().path()).unwrap())
                    .contains(entry)
            }),
            Self::Cluster(cluster) => {
                cluster.sql(&format!("SELECT count(*) FROM lisa_log WHERE entry = '{entry}'"))
                    != "0"
            }
        }
    }
}

async fn connect(url: &str, credentials: &str) -> Result<Postgres, Error> {
    let credentials = Credentials::parse(credentials)?;
    let opening = Postgres::open(url, &credentials, FEDERATION);
    tokio::time::timeout(Duration::from_secs(120), opening).await.expect("connecting hangs")
}

fn nonce(number: u8) -> Fixed<16> {
    Fixed([number; 16])
}

async fn whole_log(store: &dyn Store, round: u64) -> Vec<Vec<u8>> {
    let mut log = Vec::new();
    loop {
        let page = store.read(round, log.len() as u64).await.unwrap();
        if page.is_empty() {
            return log;
        }
        log.extend(page.into_iter().map(|record| record.entry));
    }
}

async fn rounds_open_one_at_a_time_in_rising_order_and_once_for_a_nonce(place: Place) {
    let store = place.open().await;
    let open = async |round, number| store.open(round, nonce(number), vec![number]).await.unwrap();
    assert_eq!(store.latest().await.unwrap(), None);
    assert!(open(5, 1).await);
    assert!(!open(6, 2).await, "round 5 is open");
    assert_eq!(whole_log(&*store, 5).await, [[1]]);
    assert!(store.finish(5, None).await.unwrap());
    assert!(!open(5, 2).await && !open(4, 2).await, "the number is not the highest");
    assert!(!open(6, 1).await, "the nonce was used");
    assert!(open(1 << 61, 2).await);
    assert_eq!(store.latest().await.unwrap(), Some((1 << 61, RoundState::Open)));
    assert_eq!(store.opened_with(nonce(1)).await.unwrap(), Some(5));
    assert_eq!(store.opened_with(nonce(3)).await.unwrap(), None);
    assert_eq!(store.state(5).await.unwrap(), Some(RoundState::Published));
    assert_eq!(store.state(u64::MAX).await.unwrap(), None);
}

async fn a_log_is_read_back_in_pages_after_reopening(place: Place) {
    let now = || SystemTime::now().duration_since(UNIX_EPOCH).unwrap().as_millis() as u64;
    let (store, before) = (place.open().await, now());
    let mut log: Vec<_> = (0..PAGE + 9).map(|number| number.to_le_bytes().to_vec()).collect();
    log.extend([Vec::new(), vec![0xff; 1 << 20]]);
    store.open(1, nonce(1), log[0].clone()).await.unwrap();
    assert_eq!(store.append(1, log[1..4].to_vec()).await.unwrap(), Some(1));
    assert_eq!(store.append(1, log[4..].to_vec()).await.unwrap(), Some(4));
    assert_eq!(store.append(2, vec![vec![0]]).await.unwrap(), None);
    store.purge().await.unwrap();
    drop(store);

    let store = place.open().await;
    assert!(whole_log(&*store, 1).await == log);
    let page = store.read(1, 3).await.unwrap();
    assert_eq!((page.len(), &page[0].entry), (PAGE as usize, &log[3]));
    assert!((before - 1000..now() + 1000).contains(&page[0].time), "times are in milliseconds");
}

async fn a_round_ends_once_and_then_has_no_log(place: Place) {
    let (store, reason) = (place.open().await, "\"Zoë\0'; --\" cannot be rebuilt");
    store.open(1, nonce(1), vec![0]).await.unwrap();
    store.append(1, vec![b"a released share".into(); 10_001]).await.unwrap();
    assert!(place.holds("a released share"));
    assert!(store.finish(1, Some(reason.into())).await.unwrap());
    assert!(!store.finish(1, None).await.unwrap() && !store.finish(2, None).await.unwrap());
    assert_eq!(store.append(1, vec![vec![1]]).await.unwrap(), None);
    assert_eq!(store.read(1, 1).await.unwrap(), []);
    let failed = RoundState::Failed(reason.into());
    assert_eq!(store.state(1).await.unwrap(), Some(failed.clone()));
    assert_eq!(store.latest().await.unwrap(), Some((1, failed.clone())));
    assert_eq!(store.state(1).await.unwrap(), Some(failed));

    store.open(2, nonce(2), vec![2]).await.unwrap();
    store.purge().await.unwrap();
    assert!(!place.holds("a released share"));
    assert_eq!(whole_log(&*store, 2).await, [[2]]);
}

async fn one_of_many_racing_opens_wins_and_one_of_many_racing_ends(place: Place) {
    fn winner(results: Vec<Result<bool, Error>>) -> u8 {
        let won = (0..).zip(results).filter_map(|(racer, won)| won.unwrap().then_some(racer));
        let [winner] = won.collect::<Vec<_>>()[..] else { panic!("not exactly one winner") };
        winner
    }

    let racers = place.racers().await;
    for lap in 0..20 {
        // Some race for the same number, and some for different ones.
        let number = |racer: u8| u64::from(lap * 4 + racer % 4) + 1;
        let opens = (0..)
            .zip(&racers)
            .map(|(racer, store)| store.open(number(racer), nonce(lap * 8 + racer), vec![racer]));
        let opener = winner(join_all(opens).await);
        let round = number(opener);
        assert_eq!(whole_log(&*racers[0], round).await, [[opener]]);
        let ends =
            (0..).zip(&racers).map(|(racer, store)| store.finish(round, Some(format!("{racer}"))));
        let ended = RoundState::Failed(winner(join_all(ends).await).to_string());
        assert_eq!(racers[0].latest().await.unwrap(), Some((round, ended)));
    }
}

async fn racing_appends_get_their_own_positions_and_readers_see_no_gap(place: Place) {
    const LENGTH: usize = 1 + 7 * 40 * 3;
    let racers = place.racers().await;
    racers[0].open(1, nonce(1), vec![]).await.unwrap();
    let writers = (0..).zip(&racers[1..]).map(|(racer, store)| {
        let store = store.clone();
        tokio::spawn(async move {
            let mut appended = Vec::new();
            for batch in 0..40 {
                let entries: Vec<_> = (0..3).map(|entry| vec![racer, batch, entry]).collect();
                appended.push((store.append(1, entries.clone()).await.unwrap().unwrap(), entries));
            }
            appended
        })
    });
    let writers: Vec<_> = writers.collect();
    let (mut followed, mut writing) = (Vec::new(), true);
    while std::mem::replace(&mut writing, writers.iter().any(|writer| !writer.is_finished())) {
        let page = racers[0].read(1, followed.len() as u64).await.unwrap();
        followed.extend(page.into_iter().map(|record| record.entry));
    }
    assert_eq!(followed.len(), LENGTH);
    for (first, entries) in join_all(writers).await.into_iter().flat_map(Result::unwrap) {
        assert_eq!(followed[first as usize..][..3], entries);
    }
}

async fn another_federation_and_an_unknown_version_are_refused(place: Place) {
    drop(place.open().await);
    assert!(matches!(place.open_for(Fixed([2; 32])).await, Err(Error::OtherFederation)));
    drop(place.open().await);
    match &place {
        Place::Folder(folder) => rusqlite::Connection::open(folder.path().join("lisa.sqlite"))
            .and_then(|database| database.pragma_update(None, "user_version", 7))
            .unwrap(),
        Place::Cluster(cluster) => drop(cluster.sql("INSERT INTO lisa_migrations VALUES (7)")),
    }
    let error = place.open_for(FEDERATION).await.err().unwrap();
    assert!(error.to_string().contains("the server's state has version 7"), "{error}");
}

#[test]
fn a_database_gets_the_migrations_after_its_own_version_in_order() {
    let after = |version| pending(&["first", "second"], version);
    assert_eq!(after(0).unwrap(), [("first", 1), ("second", 2)]);
    assert_eq!(after(1).unwrap(), [("second", 2)]);
    assert_eq!(after(2).unwrap(), []);
    assert!(after(3).is_err() && after(-1).is_err());
}

#[test]
fn a_folder_serves_one_server_at_a_time() {
    let folder = TempDir::new().unwrap();
    let _first = Sqlite::open(folder.path(), FEDERATION).unwrap();
    let error = Sqlite::open(folder.path(), FEDERATION).err().unwrap();
    assert!(error.to_string().contains("another server"), "{error}");
}

#[tokio::test(flavor = "multi_thread")]
async fn a_purge_fails_without_waiting_while_another_program_reads_and_succeeds_afterwards() {
    let folder = TempDir::new().unwrap();
    let (path, place) = (folder.path().join("lisa.sqlite"), Place::Folder(folder));
    let store = place.open().await;
    store.open(1, nonce(1), b"a released share".into()).await.unwrap();
    let backup_tool = rusqlite::Connection::open(path).unwrap();
    backup_tool.execute_batch("BEGIN; SELECT count(*) FROM log").unwrap();
    store.finish(1, None).await.unwrap();

    // SQLite's own wait is 5 s a purge, and no round could write meanwhile.
    let rounds = async {
        for round in 2..22 {
            let error = store.purge().await.unwrap_err().to_string();
            assert!(error.contains("another program is reading"), "{error}");
            assert!(store.open(round.into(), nonce(round), vec![]).await.unwrap());
            assert!(store.finish(round.into(), None).await.unwrap());
        }
    };
    tokio::time::timeout(Duration::from_secs(90), rounds).await.unwrap();
    drop(backup_tool);
    assert!(place.holds("a released share"));
    store.purge().await.unwrap();
    assert!(!place.holds("a released share"));
}
