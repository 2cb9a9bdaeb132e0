//! A folder with keys, a federation and inputs, and the commands that use them.

use std::fs;
use std::io::{Read, Write};
use std::net::TcpStream;
use std::ops::{Deref, DerefMut};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use lisa_protocol::{Federation, SecretKey, Selection, Step, Tensor, Tensors, Values};
use lisa_tensor::Format;
use serde_json::{Value, json};
use tempfile::TempDir;

use super::process::{Launch, Process};
use super::waiting::{PATIENCE, free_address};

/// User `i` has index `i`, the key `user-i.key`, the input `user-i.npy` and the results `out/user-i`.
pub struct Site {
    folder: TempDir,
    pub federation: Arc<Federation>,
    /// The values in each input.
    length: usize,
}

/// Who was drawn for a round, by index.
#[derive(Debug)]
pub struct Roles {
    pub members: Vec<u32>,
    pub backups: Vec<u32>,
}

impl Site {
    /// A federation with the server's own beacon and the default plan.
    pub fn new(users: u32) -> Self {
        Self::with(users, |create| create)
    }

    /// The same, with a changed `federation create`.
    pub fn with(users: u32, change: impl FnOnce(Launch) -> Launch) -> Self {
        let folder = TempDir::new().unwrap();
        let names: Vec<_> = (0..users).map(|user| format!("user-{user}")).collect();
        for name in names.iter().map(String::as_str).chain(["server"]) {
            lisa(folder.path()).args(["keygen", name]).run().succeeds();
        }
        let create = lisa(folder.path())
            .args(["federation", "create", "--server", "server.pub", "--beacon", "server"])
            .args(["--out", "federation"])
            .args(names.iter().map(|name| format!("{name}.pub")));
        change(create).run().succeeds();
        let text = fs::read_to_string(folder.path().join("federation/federation.toml")).unwrap();
        let federation = Arc::new(Federation::from_toml(&text).unwrap());
        Self { folder, federation, length: 0 }.with_length(4)
    }

    /// Writes inputs of this many values.
    pub fn with_length(mut self, length: usize) -> Self {
        self.length = length;
        for user in 0..self.federation.users() {
            self.write(&format!("user-{user}.npy"), &self.input(user));
        }
        self
    }

    pub fn path(&self, name: impl AsRef<Path>) -> PathBuf {
        self.folder.path().join(name)
    }

    /// Writes tensors in the format that the name says.
    pub fn write(&self, name: &str, tensors: &Tensors) {
        let path = self.path(name);
        lisa_tensor::write(&path, tensors, &Format::from_path(&path).unwrap()).unwrap();
    }

    /// The key of `server` or of `user-i`.
    pub fn key(&self, name: &str) -> Arc<SecretKey> {
        let text = fs::read_to_string(self.path(format!("{name}.key"))).unwrap();
        Arc::new(SecretKey::from_toml(&text).unwrap())
    }

    pub fn input(&self, user: u32) -> Tensors {
        self.sum([user])
    }

    /// The sum of these users' inputs. Up to 20 users, each set has its own.
    pub fn sum(&self, users: impl IntoIterator<Item = u32>) -> Tensors {
        let total: i64 = users.into_iter().map(|user| 1 << (user % 20)).sum();
        let values = (0..self.length).map(|at| total * [1, -2, 3][at % 3]).collect();
        let (shape, values) = (vec![self.length as _], Values::Integer(values));
        Tensors::new(vec![Tensor { name: String::new(), shape, values }]).unwrap()
    }

    /// Checks that the result that a command reported is the sum of these users, and verifies.
    #[track_caller]
    pub fn check_sum(&self, printed: &Value, users: impl IntoIterator<Item = u32>) {
        let path = |key: &str| self.path(printed[key].as_str().unwrap());
        let sum = self.sum(users);
        assert!(lisa_tensor::read(&path("aggregate")).unwrap().0 == sum, "a wrong sum: {printed}");
        let receipt = fs::read(path("receipt")).unwrap();
        let verified = lisa_protocol::verify(&self.federation, &receipt).unwrap();
        assert!(verified.output().unwrap().tensors == sum && printed["round"] == verified.round());
    }

