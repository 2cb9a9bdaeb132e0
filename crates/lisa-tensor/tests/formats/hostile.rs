//! Files that lie about their size, and files that are damaged at random.

use std::path::Path;

use proptest::prelude::*;
use proptest::sample::{Index, select};
use zip::CompressionMethod::{Deflated, Stored};

use crate::support::*;

#[test]
fn a_huge_claim_is_refused() {
    let most = npy("<f8", "(268435456,)", &[0; 100_000]);
    let shaped =
        |shape| format!(r#"{{"a":{{"dtype":"F64","shape":{shape},"data_offsets":[0,8]}}}}"#);
    let sides = "1,".repeat(1000);
    for (file, expected) in [
        (npy("<f8", "(4294967296, 4294967296)", &[]), "the limit is 268435456"),
        (npy("<f8", "(0, 18446744073709551615)", &[]), "the limit is 268435456"),
        (npy("<f8", "(18446744073709551616,)", &[]), "impossible shape"),
        (npy("<f8", &format!("({sides})"), &[]), "the limit is 64"),
        (b"\x93NUMPY\x02\x00\xff\xff\xff\xff{".into(), "it ends before"),
        (most.clone(), "it ends before"),
        (zip(Deflated, &[("a.npy", &most)]), "it ends before"),
        (zip(Deflated, &[("a.npy", &most), ("b.npy", &most)]), "the limit is 268435456"),
        (zip(Deflated, &[("a.npy", &npy("|u1", "(1,)", &[0; 1 << 20]))]), "more data follows"),
        (safetensors(&shaped("[4294967296,4294967296]"), &[0; 8]), "the limit is 268435456"),
        (safetensors(&shaped("[268435456]"), &[0; 8]), "do not fit the shape"),
        (safetensors(&shaped(&format!("[{sides}1]")), &[0; 8]), "the limit is 64"),
        (b"\xff\xff\xff\xff\0\0\0\0{}".into(), "announces a header of 4294967295 bytes"),
        (b"\0\0\0\x05\0\0\0\0{}".into(), "it ends before"),
    ] {
        assert_says(&refusal("a", file), expected);
    }
}

#[cfg(target_os = "linux")]
#[test]
fn a_huge_claim_is_refused_under_a_memory_cap() {
    let output = std::process::Command::new("sh")
        .args(["-c", r#"ulimit -v 400000 && exec "$0" --exact hostile::a_huge_claim_is_refused"#])
        .arg(std::env::current_exe().unwrap())
        .output()
        .unwrap();
    assert_says(&String::from_utf8_lossy(&output.stdout), "ok. 1 passed");
}

#[test]
fn deep_nesting_does_not_exhaust_the_stack() {
    let deep = "[".repeat(500_000);
    for header in [format!("{{'descr': {deep}"), format!("{{'shape': {}", "(".repeat(500_000))] {
        refusal("a.npy", npy_with_header(2, &header, &[]));
    }
    for key in ["__metadata__", "a"] {
        refusal("a.safetensors", safetensors(&format!(r#"{{"{key}":{{"x":{deep}"#), &[]));
    }
}

#[test]
fn a_message_stays_short_and_printable() {
    let message = refusal("a.csv", format!("id,n\na,1\nb,\u{1b}[2J{}", "x".repeat(100_000)));
    assert!(message.len() < 300 && !message.contains('\u{1b}'), "{message}");
}

fn binary_samples() -> Vec<Vec<u8>> {
    let array = npy("<i2", "(2, 2)", &[1; 8]);
    vec![
        zip(Stored, &[("a.npy", &array), ("b.npy", &array)]),
        zip(Deflated, &[("a.npy", &array)]),
        safetensors(r#"{"a":{"dtype":"F16","shape":[2],"data_offsets":[0,4]}}"#, &[1; 4]),
        array,
    ]
}

#[test]
fn a_binary_file_cut_at_any_length_is_refused() {
    for file in binary_samples() {
        (0..file.len()).for_each(|len| _ = refusal("a.npy", &file[..len]));
    }
}

proptest! {
    #![proptest_config(ProptestConfig::with_cases(2000))]

    #[test]
    fn a_damaged_file_causes_no_panic(
        mut file in select(binary_samples()),
        damage in prop::collection::vec(any::<(Index, u8)>(), 1..5),
    ) {
        for (at, byte) in damage {
            *at.get_mut(&mut file) = byte;
        }
        let _ = lisa_tensor::parse(Path::new("a"), &file);
    }

    #[test]
    fn any_text_is_refused_or_reads_back_from_its_own_format(
        text in "([,;\t\n\n\r\"' .]|[0-9]{1,4}|[a=é-]|id|2020|\u{a0}){0,16}",
    ) {
        let _ = lisa_tensor::parse_weights(Path::new("w.csv"), text.as_bytes(), &["a", "1"]);
        if let Ok((tensors, format)) = lisa_tensor::parse(Path::new("a.csv"), text.as_bytes()) {
            prop_assert_eq!(parse("a.csv", written(&tensors, &format)), tensors);
        }
    }
}
