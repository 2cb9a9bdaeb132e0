//! How the structure-aware targets read their input: as a list of moves.

/// Ends a move, so that an inserted or a lost byte changes one move alone.
const END: u8 = 0xff;
/// Keeps an execution short.
const MAX_MOVES: usize = 32;

/// One action. Missing bytes are zero, and zero is the honest choice everywhere.
#[derive(Clone, Copy, Debug, Default)]
pub struct Move {
    pub kind: u8,
    /// A bit for each party that is passed over.
    pub skip: u8,
    /// Which earlier round, setup or message it builds on.
    pub age: u8,
    /// A bit for each member or user that it leaves out.
    pub set: u8,
    pub trick: u8,
    /// What to XOR into one byte of the message.
    pub flip: u8,
    pub at: u16,
}

impl Move {
    pub fn skip(self, skip: u8) -> Self {
        Self { skip, ..self }
    }

    pub fn age(self, age: u8) -> Self {
        Self { age, ..self }
    }

    pub fn set(self, set: u8) -> Self {
        Self { set, ..self }
    }

    pub fn trick(self, trick: u8) -> Self {
        Self { trick, ..self }
    }

    pub fn flip(self, at: u16) -> Self {
        Self { flip: 1, at, ..self }
    }

    /// Those of `parties` that are not passed over.
    pub fn chosen(&self, parties: &[u32]) -> Vec<u32> {
        let kept = (0..).zip(parties).filter(|&(position, _)| !has(self.skip, position));
        kept.map(|(_, &party)| party).collect()
    }

    pub fn tamper(&self, mut bytes: Vec<u8>) -> Vec<u8> {
        if let Some(at) = usize::from(self.at).checked_rem(bytes.len()) {
            bytes[at] ^= self.flip;
        }
        bytes
    }
}

/// The honest move of a kind.
pub const fn plain(kind: u8) -> Move {
    Move { kind, skip: 0, age: 0, set: 0, trick: 0, flip: 0, at: 0 }
}

pub fn has(bits: u8, position: u32) -> bool {
    bits >> position & 1 == 1
}

pub fn parse(script: &[u8]) -> impl Iterator<Item = Move> {
    script.split(|&byte| byte == END).filter(|bytes| !bytes.is_empty()).take(MAX_MOVES).map(
        |bytes| {
            let [kind, skip, age, set, trick, flip, low, high] =
                std::array::from_fn(|at| bytes.get(at).copied().unwrap_or(0));
            Move { kind, skip, age, set, trick, flip, at: u16::from_le_bytes([low, high]) }
        },
    )
}

pub fn write(head: &[u8], moves: &[Move]) -> Vec<u8> {
    let spell = |&Move { kind, skip, age, set, trick, flip, at }| {
        let [low, high] = at.to_le_bytes();
        [kind, skip, age, set, trick, flip, low, high, END]
    };
    head.iter().copied().chain(moves.iter().flat_map(spell)).collect()
}
