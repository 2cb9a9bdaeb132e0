//! Ristretto255 in bulk: vector commitments, key agreements and sums.
//!
//! A [`Backend`] is chosen at run time. It works on eight points at a time with AVX-512 IFMA, on
//! four with AVX2, and on one elsewhere. All give the same bytes as `curve25519-dalek`, and on
//! all, time and memory accesses are independent of secrets.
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
#[cfg(target_arch = "x86_64")]
mod avx2;
mod backend;
mod buckets;
mod cache;
mod edwards;
#[cfg(test)]
mod extreme_limbs;
mod field;
mod fold;
mod generators;
#[cfg(target_arch = "x86_64")]
mod ifma;
mod lanes;
mod library;
mod opening;
mod operations;
mod portable;
mod ristretto;
mod rows;
mod table;

pub use backend::{Backend, UnknownBackend};
pub use fold::fold;
pub use generators::Generators;
pub use opening::{Opening, Planes};
