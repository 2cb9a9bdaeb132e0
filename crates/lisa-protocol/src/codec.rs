//! The one binary encoding: postcard, with exactly one spelling for each value.

use postcard::ser_flavors::{Flavor, Size};
use serde::{Serialize, de::DeserializeOwned};

use crate::protocol::Protocol;
use crate::text::Escaped;

/// Bytes that are not the encoding of what was expected.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Malformed {
    /// The bytes end before the value does.
    #[error("it ends too early")]
    Truncated,
    /// Bytes follow the value.
    #[error("bytes follow its end")]
    Trailing,
    /// A field holds what its type forbids.
    #[error("a field holds an impossible value")]
    Field,
    /// The value has a different, canonical, encoding.
    #[error("it is not encoded canonically")]
    NotCanonical,
    /// The bytes do not match the checksum stored with them.
    #[error("it is damaged")]
    Checksum,
    /// The bytes begin with another format's mark.
    #[error("it is not a LiSA {0}")]
    Magic(&'static str),
    /// The format's version is not one that this release reads.
    #[error("it is a version {version} {format}, which this release does not read")]
    Version {
        /// The format's name.
        format: &'static str,
        /// The version found.
        version: u64,
    },
    /// An extension has this tag, which this release does not know.
    #[error("it has the extension \"{}\", which this release does not know", Escaped(.0))]
    Extension(String),
}

/// Encodes a value.
pub fn encode<T: Serialize + ?Sized>(value: &T) -> Vec<u8> {
    append(value, Vec::new())
}

/// Decodes a value, and refuses every encoding but the one that [`encode`] gives.
pub fn decode<T: Serialize + DeserializeOwned>(bytes: &[u8]) -> Result<T, Malformed> {
    let (value, rest) = postcard::take_from_bytes::<T>(bytes).map_err(|error| match error {
        postcard::Error::DeserializeUnexpectedEnd => Malformed::Truncated,
        _ => Malformed::Field,
    })?;
    if !rest.is_empty() {
        return Err(Malformed::Trailing);
    }
    // postcard alone accepts padded integers.
    match postcard::serialize_with_flavor(&value, Expect(bytes)) {
        Ok(true) => Ok(value),
        _ => Err(Malformed::NotCanonical),
    }
}

/// A binary format that is kept on disk: eight bytes of mark, a version byte, a value.
#[derive(Clone, Copy, Debug)]
pub struct Stored {
    /// What an error calls the format.
    pub name: &'static str,
    /// The format's first bytes.
    pub magic: &'static [u8; 8],
    /// The format's own version. Raising it leaves every other format as it is.
    pub version: u8,
}

impl Stored {
    /// For a format that holds a round's messages, and so has a version for each protocol.
    pub fn of(self, protocol: Protocol) -> Self {
        Self { version: protocol.number(), ..self }
    }

    /// Encodes a value behind the mark and the version.
    pub fn encode<T: Serialize + ?Sized>(&self, value: &T) -> Vec<u8> {
        append(value, [&self.magic[..], &[self.version]].concat())
    }

    /// Checks the mark and the version, and decodes what follows.
    pub fn decode<T: Serialize + DeserializeOwned>(&self, bytes: &[u8]) -> Result<T, Malformed> {
        match bytes.strip_prefix(self.magic) {
            None if self.magic.starts_with(bytes) => Err(Malformed::Truncated),
            None => Err(Malformed::Magic(self.name)),
            Some([]) => Err(Malformed::Truncated),
            Some([version, rest @ ..]) if *version == self.version => decode(rest),
            Some([version, ..]) => {
                Err(Malformed::Version { format: self.name, version: (*version).into() })
            }
        }
    }
}

pub(crate) fn encoded_len<T: Serialize + ?Sized>(value: &T) -> usize {
    postcard::serialize_with_flavor(value, Size::default()).expect(ENCODES)
}

/// Sizes the buffer first, so that growth leaves no copy of a secret behind.
fn append<T: Serialize + ?Sized>(value: &T, mut bytes: Vec<u8>) -> Vec<u8> {
    bytes.reserve_exact(encoded_len(value));
    postcard::to_io(value, bytes).expect(ENCODES)
}

const ENCODES: &str = "every sequence of ours knows its length";

/// Compares the output with these bytes instead of storing it.
struct Expect<'a>(&'a [u8]);

impl Flavor for Expect<'_> {
    type Output = bool;

    fn try_extend(&mut self, data: &[u8]) -> postcard::Result<()> {
        let rest = self.0.strip_prefix(data);
        self.0 = rest.ok_or(postcard::Error::SerializeBufferFull)?;
        Ok(())
    }

    fn try_push(&mut self, data: u8) -> postcard::Result<()> {
        self.try_extend(&[data])
    }

    fn finalize(self) -> postcard::Result<bool> {
        Ok(self.0.is_empty())
    }
}

/// Reads a sequence that may hold at most `MAX` items. For items that are far
/// larger in memory than on the wire, where the input's length is no bound.
pub(crate) fn at_most<'de, D, T, const MAX: usize>(deserializer: D) -> Result<Vec<T>, D::Error>
where
    D: serde::Deserializer<'de>,
    T: serde::Deserialize<'de>,
{
    struct Bounded<T, const MAX: usize>(Vec<T>);

    impl<'de, T: serde::Deserialize<'de>, const MAX: usize> serde::de::Visitor<'de>
        for Bounded<T, MAX>
    {
        type Value = Vec<T>;

        fn expecting(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
            write!(f, "at most {MAX} items")
        }

        fn visit_seq<A: serde::de::SeqAccess<'de>>(
            mut self,
            mut items: A,
        ) -> Result<Vec<T>, A::Error> {
            while let Some(item) = items.next_element()? {
                if self.0.len() == MAX {
                    return Err(serde::de::Error::invalid_length(MAX + 1, &self));
                }
                self.0.push(item);
            }
            Ok(self.0)
        }
    }

    deserializer.deserialize_seq(Bounded::<T, MAX>(Vec::new()))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_canonical_encoding_decodes() {
        assert_eq!(decode::<u32>(&[5]), Ok(5));
        assert_eq!(decode::<u32>(&[0x85, 0]), Err(Malformed::NotCanonical));
        assert_eq!(decode::<u32>(&[5, 0]), Err(Malformed::Trailing));
        assert_eq!(decode::<u32>(&[0x85]), Err(Malformed::Truncated));
    }

    #[test]
    fn an_unknown_version_is_refused_by_name() {
        let format = Stored { name: "thing", magic: b"LiSAthng", version: 1 };
        let mut bytes = format.encode(&7u8);
        assert_eq!(format.decode(&bytes), Ok(7u8));
        bytes[8] = 2;
        let error = format.decode::<u8>(&bytes).unwrap_err();
        assert!(error.to_string().contains("version 2 thing"));
        assert_eq!(Stored { version: 2, ..format }.decode(&bytes), Ok(7u8));
    }
}
