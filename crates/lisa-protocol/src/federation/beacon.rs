//! The chain of public randomness that draws the committee.

use serde::{Deserialize, Serialize};

use super::bls::{self, Beacon, SCHEME};
use super::keys::PublicKey;
use super::plan::Draws;
use crate::fixed::{Digest, Fixed};
use crate::violation::{Violation, require};

/// Who holds a chain's key.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum BeaconSource {
    /// A drand network.
    Drand,
    /// The federation's server, which can therefore choose committees.
    Server,
    /// The one process that played every party.
    Rehearsal,
}

/// A beacon chain, and the part of it that a federation may use.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct Chain {
    /// Who holds the key.
    pub source: BeaconSource,
    /// drand's name for the signature scheme.
    pub scheme: String,
    /// drand's name for the chain; zero for any other source.
    pub hash: Digest,
    /// A compressed BLS12-381 point in G2.
    pub public_key: Fixed<96>,
    /// When beacon 1 is due, in seconds since 1970.
    pub genesis_time: u64,
    /// Seconds between beacons.
    pub period: u32,
    /// The first usable beacon.
    pub first: u64,
    /// The last usable beacon.
    pub last: u64,
}

impl Chain {
    /// drand's quicknet. Choose the usable part with [`usable`](Self::usable).
    pub fn quicknet() -> Self {
        const HASH: &str = "52db9ba70e0cc0f6eaf7803dd07447a1f5477735fd3f661792ba94600c84e971";
        const KEY: &str = "83cf0f2896adee7eb8b5f01fcad3912212c437e0073e911fb90022d3e760183c\
                           8c4b450b6a0a6c3ac6a5776a2d1064510d1fec758c921cc22b0e17e63aaf4bcb\
                           5ed66304de9cf809bd274ca73bab4af5a6e9c76a4bc09e76eae8991ef5ece45a";
        let (hash, key) = (HASH.parse().expect("a constant"), KEY.parse().expect("a constant"));
        Self::drand(SCHEME, hash, key, 1_692_803_367, 3)
    }

    /// Another drand chain, from the fields of its `info`.
    pub fn drand(
        scheme: &str,
        hash: Digest,
        public_key: Fixed<96>,
        genesis_time: u64,
        period: u32,
    ) -> Self {
        let (source, scheme) = (BeaconSource::Drand, scheme.to_owned());
        Self { source, scheme, hash, public_key, genesis_time, period, first: 1, last: 1 }
    }

    /// A chain that the server signs itself, with a beacon for each second from `now` on.
    pub fn held_by(server: &PublicKey, now: u64) -> Self {
        let chain = Self::drand(SCHEME, Digest::default(), server.beacon_key, now, 1);
        Self { source: BeaconSource::Server, last: u32::MAX.into(), ..chain }
    }

    /// A chain of one beacon, signed by the server's key but planned as if it were public.
    #[doc(hidden)]
    pub fn rehearsal(server: &PublicKey, now: u64) -> Self {
        Self { source: BeaconSource::Rehearsal, last: 1, ..Self::held_by(server, now) }
    }

    /// This chain, with `beacons` usable beacons from the first that is due after `time`.
    pub fn usable(self, time: u64, beacons: u64) -> Self {
        let first = self.round_at(time).saturating_add(1);
        Self { first, last: first.saturating_add(beacons) - 1, ..self }
    }

    /// The latest beacon that is due at `time`, or 0 before the first.
    pub fn round_at(&self, time: u64) -> u64 {
        let elapsed = time.checked_sub(self.genesis_time);
        elapsed.map_or(0, |elapsed| (elapsed / u64::from(self.period.max(1))).saturating_add(1))
    }

    /// The number of the round to open at `time`, after round `previous`. It may lie past `last`.
    ///
    /// The clock keeps the numbers rising even if a server has lost its state.
    #[doc(hidden)]
    pub fn next_round(&self, time: u64, previous: u64) -> u64 {
        let due = if self.source == BeaconSource::Rehearsal { 0 } else { self.round_at(time) };
        due.max(previous.saturating_add(1)).max(self.first)
    }

    /// When a beacon is due, in seconds since 1970.
    pub fn time_of(&self, round: u64) -> u64 {
        let elapsed = round.saturating_sub(1).saturating_mul(self.period.into());
        self.genesis_time.saturating_add(elapsed)
    }

    /// How much choice this chain leaves an attacker.
    pub fn draws(&self) -> Draws {
        match self.source {
            BeaconSource::Server => Draws::WorstCase,
            _ => Draws::Beacons(self.last.saturating_sub(self.first).saturating_add(1)),
        }
    }

    /// Checks that a beacon is usable and is this chain's.
    pub fn verify(&self, beacon: &Beacon) -> Result<(), Violation> {
        let (round, first, last) = (beacon.round, self.first, self.last);
        require((first..=last).contains(&round), Violation::UnusableBeacon { round, first, last })?;
        require(beacon.is_signed_by(&self.public_key), Violation::InvalidBeacon { round })
    }

    pub(super) fn check(&self) -> Result<(), &'static str> {
        require(self.scheme == SCHEME, "the beacon's scheme is not bls-unchained-g1-rfc9380")?;
        require(bls::is_public_key(&self.public_key), "the beacon's public key is not valid")?;
        require(self.period > 0, "the beacon's period is zero")?;
        require((1..=self.last).contains(&self.first), "no beacon is usable")?;
        // TOML and SQL have no larger integers.
        require(self.time_of(self.last) < 1 << 62, "the last beacon is too far away")
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const REAL: [(u64, &str); 2] = [
        (
            1,
            "b55e7cb2d5c613ee0b2e28d6750aabbb78c39dcc96bd9d38c2c2e12198df95571de8e8e402a0cc48871c7089a2b3af4b",
        ),
        (
            42,
            "95a9f9f5b231b7714de1553105d8ffdf3dcda24cfdb1e689319bccf79a9c8ce430a91b811fbfaf763900bc998b5d686a",
        ),
    ];

    #[test]
    fn real_quicknet_beacons_verify_and_altered_ones_do_not() {
        let chain = Chain::quicknet().usable(0, 100);
        assert_eq!(chain.check(), Ok(()));
        for (round, signature) in REAL {
            let beacon = Beacon { round, signature: signature.parse().unwrap() };
            assert_eq!(chain.verify(&beacon), Ok(()));
            assert!(chain.verify(&Beacon { round: round + 1, ..beacon }).is_err());
            for bit in 0..48 * 8 {
                let mut altered = beacon;
                altered.signature.0[bit / 8] ^= 1 << (bit % 8);
                assert_eq!(chain.verify(&altered), Err(Violation::InvalidBeacon { round }));
            }
        }
    }

    #[test]
    fn the_first_usable_beacon_is_still_to_come() {
        let now = 1_800_000_000;
        let chain = Chain::quicknet().usable(now, 10);
        assert!(chain.time_of(chain.first) > now && chain.time_of(chain.first - 1) <= now);
        assert_eq!(chain.draws(), Draws::Beacons(10));
    }
}
