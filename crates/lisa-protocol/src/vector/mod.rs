pub mod error;
pub mod layout;
pub mod matching;
pub mod tensors;
