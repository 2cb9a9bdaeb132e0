//! Where PostgreSQL is, and finding the host that takes writes.

use std::net::IpAddr;
use std::time::Duration;

use rand::seq::SliceRandom;
use tokio::task::JoinSet;
use tokio::time::timeout;
use tokio_postgres::config::{ChannelBinding, SslMode, TargetSessionAttrs};
use tokio_postgres::{Client, Config, NoTls};
use tokio_postgres_rustls::MakeRustlsConnect;

use super::credentials::Credentials;
use super::tls::{Tls, advice};
use super::url::Parameters;
use crate::error::{Error, with_causes};

/// For each address, so that a dead or mute one leaves time for the next.
const CONNECT_TIMEOUT_SECONDS: u32 = 5;

/// Where the system's own libpq looks if a URL names no host.
const DEFAULT_HOST: &str = if cfg!(target_os = "linux") {
    "/var/run/postgresql"
} else if cfg!(unix) {
    "/tmp"
} else {
    "localhost"
};

pub(super) struct Address {
    hosts: Vec<Host>,
    shuffled: bool,
    timeout: Duration,
    /// Has no host: the library would try them all, and time only TCP's handshake.
    config: Config,
    tls: Option<MakeRustlsConnect>,
}

/// Dropping it ends the connection.
pub(super) struct Session {
    pub client: Client,
    _driver: JoinSet<Result<(), tokio_postgres::Error>>,
}

struct Host {
    /// A name, an IP address, or the folder of a Unix socket.
    name: String,
    /// Where to connect, in place of looking up the name.
    ip: Option<IpAddr>,
    port: u16,
}

impl Address {
    /// Honours each of the URL's settings, or refuses it by name.
    pub fn parse(url: &str, credentials: &Credentials) -> Result<Self, Error> {
        let mut url = Parameters::parse(url)?;
        let (hosts, tls) = (hosts(&mut url)?, Tls::read(&mut url, credentials)?);
        let mut config = config(&mut url, credentials)?;
        config.ssl_negotiation(tls.negotiation);

        // libpq's "allow" and "prefer" let anyone on the path turn TLS off.
        let by_default = tls.is_expected()
            || config.get_channel_binding() == ChannelBinding::Require
            || !hosts.iter().all(Host::is_local);
        let modes = [
            ("disable", false),
            ("allow", by_default),
            ("prefer", by_default),
            ("require", true),
            ("verify-ca", true),
            ("verify-full", true),
        ];
        let encrypted = url.choice("sslmode", &modes)?.unwrap_or(by_default)
            && !hosts.iter().all(Host::is_socket);
        let shuffled = url.choice("load_balance_hosts", &[("disable", false), ("random", true)])?;
        // As in libpq, which takes 1 for 2.
        let seconds = url.positive("connect_timeout")?.unwrap_or(CONNECT_TIMEOUT_SECONDS).max(2);
        url.finish()?;
        Ok(Self {
            hosts,
            shuffled: shuffled.unwrap_or(false),
            timeout: Duration::from_secs(seconds.into()),
            config,
            tls: encrypted.then(|| tls.connector()).transpose()?,
        })
    }

    /// Tries each address of each host in turn. The error has every host's cause.
    pub async fn connect(&self) -> Result<Session, Error> {
        let mut hosts: Vec<_> = (1..).zip(&self.hosts).collect();
        if self.shuffled {
            hosts.shuffle(&mut rand::rng());
        }
        let mut causes = Vec::new();
        for (number, host) in hosts {
            match self.connect_to_host(host).await {
                Ok(session) => return Ok(session),
                Err(cause) => causes.push(format!("database host {number}: {cause}")),
            }
        }
        Err(Error::Storage(causes.join("; ")))
    }

    async fn connect_to_host(&self, host: &Host) -> Result<Session, String> {
        if host.ip.is_some() || host.is_socket() {
            return self.in_time(self.connect_at(host, host.ip)).await?;
        }
        let found = self.in_time(tokio::net::lookup_host((&*host.name, host.port))).await?;
        let mut addresses: Vec<_> = found.map_err(|error| error.to_string())?.collect();
        if self.shuffled {
            addresses.shuffle(&mut rand::rng());
        }
        let mut causes = Vec::new();
        for address in addresses {
            match self.in_time(self.connect_at(host, Some(address.ip()))).await.flatten() {
                Ok(session) => return Ok(session),
                Err(cause) => causes.push(cause),
            }
        }
        causes.dedup();
        Err(causes.join("; "))
    }

