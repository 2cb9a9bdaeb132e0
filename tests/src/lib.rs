//! What the tests, the vectors and the fuzzers share.

pub mod world;
