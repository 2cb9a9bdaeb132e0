//! Cutting a vector into blocks that share their generators, and hashing those.

use std::sync::LazyLock;

use lisa_curve::{Backend, Generators};

use crate::protocol::Protocol;
use crate::transcript::{Label, Transcript};

/// How the scalars of a round's vectors are committed to.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Blocks {
    protocol: Protocol,
    /// Scalars in a block. Zeros fill the last.
    pub size: usize,
    pub count: usize,
}

impl Blocks {
    /// Longer blocks need more generators, and shorter ones more points in every ticket.
    pub fn new(protocol: Protocol, scalars: usize) -> Self {
        let scalars = scalars.max(1);
        let size = match protocol {
            Protocol::V1 => scalars,
            Protocol::V2 => {
                let bits = (256 * scalars as u64).next_power_of_two().ilog2();
                scalars.min(1 << bits.div_ceil(2))
            }
        };
        Self { protocol, size, count: scalars.div_ceil(size) }
    }

    /// Hashes the generators ahead of their use, on all cores.
    pub fn prepare(self) {
        self.generators().prepare(self.size);
    }

    /// The `G` that all blocks share. A process hashes each once, as far as they are kept.
    pub fn generators(self) -> &'static Generators {
        static FIRST: LazyLock<Generators> = LazyLock::new(|| shared(Protocol::V1, 1));
        static SECOND: LazyLock<Generators> = LazyLock::new(|| shared(Protocol::V2, 0));
        match self.protocol {
            Protocol::V1 => &FIRST,
            Protocol::V2 => &SECOND,
        }
    }

    /// The uniform bytes of each block's `H`. If two blocks had the same, their
    /// difference would be unblinded.
    pub fn blinding_generators(self) -> Vec<[u8; 64]> {
        let label = match self.protocol {
            Protocol::V1 => Label::Generator,
            Protocol::V2 => Label::BlindingGenerator,
        };
        let start = Transcript::new(self.protocol, label);
        (0..self.count as u64).map(|block| start.clone().number(block).output()).collect()
    }
}

fn shared(protocol: Protocol, first: u64) -> Generators {
    let start = Transcript::new(protocol, Label::Generator);
    Generators::new(Backend::current(), move |at| start.clone().number(first + at as u64).output())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::limits::{MAX_BLOCKS, MAX_VALUES};

    #[test]
    fn a_block_is_the_least_power_of_two_whose_square_holds_256_vectors() {
        let cut = |scalars| {
            let Blocks { size, count, .. } = Blocks::new(Protocol::V2, scalars);
            (size, count)
        };
        assert_eq!([1, 100, 256, 257].map(cut), [(1, 1), (100, 1), (256, 1), (257, 1)]);
        assert_eq!([512, 513, 1024, 1025].map(cut), [(512, 1), (512, 2), (512, 2), (1024, 2)]);
        assert_eq!([14_286, 1_600_000].map(cut), [(2048, 7), (32_768, 49)]);
        // The count peaks just before the size doubles, and at the limit.
        let peaks = (8..=26).map(|bits| cut(1 << bits).1);
        assert_eq!((peaks.max(), cut(MAX_VALUES as usize / 2 + 1).1), (Some(512), MAX_BLOCKS));
    }
}
