//! The LiSA+ protocol.
#![allow(dead_code)]
mod codec;
pub mod limits;
mod text;
mod vector;
pub use text::Escaped;
pub use vector::error::InputError;
pub use vector::layout::{Kind, Layout, Rows, TensorSpec};
pub use vector::matching::fold_label;
pub use vector::tensors::{Tensor, Tensors, Values};
