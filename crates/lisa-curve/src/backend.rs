//! Choosing the arithmetic, and the operations that need no generators.

use std::ffi::OsStr;
use std::fmt;
use std::io::Write;
use std::sync::LazyLock;

use curve25519_dalek::ristretto::{CompressedRistretto, RistrettoPoint};
use curve25519_dalek::scalar::Scalar;
use zeroize::Zeroizing;

use crate::arithmetic::Arithmetic;
use crate::portable::Portable;

/// An implementation of the arithmetic that this processor can run.
#[derive(Clone, Copy)]
pub struct Backend(pub(crate) &'static dyn Arithmetic);

/// `LISA_BACKEND` names no back end that this processor can run.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error(
    "LISA_BACKEND is {0:?}, which names no back end that this processor can run; \
     set it to \"auto\" or one of {all:?}",
    all = Backend::all()
)]
pub struct UnknownBackend(String);

impl Backend {
    /// Runs on every processor.
    pub const PORTABLE: Self = Self(&Portable);

    /// All that this processor can run, fastest first.
    pub fn all() -> Vec<Self> {
        let detected = [
            #[cfg(target_arch = "x86_64")]
            crate::ifma::Ifma::detect().map(|cpu| Self(cpu)),
            #[cfg(target_arch = "x86_64")]
            crate::avx2::Avx2::detect().map(|cpu| Self(cpu)),
            Some(Self::PORTABLE),
        ];
        detected.into_iter().flatten().collect()
    }

    /// The fastest on this processor.
    pub fn fastest() -> Self {
        Self::all()[0]
    }

    /// What `LISA_BACKEND` asks for: `portable`, `avx2` or `ifma`, or the fastest if it is `auto`,
    /// empty or unset.
    pub fn from_env() -> Result<Self, UnknownBackend> {
        Self::named(&std::env::var_os("LISA_BACKEND").unwrap_or_default())
    }

    /// [`from_env`](Self::from_env), read once. An unknown name is reported on standard error and
    /// gives the portable back end: results are the same, so it is not worth failing a round.
    pub fn current() -> Self {
        static CURRENT: LazyLock<Backend> = LazyLock::new(|| {
            Backend::from_env().unwrap_or_else(|error| {
                let _ = writeln!(std::io::stderr(), "warning: {error}. Using \"portable\".");
                Backend::PORTABLE
            })
        });
        *CURRENT
    }

    /// `secret` times each of `peers`, in constant time, on the calling thread.
    ///
    /// Each point comes with its encoding, since back ends start from different forms.
    ///
    /// # Panics
    ///
    /// May panic if an encoding is not its point's.
    pub fn agree(
        self,
        secret: &Scalar,
        peers: &[(CompressedRistretto, RistrettoPoint)],
    ) -> Zeroizing<Vec<CompressedRistretto>> {
        let mut shared = Zeroizing::new(vec![CompressedRistretto::default(); peers.len()]);
        self.0.agree(secret, peers, &mut shared);
        shared
    }

    /// Decodes and adds public points, on the calling thread. The error is the position of
    /// the first invalid encoding.
    pub fn sum(self, encodings: &[CompressedRistretto]) -> Result<RistrettoPoint, usize> {
        let valid = || encodings.iter().take_while(|point| point.decompress().is_some()).count();
        self.0.sum(encodings).ok_or_else(valid)
    }

    fn named(name: &OsStr) -> Result<Self, UnknownBackend> {
        match &*name.to_string_lossy() {
            "" | "auto" => Ok(Self::fastest()),
            name => {
                let named = Self::all().into_iter().find(|backend| backend.0.name() == name);
                named.ok_or_else(|| UnknownBackend(name.into()))
            }
        }
    }
}

impl fmt::Debug for Backend {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.write_str(self.0.name())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_name_selects_its_back_end_or_is_refused() {
        let named = |name: &str| Backend::named(name.as_ref()).map(|backend| backend.0.name());
        assert_eq!(named("portable"), Ok("portable"));
        #[cfg(target_arch = "x86_64")]
        assert_eq!(named("avx2").ok(), crate::avx2::Avx2::detect().map(|_| "avx2"));
        for name in ["", "auto"] {
            assert_eq!(named(name), Ok(Backend::fastest().0.name()));
        }
        for name in ["Portable", "portable ", "neon"] {
            assert_eq!(named(name), Err(UnknownBackend(name.into())));
        }
        assert!(!named("\x1b[2J").unwrap_err().to_string().contains(char::is_control));
    }
}
