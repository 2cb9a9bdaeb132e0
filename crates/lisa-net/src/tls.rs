//! TLS 1.3 with raw public keys (RFC 7250), so that no certificate authority is trusted.

use std::fmt;
use std::sync::Arc;

use lisa_protocol::{Fixed, Protocol, SecretKey};
use rustls::client::AlwaysResolvesClientRawPublicKeys;
use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::crypto::{CryptoProvider, verify_tls13_signature_with_raw_key};
use rustls::pki_types::{CertificateDer, ServerName, SubjectPublicKeyInfoDer, UnixTime};
use rustls::server::AlwaysResolvesServerRawPublicKeys;
use rustls::server::danger::{ClientCertVerified, ClientCertVerifier};
use rustls::sign::{CertifiedKey, Signer, SigningKey};
use rustls::{
    CertificateError, DigitallySignedStruct, DistinguishedName, Error, SignatureAlgorithm,
    SignatureScheme,
};

/// What precedes an Ed25519 key in its DER `SubjectPublicKeyInfo` (RFC 8410).
const SPKI_PREFIX: [u8; 12] =
    [0x30, 0x2a, 0x30, 0x05, 0x06, 0x03, 0x2b, 0x65, 0x70, 0x03, 0x21, 0x00];

pub(crate) type Accepts = Box<dyn Fn(&Fixed<32>) -> bool + Send + Sync>;

/// The cryptography behind every TLS connection.
#[allow(deprecated, reason = "ring has no post-quantum key exchange, and neither have the masks")]
pub fn crypto_provider() -> CryptoProvider {
    let mut provider = rustls::crypto::ring::default_provider();
    // ring's first choice, P-384, is many times slower, and no stronger than our Ed25519 identities.
    provider.kx_groups.sort_by_key(|group| group.name() != rustls::NamedGroup::X25519);
    provider
}

/// Resumption and 0-RTT stay off: every connection proves its key afresh.
pub(crate) fn server(key: Arc<SecretKey>, accepts: Accepts) -> Result<rustls::ServerConfig, Error> {
    let verifier = Verifier::new(accepts);
    let mut config = rustls::ServerConfig::builder_with_provider(verifier.provider.clone())
        .with_protocol_versions(&[&rustls::version::TLS13])?
        .with_client_cert_verifier(verifier)
        .with_cert_resolver(Arc::new(AlwaysResolvesServerRawPublicKeys::new(certified(key))));
    // All of them, so that a client of another federation is told just that.
    config.alpn_protocols = Protocol::ALL.into_iter().rev().map(alpn).collect();
    config.send_tls13_tickets = 0;
    Ok(config)
}

pub(crate) fn client(
    key: Arc<SecretKey>,
    server: Fixed<32>,
    protocol: Protocol,
) -> Result<rustls::ClientConfig, Error> {
    let verifier = Verifier::new(Box::new(move |key| *key == server));
    let mut config = rustls::ClientConfig::builder_with_provider(verifier.provider.clone())
        .with_protocol_versions(&[&rustls::version::TLS13])?
        .dangerous()
        .with_custom_certificate_verifier(verifier)
        .with_client_cert_resolver(Arc::new(AlwaysResolvesClientRawPublicKeys::new(certified(
            key,
        ))));
    config.alpn_protocols = vec![alpn(protocol)];
    config.resumption = rustls::client::Resumption::disabled();
    config.enable_sni = false;
    Ok(config)
}

pub(crate) fn raw_key(spki: &[u8]) -> Option<Fixed<32>> {
    Some(Fixed(spki.strip_prefix(&SPKI_PREFIX)?.try_into().ok()?))
}

/// Names the version of everything that travels over the connection.
fn alpn(protocol: Protocol) -> Vec<u8> {
    format!("lisa/{protocol}").into_bytes()
}

