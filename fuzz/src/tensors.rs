//! Tensor files, tables and weights. The first byte says which, and the second
//! chooses another format to write the result in.

use std::fs;
use std::io::{Cursor, Write};
use std::path::Path;

use lisa_protocol::limits::MAX_WEIGHT;
use lisa_protocol::*;
use lisa_tensor::Format;
use zip::write::SimpleFileOptions;
use zip::{CompressionMethod, ZipWriter};

use crate::{Seed, Target, accepted, pick};

pub const TARGET: Target = Target { name: "tensors", seeds, check };

const NAMES: [&str; 5] = ["a.csv", "a.tsv", "a.npy", "a.npz", "a.safetensors"];

// After one kind for each name come those whose lengths and checksums are filled
// in here, since a fuzzer seldom gets past them. Their parts end with a zero byte.
const NPY: u8 = 5;
const NPZ: u8 = 6;
const SAFETENSORS: u8 = 7;
const WEIGHTS: u8 = 8;
/// Names that no file gave, as a server may put them in a task.
const LABELS: u8 = 9;

fn check(input: &[u8]) -> bool {
    let [kind, other, bytes @ ..] = input else { return false };
    let (name, file) = match kind % (LABELS + 1) {
        NPY => ("a.npy", npy(bytes)),
        NPZ => ("a.npz", npz(bytes)),
        SAFETENSORS => ("a.safetensors", safetensors(bytes)),
        WEIGHTS => return weights(bytes),
        LABELS => return labels(bytes, *other).is_some(),
        kind => (*pick(&NAMES, kind), bytes.to_vec()),
    };
    let Some((tensors, own)) = accepted(lisa_tensor::parse(Path::new(name), &file)) else {
        return false;
    };
    // Deflate makes millions of values from a few bytes.
    if tensors.layout().values() <= 1 << 12 {
        reads_back(&tensors, &own);
        reads_back(&tensors, &other_format(*other));
        let task = Task::new(tensors.layout().clone(), TaskOptions::default()).unwrap();
        let input = Input::new(tensors);
        let check = |protocol| accepted(input.check(&task.for_protocol(protocol).unwrap()));
        assert_eq!(
            check(Protocol::V1),
            check(Protocol::V2),
            "the versions read an input differently"
        );
    }
    true
}

fn reads_back(tensors: &Tensors, format: &Format) {
    if accepted(format.check(tensors.layout())).is_some() {
        let (name, file) = (format!("a.{}", format.extension()), written(tensors, format));
        let outcome = lisa_tensor::parse(Path::new(&name), &file)
            .map_err(|error| error.to_string())
            .and_then(|(read, _)| read.check_equal(tensors).map_err(|error| error.to_string()));
        assert_eq!(
            outcome,
            Ok(()),
            "{:?} was written as {}",
            tensors.layout(),
            file.escape_ascii()
        );
    }
}

fn weights(bytes: &[u8]) -> bool {
    let read = accepted(lisa_tensor::parse_weights(Path::new("w.csv"), bytes, &["a", "b.csv"]));
    let in_range = |weight| (1..=MAX_WEIGHT).contains(weight);
    assert!(read.as_ref().is_none_or(|read| read.len() == 2 && read.iter().all(in_range)));
    read.is_some()
}

/// A sample of text that sets the dialect, a heading, two names, and any row labels.
fn labels(bytes: &[u8], other: u8) -> Option<()> {
    let mut parts = str::from_utf8(bytes).ok()?.split('\0').map(String::from);
    let (_, dialect) = lisa_tensor::parse(Path::new("a.csv"), parts.next()?.as_bytes()).ok()?;
    let (heading, names) = (parts.next()?, [parts.next()?, parts.next()?]);
    let labels: Vec<_> = parts.collect();
    let len = labels.len().max(1);
    let values = [Values::Integer(vec![other.into(); len]), Values::Float64(vec![1.234; len])];
    let columns = names.iter().zip(values).map(|(name, all)| tensor(name, &[len as u64], all));
    let tensors = accepted(match labels.is_empty() {
        true => Tensors::new(columns.collect()),
        false => Tensors::table(columns.collect(), Rows { heading, labels }),
    })?;
    reads_back(&tensors, &dialect);
    reads_back(&tensors, &other_format(other));
    Some(())
}

fn format(name: &str) -> Format {
    Format::from_path(Path::new(name)).unwrap()
}

fn other_format(choice: u8) -> Format {
    format(pick::<&str>(&NAMES, choice))
}

fn written(tensors: &Tensors, format: &Format) -> Vec<u8> {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("result");
    lisa_tensor::write(&path, tensors, format).unwrap();
    fs::read(path).unwrap()
}

fn part(bytes: &[u8]) -> (&[u8], &[u8]) {
    let end = bytes.iter().position(|&byte| byte == 0);
    end.map_or((bytes, &[]), |end| (&bytes[..end], &bytes[end + 1..]))
}

fn npy(bytes: &[u8]) -> Vec<u8> {
    let (header, data) = part(bytes);
    [b"\x93NUMPY\x01\x00", &(header.len() as u16).to_le_bytes()[..], header, data].concat()
}

