use std::fs;
use std::io::ErrorKind;
use std::path::Path;

use lisa_protocol::Tensors;
use lisa_tensor::{Format, read, read_bounded, write, write_whole};
use zip::CompressionMethod::Stored;

use crate::support::*;

#[test]
fn magic_bytes_outrank_the_extension() {
    let tensors = Tensors::new(vec![tensor("a", &[1], ints(&[1]))]).unwrap();
    for extension in ["npy", "npz", "safetensors"] {
        let file = written(&tensors, &format(&format!("a.{extension}")));
        for name in ["a.csv", "a.npy", "a.pt", "a"] {
            let (_, format) = lisa_tensor::parse(Path::new(name), &file).unwrap();
            assert_eq!(format.extension(), extension);
        }
    }
}

#[test]
fn other_kinds_of_file_are_named() {
    for (name, file, expected) in [
        ("a.pt", zip(Stored, &[("a/data.pkl", b"\x80\x02")]), "torch.load"),
        ("a.pt", b"\x80\x02\x8a\x0a".into(), "it is a Python pickle"),
        ("a.csv", zip(Stored, &[("[Content_Types].xml", b"")]), "CSV UTF-8"),
        ("a.h5", b"\x89HDF\r\n\x1a\n".into(), "HDF5"),
        ("a.npz", b"version https://git-lfs.github.com/spec/v1\n".into(), "git lfs pull"),
        ("a.npy", b"1\n2\n3\n4\n".into(), "not a valid .npy file"),
        ("a.bin", [1, 0, 0, 0, 2, 0, 0, 0].into(), "it is not text"),
        ("a.csv", Vec::new(), "a.csv: it holds no values"),
    ] {
        assert_says(&refusal(name, file), expected);
    }
}

#[test]
fn an_extension_names_a_format_in_any_letter_case() {
    assert_eq!(format("A.NPZ").extension(), "npz");
    assert_eq!(format("a.tab").extension(), "tsv");
    assert_says(&Format::from_path(Path::new("a.pt")).unwrap_err().to_string(), "a.pt: its ext");
}

#[test]
fn a_layout_that_would_not_read_back_is_refused() {
    let two = Tensors::new(vec![tensor("a", &[1], ints(&[1])), tensor("b", &[1], ints(&[1]))]);
    let (two, labelled) = (two.unwrap(), table("", &["a"], &[("n", ints(&[1]))]));
    for (name, tensors, expected) in [
        ("a.npy", two.clone(), "cannot hold 2 tensors"),
        ("a.csv", two, "cannot hold 2 tensors"),
        ("a.csv", unnamed(&[], ints(&[1])), "the shape []"),
        ("a.csv", unnamed(&[1, 2], ints(&[1, 2])), "the shape [1, 2]"),
        ("a.npz", labelled, "row labels"),
        ("a.csv", table("", &[" "], &[("n", ints(&[1]))]), "would not read back"),
        ("a.csv", table("", &["\u{1b}[2J"], &[("n", ints(&[1]))]), r"\u{1b}[2J"),
        ("a.csv", table("", &["a", "A"], &[("n", ints(&[1, 2]))]), "appears twice"),
    ] {
        assert_says(&format(name).check(tensors.layout()).unwrap_err().to_string(), expected);
    }
}

#[test]
fn a_failed_write_leaves_the_folder_as_it_was() {
    let folder = tempfile::tempdir().unwrap();
    let (path, occupied) = (folder.path().join("a.csv"), folder.path().join("folder"));
    write_whole(&path, b"1\n").unwrap();
    fs::create_dir(&occupied).unwrap();

    assert!(write(&path, &unnamed(&[], ints(&[2])), &format("a.csv")).is_err());
    assert!(write_whole(&occupied, b"2\n").is_err());
    assert_eq!(read(&path).unwrap().0, unnamed(&[1], ints(&[1])));
    assert_eq!(fs::read_dir(folder.path()).unwrap().count(), 2);
}

#[test]
fn a_written_file_has_ordinary_permissions() {
    let folder = tempfile::tempdir().unwrap();
    let (ours, ordinary) = (folder.path().join("a"), folder.path().join("b"));
    write_whole(&ours, b"").unwrap();
    fs::write(&ordinary, b"").unwrap();
    let permissions = |path| fs::metadata(path).unwrap().permissions();
    assert_eq!(permissions(ours), permissions(ordinary));
}

#[test]
fn a_bounded_read_takes_the_limit_and_no_more() {
    let file = tempfile::NamedTempFile::new().unwrap();
    fs::write(&file, b"abc").unwrap();
    assert_eq!(read_bounded(file.path(), 3).unwrap(), b"abc");
    assert_eq!(read_bounded(file.path(), 2).unwrap_err().kind(), ErrorKind::FileTooLarge);
}

#[cfg(unix)]
#[test]
fn a_bounded_read_of_an_endless_device_ends() {
    let error = read_bounded(Path::new("/dev/zero"), 200_000).unwrap_err();
    assert_eq!(error.to_string(), "it is longer than the limit of 200000 bytes");
}

#[test]
fn a_missing_file_is_named_without_its_control_characters() {
    let error = read(Path::new("no\u{1b}such.npy")).unwrap_err();
    assert_says(&error.to_string(), r"no\u{1b}such.npy: ");
}
