//! Getting beacons: from drand's relays, or from the server's own key.

use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Duration;

use lisa_protocol::{Beacon, BeaconKey, BeaconSource, Chain, Escaped, Fixed};
use reqwest::Url;

use crate::config::Config;
use crate::error::{Error, with_causes};

const QUICKNET_RELAYS: [&str; 4] = [
    "https://api.drand.sh",
    "https://api2.drand.sh",
    "https://api3.drand.sh",
    "https://drand.cloudflare.com",
];

/// How long one relay may take.
const RELAY_TIMEOUT: Duration = Duration::from_secs(3);
/// The pause before each pass over the relays. Together they bound how late a beacon
/// may be, and how fast this clock, since the next attempt asks for a newer beacon.
const PAUSES_MS: [u64; 7] = [0, 250, 500, 1000, 2000, 4000, 8000];
const MAX_REPLY_BYTES: usize = 4096;

pub(crate) enum Beacons {
    Own(BeaconKey),
    Relays(Box<Relays>),
}

pub(crate) struct Relays {
    chain: Chain,
    urls: Vec<Url>,
    http: reqwest::Client,
    /// The relay to ask first. One that fails goes to the back.
    preferred: AtomicUsize,
}

impl Beacons {
    pub fn new(config: &Config) -> Result<Self, Error> {
        let chain = config.federation.chain().clone();
        if chain.source != BeaconSource::Drand {
            return Ok(Self::Own(config.key.beacon_key()));
        }
        let urls: Vec<&str> =
            match (&config.relays[..], chain.public_key == Chain::quicknet().public_key) {
                ([], true) => QUICKNET_RELAYS.into(),
                ([], false) => {
                    return Err(Error::Config("this federation's beacon chain needs a --relay"));
                }
                (relays, _) => relays.iter().map(String::as_str).collect(),
            };
        let parse = |url: &str| {
            Url::parse(&format!("{}/", url.trim_end_matches('/')))
                .ok()
                .filter(|url| matches!(url.scheme(), "http" | "https"))
        };
        let urls: Vec<_> = urls
            .into_iter()
            .map(parse)
            .collect::<Option<_>>()
            .ok_or(Error::Config("a relay is not an http or https URL"))?;
        let mut http = reqwest::Client::builder()
            .timeout(RELAY_TIMEOUT)
            .redirect(reqwest::redirect::Policy::none());
        // A machine with plain relays alone need not have any certificates.
        if urls.iter().all(|url| url.scheme() == "http") {
            http = http.tls_certs_only([]);
        }
        let http = http.build().map_err(|_| {
            Error::Config("the system's TLS certificates, which relays need, cannot be loaded")
        })?;
        Ok(Self::Relays(Box::new(Relays { chain, urls, http, preferred: AtomicUsize::new(0) })))
    }

    /// The verified beacon of `round`, which is due; or why the last relay did not give it.
    pub async fn get(&self, round: u64) -> Result<Beacon, String> {
        match self {
            Self::Own(key) => Ok(key.sign(round)),
            Self::Relays(relays) => relays.get(round).await,
        }
    }
}

impl Relays {
    async fn get(&self, round: u64) -> Result<Beacon, String> {
        let mut cause = String::new();
        for pause in PAUSES_MS {
            tokio::time::sleep(Duration::from_millis(pause)).await;
            for _ in &self.urls {
                let url = &self.urls[self.preferred.load(Ordering::Relaxed) % self.urls.len()];
                match self.ask(url, round).await {
                    Ok(beacon) => return Ok(beacon),
                    Err(error) => cause = error,
                }
                let relay = url.origin().ascii_serialization();
                tracing::warn!(round, relay, cause = %Escaped(&cause), "passing over a relay");
                self.preferred.fetch_add(1, Ordering::Relaxed);
            }
        }
        Err(cause)
    }

    async fn ask(&self, relay: &Url, round: u64) -> Result<Beacon, String> {
        #[derive(serde::Deserialize)]
        struct Reply {
            signature: Fixed<48>,
        }

        let failed = |error: reqwest::Error| with_causes(&error.without_url());
        let response =
            self.http.get(format!("{relay}{}/public/{round}", self.chain.hash)).send().await;
        let mut response =
            response.and_then(reqwest::Response::error_for_status).map_err(failed)?;
        let mut body = Vec::new();
        while let Some(chunk) = response.chunk().await.map_err(failed)? {
            if body.len() + chunk.len() > MAX_REPLY_BYTES {
                return Err("the reply is too long".into());
            }
            body.extend_from_slice(&chunk);
        }
        let Reply { signature } =
            serde_json::from_slice(&body).map_err(|_| "the reply is not a beacon")?;
        // The number is ours, so a true beacon of another round fails too.
        let (beacon, chain) = (Beacon { round, signature }, self.chain.clone());
        let verified = lisa_net::Compute::new(1).run(move || chain.verify(&beacon)).await;
        verified.map(|()| beacon).map_err(|violation| violation.to_string())
    }
}
