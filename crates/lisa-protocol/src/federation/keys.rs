//! A party's long-term keys, and its signatures.

use std::fmt;

use curve25519_dalek::edwards::CompressedEdwardsY;
use curve25519_dalek::montgomery::MontgomeryPoint;
use curve25519_dalek::traits::IsIdentity;
use ed25519_dalek::{Signer, SigningKey, VerifyingKey};
use rand::CryptoRng;
use rayon::prelude::*;
use serde::{Deserialize, Serialize};
use x25519_dalek::StaticSecret;
use zeroize::Zeroizing;

use super::bls::BeaconKey;
use super::error::FederationError;
use super::text_format::{TextFormat, write_toml};
use crate::fixed::{Digest, Fixed};
use crate::limits::MAX_NAME_BYTES;
use crate::protocol::Protocol;
use crate::transcript::{Label, Transcript, derive};
use crate::violation::require;

const SECRET: TextFormat = TextFormat { name: "secret key", version: 1 };
const PUBLIC: TextFormat = TextFormat { name: "public key", version: 1 };

/// An Ed25519 signature over a transcript's digest.
pub type Signature = Fixed<64>;

/// A party's name and secret seed, from which all its long-term keys derive.
pub struct SecretKey {
    seed: Zeroizing<Fixed<32>>,
    signing: SigningKey,
    exchange: StaticSecret,
    user: User,
}

impl SecretKey {
    /// Draws a new key from the system's randomness.
    pub fn generate(name: &str) -> Result<Self, FederationError> {
        Self::generate_with(name, &mut crate::system_rng())
    }

    /// Draws a new key from `rng`.
    #[doc(hidden)]
    pub fn generate_with(name: &str, rng: &mut impl CryptoRng) -> Result<Self, FederationError> {
        let mut seed = Zeroizing::new(Fixed::default());
        rng.fill_bytes(&mut seed.0);
        Self::from_seed(name.to_owned(), seed)
    }

    /// Reads the text of a `.key` file.
    pub fn from_toml(text: &str) -> Result<Self, FederationError> {
        #[derive(Deserialize)]
        #[serde(deny_unknown_fields)]
        struct File {
            #[serde(rename = "version")]
            _version: u64,
            name: String,
            seed: Zeroizing<Fixed<32>>,
        }

        let file: File = SECRET.parse(text)?;
        Self::from_seed(file.name, file.seed)
    }

    /// The text of a `.key` file.
    pub fn to_toml(&self) -> Zeroizing<String> {
        #[derive(Serialize)]
        struct Header<'a> {
            version: u64,
            name: &'a str,
        }

        // The seed is appended by hand, so that the serializer keeps no copy of it.
        let header = Header { version: SECRET.version, name: &self.user.name };
        let header = write_toml("A LiSA secret key. Never share this file.", &header);
        let seed = Zeroizing::new(hex::encode(self.seed.0));
        Zeroizing::new([&header, "seed = \"", &seed, "\"\n"].concat())
    }

    /// This party's name and public keys, as a registry lists them.
    pub fn user(&self) -> &User {
        &self.user
    }

    /// What this party hands to whoever creates the federation.
    pub fn public(&self) -> PublicKey {
        let beacon_key = self.beacon_key().public();
        let signature = self.sign(&PublicKey::digest(&self.user, &beacon_key));
        PublicKey { user: self.user.clone(), beacon_key, signature }
    }

    /// The key with which this party makes beacons, if a federation lets it.
    pub fn beacon_key(&self) -> BeaconKey {
        BeaconKey::from_seed(&derive(&self.seed.0, b"lisa/1 beacon key"))
    }

    /// Signs a TLS 1.3 handshake, and nothing that could pass for a protocol message.
    #[doc(hidden)]
    pub fn sign_handshake(&self, message: &[u8]) -> Option<[u8; 64]> {
        message.starts_with(&[b' '; 64]).then(|| self.signing.sign(message).to_bytes())
    }

    /// A secret that a QUIC endpoint keeps across restarts.
    #[doc(hidden)]
    pub fn transport_secret(&self) -> Zeroizing<[u8; 40]> {
        derive(&self.seed.0, b"lisa/1 transport secret")
    }

    #[doc(hidden)]
    pub fn sign(&self, digest: &Digest) -> Signature {
        Fixed(self.signing.sign(&digest.0).to_bytes())
    }

    pub(crate) fn exchange(&self) -> &StaticSecret {
        &self.exchange
    }

    fn from_seed(name: String, seed: Zeroizing<Fixed<32>>) -> Result<Self, FederationError> {
        check_name(&name)?;
        let signing = SigningKey::from_bytes(&derive(&seed.0, b"lisa/1 signing key"));
        let exchange = StaticSecret::from(*derive(&seed.0, b"lisa/1 exchange key"));
        let user = User {
            name,
            signing_key: Fixed(signing.verifying_key().to_bytes()),
            exchange_key: Fixed(x25519_dalek::PublicKey::from(&exchange).to_bytes()),
        };
        Ok(Self { seed, signing, exchange, user })
    }
}

