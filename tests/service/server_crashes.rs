use crate::harness::*;
use lisa_protocol::Step;
#[test]
fn smoke() {
    let site = Site::new(5);
    let mut server = site.serve();
    let mut collect = site.collect(&server.address).spawn();
    let roles = site.roles(collect.round());
    let puppets = Puppets::new(&site, &server.address, 0..5).silent(roles.members[0]);
    puppets.hold_at(Step::Release);
    server.kill();
    server.restart();
    puppets.release();
    site.check_sum(&collect.succeeds(), 0..5);
    assert_eq!(server.metric("lisa_healthy"), 1.0);
}