/// The same array under each of the names on the first part's lines.
fn npz(bytes: &[u8]) -> Vec<u8> {
    let (names, array) = part(bytes);
    let mut archive = ZipWriter::new(Cursor::new(Vec::new()));
    let options = SimpleFileOptions::DEFAULT.compression_method(CompressionMethod::Stored);
    for name in String::from_utf8_lossy(names).lines().take(4) {
        if archive.start_file(name, options).is_ok() {
            archive.write_all(&npy(array)).unwrap();
        }
    }
    archive.finish().unwrap().into_inner()
}

fn safetensors(bytes: &[u8]) -> Vec<u8> {
    let (header, data) = part(bytes);
    [&(header.len() as u64).to_le_bytes(), header, data].concat()
}

fn tensor(name: &str, shape: &[u64], values: Values) -> Tensor {
    Tensor { name: name.into(), shape: shape.into(), values }
}

pub(crate) fn model() -> Tensors {
    Tensors::new(vec![
        tensor("layer.weight", &[2, 2], Values::Float32(vec![0.5, -1.25, 0.0, 3.0])),
        tensor("layer.bias", &[2], Values::Float64(vec![1e-7, -2.0])),
        tensor("steps", &[], Values::Integer(vec![12])),
    ])
    .unwrap()
}

pub(crate) fn table() -> Tensors {
    let beds = tensor("beds", &[2], Values::Integer(vec![12, -30]));
    let cost = tensor("cost", &[2], Values::Float64(vec![1.234, 99.0]));
    let rows = Rows { heading: "ward".into(), labels: vec!["Zürich".into(), "=a,\"b\"".into()] };
    Tensors::table(vec![beds, cost], rows).unwrap()
}

fn seeds() -> Vec<Seed> {
    let matrix = vec![tensor("", &[2, 3], Values::Integer(vec![1, 2, 3, 4, 5, 600]))];
    let mut seeds = Vec::new();
    for tensors in [model(), table(), Tensors::new(matrix).unwrap()] {
        for (kind, format) in (0..).zip(NAMES.map(format)) {
            if format.check(tensors.layout()).is_ok() {
                seeds.push(Seed::valid(&[kind, kind + 1], written(&tensors, &format)));
            }
        }
    }

    let utf16 = "\u{feff}ward\tn\r\nZürich\t3\r\n".encode_utf16().flat_map(u16::to_le_bytes);
    let texts: [&[u8]; 8] = [
        &utf16.collect::<Vec<_>>(),
        b"ward;beds;cost\nNorth;12;1.234,5\nSouth;30;99,0\n",
        b"sep=;\r\nward;n\r\nZ\xfcrich;3\r\n",
        b"year|2023|2024\n2020|1e3|-2.5\n2021|\"1,000.5\"|4\n",
        b",a,b\n0,1,2\n1,3,4\n",
        b"cost\n1.5\n2.0\n",
        b"1,2,3\n",
        b"1, 2\n3, 4\n",
    ];
    seeds.extend(texts.map(|text| Seed::valid(&[0, 1], text)));
    for text in
        ["name,weight\nb.csv,20\na,1000\n", ",site,rows,weight\n0,A.npz,7,1e3\n1,b.csv,8,20\n"]
    {
        seeds.push(Seed::valid(&[WEIGHTS, 0], text));
    }

    for parts in [&["id;a\nx;0,5", "ward", "n", "=c", "Zoë", "2020"][..], &["1", "", "a/b", "c"]] {
        seeds.extend([3, 4].map(|other| Seed::valid(&[LABELS, other], parts.join("\0"))));
    }

    let data = |size: usize| "\x01".repeat(4 * size);
    for (descr, size) in [("<f2", 2), (">f4", 4), ("<f8", 8), ("|b1", 1), (">i2", 2), ("<u8", 8)] {
        let header = format!("{{'descr': '{descr}', 'fortran_order': True, 'shape': (2, 2), }}\n");
        let array = format!("{header}\0{}", data(size));
        seeds.push(Seed::valid(&[NPY, 0], &array));
        seeds.push(Seed::valid(&[NPZ, 4], format!("a.npy\nb/c.npy\0{array}")));
    }
    for (dtype, size) in [("BF16", 2), ("F16", 2), ("F32", 4), ("BOOL", 1), ("U64", 8)] {
        let entry = format!(r#"{{"dtype":"{dtype}","shape":[4],"data_offsets":[0,{}]}}"#, 4 * size);
        let header = format!(r#"{{"__metadata__":{{"format":"pt"}},"a":{entry}}}"#);
        seeds.push(Seed::valid(&[SAFETENSORS, 3], format!("{header}\0{}", data(size))));
    }

    let mut deflated = ZipWriter::new(Cursor::new(Vec::new()));
    let options = SimpleFileOptions::DEFAULT.compression_method(CompressionMethod::Deflated);
    deflated.start_file("arr_0.npy", options.large_file(true)).unwrap();
    let array = npy(b"{'descr': '|u1', 'fortran_order': False, 'shape': (4,), }\n\0abcd");
    deflated.write_all(&array).unwrap();
    seeds.push(Seed::valid(&[3, 2], deflated.finish().unwrap().into_inner()));
    seeds
}
