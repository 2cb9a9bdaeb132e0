//! Round after round on one server.

use std::fs;

use crate::harness::{Server, Site, wait_until};
use crate::support::objects;

/// Resident KiB and open files, where the system shows them.
fn footprint(server: &Server) -> Option<(u64, usize)> {
    let status = fs::read_to_string(format!("/proc/{}/status", server.id())).ok()?;
    let resident = status.lines().find_map(|line| line.strip_prefix("VmRSS:"))?;
    let files = fs::read_dir(format!("/proc/{}/fd", server.id())).ok()?.count();
    Some((resident.trim_end_matches("kB").trim().parse().ok()?, files))
}

/// Ten new `submit` processes and a `collect` for each round. Returns ten samples of resident KiB.
fn soak(rounds: usize) -> Vec<u64> {
    let site = Site::new(10).with_length(1000);
    let server = site.serve();
    let (mut numbers, mut samples) = (Vec::new(), Vec::new());
    for done in 1..=rounds {
        let users = site.submit_all(0..10, &server.address);
        let collected = site.collect(&server.address).run().succeeds();
        site.check_sum(&collected, 0..10);
        let receipt = fs::read(site.path("out/server/receipt.lisa")).unwrap();
        for mut user in users {
            let printed = user.succeeds();
            assert_eq!(fs::read(site.path(printed["receipt"].as_str().unwrap())).unwrap(), receipt);
        }
        numbers.push(collected["round"].as_u64().unwrap());
        if let Some((resident, files)) = footprint(&server).filter(|_| done % (rounds / 10) == 0) {
            println!("round {done:>3}: {resident} KiB resident, {files} open files");
            samples.push(resident);
        }
    }

    assert!(numbers.is_sorted_by(|earlier, later| earlier < later));
    assert_eq!(server.metric(r#"lisa_rounds_total{outcome="published"}"#), rounds as f64);
    for round in numbers {
        let kept = fs::read(objects(&site).join(format!("receipts/{round}.lisa"))).unwrap();
        assert_eq!(lisa_protocol::verify(&site.federation, &kept).unwrap().round(), round);
    }
    wait_until("the server to let go of everything", || {
        fs::read_dir(objects(&site).join("rounds")).unwrap().count() == 0
            && server.metric("lisa_connections") + server.metric("lisa_bytes_in_flight") == 0.0
    });
    samples
}

#[test]
fn ten_users_complete_ten_rounds_in_a_row() {
    soak(10);
}

#[test]
#[ignore = "takes minutes; docs/operating.md has the command"]
fn the_servers_memory_stays_flat_over_200_rounds() {
    let samples = soak(200);
    // The allocator and the database's cache have filled by the third sample.
    let (settled, last) = (samples[2], samples[9]);
    assert!(last < settled + settled / 10, "it grew from {settled} KiB to {last} KiB");
}