    async fn connect_at(&self, host: &Host, ip: Option<IpAddr>) -> Result<Session, String> {
        let mut config = self.config.clone();
        config.host(&host.name).port(host.port);
        if let Some(ip) = ip {
            config.hostaddr(ip);
        }
        let mut driver = JoinSet::new();
        // PostgreSQL has no TLS on a Unix socket, and libpq asks for none there.
        let connected = match self.tls.clone().filter(|_| !host.is_socket()) {
            Some(tls) => (config.ssl_mode(SslMode::Require).connect(tls).await)
                .map(|(client, connection)| (client, driver.spawn(connection))),
            None => (config.ssl_mode(SslMode::Disable).connect(NoTls).await)
                .map(|(client, connection)| (client, driver.spawn(connection))),
        };
        let (client, _) = connected.map_err(|error| match advice(&error, &host.name) {
            Some(advice) => format!("{}; {advice}", with_causes(&error)),
            None => with_causes(&error),
        })?;
        Ok(Session { client, _driver: driver })
    }

    async fn in_time<T>(&self, work: impl Future<Output = T>) -> Result<T, String> {
        let late = |_| format!("no answer in {} s (connect_timeout)", self.timeout.as_secs());
        timeout(self.timeout, work).await.map_err(late)
    }
}

impl Host {
    fn is_socket(&self) -> bool {
        self.ip.is_none() && self.name.starts_with('/')
    }

    fn is_local(&self) -> bool {
        let is_loopback = |ip: IpAddr| ip.is_loopback();
        let named_so = self.name == "localhost" || self.name.parse().is_ok_and(is_loopback);
        self.is_socket() || (named_so && self.ip.is_none_or(is_loopback))
    }
}

fn hosts(url: &mut Parameters) -> Result<Vec<Host>, Error> {
    let names = url.list::<String>("host", "names")?;
    let ips = url.list::<IpAddr>("hostaddr", "IP addresses")?;
    let ports = url.list::<std::num::NonZeroU16>("port", "numbers from 1 to 65535")?;
    let count = names.len().max(ips.len()).max(1);
    if ![0, count].contains(&names.len())
        || ![0, count].contains(&ips.len())
        || ![0, 1, count].contains(&ports.len())
    {
        return Err(Error::Config(
            "host, hostaddr and port in the database's URL are lists of different lengths",
        ));
    }
    let host = |index: usize| {
        let ip = ips.get(index).copied().flatten();
        let name = names.get(index).cloned().flatten().or(ip.map(|ip| ip.to_string()));
        let port = ports.get(index).or(ports.first()).copied().flatten();
        Host { name: name.unwrap_or(DEFAULT_HOST.into()), ip, port: port.map_or(5432, u16::from) }
    };
    Ok((0..count).map(host).collect())
}

