//! Named tensors to and from files.
