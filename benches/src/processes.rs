//! What a new process pays, and today's commands beside the first release's.

use std::fs;
use std::path::Path;
use std::process::Command;
use std::sync::Arc;
use std::time::{Duration, Instant};

use lisa_protocol::internal::{decode, encode};
use lisa_protocol::{Duty, Federation, Input, Ledger, Participant, Protocol, SecretKey};
use lisa_rehearsal::bench::{Fixture, Sizes};
use lisa_tensor::Format;
use tempfile::TempDir;

use crate::Result;
use crate::steps::BASE;
use crate::table::{compare, row};

/// The files from which a process can do a user's step.
pub struct NewUser(TempDir);

impl NewUser {
    pub fn new(round: &Fixture) -> Result<Self> {
        let (folder, key) = (tempfile::tempdir()?, &round.keys[0]);
        let path = |name| folder.path().join(name);
        fs::write(path("federation"), round.federation.to_toml())?;
        fs::write(path("key"), key.to_toml().as_bytes())?;
        fs::write(path("membership"), encode(&round.membership(0)?))?;
        fs::write(path("duty"), &round.duties[0])?;
        let input = path("input.npy");
        lisa_tensor::write(&input, &round.input.tensors, &Format::from_path(&input)?)?;
        Ok(Self(folder))
    }

    pub fn step(&self) -> Result<Duration> {
        let printed =
            run(Command::new(std::env::current_exe()?).arg("new-user").arg(self.0.path()))?;
        Ok(Duration::from_secs_f64(printed.trim().parse()?))
    }
}

/// Prints the seconds from reading the federation and the key to the upload's bytes.
pub fn new_user(folder: &Path) -> Result<()> {
    let input = Input::new(lisa_tensor::read(&folder.join("input.npy"))?.0);
    let started = Instant::now();
    let federation = Federation::from_toml(&fs::read_to_string(folder.join("federation"))?)?;
    let key = SecretKey::from_toml(&fs::read_to_string(folder.join("key"))?)?;
    let membership = decode(&fs::read(folder.join("membership"))?)?;
    let mut user =
        Participant::new(Arc::new(federation), Arc::new(key), &membership, Ledger::default())?;
    user.offer(Some(input));
    let duty = Duty::from_bytes(&fs::read(folder.join("duty"))?)?;
    std::hint::black_box(user.answer(&duty, &mut Ledger::default())?.answer.to_bytes());
    println!("{}", started.elapsed().as_secs_f64());
    Ok(())
}

/// Today's commands are beside this program, and the release's are in `released`.
pub fn against_release(released: &Path, lengths: &[u64]) -> Result<()> {
    let today = std::env::current_exe()?.with_file_name("");
    for &length in lengths {
        let [first, second] =
            Protocol::ALL.map(|protocol| receipt(Sizes { length, protocol, ..BASE }));
        let (first, second) = (first?, second?);
        let name = format!("lisa-verify, {length} values / the release's");
        compare(&name, || verify(&today, &second), || verify(released, &first))?;
        println!("  today's, on version 1: {:.2?}", verify(&today, &first)?);
    }
    let mut best = [[Duration::MAX; 3]; 2];
    let programs = [(&*today, Some("2")), (&*today, Some("1")), (released, None)];
    for (at, (folder, protocol)) in programs.into_iter().enumerate() {
        let mut bench = Command::new(folder.join("lisa"));
        bench.args(["bench", "--users", "10000", "--threads", "1", "--json"]);
        bench.args(protocol.map(|protocol| format!("--protocol={protocol}")));
        let figures: serde_json::Value = serde_json::from_str(&run(&mut bench)?)?;
        for (best, key) in best.iter_mut().zip(["user_seconds", "member_seconds"]) {
            best[at] = Duration::from_secs_f64(figures[key].as_f64().ok_or("no figure")?);
        }
    }
    for (role, [second, first, released]) in ["user", "member"].into_iter().zip(best) {
        row(&format!("a {role}, 10,000 users / the release's"), second, released);
        row("  on version 1 / the release's", first, released);
    }
    Ok(())
}

fn receipt(sizes: Sizes) -> Result<TempDir> {
    let (folder, round) = (tempfile::tempdir()?, Fixture::new(sizes)?);
    fs::write(folder.path().join("federation.toml"), round.federation.to_toml())?;
    fs::write(folder.path().join("receipt.lisa"), round.receipt)?;
    Ok(folder)
}

/// The whole process, from its start to its exit.
fn verify(programs: &Path, files: &TempDir) -> Result<Duration> {
    let mut verify = Command::new(programs.canonicalize()?.join("lisa-verify"));
    verify.current_dir(files).args(["receipt.lisa", "--federation", "federation.toml"]);
    let started = Instant::now();
    run(&mut verify)?;
    Ok(started.elapsed())
}

/// Runs a command on one thread, and returns what it printed.
fn run(command: &mut Command) -> Result<String> {
    let output = command.env("RAYON_NUM_THREADS", "1").output()?;
    match output.status.success() {
        true => Ok(String::from_utf8(output.stdout)?),
        false => Err(String::from_utf8_lossy(&output.stderr).into()),
    }
}
