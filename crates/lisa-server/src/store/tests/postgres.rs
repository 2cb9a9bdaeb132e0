//! Outages and stalls.

use super::*;
use crate::store::address::Address;

async fn replica(cluster: &Cluster) -> Postgres {
    connect(&cluster.url(), &cluster.credentials()).await.unwrap()
}

async fn until(mut holds: impl AsyncFnMut() -> bool) {
    let poll = async {
        while !holds().await {
            tokio::time::sleep(Duration::from_millis(20)).await;
        }
    };
    tokio::time::timeout(Duration::from_secs(120), poll).await.unwrap();
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs PostgreSQL"]
async fn a_replica_fails_while_the_database_is_down_and_then_goes_on() {
    let mut cluster = Cluster::start();
    let store = replica(&cluster).await;
    store.open(1, nonce(1), vec![0]).await.unwrap();
    store.append(1, vec![vec![1]]).await.unwrap();
    assert_eq!(whole_log(&store, 1).await, [[0], [1]]);
    cluster.crash();
    assert!(store.append(1, vec![vec![9]]).await.is_err() && store.latest().await.is_err());
    cluster.restart();
    assert_eq!(store.append(1, vec![vec![2]]).await.unwrap(), Some(2));
    assert_eq!(whole_log(&store, 1).await, [[0], [1], [2]]);
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs PostgreSQL"]
async fn a_round_fails_if_the_database_comes_back_without_entries_that_were_read() {
    let mut cluster = Cluster::start();
    let store = replica(&cluster).await;
    store.open(1, nonce(1), vec![0]).await.unwrap();
    let backup = cluster.dump();
    store.append(1, vec![vec![1]]).await.unwrap();
    assert_eq!(whole_log(&store, 1).await, [[0], [1]]);
    cluster.restart();
    cluster.sql(&format!(
        "DROP TABLE lisa_federation, lisa_migrations, lisa_rounds, lisa_log; {backup}"
    ));
    // A replica that knows no better puts another entry in its place.
    assert_eq!(replica(&cluster).await.append(1, vec![vec![2]]).await.unwrap(), Some(1));

    until(async || store.latest().await.is_ok()).await;
    let lost = RoundState::Failed("the database lost a part of the log".into());
    assert_eq!(store.latest().await.unwrap(), Some((1, lost)));
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs PostgreSQL"]
async fn an_open_that_stalls_while_a_later_round_runs_its_course_opens_nothing() {
    let cluster = Cluster::start();
    let (slow, fast) = (replica(&cluster).await, replica(&cluster).await);
    cluster.sql(
        "CREATE FUNCTION stall() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
             WHILE NOT EXISTS (SELECT FROM lisa_rounds WHERE state = 'published')
             LOOP PERFORM pg_sleep(0.05); END LOOP;
             RETURN NEW;
         END $$;
         CREATE TRIGGER stall BEFORE INSERT ON lisa_rounds
         FOR EACH ROW WHEN (NEW.round = 1) EXECUTE FUNCTION stall();",
    );
    let stalled = tokio::spawn(async move { slow.open(1, nonce(1), vec![0]).await });
    let sleeping = "SELECT count(*) FROM pg_stat_activity WHERE wait_event = 'PgSleep'";
    until(async || cluster.sql(sleeping) == "1").await;
    assert!(fast.open(2, nonce(2), vec![0]).await.unwrap() && fast.finish(2, None).await.unwrap());
    assert!(!stalled.await.unwrap().unwrap());
    assert!(fast.open(3, nonce(3), vec![0]).await.unwrap());
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs PostgreSQL"]
async fn a_purge_fails_while_another_session_locks_entries_and_succeeds_afterwards() {
    let cluster = Cluster::start();
    let store = replica(&cluster).await;
    store.open(1, nonce(1), b"a released share".into()).await.unwrap();
    store.finish(1, None).await.unwrap();
    let credentials = Credentials::parse(&cluster.credentials()).unwrap();
    let other = Address::parse(&cluster.url(), &credentials).unwrap().connect().await.unwrap();
    other.client.batch_execute("BEGIN; SELECT 1 FROM lisa_log FOR SHARE").await.unwrap();

    let error = store.purge().await.unwrap_err().to_string();
    assert!(error.contains("another session has locked"), "{error}");
    other.client.batch_execute("ROLLBACK").await.unwrap();
    store.purge().await.unwrap();
    assert_eq!(cluster.sql("SELECT count(*) FROM lisa_log"), "0");
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs PostgreSQL"]
async fn a_failed_migration_leaves_nothing_behind() {
    let cluster = Cluster::start();
    cluster.sql("CREATE TABLE lisa_log (unrelated text)");
    let error = connect(&cluster.url(), &cluster.credentials()).await.err().unwrap();
    assert!(error.to_string().contains("lisa_log"), "{error}");
    assert_eq!(
        cluster.sql("SELECT tablename FROM pg_tables WHERE schemaname = 'public'"),
        "lisa_log"
    );
    cluster.sql("DROP TABLE lisa_log");
    replica(&cluster).await;
    assert_eq!(cluster.sql("SELECT version FROM lisa_migrations"), "1");
}
