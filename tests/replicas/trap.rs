//! A trigger that holds a replica's write in the database, so that a test can act at that very moment.

use lisa_protocol::FederationOptions;
use lisa_server::internal::{Entry, Job};

use crate::harness::wait_for;
use crate::services::Cluster;

const INSTALL: &str = "
    CREATE TABLE trap (prefix bytea, released bool DEFAULT false, refused text);
    CREATE FUNCTION spring() RETURNS trigger LANGUAGE plpgsql AS $$
    DECLARE written bytea; replica text := current_setting('lisa.replica', true);
    BEGIN
        IF TG_TABLE_NAME = 'lisa_log' THEN written := NEW.entry;
        ELSE written := convert_to(NEW.state, 'UTF8'); END IF;
        IF EXISTS (SELECT FROM trap WHERE position(prefix IN written) = 1) THEN
            WHILE EXISTS (SELECT FROM trap WHERE NOT released) LOOP
                PERFORM set_config('application_name', 'held ' || replica, true), pg_sleep(0.02);
            END LOOP;
            IF EXISTS (SELECT FROM trap WHERE refused = replica) THEN RAISE 'refused'; END IF;
        END IF;
        RETURN NEW;
    END $$;
    CREATE TRIGGER spring BEFORE INSERT ON lisa_log FOR EACH ROW EXECUTE FUNCTION spring();
    CREATE TRIGGER spring BEFORE UPDATE ON lisa_rounds FOR EACH ROW EXECUTE FUNCTION spring();";

/// Which write to hold.
#[derive(Clone, Copy, Debug)]
pub enum Write {
    /// The next entry of any kind.
    Any,
    /// A replica is taking this job.
    Lease(Job),
    /// It has stored this job's result, and is recording that.
    Done(Job),
}

pub struct Trap<'a>(&'a Cluster);

impl<'a> Trap<'a> {
    pub fn install(cluster: &'a Cluster) -> Self {
        cluster.sql(INSTALL);
        Self(cluster)
    }

    pub fn set(&self, write: Write) {
        let protocol = FederationOptions::default().protocol;
        let prefix = match write {
            Write::Any => b"LiSAlogs".into(),
            Write::Lease(job) => {
                let entry = Entry::Lease { job, replica: 0, duration_ms: 0 }.to_bytes(protocol);
                entry.strip_suffix(&[0, 0]).unwrap().into()
            }
            Write::Done(Job::Publish) => b"published".into(),
            Write::Done(job) => Entry::Done(job).to_bytes(protocol),
        };
        let hex: String = prefix.iter().map(|byte| format!("{byte:02x}")).collect();
        self.0.sql(&format!("DELETE FROM trap; INSERT INTO trap VALUES ('\\x{hex}')"));
    }

    /// Waits until a replica is held, and returns its index.
    #[track_caller]
    pub fn caught(&self) -> usize {
        const HELD: &str =
            "SELECT application_name FROM pg_stat_activity WHERE application_name ~ '^held'";
        wait_for("the trap", || self.0.sql(HELD).strip_prefix("held ")?.parse().ok())
    }

    /// Lets the write commit.
    pub fn release(&self) {
        self.0.sql("DELETE FROM trap");
    }

    /// Fails the write, and every one like it from that replica.
    pub fn refuse(&self, replica: usize) {
        self.0.sql(&format!("UPDATE trap SET released = true, refused = '{replica}'"));
    }
}
