//! Trying a server's addresses staggered and side by side, after RFC 8305.

use std::collections::{HashSet, VecDeque};
use std::net::SocketAddr;
use std::time::Duration;

use rand::seq::SliceRandom;
use tokio::task::JoinSet;
use tokio::time::{Instant, sleep_until};

/// How long an attempt runs alone before the next one joins it.
const STAGGER: Duration = Duration::from_millis(250);
/// How long the first name that resolves waits for the others.
const RESOLUTION_DELAY: Duration = Duration::from_millis(50);
/// Addresses that are tried at one go, or remembered.
const MAX_ADDRESSES: usize = 64;

/// Remembers where connections went. One is made only when the last has let us
/// down, so the addresses that have had their turn come last.
#[derive(Default)]
pub(crate) struct Dialler {
    /// The latest last.
    used: VecDeque<SocketAddr>,
}

impl Dialler {
    /// The first connection to any address that `lookups` give, or else every error.
    /// An address that has had its turn gives the one before it `head_start`.
    pub async fn dial<C, E, F>(
        &mut self,
        mut lookups: JoinSet<Result<Vec<SocketAddr>, E>>,
        head_start: Duration,
        connect: impl Fn(SocketAddr) -> F,
    ) -> Result<C, Vec<E>>
    where
        C: Send + 'static,
        E: Send + 'static,
        F: Future<Output = Result<C, E>> + Send + 'static,
    {
        let (mut attempts, mut errors) = (JoinSet::new(), Vec::new());
        let (mut queue, mut seen) = (Vec::new(), HashSet::new());
        let (mut first_resolved, mut last_started) = (None, None);
        loop {
            let due = match (queue.last(), last_started) {
                (None, _) => None,
                (Some(next), Some(started)) if self.used.contains(next) => {
                    Some(started + head_start.max(STAGGER))
                }
                (Some(_), Some(started)) => Some(started + STAGGER),
                (Some(_), None) if lookups.is_empty() => first_resolved,
                (Some(_), None) => first_resolved.map(|at: Instant| at + RESOLUTION_DELAY),
            };
            tokio::select! {
                Some(Ok(resolved)) = lookups.join_next() => match resolved {
                    Ok(addresses) => {
                        first_resolved.get_or_insert_with(Instant::now);
                        let room = MAX_ADDRESSES - seen.len();
                        queue.extend(addresses.into_iter().filter(|&at| seen.insert(at)).take(room));
                        self.arrange(&mut queue);
                    }
                    Err(error) => errors.push(error),
                },
                Some(Ok((address, attempt))) = attempts.join_next() => match attempt {
                    Ok(connection) => {
                        self.remember(address);
                        return Ok(connection);
                    }
                    Err(error) => {
                        errors.push(error);
                        last_started = None;
                    }
                },
                () = sleep_until(due.unwrap_or_else(Instant::now)), if due.is_some() => {
                    let Some(address) = queue.pop() else { continue };
                    let attempt = connect(address);
                    attempts.spawn(async move { (address, attempt.await) });
                    last_started = Some(Instant::now());
                }
                else => return Err(errors),
            }
        }
    }

    /// Puts the address to try next at the end. A random order spreads clients over the
    /// replicas. The families alternate, so that a broken one delays the other only once.
    fn arrange(&self, addresses: &mut Vec<SocketAddr>) {
        addresses.shuffle(&mut rand::rng());
        let mut ranks = [0, 0];
        let key = |address: SocketAddr| {
            let rank = &mut ranks[usize::from(address.is_ipv6())];
            *rank += 1;
            (self.used.iter().position(|&used| used == address), *rank, address.is_ipv6(), address)
        };
        let mut keys: Vec<_> = addresses.drain(..).map(key).collect();
        keys.sort_unstable();
        addresses.extend(keys.into_iter().rev().map(|(.., address)| address));
    }

    fn remember(&mut self, address: SocketAddr) {
        self.used.retain(|&used| used != address);
        if self.used.len() == MAX_ADDRESSES {
            self.used.pop_front();
        }
        self.used.push_back(address);
    }
}

#[cfg(test)]
mod tests {
    use std::future::pending;

    use super::*;

    const DEAD: u16 = 1;
    const REFUSING: u16 = 2;

    /// Dials names that resolve to these ports, or never. No socket is opened.
    async fn dial(dialler: &mut Dialler, names: &[Option<&[u16]>]) -> Result<u16, Vec<u16>> {
        let lookup = |ports: &Option<&[u16]>| {
            let at = |&port| SocketAddr::from(([127, 0, 0, 1], port));
            let addresses = ports.map(|ports| ports.iter().map(at).collect());
            async move { Ok(if let Some(found) = addresses { found } else { pending().await }) }
        };
        let connect = |address: SocketAddr| async move {
            match address.port() {
                DEAD => pending().await,
                REFUSING => Err(REFUSING),
                port => Ok(port),
            }
        };
        let dialled = dialler.dial(names.iter().map(lookup).collect(), Duration::ZERO, connect);
        tokio::time::timeout(Duration::from_secs(60), dialled).await.unwrap()
    }

    #[tokio::test]
    async fn a_live_address_is_found_however_a_resolver_rotates_its_records() {
        let mut dialler = Dialler::default();
        for records in [[DEAD, 9], [9, DEAD], [DEAD, 9]] {
            assert_eq!(dial(&mut dialler, &[Some(&records)]).await, Ok(9));
        }
    }

    #[tokio::test]
    async fn a_name_that_does_not_resolve_holds_up_no_other() {
        assert_eq!(dial(&mut Dialler::default(), &[None, Some(&[REFUSING, 9])]).await, Ok(9));
    }

    #[tokio::test]
    async fn each_replica_gets_its_turn_before_any_gets_a_second() {
        let (mut dialler, mut ports) = (Dialler::default(), Vec::new());
        for _ in 0..6 {
            ports.push(dial(&mut dialler, &[Some(&[7, 8, 9])]).await.unwrap());
        }
        assert_eq!(ports[..3], ports[3..]);
        assert_eq!(HashSet::<u16>::from_iter(ports).len(), 3);
    }

    #[tokio::test]
    async fn an_address_that_two_names_share_is_tried_once() {
        let names = [Some(&[REFUSING][..]); 2];
        assert_eq!(dial(&mut Dialler::default(), &names).await, Err(vec![REFUSING]));
    }
}