/// What is the same for every host, TLS apart.
fn config(url: &mut Parameters, credentials: &Credentials) -> Result<Config, Error> {
    let mut config = Config::new();
    url.text("user")?.map(|user| config.user(user));
    url.text("dbname")?.map(|name| config.dbname(name));
    url.text("options")?.map(|options| config.options(options));
    credentials.get("PGPASSWORD").map(|password| config.password(password));
    url.bytes("password").map(|password| config.password(password));
    let name = url.text("application_name")?.or(url.text("fallback_application_name")?);
    config.application_name(name.unwrap_or("lisa".into()));
    let bindings = [
        ("disable", ChannelBinding::Disable),
        ("prefer", ChannelBinding::Prefer),
        ("require", ChannelBinding::Require),
    ];
    url.choice("channel_binding", &bindings)?.map(|binding| config.channel_binding(binding));

    let seconds = |seconds: u32| Duration::from_secs(seconds.into());
    url.choice("keepalives", &[("0", false), ("1", true)])?.map(|on| config.keepalives(on));
    url.positive("keepalives_idle")?.map(|time| config.keepalives_idle(seconds(time)));
    url.positive("keepalives_interval")?.map(|time| config.keepalives_interval(seconds(time)));
    let count = url.positive("keepalives_count")?.or(url.positive("keepalives_retries")?);
    count.map(|count| config.keepalives_retries(count));
    url.positive("tcp_user_timeout")?.map(|time| config.tcp_user_timeout(seconds(time) / 1000));

    url.allow("client_encoding", &["UTF8", "UTF-8", "auto"])?;
    url.allow("gssencmode", &["disable", "prefer"])?;
    // A standby would show an old log, and the replica would look healthy.
    url.allow("target_session_attrs", &["any", "read-write", "primary", "prefer-standby"])?;
    config.target_session_attrs(TargetSessionAttrs::ReadWrite);
    Ok(config)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn parse(url: &str) -> Result<Address, Error> {
        Address::parse(url, &Credentials::default())
    }

    #[test]
    fn tls_is_used_for_another_host_and_wherever_a_setting_needs_it() {
        for (url, encrypted) in [
            ("db.example/lisa", true),
            ("db.example/lisa?sslmode=prefer", true),
            ("db.example/lisa?sslmode=allow", true),
            ("db.example/lisa?requiressl=0", true),
            ("db.example/lisa?sslmode=disable", false),
            ("localhost,db.example/lisa", true),
            ("localhost/lisa?hostaddr=192.0.2.1", true),
            ("localhost/lisa?host=db.example", true),
            ("/lisa?host=/run/postgresql&hostaddr=192.0.2.1", true),
            ("/lisa?host=/run/postgresql&sslmode=require", false),
            ("127.0.0.1,[::1]/lisa", false),
            ("127.0.0.1/lisa?sslmode=verify-full", true),
            ("127.0.0.1/lisa?ssl=true", true),
            ("127.0.0.1/lisa?sslrootcert=system", true),
            ("127.0.0.1/lisa?channel_binding=require", true),
            ("127.0.0.1/lisa?ssl_min_protocol_version=TLSv1.3", true),
        ] {
            match parse(&format!("postgres://lisa@{url}")) {
                Ok(address) => assert_eq!(address.tls.is_some(), encrypted, "{url}"),
                // This machine has no authorities to load.
                Err(error) => assert!(encrypted && error.to_string().contains("CA cert"), "{url}"),
            }
        }
    }

    #[test]
    fn hosts_and_ports_pair_up_as_in_libpq() {
        for (url, expected) in [
            ("a:1,[::1]:2,c/lisa?", "a:1 ::1:2 c:5432"),
            ("a,b/lisa?port=7&", "a:7 b:7"),
            ("a:1/lisa?host=b,c&", "b:1 c:1"),
            ("/lisa?host=a&port=1&host=b&port=2&", "a:1 b:2"),
            ("/lisa?hostaddr=192.0.2.1,192.0.2.2&port=,2&", "192.0.2.1:5432 192.0.2.2:2"),
            ("%2Fsockets:1?", "/sockets:1"),
            (":1/lisa?", &format!("{DEFAULT_HOST}:1")),
        ] {
            let hosts = parse(&format!("postgresql://{url}sslmode=disable")).unwrap().hosts;
            let hosts: Vec<_> = hosts.iter().map(|it| format!("{}:{}", it.name, it.port)).collect();
            assert_eq!(hosts.join(" "), expected);
        }
    }

    #[test]
    fn a_password_is_taken_as_it_is_written() {
        let credentials = Credentials::parse("PGPASSWORD=other").unwrap();
        for (url, password) in [
            ("lisa:sslmode=verify-full@localhost", &b"sslmode=verify-full"[..]),
            ("lisa:a:%40%ff+%@localhost", b"a:@\xff+%"),
            ("lisa:first@localhost/lisa?password=a@b%26", b"a@b&"),
            ("lisa:@localhost", b"other"),
        ] {
            let address = Address::parse(&format!("postgres://{url}"), &credentials).unwrap();
            assert_eq!(address.config.get_password(), Some(password), "{url}");
        }
    }

    #[test]
    fn a_setting_that_cannot_be_honoured_is_refused_by_name() {
        for setting in [
            "sslmode=hunter2",
            "sslmode=",
            "sslcrl=hunter2",
            "sslcrldir=hunter2",
            "sslpassword=hunter2",
            "sslcert=hunter2",
            "sslcertmode=require",
            "ssl_max_protocol_version=TLSv1.1",
            "ssl_min_protocol_version=TLSv1.3&ssl_max_protocol_version=TLSv1.2",
            "gssencmode=require",
            "require_auth=scram-sha-256",
            "requirepeer=postgres",
            "passfile=hunter2",
            "service=hunter2",
            "target_session_attrs=standby",
            "connect_timeout=hunter2",
            "port=65536",
            "port=1,2",
            "hostaddr=hunter2",
        ] {
            let error = parse(&format!("postgres://localhost/lisa?{setting}")).err().unwrap();
            let (error, (name, _)) = (error.to_string(), setting.split_once('=').unwrap());
            assert!(error.contains(name) && !error.contains("hunter2"), "{error}");
        }
    }

    #[test]
    fn a_bad_url_is_refused_without_being_quoted() {
        for url in [
            "postgres://lisa:a@hunter2@localhost/lisa",
            "postgres://lisa:1/hunter2@localhost/lisa",
            "postgres://lisa:1?user=hunter2@localhost/lisa",
            "postgres://localhost/lisa?password=a&hunter2=b",
            "postgres://localhost/lisa?password=a&hunter2",
            "postgres://lisa:hunter2/lisa",
            "postgres://lisa:hunter2@[::1/lisa",
            "mysql://lisa:hunter2@localhost/lisa",
            "host=localhost password=hunter2",
        ] {
            let error = parse(url).err().unwrap().to_string();
            assert!(error.contains("URL") && !error.contains("hunter2"), "{error}");
        }
    }
}
