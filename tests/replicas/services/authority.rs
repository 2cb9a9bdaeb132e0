//! Certificates from `openssl`.

use std::fs;
use std::path::PathBuf;

use tempfile::TempDir;

use super::process::{command, output};

/// A certificate authority that lasts for one test.
pub struct Authority(TempDir);

impl Authority {
    pub fn generate() -> Self {
        let authority = Self(TempDir::new().unwrap());
        authority.certify("authority", &["-addext", "basicConstraints=critical,CA:TRUE"]);
        authority
    }

    /// Its own certificate's file.
    pub fn path(&self) -> PathBuf {
        self.0.path().join("authority.crt")
    }

    /// A certificate for `name`, such as `IP:127.0.0.1`, and its key, as PEM.
    pub fn issue(&self, name: &str) -> (Vec<u8>, Vec<u8>) {
        let name = format!("subjectAltName={name}");
        self.certify(
            "server",
            &["-CA", "authority.crt", "-CAkey", "authority.key", "-addext", &name],
        );
        let read = |file| fs::read(self.0.path().join(file)).unwrap();
        (read("server.crt"), read("server.key"))
    }

    fn certify(&self, subject: &str, options: &[&str]) {
        output(
            command("openssl")
                .current_dir(self.0.path())
                .args(["req", "-x509", "-config", "/dev/null", "-nodes", "-days", "2"])
                .args(["-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256"])
                .args(["-subj", &format!("/CN={subject}"), "-addext", "subjectKeyIdentifier=hash"])
                .args(["-out", &format!("{subject}.crt"), "-keyout", &format!("{subject}.key")])
                .args(options),
        );
    }
}