impl fmt::Debug for SecretKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("SecretKey").field("user", &self.user).finish_non_exhaustive()
    }
}

/// A party's name and public keys, signed by the party itself.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct PublicKey {
    user: User,
    pub(super) beacon_key: Fixed<96>,
    signature: Signature,
}

impl PublicKey {
    /// Reads the text of a `.pub` file, and checks its signature.
    pub fn from_toml(text: &str) -> Result<Self, FederationError> {
        let PublicFile { name, signing_key, exchange_key, beacon_key, signature, .. } =
            PUBLIC.parse(text)?;
        let user = User { name, signing_key, exchange_key };
        user.check()?;
        let signed = user.signed(&Self::digest(&user, &beacon_key), &signature);
        require(signed, FederationError::Key(user.name.clone()))?;
        Ok(Self { user, beacon_key, signature })
    }

    /// The text of a `.pub` file.
    pub fn to_toml(&self) -> String {
        let Self { user: User { name, signing_key, exchange_key }, beacon_key, signature } =
            self.clone();
        let file = PublicFile {
            version: PUBLIC.version,
            name,
            signing_key,
            exchange_key,
            beacon_key,
            signature,
        };
        write_toml("A LiSA public key.", &file)
    }

    /// The name and keys that a registry lists.
    pub fn user(&self) -> &User {
        &self.user
    }

    fn digest(user: &User, beacon_key: &Fixed<96>) -> Digest {
        user.append_to(Transcript::new(Protocol::V1, Label::PublicKey)).bytes(beacon_key).digest()
    }
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct PublicFile {
    version: u64,
    name: String,
    signing_key: Fixed<32>,
    exchange_key: Fixed<32>,
    beacon_key: Fixed<96>,
    signature: Signature,
}

/// One entry of a registry.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct User {
    /// Chosen by the user: show it through [`Escaped`](crate::Escaped).
    pub name: String,
    /// The Ed25519 key, which is also the user's identity in QUIC.
    pub signing_key: Fixed<32>,
    /// The X25519 key, to which members encrypt their shares.
    pub exchange_key: Fixed<32>,
}

impl User {
    pub(super) fn check(&self) -> Result<(), FederationError> {
        check_name(&self.name)?;
        let exchange = MontgomeryPoint(self.exchange_key.0).to_edwards(0).is_some_and(|point| {
            point.to_montgomery().0 == self.exchange_key.0 && point.is_torsion_free()
        });
        let valid = exchange && is_signing_key(&self.signing_key);
        require(valid, FederationError::Key(self.name.clone()))
    }

    pub(super) fn append_to(&self, transcript: Transcript) -> Transcript {
        transcript.bytes(&self.name).bytes(self.signing_key).bytes(self.exchange_key)
    }

    /// Checks one signature, strictly.
    pub(crate) fn signed(&self, digest: &Digest, signature: &Signature) -> bool {
        let signature = ed25519_dalek::Signature::from_bytes(&signature.0);
        VerifyingKey::from_bytes(&self.signing_key.0)
            .is_ok_and(|key| key.verify_strict(&digest.0, &signature).is_ok())
    }
}

/// A signature with its signer and the digest that it should cover.
pub(crate) type Claim<'a> = (&'a User, Digest, &'a Signature);

/// The position of the first signature that fails, checking each singly and strictly.
pub(crate) fn first_unsigned(claims: &[Claim<'_>]) -> Option<usize> {
    claims.par_iter().position_first(|(user, digest, signature)| !user.signed(digest, signature))
}

/// The same, three times as fast. A batch accepts some signatures that a single
/// check refuses, so the server and the verifier must not use this.
pub(crate) fn first_unsigned_in_batch(claims: &[Claim<'_>]) -> Option<usize> {
    let keys = claims.iter().map(|(user, ..)| VerifyingKey::from_bytes(&user.signing_key.0));
    let valid = keys.collect::<Result<Vec<_>, _>>().is_ok_and(|keys| {
        let messages: Vec<_> = claims.iter().map(|(_, digest, _)| digest.as_ref()).collect();
        let signatures: Vec<_> = claims.iter().map(|(.., signature)| signature.0.into()).collect();
        ed25519_dalek::verify_batch(&messages, &signatures, &keys).is_ok()
    });
    if valid { None } else { first_unsigned(claims) }
}

/// Canonical, torsion-free and not the identity.
pub(super) fn is_signing_key(key: &Fixed<32>) -> bool {
    CompressedEdwardsY(key.0).decompress().is_some_and(|point| {
        point.compress().0 == key.0 && point.is_torsion_free() && !point.is_identity()
    })
}

/// Must hold before a name enters a transcript, which panics on a field of 4 GiB.
pub(super) fn check_name(name: &str) -> Result<(), FederationError> {
    require((1..=MAX_NAME_BYTES).contains(&name.len()), FederationError::Name)
}
