use ::safetensors::tensor::TensorView;
use ::safetensors::{Dtype, SafeTensors};
use lisa_protocol::Tensors;

use crate::support::*;

fn reference_file(dtype: Dtype, data: &[u8]) -> Vec<u8> {
    let view = TensorView::new(dtype, vec![data.len() * 8 / dtype.bitsize()], data).unwrap();
    let metadata = [("format".to_owned(), "pt".to_owned())].into();
    ::safetensors::serialize([("", view)], Some(metadata)).unwrap()
}

#[test]
fn every_element_type_reads_exactly() {
    let tiny = |exponent: i32| 2f64.powi(exponent) as f32;
    let cases: [(_, &[u8], _); 18] = [
        (Dtype::BOOL, &[0, 1], ints(&[0, 1])),
        (Dtype::I8, &[0xff], ints(&[-1])),
        (Dtype::I16, &[0xff; 2], ints(&[-1])),
        (Dtype::I32, &[0xff; 4], ints(&[-1])),
        (Dtype::I64, &[0xff; 8], ints(&[-1])),
        (Dtype::U8, &[0xff], ints(&[255])),
        (Dtype::U16, &[0xff; 2], ints(&[65_535])),
        (Dtype::U32, &[0xff; 4], ints(&[u32::MAX.into()])),
        (Dtype::U64, &5u64.to_le_bytes(), ints(&[5])),
        (Dtype::F8_E4M3, &[0x38, 0xfe, 0x01], singles(&[1.0, -448.0, tiny(-9)])),
        (Dtype::F8_E4M3FNUZ, &[0x40, 0xff, 0x01], singles(&[1.0, -240.0, tiny(-10)])),
        (Dtype::F8_E5M2, &[0x3c, 0xfb, 0x01], singles(&[1.0, -57_344.0, tiny(-16)])),
        (Dtype::F8_E5M2FNUZ, &[0x40, 0xff, 0x01], singles(&[1.0, -57_344.0, tiny(-17)])),
        (Dtype::F8_E8M0, &[0x7f, 0xfe, 0x00], singles(&[1.0, tiny(127), tiny(-127)])),
        (Dtype::F16, &[0x00, 0x38, 0x00, 0x3c], singles(&[0.5, 1.0])),
        (Dtype::BF16, &[0x00, 0x3f, 0x80, 0xbf], singles(&[0.5, -1.0])),
        (Dtype::F32, &0.1f32.to_le_bytes(), singles(&[0.1])),
        (Dtype::F64, &0.1f64.to_le_bytes(), doubles(&[0.1])),
    ];
    for (dtype, data, values) in cases {
        let len = (data.len() * 8 / dtype.bitsize()) as u64;
        let read = parse("a.safetensors", reference_file(dtype, data));
        assert_eq!(read, unnamed(&[len], values), "{dtype}");
    }
}

#[test]
fn eight_bit_nan_and_infinity_are_refused() {
    for (dtype, byte) in [
        (Dtype::F8_E4M3, 0x7f),
        (Dtype::F8_E4M3FNUZ, 0x80),
        (Dtype::F8_E5M2, 0x7c),
        (Dtype::F8_E5M2FNUZ, 0x80),
        (Dtype::F8_E8M0, 0xff),
    ] {
        assert_says(&refusal("a.safetensors", reference_file(dtype, &[byte])), "only finite");
    }
}

#[test]
fn written_tensors_keep_their_order_and_are_aligned_for_the_reference_reader() {
    let tensors = Tensors::new(vec![
        tensor("z", &[1], singles(&[0.5])),
        tensor("empty", &[0, 2], doubles(&[])),
        tensor("a", &[], ints(&[-3])),
    ]);
    let tensors = tensors.unwrap();
    let file = written(&tensors, &format("a.safetensors"));
    assert_eq!(parse("a.safetensors", &file), tensors);

    let reference = SafeTensors::deserialize(&file).unwrap();
    assert_eq!(reference.tensor("z").unwrap().data(), 0.5f32.to_le_bytes());
    let wide = reference.tensor("a").unwrap().data();
    assert_eq!(wide, (-3i64).to_le_bytes());
    assert_eq!((wide.as_ptr().addr() - file.as_ptr().addr()) % 8, 0);
}

#[test]
fn a_header_that_does_not_describe_the_data_is_refused() {
    let entry = |name, start, end| {
        format!(r#""{name}":{{"dtype":"U8","shape":[1],"data_offsets":[{start},{end}]}}"#)
    };
    for (entries, len, expected) in [
        ([entry("a", 0, 1), entry("a", 1, 2)], 2, "\"a\" appears twice"),
        ([entry("a", 0, 1), entry("b", 0, 1)], 1, "tensor \"b\": it is not a valid"),
        ([entry("a", 0, 1), entry("b", 2, 3)], 3, "leave a gap"),
        ([entry("a", 0, 1), entry("b", 1, 2)], 1, "it ends before"),
        ([entry("a", 0, 1), entry("b", 1, 2)], 3, "more data follows"),
    ] {
        let file = safetensors(&format!("{{{}}}", entries.join(",")), &vec![0; len]);
        assert_says(&refusal("a.safetensors", file), expected);
    }
    assert_says(&refusal("a.safetensors", reference_file(Dtype::C64, &[0; 8])), "\"C64\"");
}

#[test]
fn the_reserved_name_is_not_written() {
    let tensors = Tensors::new(vec![tensor("__metadata__", &[], ints(&[1]))]).unwrap();
    assert!(format("a.safetensors").check(tensors.layout()).is_err());
}