fn certified(key: Arc<SecretKey>) -> Arc<CertifiedKey> {
    let spki = [&SPKI_PREFIX[..], &key.user().signing_key.0].concat();
    Arc::new(CertifiedKey::new(vec![spki.into()], Arc::new(Identity(key))))
}

#[derive(Clone, Debug)]
struct Identity(Arc<SecretKey>);

impl SigningKey for Identity {
    fn choose_scheme(&self, offered: &[SignatureScheme]) -> Option<Box<dyn Signer>> {
        offered.contains(&SignatureScheme::ED25519).then(|| Box::new(self.clone()) as _)
    }

    fn algorithm(&self) -> SignatureAlgorithm {
        SignatureAlgorithm::ED25519
    }
}

impl Signer for Identity {
    fn sign(&self, message: &[u8]) -> Result<Vec<u8>, Error> {
        let signature = self.0.sign_handshake(message);
        signature.map(Vec::from).ok_or_else(|| Error::General("not a TLS 1.3 handshake".into()))
    }

    fn scheme(&self) -> SignatureScheme {
        SignatureScheme::ED25519
    }
}

struct Verifier {
    accepts: Accepts,
    provider: Arc<CryptoProvider>,
}

impl Verifier {
    fn new(accepts: Accepts) -> Arc<Self> {
        Arc::new(Self { accepts, provider: Arc::new(crypto_provider()) })
    }

    /// The peer sees a refusal as the alert `access_denied`.
    fn check_key(&self, spki: &[u8]) -> Result<(), Error> {
        match raw_key(spki).is_some_and(|key| (self.accepts)(&key)) {
            true => Ok(()),
            false => Err(CertificateError::ApplicationVerificationFailure.into()),
        }
    }
}

impl fmt::Debug for Verifier {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Verifier")
    }
}

/// The methods that rustls's two verifier traits have in common.
macro_rules! checks_ed25519_signatures {
    () => {
        fn verify_tls12_signature(
            &self,
            _: &[u8],
            _: &CertificateDer<'_>,
            _: &DigitallySignedStruct,
        ) -> Result<HandshakeSignatureValid, Error> {
            Err(rustls::PeerIncompatible::Tls13RequiredForQuic.into())
        }

        fn verify_tls13_signature(
            &self,
            message: &[u8],
            key: &CertificateDer<'_>,
            signature: &DigitallySignedStruct,
        ) -> Result<HandshakeSignatureValid, Error> {
            let key = SubjectPublicKeyInfoDer::from(key.as_ref());
            let algorithms = &self.provider.signature_verification_algorithms;
            verify_tls13_signature_with_raw_key(message, &key, signature, algorithms)
        }

        fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
            vec![SignatureScheme::ED25519]
        }

        fn requires_raw_public_keys(&self) -> bool {
            true
        }
    };
}

impl ServerCertVerifier for Verifier {
    checks_ed25519_signatures!();

    fn verify_server_cert(
        &self,
        key: &CertificateDer<'_>,
        _: &[CertificateDer<'_>],
        _: &ServerName<'_>,
        _: &[u8],
        _: UnixTime,
    ) -> Result<ServerCertVerified, Error> {
        self.check_key(key).map(|()| ServerCertVerified::assertion())
    }
}

impl ClientCertVerifier for Verifier {
    checks_ed25519_signatures!();

    fn root_hint_subjects(&self) -> &[DistinguishedName] {
        &[]
    }

    fn verify_client_cert(
        &self,
        key: &CertificateDer<'_>,
        _: &[CertificateDer<'_>],
        _: UnixTime,
    ) -> Result<ClientCertVerified, Error> {
        self.check_key(key).map(|()| ClientCertVerified::assertion())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_client_offers_only_its_own_version() {
        let key = Arc::new(SecretKey::generate("user").unwrap());
        let offer =
            |protocol| client(key.clone(), Fixed([0; 32]), protocol).unwrap().alpn_protocols;
        assert_eq!(Protocol::ALL.map(offer), [[b"lisa/1"], [b"lisa/2"]]);
    }
}
