//! Replicas with their services, and a round among them.

use std::fs;

use serde_json::json;

use crate::harness::{Launch, Process, Puppets, Roles, Server, Site, wait_until};
use crate::services::{Cluster, S3};

pub enum Objects {
    S3(S3),
    Folder,
}

pub struct Fleet {
    pub replicas: Vec<Server>,
    pub cluster: Cluster,
    pub objects: Objects,
    pub site: Site,
}

/// A round in which one member falls silent, so that it has every step and every job.
pub struct Round {
    pub number: u64,
    pub roles: Roles,
    pub puppets: Puppets,
    pub collect: Process,
    /// The users that are `lisa submit` processes.
    submitters: Vec<Process>,
}

impl Fleet {
    /// With no replicas yet.
    pub fn new(site: Site, objects: Objects) -> Self {
        let cluster = Cluster::start();
        let s3 = match &objects {
            Objects::S3(s3) => s3.credentials(),
            Objects::Folder => String::new(),
        };
        fs::write(site.path("credentials"), cluster.credentials() + &s3).unwrap();
        Self { replicas: Vec::new(), cluster, objects, site }
    }

    /// The next replica's command. It inherits no environment, and its sessions carry its index.
    pub fn command(&self) -> Launch {
        let index = self.replicas.len();
        let objects = match self.objects {
            Objects::S3(_) => "s3://lisa/prefix",
            Objects::Folder => "objects",
        };
        (self.site.server().without("--state").through(&["env", "-i"]))
            .set("--database", format!("{}?options=-clisa.replica={index}", self.cluster.url()))
            .args(["--objects", objects, "--credentials", "credentials", "--log-level", "debug"])
    }

    /// Adds replicas whose clients notice a loss quickly.
    pub fn with_replicas(mut self, count: usize, lease: &str) -> Self {
        for _ in 0..count {
            let command = self.command().args(["--lease", lease, "--idle-timeout", "2s"]);
            self.replicas.push(Server::start(&command));
        }
        self
    }

    pub fn addresses(&self) -> String {
        self.replicas.iter().map(|replica| &*replica.address).collect::<Vec<_>>().join(",")
    }

    /// Opens a round. The last `processes` of the members are real clients, and all others are puppets.
    pub fn open(&self, processes: usize) -> Round {
        self.open_with(self.site.collect(&self.addresses()), processes)
    }

    pub fn open_with(&self, collect: Launch, processes: usize) -> Round {
        let mut collect = collect.spawn();
        let (number, addresses) = (collect.round(), self.addresses());
        let roles = self.site.roles(number);
        let real = &roles.members[roles.members.len() - processes..];
        let submitters = self.site.submit_all(real.iter().copied(), &addresses);
        let others = (0..self.site.federation.users()).filter(|user| !real.contains(user));
        let puppets = Puppets::new(&self.site, &addresses, others).silent(roles.members[0]);
        Round { number, roles, puppets, collect, submitters }
    }

    /// Lets the round end, and checks that its sum holds every input once. No
    /// puppet repeats an answer that was acknowledged, so none can have been lost.
    #[track_caller]
    pub fn finish(&self, mut round: Round) {
        round.puppets.release();
        let everyone = 0..self.site.federation.users();
        let printed = round.collect.succeeds();
        self.site.check_sum(&printed, everyone.clone());
        assert_eq!(printed["recovered"], json!(1));
        for submitter in &mut round.submitters {
            self.site.check_sum(&submitter.succeeds(), everyone.clone());
        }
    }

    /// Checks that no log has a credential, and waits until ended rounds have left only their receipts.
    #[track_caller]
    pub fn check_tidy(&self) {
        assert!(self.replicas.iter().all(|replica| !replica.stderr().contains("hunter2")));
        let rounds =
            self.site.path(format!("objects/{}/rounds", self.site.federation.fingerprint()));
        wait_until("the vectors to be swept", || match &self.objects {
            Objects::S3(s3) => s3.list().iter().all(|name| !name.contains("/rounds/")),
            Objects::Folder => fs::read_dir(&rounds).unwrap().next().is_none(),
        });
        wait_until("the log to be purged", || {
            self.cluster.sql("SELECT count(*) FROM lisa_log") == "0"
        });
    }
}
