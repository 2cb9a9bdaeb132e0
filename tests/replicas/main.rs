//! Several `lisa serve` processes on PostgreSQL, with S3 or a shared folder.
//!
//! Every test here needs those services, and `.ci/services` runs them.

#![cfg(unix)]
#![allow(clippy::unwrap_used, reason = "a panic fails the test")]

#[path = "../harness/mod.rs"]
mod harness;

/// Makes two tests of a function that takes [`fleet::Objects`].
macro_rules! on_s3_and_on_a_folder {
    ($($test:ident,)*) => {$(
        mod $test {
            #[test]
            #[ignore = "needs PostgreSQL and moto"]
            fn on_s3() {
                super::$test(super::Objects::S3(crate::services::S3::start()));
            }

            #[test]
            #[ignore = "needs PostgreSQL"]
            fn on_a_folder() {
                super::$test(super::Objects::Folder);
            }
        }
    )*};
}

mod credentials;
mod fleet;
mod jobs;
mod rounds;
mod services;
mod trap;
