//! The sizes past which every party refuses its input.

/// Users in a federation.
pub const MAX_USERS: u32 = 2_000_000;
/// Members of a committee.
pub const MAX_COMMITTEE: u32 = 4096;
/// Backups in one set.
pub const MAX_BACKUPS: u32 = 8192;
/// Bytes in a user's name.
pub const MAX_NAME_BYTES: usize = 255;
/// Values in one input.
pub const MAX_VALUES: u64 = 1 << 28;
/// Tensors in one input.
pub const MAX_TENSORS: usize = 1 << 17;
/// Dimensions of one tensor.
pub const MAX_DIMENSIONS: usize = 64;
/// Rows of a labelled table.
pub const MAX_ROWS: usize = 1 << 20;
/// Bytes in a tensor's name or a table's label.
pub const MAX_LABEL_BYTES: usize = 1024;
/// Bytes in an encoded [`Layout`](crate::Layout).
pub const MAX_LAYOUT_BYTES: usize = 32 << 20;
/// The largest weight that a task may allow.
pub const MAX_WEIGHT: u64 = 1 << 40;
/// Bytes in a key file or a federation file.
pub const MAX_TEXT_FILE_BYTES: usize = 1 << 20;

pub(crate) const MAX_EXTENSIONS: usize = 16;
pub(crate) const MAX_TAG_BYTES: usize = 32;
pub(crate) const MAX_EXTENSION_BYTES: usize = 4096;
/// Blocks in a commitment, for the most values in the widest lanes.
pub(crate) const MAX_BLOCKS: usize = 513;
