//! The secrets that the library keeps to itself, derived as the spec says.

use curve25519_dalek::scalar::clamp_integer;
use curve25519_dalek::{EdwardsPoint, Scalar};
use lisa_protocol::{Digest, Fixed, SecretKey};
use sha2::{Digest as _, Sha256, Sha512};

pub fn hkdf<const N: usize>(secret: impl AsRef<[u8]>, info: impl AsRef<[u8]>) -> [u8; N] {
    let mut output = [0; N];
    hkdf::Hkdf::<Sha256>::new(None, secret.as_ref()).expand(info.as_ref(), &mut output).unwrap();
    output
}

pub fn seed(key: &SecretKey) -> Fixed<32> {
    key.to_toml().rsplit('"').nth(1).unwrap().parse().unwrap()
}

/// An Ed25519 signature with `R = nonce·B + offset`. It satisfies the cofactored equation for any
/// `offset` of small order, and the plain one too if `offset` is the identity.
pub fn sign_with_nonce(
    key: &SecretKey,
    digest: &Digest,
    nonce: Scalar,
    offset: EdwardsPoint,
) -> Fixed<64> {
    let expanded = Sha512::digest(hkdf::<32>(seed(key), "lisa/1 signing key"));
    let secret = Scalar::from_bytes_mod_order(clamp_integer(expanded[..32].try_into().unwrap()));
    assert_eq!(EdwardsPoint::mul_base(&secret).compress().0, key.user().signing_key.0);
    let point = (EdwardsPoint::mul_base(&nonce) + offset).compress().0;
    let response = nonce + challenge(point, key.user().signing_key, digest) * secret;
    Fixed([point, response.to_bytes()].concat().try_into().unwrap())
}

/// Ed25519's `h`, for the point `R`.
pub fn challenge(point: [u8; 32], key: Fixed<32>, digest: &Digest) -> Scalar {
    Scalar::from_bytes_mod_order_wide(&Sha512::digest([point, key.0, digest.0].concat()).into())
}
