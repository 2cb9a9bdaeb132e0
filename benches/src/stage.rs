//! A federation with real keys, for the benchmarks that use the network.

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use lisa_client::{Config, Host};
use lisa_protocol::*;
use rayon::prelude::*;

use crate::Result;

/// Longer than any benchmark, so that no timer fires.
pub const LONG: Duration = Duration::from_secs(3600);

pub struct Stage {
    pub federation: Arc<Federation>,
    pub registry: Arc<Registry>,
    pub server: Arc<SecretKey>,
    pub keys: Vec<Arc<SecretKey>>,
    pub selection: Selection,
    host: Host,
}

impl Stage {
    /// The default plan for one beacon, as in `lisa run`.
    pub fn new(users: u32) -> Result<Self> {
        let key = |name: String| SecretKey::generate(&name).map(Arc::new);
        let keys: Vec<_> = (0..users)
            .into_par_iter()
            .map(|user| key(format!("user-{user}")))
            .collect::<std::result::Result<_, _>>()?;
        let server = key("server".into())?;
        let registry =
            Arc::new(Registry::new(keys.iter().map(|key| key.user().clone()).collect())?);
        let chain = Chain::rehearsal(&server.public(), 0);
        let federation =
            Arc::new(Federation::create(&registry, &server.public(), chain, &Default::default())?);
        let selection = Selection::new(federation.clone(), server.beacon_key().sign(1))?;
        Ok(Self { federation, registry, server, keys, selection, host: Host::loopback()? })
    }

    pub fn config(&self, key: &Arc<SecretKey>, server: SocketAddr) -> Config {
        let mut config = Config::new(self.federation.clone(), key.clone(), [server.to_string()]);
        (config.idle_timeout, config.host) = (LONG, Some(self.host.clone()));
        config
    }
}

/// One unnamed vector of this value.
pub fn filled(length: u64, value: f32) -> Result<Tensors> {
    let values = Values::Float32(vec![value; length as usize]);
    Ok(Tensors::new(vec![Tensor { name: String::new(), shape: vec![length], values }])?)
}
