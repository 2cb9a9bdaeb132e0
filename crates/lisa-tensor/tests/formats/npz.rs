use lisa_protocol::Tensors;
use zip::CompressionMethod::{Deflated, Stored};

use crate::support::*;

#[test]
fn entries_keep_their_order_compressed_or_not() {
    let (z, empty) = (npy("|b1", "(2,)", &[1, 0]), npy("<f4", "(0, 3)", &[]));
    let expected = vec![tensor("z", &[2], ints(&[1, 0])), tensor("größe/a", &[0, 3], singles(&[]))];
    for method in [Stored, Deflated] {
        let file = zip(method, &[("z.npy", &z), ("größe/a.npy", &empty)]);
        assert_eq!(parse("a.npz", file), Tensors::new(expected.clone()).unwrap());
    }
}

#[test]
fn what_an_archiver_adds_is_skipped() {
    let a = npy("|u1", "()", &[7]);
    let file = zip(Stored, &[("m/", b""), ("a.npy", &a), ("__MACOSX/._a.npy", b"\0\x05")]);
    assert_eq!(parse("a.npz", file), Tensors::new(vec![tensor("a", &[], ints(&[7]))]).unwrap());
}

#[test]
fn a_bad_entry_is_named() {
    let file = zip(Stored, &[("state.npy", &npy("|O", "()", b"\x80\x02"))]);
    assert_says(&refusal("a.npz", file), "a.npz: tensor \"state\": it is an object array");
    let file = zip(Stored, &[("notes.txt", b"not an array")]);
    assert_says(&refusal("a.npz", file), "tensor \"notes.txt\": it is not a valid .npy file");
}

#[test]
fn a_changed_value_fails_the_checksum() {
    let mut file = zip(Stored, &[("a.npy", &npy("|u1", "(4,)", b"wxyz"))]);
    let at = file.windows(4).position(|bytes| bytes == b"wxyz").unwrap();
    file[at] ^= 1;
    assert_says(&refusal("a.npz", file), "checksum");
}

#[test]
fn a_doubled_name_is_refused() {
    let a = npy("|u1", "()", &[7]);
    assert_says(&refusal("a.npz", zip(Stored, &[("a.npy", &a), ("a", &a)])), "appears twice");

    let mut file = zip(Stored, &[("a.npy", &a), ("b.npy", &a)]);
    while let Some(at) = file.windows(5).position(|bytes| bytes == b"b.npy") {
        file[at] = b'a';
    }
    assert_says(&refusal("a.npz", file), "appears twice");
}

#[test]
fn overlapping_entries_are_refused() {
    let a = npy("|u1", "()", &[7]);
    let mut file = zip(Stored, &[("a.npy", &a), ("b.npy", &a)]);
    let directory_entry = file.windows(4).rposition(|bytes| bytes == b"PK\x01\x02").unwrap();
    file[directory_entry + 42..][..4].fill(0);
    assert_says(&refusal("a.npz", file), "overlap");
}

#[test]
fn a_name_that_could_escape_when_unzipped_is_not_written() {
    let named = |name| Tensors::new(vec![tensor(name, &[], ints(&[1]))]).unwrap();
    for name in ["../x", "/etc/x", "a/../../x", "..\\x", "C:x", ".. /x", "a\0b"] {
        let error = format("a.npz").check(named(name).layout()).unwrap_err();
        assert_says(&error.to_string(), "could escape");
        let file = written(&named(name), &format("a.safetensors"));
        assert_eq!(parse("a.safetensors", file), named(name));
    }
    for name in ["dense/kernel:0", "a..b", "a.npy", "层.0"] {
        assert_eq!(parse("a.npz", written(&named(name), &format("a.npz"))), named(name));
    }
}

#[test]
fn an_unnamed_array_gets_numpys_default_name() {
    let read = parse("a.npz", written(&unnamed(&[], ints(&[1])), &format("a.npz")));
    assert_eq!(read.layout().tensors()[0].name, "arr_0");
}
