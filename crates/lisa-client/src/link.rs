//! One connection to whichever server answers, made again whenever it breaks.

use std::fmt::Display;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::time::Duration;

use bytes::Bytes;
use lisa_net::endpoint::{self, GOODBYE, HANDSHAKE_TIMEOUT, Rejection};
use lisa_net::frame::{self, FrameError, STALL};
use lisa_net::message::{Head, LONG_POLL, MAX_RESPONSE_HEAD, Request, Response};
use lisa_protocol::internal::{decode, encode};
use lisa_protocol::{Escaped, Violation};
use quinn::{Connection, ConnectionError, Endpoint};
use tokio::sync::Mutex;
use tokio::time::{Instant, sleep, timeout};

use crate::config::Config;
use crate::dial::Dialler;
use crate::error::{Error, UNAVAILABLE};

const FIRST_PAUSE: Duration = Duration::from_millis(50);
const LONGEST_PAUSE: Duration = Duration::from_secs(3);
/// A server that held a request for this long before it hung up was running.
const SIGN_OF_LIFE: Duration = Duration::from_secs(1);
/// How long a busy server may take to start on a request or on its response.
const RESPONSE_WAIT: Duration = LONG_POLL.saturating_mul(3);

pub(crate) struct Link {
    pub config: Config,
    quic: quinn::ClientConfig,
    route: Mutex<Route>,
}

#[derive(Default)]
struct Route {
    current: Option<(Endpoint, Connection)>,
    dialler: Dialler,
}

/// How one attempt failed.
enum Setback {
    Passing(String),
    /// The server stopped or restarted while it held the request.
    HungUp(String),
    /// This server will not have us, or we it. Another replica might.
    Rejected(Error),
    Final(Error),
}

impl Link {
    pub fn new(config: Config) -> Result<Self, Error> {
        if config.servers.is_empty() {
            return Err(Error::Usage("no server address was given"));
        }
        for server in &config.servers {
            let port =
                server.rsplit_once(':').filter(|(host, _)| !host.is_empty() && !host.contains('/'));
            port.and_then(|(_, port)| port.parse::<u16>().ok().filter(|&port| port > 0))
                .ok_or_else(|| Error::Address(server.clone()))?;
        }
        let quic =
            endpoint::client_config(config.key.clone(), &config.federation, config.idle_timeout)
                .map_err(|_| Error::Usage("the idle time-out is too long"))?;
        Ok(Self { config, quic, route: Mutex::default() })
    }

    /// Sends a request, the same bytes each time, until a server gives an
    /// answer or patience runs out. The response's body has at most `limit` bytes;
    /// with a limit of zero it is left unread.
    pub async fn ask(
        &self,
        request: Request,
        body: Bytes,
        limit: u64,
    ) -> Result<(Response, Vec<u8>), Error> {
        let head = Bytes::from(encode(&Head {
            federation: self.config.federation.fingerprint(),
            request,
        }));
        let (mut failing_since, mut pause, mut rejections) = (None, FIRST_PAUSE, 0);
        loop {
            let (started, mut sent) = (Instant::now(), None);
            let attempt = async {
                let connection = self.connection(pause).await?;
                sent = Some(Instant::now());
                self.attempt(&connection, head.clone(), body.clone(), limit).await
            };
            let cause = match attempt.await {
                Ok((Response::Pending, _)) => {
                    (failing_since, pause, rejections) = (None, FIRST_PAUSE, 0);
                    tokio::time::sleep_until(started + FIRST_PAUSE).await;
                    continue;
                }
                Ok((Response::Refused { code, message }, _)) => {
                    return Err(Error::Refused { code, message });
                }
                Ok(response) => return Ok(response),
                Err(Setback::Final(error)) => return Err(error),
                Err(Setback::Rejected(error)) if rejections + 1 >= self.config.servers.len() => {
                    return Err(error);
                }
                Err(Setback::Rejected(error)) => {
                    rejections += 1;
                    error.to_string()
                }
                Err(Setback::HungUp(cause))
                    if sent.is_some_and(|at| at.elapsed() > SIGN_OF_LIFE) =>
                {
                    (failing_since, pause) = (None, FIRST_PAUSE);
                    cause
                }
                Err(Setback::Passing(cause) | Setback::HungUp(cause)) => cause,
            };
            if failing_since.is_none() {
                tracing::warn!(cause = %Escaped(&cause), "the server does not answer; trying again");
            }
            // Time spent in a long poll that then broke was not time without a server.
            let since =
                *failing_since.get_or_insert_with(|| sent.map_or(started, |_| Instant::now()));
            if since.elapsed() >= self.config.patience {
                return Err(Error::Unreachable(cause));
            }
            sleep(pause.mul_f64(rand::random_range(0.5..1.0))).await;
            pause = (pause * 2).min(LONGEST_PAUSE);
        }
    }

    /// Says goodbye, so that the server need not wait for a time-out.
    pub async fn close(&self) {
        let Ok(mut route) = self.route.try_lock() else { return };
        if let Some((endpoint, connection)) = route.current.take() {
            connection.close(GOODBYE, b"");
            if self.config.host.is_none() {
                let _ = timeout(Duration::from_millis(20), endpoint.wait_idle()).await;
            }
        }
    }