    /// The roles in a round of the server's own beacon.
    pub fn roles(&self, round: u64) -> Roles {
        let beacon = self.key("server").beacon_key().sign(round);
        let selection = Selection::new(self.federation.clone(), beacon).unwrap();
        Roles { members: selection.committee().to_vec(), backups: selection.backups().to_vec() }
    }

    /// `lisa` in this folder, with JSON output and JSON logs.
    pub fn lisa(&self) -> Launch {
        lisa(self.folder.path())
    }

    /// `lisa serve` on free ports, with its state in `state`.
    pub fn server(&self) -> Launch {
        self.lisa().args(["serve", "--federation", "federation", "--key", "server.key"]).args([
            "--state",
            "state",
            "--listen",
            &free_address(),
            "--metrics",
            &free_address(),
        ])
    }

    pub fn serve(&self) -> Server {
        Server::start(&self.server())
    }

    /// A client's command, with the key of `server` or of `user-i`.
    pub fn client(&self, command: &str, name: &str, address: &str) -> Launch {
        self.lisa()
            .args([command, "--server", address, "--federation", "federation/federation.toml"])
            .args(["--key", &format!("{name}.key")])
    }

    /// `lisa collect`, with a deadline that no test reaches.
    pub fn collect(&self, address: &str) -> Launch {
        let options = ["--like", "user-0.npy", "--out", "out/server", "--deadline", "1h"];
        self.client("collect", "server", address).args(options)
    }

    pub fn submit(&self, user: u32, address: &str) -> Launch {
        let name = format!("user-{user}");
        let options = [format!("{name}.npy"), "--out".into(), format!("out/{name}")];
        self.client("submit", &name, address).args(options)
    }

    /// Starts `lisa submit` for each of these users.
    pub fn submit_all(&self, users: impl IntoIterator<Item = u32>, address: &str) -> Vec<Process> {
        users.into_iter().map(|user| self.submit(user, address).spawn()).collect()
    }

    /// What `lisa status` prints.
    pub fn status(&self, address: &str) -> Value {
        self.client("status", "server", address).set("--patience", "2m").run().succeeds()
    }
}

fn lisa(folder: &Path) -> Launch {
    Launch::new(env!("CARGO_BIN_EXE_lisa"), folder)
        .args(["--json", "--log-format", "json"])
        .env("LISA_LOG", "debug")
        .env("NO_PROXY", "127.0.0.1")
}

/// A `lisa serve` that has begun to listen.
pub struct Server {
    process: Process,
    pub address: String,
    pub metrics: String,
}

impl Server {
    #[track_caller]
    pub fn start(launch: &Launch) -> Self {
        let mut process = launch.spawn();
        let line = process.wait_log(json!({"message": "listening"}));
        let field = |name: &str| line[name].as_str().unwrap_or_default().to_owned();
        Self { process, address: field("address"), metrics: field("metrics") }
    }

    /// Kills it if it runs, starts the same command, and waits until it listens.
    #[track_caller]
    pub fn restart(&mut self) {
        self.process.kill();
        *self = Self::start(&self.process.launch);
    }

    #[track_caller]
    pub fn wait_step(&mut self, round: u64, step: Step) {
        self.wait_log(json!({"message": "step began", "round": round, "step": step}));
    }

    /// The status code and the body of an HTTP GET at the metrics address.
    pub fn get(&self, path: &str) -> (u16, String) {
        let mut stream = TcpStream::connect(&self.metrics).unwrap();
        stream.set_read_timeout(Some(PATIENCE)).unwrap();
        stream.write_all(format!("GET {path} HTTP/1.1\r\nHost: lisa\r\n\r\n").as_bytes()).unwrap();
        let mut response = String::new();
        stream.read_to_string(&mut response).unwrap();
        let (head, body) = response.split_once("\r\n\r\n").unwrap();
        (head[9..12].parse().unwrap(), body.into())
    }

    /// A sample, named with its labels; zero if there is none yet.
    pub fn metric(&self, name: &str) -> f64 {
        let text = self.get("/metrics").1;
        let value = text.lines().find_map(|line| line.strip_prefix(name)?.strip_prefix(' '));
        value.map_or(0.0, |value| value.parse().unwrap())
    }
}

impl Deref for Server {
    type Target = Process;

    fn deref(&self) -> &Process {
        &self.process
    }
}

impl DerefMut for Server {
    fn deref_mut(&mut self) -> &mut Process {
        &mut self.process
    }
}
