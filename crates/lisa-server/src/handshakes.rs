//! Which handshakes may go on. They come before any key is known, so addresses are all there is to share by.

use std::collections::HashMap;
use std::net::IpAddr;
use std::time::{Duration, Instant};

/// Handshakes in progress: in all, from one site, and from one host or NAT.
const MAX: usize = 1024;
const PER_SITE: usize = 512;
const PER_HOST: usize = 256;
/// With more than this many, a client must first show that its address is its own.
const RETRY_ABOVE: usize = 64;
/// A handshake that has taken this long gives way to a new one, if there is no room for both.
const SLOW: Duration = Duration::from_secs(1);
/// So does a young one, if its host and site together have this many more than twice the new one's.
const BUSY: usize = 64;

/// The handshakes in progress, oldest first, each known by a `T`.
pub(crate) struct Handshakes<T>(Vec<Handshake<T>>);

impl<T> Handshakes<T> {
    pub fn new() -> Self {
        Self(Vec::new())
    }

    pub fn len(&self) -> usize {
        self.0.len()
    }

    /// Decides on a new one. An address that is not validated may be forged, so it is `None`.
    pub fn admit(&mut self, address: Option<IpAddr>, now: Instant) -> Admission<T> {
        let Some(origin) = address.map(Origin::of) else {
            return if self.0.len() > RETRY_ABOVE { Admission::Retry } else { Admission::Room };
        };
        let full = [(Some(origin.host), PER_HOST), (Some(origin.site), PER_SITE), (None, MAX)]
            .into_iter()
            .find(|&(network, limit)| self.within(network).count() >= limit);
        let Some((network, _)) = full else { return Admission::Room };

        let mut counts = HashMap::<_, usize>::new();
        for (_, handshake) in self.within(network) {
            for network in handshake.origin.iter().flat_map(Origin::networks) {
                *counts.entry(network).or_default() += 1;
            }
        }
        let load = |origin: Option<Origin>| -> usize {
            origin
                .iter()
                .flat_map(Origin::networks)
                .filter_map(|network| counts.get(&network))
                .sum()
        };
        // Among equals only the slow give way, or a crowd would push out its own members for ever.
        let own = load(Some(origin));
        let victim = self
            .within(network)
            .map(|(at, other)| (at, load(other.origin), now - other.began > SLOW))
            .filter(|&(_, load, slow)| load > 2 * own + BUSY || slow && (load >= own || load == 0))
            .min_by_key(|&(_, load, _)| std::cmp::Reverse(load));
        victim.map_or(Admission::Refuse, |(at, ..)| Admission::InPlaceOf(self.0.remove(at).id))
    }

    /// Counts one that was admitted.
    pub fn insert(&mut self, id: T, address: Option<IpAddr>, now: Instant) {
        self.0.push(Handshake { id, origin: address.map(Origin::of), began: now });
    }

    pub fn remove(&mut self, has_ended: impl Fn(&T) -> bool) {
        self.0.retain(|handshake| !has_ended(&handshake.id));
    }

    fn within(&self, network: Option<Network>) -> impl Iterator<Item = (usize, &Handshake<T>)> {
        self.0.iter().enumerate().filter(move |(_, handshake)| {
            network.is_none_or(|network| {
                handshake.origin.is_some_and(|origin| origin.networks().contains(&network))
            })
        })
    }
}

#[derive(Debug, PartialEq, Eq)]
pub(crate) enum Admission<T> {
    Room,
    /// This other one must end.
    InPlaceOf(T),
    Retry,
    Refuse,
}

struct Handshake<T> {
    id: T,
    origin: Option<Origin>,
    began: Instant,
}

/// An IPv6 host commonly has a whole /64 to draw addresses from, and a site a /48.
#[derive(Clone, Copy)]
struct Origin {
    host: Network,
    site: Network,
}

/// A prefix, and its length in bits, which also tells the two families apart.
type Network = (u64, u32);