    async fn attempt(
        &self,
        connection: &Connection,
        head: Bytes,
        body: Bytes,
        limit: u64,
    ) -> Result<(Response, Vec<u8>), Setback> {
        let result = match exchange(connection, head, body, limit).await {
            Ok((head, body)) => match decode(&head) {
                // Even a single address may be a load balancer's, so the connection ends.
                Ok(Response::Unavailable(cause)) => {
                    Setback::Passing(format!("{UNAVAILABLE}: {cause}"))
                }
                Ok(response) => return Ok((response, body)),
                Err(error) => Setback::Final(Violation::from(error).into()),
            },
            Err(FrameError::TooLong { length, limit }) => {
                let [found, expected] = [length, limit].map(|n| n.try_into().unwrap_or(usize::MAX));
                Setback::Final(Violation::Count { what: "bytes", found, expected }.into())
            }
            Err(error) => connection
                .close_reason()
                .map_or_else(|| Setback::Passing(error.to_string()), Setback::from),
        };
        connection.close(GOODBYE, b"");
        Err(result)
    }

    /// The longer the `pause` between attempts has grown, the longer a distant replica
    /// gets before the near one that keeps failing is tried beside it.
    async fn connection(&self, pause: Duration) -> Result<Connection, Setback> {
        let mut route = self.route.lock().await;
        if let Some((_, connection)) =
            route.current.as_ref().filter(|(_, open)| open.close_reason().is_none())
        {
            return Ok(connection.clone());
        }
        route.current = None;
        let _turn = match &self.config.host {
            Some(host) => host.handshakes.acquire().await.ok(),
            None => None,
        };
        let allowed = HANDSHAKE_TIMEOUT.min(self.config.patience.max(SIGN_OF_LIFE));
        let lookups = self.config.servers.iter().map(|server| resolve(server.clone(), allowed));
        let dialled = route.dialler.dial(lookups.collect(), pause, |at| self.connect(at, allowed));
        let connected = dialled.await.map_err(Setback::of_all)?;
        Ok(route.current.insert(connected).1.clone())
    }

    fn connect(
        &self,
        address: SocketAddr,
        allowed: Duration,
    ) -> impl Future<Output = Result<(Endpoint, Connection), Setback>> + use<> {
        let (host, quic) = (self.config.host.clone(), self.quic.clone());
        async move {
            let passing = |error: &dyn Display| Setback::Passing(format!("{address}: {error}"));
            let endpoint = match host {
                Some(host) => host.endpoint,
                None => endpoint::client((local_ip(address.ip()), 0).into())
                    .map_err(|error| passing(&error))?,
            };
            let connecting =
                endpoint.connect_with(quic, address, "lisa").map_err(|error| passing(&error))?;
            match timeout(allowed, connecting).await {
                Ok(Ok(connection)) => Ok((endpoint, connection)),
                Ok(Err(error)) if Rejection::of(&error).is_none() => Err(passing(&error)),
                Ok(Err(error)) => Err(error.into()),
                Err(_) => Err(Setback::Passing(format!("{address} timed out"))),
            }
        }
    }
}

async fn resolve(server: String, allowed: Duration) -> Result<Vec<SocketAddr>, Setback> {
    match timeout(allowed, tokio::net::lookup_host(&server)).await {
        Ok(Ok(addresses)) => Ok(addresses.collect()),
        Ok(Err(error)) => Err(Setback::Passing(format!("{server}: {error}"))),
        Err(_) => Err(Setback::Passing(format!("{server}: looking up the name timed out"))),
    }
}

async fn exchange(
    connection: &Connection,
    head: Bytes,
    body: Bytes,
    limit: u64,
) -> Result<(Vec<u8>, Vec<u8>), FrameError> {
    let opened =
        timeout(RESPONSE_WAIT, connection.open_bi()).await.map_err(|_| FrameError::Stalled)?;
    let (mut send, mut receive) = opened.map_err(std::io::Error::from)?;
    let wait = RESPONSE_WAIT + frame::time_to_drain(head.len() + body.len());
    // A server that refuses the head, or has the body already, stops the stream and still responds.
    if let Err(FrameError::Stalled) = frame::write(&mut send, head, body, RESPONSE_WAIT).await {
        return Err(FrameError::Stalled);
    }
    let head = frame::read(&mut receive, MAX_RESPONSE_HEAD, wait).await?;
    let body =
        if limit == 0 { Vec::new() } else { frame::read(&mut receive, limit, STALL).await? };
    Ok((head, body))
}

fn local_ip(server: IpAddr) -> IpAddr {
    match (server.is_ipv4(), server.is_loopback()) {
        (true, true) => Ipv4Addr::LOCALHOST.into(),
        (true, false) => Ipv4Addr::UNSPECIFIED.into(),
        (false, true) => Ipv6Addr::LOCALHOST.into(),
        (false, false) => Ipv6Addr::UNSPECIFIED.into(),
    }
}

impl Setback {
    /// One setback for addresses that have all failed. A rejection says the most.
    fn of_all(setbacks: Vec<Self>) -> Self {
        let mut causes = Vec::new();
        for setback in setbacks {
            match setback {
                Self::Passing(cause) | Self::HungUp(cause) => causes.push(cause),
                Self::Rejected(_) | Self::Final(_) => return setback,
            }
        }
        Self::Passing(if causes.is_empty() { "no address".into() } else { causes.join("; ") })
    }
}

impl From<ConnectionError> for Setback {
    fn from(error: ConnectionError) -> Self {
        let hung_up = matches!(error, ConnectionError::Reset)
            || matches!(&error, ConnectionError::ApplicationClosed(close) if close.error_code == GOODBYE);
        match Rejection::of(&error) {
            Some(Rejection::TheirKey) => Self::Rejected(Error::WrongServer),
            Some(Rejection::OurKey) => Self::Rejected(Error::UnknownKey),
            Some(Rejection::Protocol) => {
                Self::Rejected(Error::Unreachable("it does not speak lisa/1".into()))
            }
            None if hung_up => Self::HungUp(error.to_string()),
            None => Self::Passing(error.to_string()),
        }
    }
}
