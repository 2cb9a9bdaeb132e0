//! Replicas that die, freeze or fail while they hold a job.

use std::fs;

use lisa_protocol::Step;
use lisa_server::internal::Job;
use serde_json::{Value, json};

use crate::fleet::{Fleet, Objects, Round};
use crate::harness::Site;
use crate::trap::{Trap, Write};

const JOBS: [Job; 3] = [Job::Sum(0), Job::Rebuild(0), Job::Publish];

on_s3_and_on_a_folder! {
    the_job_of_a_killed_replica_is_done_by_another,
    a_replica_frozen_past_its_lease_changes_nothing_when_it_resumes,
}

fn line(message: &str, round: &Round, job: Job) -> Value {
    json!({"message": message, "round": round.number, "job": job.to_string()})
}

fn the_job_of_a_killed_replica_is_done_by_another(objects: Objects) {
    let mut fleet = Fleet::new(Site::new(5), objects).with_replicas(2, "1s");
    let trap = Trap::install(&fleet.cluster);
    for job in JOBS {
        for write in [Write::Lease(job), Write::Done(job)] {
            trap.set(write);
            let round = fleet.open(0);
            round.puppets.release();
            let victim = trap.caught();
            fleet.replicas[victim].kill();
            // Either way it dies with the lease, and the log does not have the job as done.
            match write {
                Write::Lease(_) => trap.release(),
                _ => trap.refuse(victim),
            }
            fleet.replicas[1 - victim].wait_log(line("job began", &round, job));
            fleet.finish(round);
            trap.release();
            fleet.replicas[victim].restart();
        }
    }
    fleet.check_tidy();
}

fn a_replica_frozen_past_its_lease_changes_nothing_when_it_resumes(objects: Objects) {
    let mut fleet = Fleet::new(Site::new(5), objects).with_replicas(2, "2s");
    let trap = Trap::install(&fleet.cluster);
    for job in JOBS {
        trap.set(Write::Lease(job));
        let round = fleet.open(0);
        // The sum's holder resumes while the round still runs, and the others after it.
        round.puppets.answer_before(if job == JOBS[0] { Step::Unmask } else { Step::Publish });
        let victim = trap.caught();
        fleet.replicas[victim].signal("STOP");
        trap.release();
        if job == JOBS[0] {
            fleet.replicas[1 - victim].wait_log(line("job done", &round, job));
            fleet.replicas[victim].signal("CONT");
            fleet.replicas[victim].wait_log(line("job began", &round, job));
        }
        let number = round.number.to_string();
        fleet.finish(round);
        fleet.replicas[victim].signal("CONT");
        let fetch = fleet.site.client("fetch", "server", &fleet.replicas[victim].address);
        let printed = fetch.args(["--round", &number, "--out", "out/resumed"]).run().succeeds();
        fleet.site.check_sum(&printed, 0..5);
    }
    fleet.check_tidy();
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_replica_that_cannot_finish_a_job_gives_it_up() {
    let fleet = Fleet::new(Site::new(5), Objects::Folder).with_replicas(2, "1h");
    let trap = Trap::install(&fleet.cluster);
    trap.set(Write::Done(Job::Sum(0)));
    let round = fleet.open(0);
    round.puppets.release();
    trap.refuse(trap.caught());
    fleet.finish(round);
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_damaged_partial_sum_fails_a_round_that_has_no_commitments() {
    let site = Site::with(5, |create| create.args(["--mode", "malicious"]));
    let mut fleet = Fleet::new(site, Objects::Folder).with_replicas(1, "1h");
    let mut round = fleet.open(0);
    round.puppets.hold_at(Step::Unmask);
    fleet.replicas[0].wait_log(line("job done", &round, Job::Sum(0)));
    let fingerprint = fleet.site.federation.fingerprint();
    let path = fleet.site.path(format!("objects/{fingerprint}/rounds/{}/sum-0", round.number));
    let mut tally = fs::read(&path).unwrap();
    tally[0] ^= 1;
    fs::write(path, tally).unwrap();
    round.puppets.release();
    round.collect.wait().fails(1, "a partial sum is damaged");
}
