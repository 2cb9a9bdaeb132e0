//! Ristretto255 in bulk: vector commitments, key agreements and sums.
//!
//! A [`Backend`] is chosen at run time. With AVX-512 IFMA it works on eight points at a time;
//! elsewhere it calls `curve25519-dalek`, which is also the reference in the tests. Both give
//! the same bytes, and on both, time and memory accesses are independent of secrets.
//!
//! ```
//! use curve25519_dalek::Scalar;
//! use lisa_curve::{Backend, Generators, Opening, Planes};
//!
//! // Real generators come from a hash of their index.
//! let generators = Generators::new(Backend::current(), |index| [index as u8 + 1; 64]);
//! let scalars = [3u8, 1, 4, 1].map(|value| Scalar::from(value).to_bytes());
//! let opening = Opening {
//!     scalars: &scalars,
//!     planes: Planes::from_iter(0..3),
//!     weight: &Scalar::ONE,
//!     blinding: &Scalar::ZERO,
//! };
//! let blocks = generators.commit(&opening, 2, &[[0xa0; 64], [0xa1; 64]]);
//! assert_eq!(blocks[1], generators.public_product(&scalars[2..]).compress());
//! ```

mod arithmetic;
mod backend;
mod cache;
mod fold;
mod generators;
#[cfg(target_arch = "x86_64")]
mod ifma;
mod opening;
mod portable;

pub use backend::{Backend, UnknownBackend};
pub use fold::fold;
pub use generators::Generators;
pub use opening::{Opening, Planes};
