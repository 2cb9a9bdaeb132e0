//! PostgreSQL from Debian's package, or else from the `PATH`.

use std::fs::{self, File};
use std::io::Write;
use std::os::unix::fs::{MetadataExt, PermissionsExt, chown};
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};

use tempfile::TempDir;

use super::authority::Authority;
use super::process::{command, output, poll};

/// A cluster with the database `lisa`, owned by the unprivileged role `lisa`.
pub struct Cluster {
    folder: TempDir,
    /// The user and group to run as, since PostgreSQL refuses to be root.
    owner: Option<(u32, u32)>,
    port: u16,
    server: Option<Child>,
}

impl Cluster {
    pub const PASSWORD: &str = "hunter2-of-the-database";

    pub fn start() -> Self {
        let folder = TempDir::new().unwrap();
        let id = |which| output(command("id").args([which, "postgres"])).parse().unwrap();
        let owner = (folder.path().metadata().unwrap().uid() == 0).then(|| (id("-u"), id("-g")));
        let mut cluster = Self { folder, owner, port: 0, server: None };
        cluster.hand_over(cluster.folder.path());
        cluster.write("password", Self::PASSWORD.as_bytes());
        output(cluster.as_owner("initdb").args(["-D", "data", "-U", "postgres"]).args([
            "--no-sync",
            "--no-locale",
            "--auth=scram-sha-256",
            "--pwfile=password",
        ]));
        // Below the ports that the system hands out, so that no client takes it during a restart.
        let started = (0..10).any(|_| {
            cluster.port = rand::random_range(30_000..32_768);
            cluster.launch()
        });
        assert!(started, "PostgreSQL does not start: {}", cluster.log());
        let role = format!("CREATE ROLE lisa LOGIN PASSWORD '{}'", Self::PASSWORD);
        let create = ["-c", &role, "-c", "CREATE DATABASE lisa OWNER lisa"];
        output(cluster.client("psql", "postgres").args(create));
        cluster
    }

    /// With no password.
    pub fn url(&self) -> String {
        format!("postgres://lisa@127.0.0.1:{}/lisa", self.port)
    }

    pub fn port(&self) -> u16 {
        self.port
    }

    /// The folder of its Unix socket.
    pub fn sockets(&self) -> &Path {
        self.folder.path()
    }

    /// Whether libpq connects with this URL and the password.
    pub fn psql_takes(&self, url: &str) -> bool {
        let mut psql = command(program("psql"));
        // Not the account's own `~/.postgresql`.
        psql.env("HOME", self.folder.path()).env("PGPASSWORD", Self::PASSWORD);
        psql.args(["-X", "-c", "SELECT", "-d", url]).output().unwrap().status.success()
    }

    /// Lines for a credentials file.
    pub fn credentials(&self) -> String {
        format!("PGPASSWORD={}\n", Self::PASSWORD)
    }

    /// Runs statements, and returns their rows.
    #[track_caller]
    pub fn sql(&self, statements: &str) -> String {
        let mut script = tempfile::NamedTempFile::new().unwrap();
        script.write_all(statements.as_bytes()).unwrap();
        let options = ["-XqAt", "-v", "ON_ERROR_STOP=1", "-f"];
        output(self.client("psql", "lisa").args(options).arg(script.path()))
    }

    /// The database as SQL.
    pub fn dump(&self) -> String {
        output(self.client("pg_dump", "lisa").args(["--no-owner", "--no-privileges"]))
    }

    /// Ends every process of the cluster with no checkpoint, as a crash would.
    pub fn crash(&mut self) {
        if let Some(mut server) = self.server.take() {
            output(self.as_owner("pg_ctl").args(["kill", "QUIT", &server.id().to_string()]));
            let _ = server.wait();
        }
    }

    /// Crashes it if it runs, and starts it on the same port.
    pub fn restart(&mut self) {
        self.crash();
        assert!(self.launch(), "PostgreSQL does not start again: {}", self.log());
    }

    /// Restarts it to take nothing but TLS, with a certificate for `name`, such as `IP:127.0.0.1`.
    pub fn require_tls(&mut self, authority: &Authority, name: &str) {
        let (certificate, key) = authority.issue(name);
        self.present(&certificate, &key, None);
    }

    /// The same with any certificate. Given an authority, clients need a certificate from it.
    pub fn present(&mut self, certificate: &[u8], key: &[u8], clients: Option<&Authority>) {
        self.write("data/server.crt", certificate);
        self.write("data/server.key", key);
        let (mut settings, mut rule) = ("ssl = on\n".to_owned(), "scram-sha-256".to_owned());
        if let Some(authority) = clients {
            self.write("data/clients.crt", &fs::read(authority.path()).unwrap());
            settings += "ssl_ca_file = 'clients.crt'\n";
            rule += " clientcert=verify-ca";
        }
        self.write("data/postgresql.auto.conf", settings.as_bytes());
        self.write("data/pg_hba.conf", format!("hostssl all all 127.0.0.1/32 {rule}\n").as_bytes());
        self.restart();
    }

    fn launch(&mut self) -> bool {
        let pid_file = self.folder.path().join("data/postmaster.pid");
        let mut server = (self.as_owner("postgres"))
            .args(["-D", "data", "-h", "127.0.0.1", "-p", &self.port.to_string(), "-k"])
            .arg(self.sockets())
            // No test cuts the machine's power.
            .args(["-c", "fsync=off", "-c", "shared_buffers=16MB", "-c", "autovacuum=off"])
            .args(["-c", "dynamic_shared_memory_type=mmap"])
            .stdout(Stdio::null())
            .stderr(File::create(self.folder.path().join("log")).unwrap())
            .spawn()
            .unwrap();
        let pid = server.id().to_string();
        let ready = poll("PostgreSQL", || {
            let text = fs::read_to_string(&pid_file).unwrap_or_default();
            let lines: Vec<_> = text.lines().map(str::trim).collect();
            match server.try_wait().unwrap() {
                Some(_) => Some(false),
                None => (lines.first() == Some(&&*pid) && lines.contains(&"ready")).then_some(true),
            }
        });
        self.server = ready.then_some(server);
        ready
    }

    fn log(&self) -> String {
        fs::read_to_string(self.folder.path().join("log")).unwrap_or_default()
    }

    fn client(&self, name: &str, role: &str) -> Command {
        let mut client = command(program(name));
        client.env("PGPASSWORD", Self::PASSWORD);
        client.args(["-h", "127.0.0.1", "-p", &self.port.to_string(), "-U", role, "-d", role]);
        client
    }

    fn as_owner(&self, name: &str) -> Command {
        let mut command = command(program(name));
        command.current_dir(self.folder.path());
        if let Some((user, group)) = self.owner {
            command.uid(user).gid(group);
        }
        command
    }

    fn write(&self, name: &str, bytes: &[u8]) {
        let path = self.folder.path().join(name);
        fs::write(&path, bytes).unwrap();
        fs::set_permissions(&path, fs::Permissions::from_mode(0o600)).unwrap();
        self.hand_over(&path);
    }

    fn hand_over(&self, path: &Path) {
        if let Some((user, group)) = self.owner {
            chown(path, Some(user), Some(group)).unwrap();
        }
    }
}

impl Drop for Cluster {
    fn drop(&mut self) {
        self.crash();
    }
}

fn program(name: &str) -> PathBuf {
    let versions = fs::read_dir("/usr/lib/postgresql").into_iter().flatten();
    let folders = versions.map(|version| version.unwrap().path().join("bin"));
    folders.filter(|bin| bin.join("initdb").exists()).max().unwrap_or_default().join(name)
}
