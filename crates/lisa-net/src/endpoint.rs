//! QUIC endpoints, with limits in place of quinn's generous defaults.

use std::io;
use std::net::{SocketAddr, UdpSocket};
use std::sync::Arc;
use std::time::Duration;

use lisa_protocol::{Federation, Fixed, SecretKey};
use quinn::crypto::rustls::{QuicClientConfig, QuicServerConfig};
use quinn::{
    Connection, ConnectionError, Endpoint, EndpointConfig, TransportConfig, TransportErrorCode,
    VarInt,
};
use quinn_proto::HashedConnectionIdGenerator;
use rustls::AlertDescription;
use rustls::pki_types::CertificateDer;

use crate::tls;

/// Requests that one connection may have open.
pub const STREAMS: u8 = 4;
/// Bytes that a client may send ahead of the server's reading.
pub const SMALL_WINDOW: u32 = 64 << 10;
/// The same during an admitted upload, and for all that a server sends.
pub const LARGE_WINDOW: u32 = 8 << 20;
/// How long a connection lives without a packet, unless configured.
pub const IDLE_TIMEOUT: Duration = Duration::from_secs(15);
/// How long a handshake may take.
pub const HANDSHAKE_TIMEOUT: Duration = Duration::from_secs(10);

/// The code with which either side ends a connection that it needs no more.
pub const GOODBYE: VarInt = VarInt::from_u32(0);
/// The code with which a server ends a connection that exceeds a budget.
pub const OVER_BUDGET: VarInt = VarInt::from_u32(1);

/// Asked of the system, which may grant less.
const SOCKET_BUFFER: usize = 8 << 20;

/// Listens on `address`, for clients whose keys `accepts` knows.
pub fn server(
    address: SocketAddr,
    key: Arc<SecretKey>,
    idle_timeout: Duration,
    accepts: impl Fn(&Fixed<32>) -> bool + Send + Sync + 'static,
) -> io::Result<Endpoint> {
    // With the same keys after a restart, the server can reset the connections
    // that it has forgotten, and their clients need not wait for a time-out.
    let secret = key.transport_secret();
    let reset_key = ring::hmac::Key::new(ring::hmac::HMAC_SHA256, &secret[..32]);
    let id_key = u64::from_le_bytes(secret.as_chunks().0[4]);
    let mut endpoint = EndpointConfig::new(Arc::new(reset_key));
    endpoint.cid_generator(move || Box::new(HashedConnectionIdGenerator::from_key(id_key)));
    endpoint.min_reset_interval(Duration::from_micros(100));

    let mut transport = transport(idle_timeout)?;
    transport.max_concurrent_bidi_streams(STREAMS.into()).receive_window(SMALL_WINDOW.into());
    // Fires only for a client whose own keep-alives are too rare for this time-out.
    transport.keep_alive_interval(Some(idle_timeout / 3));
    let tls = tls::server(key, Box::new(accepts)).map_err(io::Error::other)?;
    let tls = QuicServerConfig::try_from(tls).map_err(io::Error::other)?;
    let mut config = quinn::ServerConfig::with_crypto(Arc::new(tls));
    config.transport_config(Arc::new(transport));
    config.max_incoming(4096).incoming_buffer_size(16 << 10).incoming_buffer_size_total(16 << 20);
    Endpoint::new(endpoint, Some(config), bind(address)?, Arc::new(quinn::TokioRuntime))
}

/// An endpoint from which any number of clients can connect.
pub fn client(address: SocketAddr) -> io::Result<Endpoint> {
    Endpoint::new(EndpointConfig::default(), None, bind(address)?, Arc::new(quinn::TokioRuntime))
}

/// Connects as `key`, to the federation's server and no other.
pub fn client_config(
    key: Arc<SecretKey>,
    federation: &Federation,
    idle_timeout: Duration,
) -> io::Result<quinn::ClientConfig> {
    let mut transport = transport(idle_timeout)?;
    transport.max_concurrent_bidi_streams(VarInt::from_u32(0)).receive_window(LARGE_WINDOW.into());
    transport.keep_alive_interval(Some(idle_timeout / 5));
    let tls = tls::client(key, *federation.server_key(), federation.protocol())
        .map_err(io::Error::other)?;
    let tls = QuicClientConfig::try_from(tls).map_err(io::Error::other)?;
    let mut config = quinn::ClientConfig::new(Arc::new(tls));
    config.transport_config(Arc::new(transport));
    Ok(config)
}

/// The key that the peer proved in the handshake.
pub fn peer_key(connection: &Connection) -> Option<Fixed<32>> {
    let identity = connection.peer_identity()?.downcast::<Vec<CertificateDer<'static>>>().ok()?;
    tls::raw_key(identity.first()?)
}

/// A handshake that failed in a way that trying again will not mend.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Rejection {
    /// We refused the peer's key.
    TheirKey,
    /// The peer refused ours.
    OurKey,
    /// The peer speaks another protocol, or another version of this one.
    Protocol,
}

impl Rejection {
    /// Tells a rejection from a fault of the network.
    pub fn of(error: &ConnectionError) -> Option<Self> {
        let is = |code, alert: AlertDescription| code == TransportErrorCode::crypto(alert.into());
        match error {
            ConnectionError::TransportError(error)
                if is(error.code, AlertDescription::AccessDenied) =>
            {
                Some(Self::TheirKey)
            }
            ConnectionError::ConnectionClosed(close)
                if is(close.error_code, AlertDescription::AccessDenied) =>
            {
                Some(Self::OurKey)
            }
            ConnectionError::ConnectionClosed(close)
                if is(close.error_code, AlertDescription::NoApplicationProtocol) =>
            {
                Some(Self::Protocol)
            }
            _ => None,
        }
    }
}

fn transport(idle_timeout: Duration) -> io::Result<TransportConfig> {
    let mut transport = TransportConfig::default();
    transport
        .max_idle_timeout(Some(idle_timeout.try_into().map_err(io::Error::other)?))
        .max_concurrent_uni_streams(VarInt::from_u32(0))
        .datagram_receive_buffer_size(None)
        .stream_receive_window(LARGE_WINDOW.into())
        .send_window(LARGE_WINDOW.into());
    Ok(transport)
}

fn bind(address: SocketAddr) -> io::Result<UdpSocket> {
    let domain = socket2::Domain::for_address(address);
    let socket = socket2::Socket::new(domain, socket2::Type::DGRAM, None)?;
    // Smaller buffers and a single stack are slower or narrower, but still work.
    let _ = socket.set_recv_buffer_size(SOCKET_BUFFER);
    let _ = socket.set_send_buffer_size(SOCKET_BUFFER);
    if address.is_ipv6() {
        let _ = socket.set_only_v6(false);
    }
    socket.bind(&address.into())?;
    Ok(socket.into())
}
