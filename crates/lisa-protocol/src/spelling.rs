//! How a host writes the names of options in messages.

/// Gives a host's word for an option. The core names each as its field is named,
/// which is also its keyword in Python.
pub type Spelling = fn(&'static str) -> &'static str;

/// The core's own names.
pub const FIELDS: Spelling = |name| name;
