//! A whole round at full size. The server and one user run in processes of their
//! own, so that their memory and processor time can be read from `/proc`.

use std::io::{BufRead, BufReader};
use std::net::{Ipv4Addr, SocketAddr};
use std::path::Path;
use std::process::{Child, Command, Stdio};
use std::sync::Arc;
use std::time::{Duration, Instant};

use lisa_client::{Operator, Participant};
use lisa_protocol::{Federation, Input, Registry, SecretKey, Selection, Step, Task, TaskOptions};
use lisa_server::{Config, Server, Storage};
use tokio::task::JoinSet;

use crate::Result;
use crate::stage::{LONG, Stage, filled};

/// The user that is a real `lisa submit`. It is never lost.
const APART: u32 = 0;

#[derive(clap::Args)]
pub struct Scale {
    #[arg(long)]
    users: u32,
    #[arg(long)]
    length: u64,
    /// Lose every Nth user: a member after it submits, anyone else from the start
    #[arg(long, value_name = "N", default_value_t = 10, value_parser = clap::value_parser!(u32).range(5..))]
    lose_every: u32,
}

impl Scale {
    pub async fn run(self) -> Result<()> {
        let binaries = std::env::current_exe()?;
        let (stage, scratch) =
            (Stage::new(self.users)?, tempfile::tempdir_in(binaries.with_file_name(""))?);
        let (folder, tensors) = (scratch.path(), filled(self.length, 0.5)?);
        std::fs::write(folder.join("federation.toml"), stage.federation.to_toml())?;
        std::fs::write(folder.join("registry.bin"), stage.registry.to_bytes())?;
        std::fs::write(folder.join("server.key"), &*stage.server.to_toml())?;
        std::fs::write(folder.join("user.key"), &*stage.keys[APART as usize].to_toml())?;
        lisa_tensor::write(
            &folder.join("input.npy"),
            &tensors,
            &lisa_tensor::Format::from_path(Path::new("input.npy"))?,
        )?;

        let mut server = Watched::start(
            Command::new(&binaries)
                .arg("scale-server")
                .arg(folder)
                .arg(self.lose_every.to_string()),
        )?;
        let mut line = String::new();
        BufReader::new(server.child.stdout.take().ok_or("no pipe")?).read_line(&mut line)?;
        let address: SocketAddr = line.trim().parse()?;
        let submit = format!(
            "submit input.npy --server {address} --federation federation.toml --key user.key --out out --idle-timeout 10m"
        );
        let mut user = Watched::start(
            Command::new(binaries.with_file_name("lisa"))
                .args(submit.split(' '))
                .current_dir(folder),
        )?;

        let (started, mut users) = (Instant::now(), JoinSet::new());
        for index in (0..self.users).filter(|&index| {
            index != APART && !misses(&stage.selection, self.lose_every, Step::Submit, index)
        }) {
            let mut config = stage.config(&stage.keys[index as usize], address);
            let silent = misses(&stage.selection, self.lose_every, Step::Unmask, index);
            (config.single_round, config.vanish_after_submitting) = (silent, silent);
            let input = Input::new(tensors.clone());
            users.spawn(async move {
                let user = Participant::connect_once(config).await?;
                user.submit(input).await?;
                std::future::pending::<Result<()>>().await
            });
        }
        let mut options = TaskOptions::default();
        options.average = true;
        let (operator, task) = (
            Operator::new(stage.config(&stage.server, address))?,
            Task::new(tensors.layout().clone(), options)?,
        );
        let outcome = tokio::select! {
            both = async { tokio::try_join!(async { Ok(operator.collect(task, LONG).await?) }, user.until_exit()) } => both?.0,
            Some(failed) = users.join_next() => return failed?,
        };
        outcome.aggregate.output()?.tensors.check_equal(&tensors)?;
        server.read();

        let (plan, aggregate) = (stage.federation.plan(), &outcome.aggregate);
        println!(
            "{} of {} users, {} values, {} of {} members rebuilt: verified after {:.0?}",
            aggregate.users().len(),
            self.users,
            self.length,
            aggregate.recovered().len(),
            plan.committee,
            started.elapsed(),
        );
        let role = if stage.selection.committee().contains(&APART) {
            "one user, a member"
        } else {
            "one user"
        };
        for (name, process) in [("the server", &server), (role, &user)] {
            println!(
                "  {name}: {} MB at most, {:.1} s of processor time",
                process.peak_kib * 1024 / 1_000_000,
                process.seconds
            );
        }
        Ok(())
    }
}

/// The real server, told whom not to wait for.
pub async fn serve(folder: &Path, lose_every: u32) -> Result<()> {
    let federation =
        Arc::new(Federation::from_toml(&std::fs::read_to_string(folder.join("federation.toml"))?)?);
    let registry =
        Arc::new(Registry::from_bytes(&std::fs::read(folder.join("registry.bin"))?, &federation)?);
    let key = Arc::new(SecretKey::from_toml(&std::fs::read_to_string(folder.join("server.key"))?)?);
    let selection = Selection::new(federation.clone(), key.beacon_key().sign(1))?;
    let storage = Storage::embedded(folder.join("state"));
    let mut config =
        Config::new(federation, registry, key, storage, (Ipv4Addr::LOCALHOST, 0).into());
    (config.idle_timeout, config.excused) =
        (LONG, Box::new(move |step, user| misses(&selection, lose_every, step, user)));
    let server = Server::start(config).await?;
    println!("{}", server.address());
    tokio::time::sleep(LONG).await;
    Ok(())
}

fn misses(selection: &Selection, lose_every: u32, step: Step, user: u32) -> bool {
    user % lose_every == 1
        && (step > Step::Submit || selection.committee().binary_search(&user).is_err())
}

/// A child process, killed when this is dropped.
struct Watched {
    child: Child,
    peak_kib: u64,
    seconds: f64,
}

impl Watched {
    fn start(command: &mut Command) -> Result<Self> {
        let child = command.stdout(Stdio::piped()).spawn();
        let child =
            child.map_err(|error| format!("{}: {error}", command.get_program().display()))?;
        Ok(Self { child, peak_kib: 0, seconds: 0.0 })
    }

    async fn until_exit(&mut self) -> Result<()> {
        loop {
            self.read();
            match self.child.try_wait()? {
                None => tokio::time::sleep(Duration::from_millis(10)).await,
                Some(status) if status.success() => return Ok(()),
                Some(status) => return Err(format!("lisa submit: {status}").into()),
            }
        }
    }

    fn read(&mut self) {
        let file = |name| {
            std::fs::read_to_string(format!("/proc/{}/{name}", self.child.id())).unwrap_or_default()
        };
        let peak = file("status")
            .lines()
            .find_map(|line| line.strip_prefix("VmHWM:")?.split_whitespace().next()?.parse().ok());
        // User and system time, in hundredths of a second.
        let ticks: f64 = file("stat")
            .split(' ')
            .skip(13)
            .take(2)
            .filter_map(|ticks| ticks.parse::<f64>().ok())
            .sum();
        (self.peak_kib, self.seconds) =
            (peak.unwrap_or(self.peak_kib), self.seconds.max(ticks / 100.0));
    }
}

impl Drop for Watched {
    fn drop(&mut self) {
        let _ = self.child.kill().and_then(|()| self.child.wait());
    }
}
