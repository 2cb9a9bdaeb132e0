//! moto's S3 server, run by the `python3` on the `PATH`.

use std::fs;
use std::io::{Read, Write};
use std::net::TcpStream;
use std::process::{Child, Stdio};
use std::time::Duration;

use tempfile::NamedTempFile;

use super::process::{command, poll};

/// A server with the one bucket `lisa`.
pub struct S3 {
    server: Child,
    address: String,
}

impl S3 {
    pub const SECRET: &str = "hunter2-of-the-bucket";
    pub const TOKEN: &str = "hunter2-of-the-session";

    pub fn start() -> Self {
        let log = NamedTempFile::new().unwrap();
        let server = command("python3")
            .args(["-m", "moto.server", "-H", "127.0.0.1", "-p", "0"])
            .envs([("AWS_ACCESS_KEY_ID", "lisa"), ("AWS_SECRET_ACCESS_KEY", Self::SECRET)])
            .env("AWS_EC2_METADATA_DISABLED", "true")
            .stdout(Stdio::null())
            .stderr(log.reopen().unwrap())
            .spawn();
        let mut s3 = Self { server: server.expect("python3 must start"), address: String::new() };
        s3.address = poll("moto", || {
            let ended = s3.server.try_wait().unwrap();
            let log = fs::read_to_string(log.path()).unwrap();
            assert!(ended.is_none(), "moto does not start: {log}");
            Some(log.split_once("Running on http://")?.1.split_once('\n')?.0.to_owned())
        });
        s3.request("PUT /lisa");
        s3
    }

    /// Lines for a credentials file.
    pub fn credentials(&self) -> String {
        Self::settings_for(&self.address) + &Self::keys()
    }

    /// Points every address that the client knows at one loopback server. Naming
    /// a proxy, which loopback is excused from, turns the environment's proxies off.
    pub fn settings_for(address: &str) -> String {
        let names = ["ENDPOINT_URL", "ENDPOINT_URL_STS", "METADATA_ENDPOINT", "PROXY_URL"];
        names.map(|name| format!("AWS_{name}=http://{address}\n")).concat()
            + "AWS_PROXY_EXCLUDES=127.0.0.1\nAWS_ALLOW_HTTP=true\n"
    }

    pub fn keys() -> String {
        let (secret, token) = (Self::SECRET, Self::TOKEN);
        format!(
            "AWS_ACCESS_KEY_ID=lisa\nAWS_SECRET_ACCESS_KEY={secret}\nAWS_SESSION_TOKEN={token}\n"
        )
    }

    /// The names of the bucket's first thousand objects.
    pub fn list(&self) -> Vec<String> {
        let listing = self.request("GET /lisa?list-type=2");
        let keys = listing.split("<Key>").skip(1);
        keys.map(|key| key.split_once('<').unwrap().0.to_owned()).collect()
    }

    fn request(&self, request: &str) -> String {
        let mut stream = TcpStream::connect(&self.address).unwrap();
        stream.set_read_timeout(Some(Duration::from_secs(120))).unwrap();
        // moto checks no signature, but reads from it which service is meant.
        let signature = "AWS4-HMAC-SHA256 Credential=lisa/20260101/us-east-1/s3/aws4_request";
        let head = format!("Host: {}\r\nAuthorization: {signature}", self.address);
        stream.write_all(format!("{request} HTTP/1.0\r\n{head}\r\n\r\n").as_bytes()).unwrap();
        let mut response = String::new();
        stream.read_to_string(&mut response).unwrap();
        assert_eq!(response.split(' ').nth(1), Some("200"), "{response}");
        response
    }
}

impl Drop for S3 {
    fn drop(&mut self) {
        let _ = self.server.kill();
        let _ = self.server.wait();
    }
}
