//! A client that speaks the transport directly, and so can send anything.

use std::sync::{Arc, LazyLock};
use std::time::Duration;

use bytes::Bytes;
use lisa_net::message::{Head, MAX_RESPONSE_HEAD, Request, Response};
use lisa_net::{endpoint, frame};
use lisa_protocol::internal::{decode, encode};
use lisa_protocol::{Federation, SecretKey};
use quinn::{ClientConfig, Connection, RecvStream};
use tokio::runtime::Runtime;
use tokio::time::timeout;

use super::waiting::PATIENCE;

/// The runtime of every party that a test plays itself.
pub fn runtime() -> &'static Runtime {
    static RUNTIME: LazyLock<Runtime> = LazyLock::new(|| Runtime::new().unwrap());
    &RUNTIME
}

/// One connection.
pub struct Wire {
    pub connection: Connection,
    federation: Arc<Federation>,
}

impl Wire {
    /// Makes one attempt.
    pub async fn connect(
        federation: &Arc<Federation>,
        key: &Arc<SecretKey>,
        address: &str,
    ) -> Option<Self> {
        let config = Self::config(federation, key, endpoint::IDLE_TIMEOUT);
        Self::connect_with(federation, config, address).await
    }

    pub fn config(federation: &Federation, key: &Arc<SecretKey>, idle: Duration) -> ClientConfig {
        endpoint::client_config(key.clone(), federation, idle).unwrap()
    }

    pub async fn connect_with(
        federation: &Arc<Federation>,
        config: ClientConfig,
        address: &str,
    ) -> Option<Self> {
        let endpoint = endpoint::client(([127, 0, 0, 1], 0).into()).unwrap();
        let connecting = endpoint.connect_with(config, address.parse().unwrap(), "lisa").unwrap();
        let connection = timeout(Duration::from_secs(3), connecting).await.ok()?.ok()?;
        Some(Self { connection, federation: federation.clone() })
    }

    pub fn head(&self, request: Request) -> Vec<u8> {
        encode(&Head { federation: self.federation.fingerprint(), request })
    }

    /// The response's head and body, unless the connection breaks.
    pub async fn ask(&self, request: Request, body: Bytes) -> Option<(Response, Vec<u8>)> {
        let (mut send, receive) = self.connection.open_bi().await.ok()?;
        let _ = frame::write(&mut send, self.head(request).into(), body, PATIENCE).await;
        Self::response(receive).await
    }

    pub async fn response(mut receive: RecvStream) -> Option<(Response, Vec<u8>)> {
        let head = frame::read(&mut receive, MAX_RESPONSE_HEAD, PATIENCE).await.ok()?;
        let body = frame::read(&mut receive, u64::MAX, PATIENCE).await.ok()?;
        Some((decode(&head).unwrap(), body))
    }
}