impl Origin {
    fn of(address: IpAddr) -> Self {
        // A socket for both families shows IPv4 clients under one IPv6 prefix.
        let (bits, host, site) = match address.to_canonical() {
            IpAddr::V4(address) => (u64::from(address.to_bits()) << 32, 32, 24),
            IpAddr::V6(address) => ((address.to_bits() >> 64) as u64, 64, 48),
        };
        let prefix = |length: u32| (bits >> (64 - length), length);
        Self { host: prefix(host), site: prefix(site) }
    }

    fn networks(&self) -> [Network; 2] {
        [self.host, self.site]
    }
}

#[allow(clippy::unwrap_used, reason = "a panic fails the test")]
#[cfg(test)]
mod tests {
    use super::*;

    /// Starts handshakes that never end from these addresses, and counts those that found room.
    fn stall(
        table: &mut Handshakes<String>,
        now: Instant,
        addresses: impl IntoIterator<Item = String>,
    ) -> usize {
        let before = table.len();
        for text in addresses {
            let address = Some(text.parse().unwrap());
            if let Admission::Room | Admission::InPlaceOf(_) = table.admit(address, now) {
                table.insert(text, address, now);
            }
        }
        table.len() - before
    }

    #[test]
    fn a_host_and_a_site_are_capped_in_either_family() {
        type Addresses = fn(usize) -> String;
        let cases: [(Addresses, usize); 7] = [
            (|_| "192.0.2.1".into(), PER_HOST),
            (|at| ["192.0.2.1", "::ffff:192.0.2.1"][at % 2].into(), PER_HOST),
            (|at| format!("2001:db8::{at:x}"), PER_HOST),
            (|at| format!("192.0.2.{}", at % 256), PER_SITE),
            (|at| format!("2001:db8:0:{at:x}::1"), PER_SITE),
            (|at| format!("::ffff:10.{}.{}.1", at / 256, at % 256), MAX),
            (|at| format!("2001:db8:{at:x}::1"), MAX),
        ];
        for (address, cap) in cases {
            let room = stall(&mut Handshakes::new(), Instant::now(), (0..cap + 8).map(address));
            assert_eq!(room, cap, "{}", address(1));
        }
    }

    #[test]
    fn under_load_an_address_must_be_validated_and_a_forged_one_counts_against_nobody() {
        let (mut table, now) = (Handshakes::new(), Instant::now());
        while table.admit(None, now) == Admission::Room {
            table.insert(String::new(), None, now);
        }
        assert_eq!((table.len(), table.admit(None, now)), (RETRY_ABOVE + 1, Admission::Retry));
        assert_eq!(stall(&mut table, now, vec!["192.0.2.1".into(); PER_HOST]), PER_HOST);
    }

    #[test]
    fn behind_one_nat_a_stalled_handshake_gives_way_and_a_young_one_does_not() {
        let (mut table, now, nat) = (Handshakes::new(), Instant::now(), "192.0.2.1");
        stall(&mut table, now, ["198.51.100.1".into()]);
        stall(&mut table, now, vec![nat.into(); PER_HOST]);
        assert_eq!(table.admit(nat.parse().ok(), now + SLOW / 2), Admission::Refuse);
        assert_eq!(table.admit(nat.parse().ok(), now + 2 * SLOW), Admission::InPlaceOf(nat.into()));
    }

    #[test]
    fn a_crowd_from_many_networks_does_not_push_out_its_own_members() {
        let (mut table, now) = (Handshakes::new(), Instant::now());
        stall(&mut table, now, (0..MAX).map(|at| format!("2001:db8:{at:x}::1")));
        assert_eq!(table.admit("203.0.113.1".parse().ok(), now), Admission::Refuse);
    }

    #[test]
    fn a_full_table_takes_room_for_a_newcomer_from_the_busiest_network() {
        let (mut table, now) = (Handshakes::new(), Instant::now());
        stall(&mut table, now, ["198.51.100.1".into()]);
        stall(&mut table, now, (0..MAX - 1).map(|at| format!("2001:db8:{}::1", at % 4)));
        let admission = table.admit("203.0.113.1".parse().ok(), now);
        assert_eq!(admission, Admission::InPlaceOf("2001:db8:0::1".into()));
    }
}
