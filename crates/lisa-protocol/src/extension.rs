//! The tagged extensions in which a version 2 federation and a version 2 task end.

use serde::{Deserialize, Serialize};

use crate::codec::{Malformed, at_most};
use crate::limits::{MAX_EXTENSION_BYTES, MAX_EXTENSIONS, MAX_TAG_BYTES};
use crate::violation::require;

/// Extensions in the order of their tags. Any of them may still be unknown: decoding cannot
/// name what it refuses, so [`check_known`](Self::check_known) does that afterwards.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "Unsorted")]
pub(crate) struct Extensions(Vec<Extension>);

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
struct Extension {
    tag: String,
    #[serde(with = "serde_bytes")]
    body: Vec<u8>,
}

#[derive(Deserialize)]
struct Unsorted(#[serde(deserialize_with = "at_most::<_, _, MAX_EXTENSIONS>")] Vec<Extension>);

impl Extensions {
    /// The longest encoding.
    pub const MAX_BYTES: usize = 1 + MAX_EXTENSIONS * (3 + MAX_TAG_BYTES + MAX_EXTENSION_BYTES);

    /// An extension changes what a round means, so a reader may skip none.
    pub fn check_known(&self) -> Result<(), Malformed> {
        refuse_unknown(self.0.iter().map(|extension| &extension.tag))
    }
}

impl TryFrom<Unsorted> for Extensions {
    type Error = Malformed;

    fn try_from(Unsorted(list): Unsorted) -> Result<Self, Malformed> {
        let bounded = |Extension { tag, body }: &Extension| {
            (1..=MAX_TAG_BYTES).contains(&tag.len()) && body.len() <= MAX_EXTENSION_BYTES
        };
        let sorted = list.is_sorted_by(|first, second| first.tag < second.tag);
        require(sorted && list.iter().all(bounded), Malformed::Field)?;
        Ok(Self(list))
    }
}

/// No tag is defined yet, so the first is the one to name.
pub(crate) fn refuse_unknown<'a>(
    tags: impl IntoIterator<Item = &'a String>,
) -> Result<(), Malformed> {
    let shown = |tag: &String| tag[..tag.floor_char_boundary(MAX_TAG_BYTES)].to_owned();
    tags.into_iter().next().map_or(Ok(()), |tag| Err(Malformed::Extension(shown(tag))))
}
