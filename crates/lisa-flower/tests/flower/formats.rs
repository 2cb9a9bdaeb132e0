//! The bytes that `spec/flower.md` gives as examples.

use lisa_flower::{History, model_hash};
use lisa_protocol::{Fixed, Malformed, Tensor, Tensors, Values};

const HISTORY: &str =
    "4c695341686973740107ac02012c03c2546ce5b52ea68a04c1a028b90c37488900e88c24e3cb88db8533600632";

#[test]
fn a_history_has_the_specified_bytes_and_no_flipped_bit_passes() {
    let Fixed::<45>(bytes) = HISTORY.parse().unwrap();
    let history = History { newest: 7, trained_in: 300, retries: 1 };
    assert_eq!(history.to_bytes(), bytes);
    assert_eq!(History::from_bytes(&bytes), Ok(history));
    for bit in 0..bytes.len() * 8 {
        let mut damaged = bytes;
        damaged[bit / 8] ^= 1 << (bit % 8);
        let error = History::from_bytes(&damaged).unwrap_err();
        assert_eq!(matches!(error, Malformed::Version { .. }), bit / 8 == 8);
    }
}

#[test]
fn a_model_has_the_specified_hash() {
    let model = Tensors::new(vec![
        Tensor { name: "w".into(), shape: vec![2], values: Values::Float32(vec![0.5, -1.0]) },
        Tensor { name: "steps".into(), shape: vec![], values: Values::Integer(vec![3]) },
    ]);
    let expected = "ca987926399634284a17ef694de8499fe2e26115a3eeed06e6063110b85f6550";
    assert_eq!(model_hash(&model.unwrap()).to_string(), expected);
}
