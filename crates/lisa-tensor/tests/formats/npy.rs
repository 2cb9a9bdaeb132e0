use crate::support::*;

#[test]
fn every_element_type_reads_exactly_in_either_byte_order() {
    let cases: [(&str, &[u8], _); 12] = [
        ("b1", &[2], ints(&[1])),
        ("i1", &i8::MIN.to_le_bytes(), ints(&[-128])),
        ("i2", &i16::MIN.to_le_bytes(), ints(&[-32_768])),
        ("i4", &i32::MIN.to_le_bytes(), ints(&[i32::MIN.into()])),
        ("i8", &i64::MIN.to_le_bytes(), ints(&[i64::MIN])),
        ("u1", &[255], ints(&[255])),
        ("u2", &65_534u16.to_le_bytes(), ints(&[65_534])),
        ("u4", &(u32::MAX - 1).to_le_bytes(), ints(&[4_294_967_294])),
        ("u8", &i64::MAX.to_le_bytes(), ints(&[i64::MAX])),
        ("f2", &0x3800u16.to_le_bytes(), singles(&[0.5])),
        ("f4", &0.1f32.to_le_bytes(), singles(&[0.1])),
        ("f8", &0.1f64.to_le_bytes(), doubles(&[0.1])),
    ];
    for (code, little, values) in cases {
        let big: Vec<_> = little.iter().rev().copied().collect();
        let expected = unnamed(&[1], values);
        assert_eq!(parse("a.npy", npy(&format!("<{code}"), "(1,)", little)), expected);
        assert_eq!(parse("a.npy", npy(&format!(">{code}"), "(1,)", &big)), expected);
    }
}

#[test]
fn fortran_order_is_transposed() {
    let header = "{'descr': '|u1', 'fortran_order': True, 'shape': (2, 1, 3, 2)}";
    let file = npy_with_header(1, header, &[0, 6, 2, 8, 4, 10, 1, 7, 3, 9, 5, 11]);
    assert_eq!(parse("a.npy", file), unnamed(&[2, 1, 3, 2], ints(&Vec::from_iter(0..12))));
}

#[test]
fn every_header_version_and_spelling_reads() {
    for version in 1..=3 {
        for header in [
            "{'descr': '|u1', 'fortran_order': False, 'shape': (1, 2), }      \n",
            "{u'descr': u'|u1', u'fortran_order': False, u'shape': (1L, 2L)}\n",
            r#"{"shape":(1,2,),"fortran_order":False,"descr":"u1"}"#,
        ] {
            let file = npy_with_header(version, header, &[3, 4]);
            assert_eq!(parse("a.npy", file), unnamed(&[1, 2], ints(&[3, 4])));
        }
    }
}

#[test]
fn a_zero_dimensional_array_keeps_its_shape() {
    let read = parse("a.npy", npy("<f4", "()", &0.5f32.to_le_bytes()));
    assert_eq!(read, unnamed(&[], singles(&[0.5])));
    assert_eq!(parse("a.npy", written(&read, &format("a.npy"))), read);
}

#[test]
fn an_array_of_many_buffers_reads_whole() {
    let values = Vec::from_iter(0..300_001);
    let tensors = unnamed(&[300_001], ints(&values));
    assert_eq!(parse("a.npy", written(&tensors, &format("a.npy"))), tensors);
}

#[test]
fn the_written_header_is_numpys() {
    let file = written(&unnamed(&[2], singles(&[0.0, 0.0])), &format("a.npy"));
    let header = "{'descr': '<f4', 'fortran_order': False, 'shape': (2,), }";
    assert_eq!(file, npy_with_header(1, &format!("{header:117}\n"), &[0; 8]));
}

#[test]
fn what_cannot_be_summed_is_refused_with_the_way_out() {
    let structured = "{'descr': [('a', '<i4')], 'fortran_order': False, 'shape': (1,)}";
    for (file, expected) in [
        (npy("|O", "(1,)", b"\x80\x02"), "allow_pickle=True"),
        (npy_with_header(1, structured, &[0; 4]), "a.dtype.names"),
        (npy("<c8", "(1,)", &[0; 8]), "its type is \"<c8\""),
        (npy("<f16", "(1,)", &[0; 16]), "its type is \"<f16\""),
        (npy("<U1", "(1,)", &[0; 4]), "its type is \"<U1\""),
        (npy("<u8", "(1,)", &(1u64 << 63).to_le_bytes()), "9223372036854775808, which int64"),
        (npy("<f4", "(1,)", &f32::NAN.to_le_bytes()), "a.npy: array[0] is NaN"),
        (npy("<f4", "(0, 3)", &[]), "it holds no values"),
        (npy("|u1", "(3,)", &[1, 2]), "it ends before"),
        (npy("|u1", "(1,)", &[1, 2]), "more data follows"),
        (npy("|u1", "(-1,)", &[]), "impossible shape"),
        (npy("|u1", "(1,), 'shape': (1,)", &[1]), "doubled key"),
        (npy_with_header(4, "{}", &[]), "version 4.0"),
    ] {
        assert_says(&refusal("a.npy", file), expected);
    }
}
