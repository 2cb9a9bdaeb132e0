//! Keys and federation files.

use std::fs;
use std::os::unix::fs::PermissionsExt;

use crate::harness::Site;

#[test]
fn a_secret_key_is_private_and_never_overwritten() {
    let site = Site::new(5);
    let (path, keygen) = (site.path("user-0.key"), site.lisa().args(["keygen", "user-0"]));
    assert_eq!(fs::metadata(&path).unwrap().permissions().mode() & 0o777, 0o600);
    let before = fs::read(&path).unwrap();
    keygen.run().fails(2, "never overwritten");
    fs::remove_file(site.path("user-0.pub")).unwrap();
    keygen.run().fails(2, "never overwritten");
    assert_eq!(fs::read(&path).unwrap(), before);
}

#[test]
fn a_federation_is_made_from_public_keys_alone_and_never_overwritten() {
    let site = Site::new(5);
    let create = site.lisa().args(["federation", "create", "--server", "server.pub"]);
    let create = create.args(["--beacon", "quicknet", "--out", "new", "user-0.pub", "user-1.pub"]);
    for (third, message) in
        [("user-2.key", "user-2.key"), ("user-1.pub", "user-1"), ("server.pub", "server")]
    {
        let ended = create.clone().args([third]).run();
        ended.fails(2, message);
        let secret = fs::read_to_string(site.path("user-2.key")).unwrap();
        let seed = secret.lines().find_map(|line| line.strip_prefix("seed = \"")).unwrap();
        assert!(!ended.stderr.contains(&seed[..16]) && !site.path("new").exists());
    }
    let create = create.args(["user-2.pub"]);
    assert_eq!(create.run().succeeds()["beacon"]["genesis_time"], 1_692_803_367);
    create.run().fails(2, "it exists");
}

#[test]
fn show_finds_a_users_key_and_a_weakened_plan() {
    let site = Site::new(10);
    let show = site.lisa().args(["federation", "show", "federation/federation.toml"]);
    for key in ["user-3.pub", "user-3.key", "server.pub"] {
        let shown = show.clone().set("--key", key).run().succeeds();
        assert_eq!(shown["key_included"], true);
        assert_eq!(shown["fingerprint"], site.federation.fingerprint().to_string());
    }
    site.lisa().args(["keygen", "other/user-3"]).run().succeeds();
    show.clone().set("--key", "other/user-3.pub").run().fails(1, "not in the federation");

    let weakened = site.federation.to_toml().replace("committee = 5", "committee = 4");
    fs::write(site.path("federation/federation.toml"), weakened).unwrap();
    show.run().fails(1, "do not trust this federation");
}

#[test]
fn a_server_needs_its_own_key_folder_and_port() {
    let site = Site::new(5);
    let server = site.serve();
    site.server().run().fails(2, "another server is using this folder");
    let second = site.server().set("--state", "second");
    second.clone().set("--key", "user-0.key").run().fails(2, "not this federation's server key");
    second.set("--listen", &server.address).run().fails(2, "cannot listen on");
}
