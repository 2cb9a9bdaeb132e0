//! Receipts that fail the first check: they do not decode.

use lisa_protocol::internal::encode;

use crate::folder::Folder;
use crate::honest::Honest;
use crate::wire::{Receipt, Rows, Task};

/// The mark, the version and the fingerprint come before the beacon's number.
const BEACON: usize = 8 + 1 + 32;

pub fn add(folder: &mut Folder, base: &Honest) {
    let mut later = base.receipt.clone();
    later[8] += 1;
    base.refuse(folder, (1, "unknown-version"), &format!("Version {}", later[8]), &later);
    base.refuse(folder, (1, "unknown-version"), "Version 0 and nothing more", b"LiSArcpt\0");
    for (about, receipt) in bytes(base).into_iter().chain(tasks(base)) {
        base.refuse(folder, (1, "malformed"), about, &receipt);
    }
}

fn bytes(base: &Honest) -> Vec<(&'static str, Vec<u8>)> {
    let (bytes, parts) = (&base.receipt, Receipt::from_bytes(&base.receipt));
    let replace = |at: usize, with: &[u8]| [&bytes[..at], with, &bytes[at + 1..]].concat();
    let roster = BEACON + encode(&(&parts.beacon, &parts.task)).len();
    let sum = bytes.len() - encode(&parts.sum).len();
    let proof = sum - encode(&parts.proof).len();
    let past_u32 = encode(&((1u64 << 32) + u64::from(parts.roster.size)));
    vec![
        ("Empty file", vec![]),
        ("Mark alone", bytes[..8].to_vec()),
        ("Mark of a registry", [b"LiSAregy", &bytes[8..]].concat()),
        ("Last byte missing", bytes[..bytes.len() - 1].to_vec()),
        ("Trailing byte", [&bytes[..], &[0]].concat()),
        ("Padded number", replace(BEACON, &[bytes[BEACON] | 0x80, 0])),
        ("Padded length", replace(sum, &[bytes[sum] | 0x80, 0])),
        ("Number past u32", replace(roster, &past_u32)),
        (
            "Number past u64",
            replace(BEACON, &[&[bytes[BEACON] | 0x80][..], &[0x80; 8], &[2]].concat()),
        ),
        ("Huge length", replace(sum, &encode(&u64::MAX))),
        ("Option tag 2", replace(proof, &[2])),
        ("Bitmap with a bit past its size", base.signed(|r| r.roster.bits[0] |= 0x80)),
        ("Bitmap with a byte too many", base.signed(|r| r.users.bits.push(0))),
        ("Bitmap with a byte too few", base.signed(|r| r.dropped.bits.clear())),
        ("Name not UTF-8", base.signed(|r| r.task.tensors[0].name = vec![0xed, 0xa0, 0x80])),
        ("Boolean 2", base.signed(|r| r.task.average = 2)),
        ("Unknown kind", base.signed(|r| r.task.tensors[0].kind = 3)),
    ]
}

fn tasks(base: &Honest) -> Vec<(&'static str, Vec<u8>)> {
    let repacked = |change: fn(&mut Task)| base.repacked(change);
    let signed = |change: fn(&mut Task)| base.signed(|receipt| change(&mut receipt.task));
    vec![
        ("Two tensors with one name", signed(|t| t.tensors[1].name = t.tensors[0].name.clone())),
        ("Long tensor name", signed(|t| t.tensors[0].name = vec![b'a'; 1025])),
        ("65 sides", signed(|t| t.tensors[0].shape.resize(65, 1))),
        (
            "Empty tensor with a huge side",
            repacked(|t| t.tensors[0].shape = vec![(1 << 28) + 1, 0]),
        ),
        ("Too many values", signed(|t| t.tensors[0].shape = vec![1 << 28])),
        ("No tensors", repacked(|t| (t.tensors, t.scalings) = (vec![], vec![]))),
        ("No values", repacked(|t| t.tensors.iter_mut().for_each(|tensor| tensor.shape.push(0)))),
        ("Two rows with one label", repacked(|t| table(t, "", &["a", "a"]))),
        ("Long label", repacked(|t| table(t, "", &["a", &"b".repeat(1025)]))),
        ("Long heading", repacked(|t| table(t, &"h".repeat(1025), &["a", "b"]))),
        ("More labels than rows", repacked(|t| table(t, "", &["a", "b", "c"]))),
        ("Column with two sides", repacked(|t| last_column(t, &[2, 1]))),
        ("Last column longer than the labels", repacked(|t| last_column(t, &[3]))),
        ("Tensor name long only in bytes", signed(|t| t.tensors[0].name = wide().into())),
        ("Label long only in bytes", repacked(|t| table(t, "", &["a", &wide()]))),
        ("Heading long only in bytes", repacked(|t| table(t, &wide(), &["a", "b"]))),
        ("One bit", repacked(|t| t.bits = 1)),
        ("65 bits", repacked(|t| t.bits = 65)),
        ("Range too small", signed(|t| t.rescale(1e-100f64.next_down(), 1e101))),
        ("Range too large", signed(|t| t.rescale(1e100f64.next_up(), 1e-99))),
        ("Negative range and scale", signed(|t| t.rescale(-t.range, -t.scale))),
        ("NaN range", signed(|t| t.rescale(f64::from_bits(NAN), t.scale))),
        ("Zero max_weight", signed(|t| t.max_weight = 0)),
        ("Too large a max_weight", repacked(|t| t.max_weight = (1 << 40) + 1)),
        ("Scale too fine", signed(|t| t.rescale(t.range, (f64::from(1 << 23) - 0.5) / t.range))),
        (
            "Scale too fine for 64 bits",
            repacked(|t| {
                t.bits = 64;
                t.rescale(t.range, (1u64 << 60) as f64);
            }),
        ),
        ("Scale too coarse", signed(|t| t.rescale(t.range, 0.49 / t.range))),
        ("Infinite scale", signed(|t| t.rescale(t.range, f64::INFINITY))),
        ("NaN scale", signed(|t| t.rescale(t.range, f64::from_bits(NAN)))),
    ]
}

/// `f64::NAN` has no promised bit pattern.
pub const NAN: u64 = 0x7ff8 << 48;

/// Turns the task into a table with two values in each column.
fn table(task: &mut Task, heading: &str, labels: &[&str]) {
    task.tensors.iter_mut().for_each(|tensor| tensor.shape = vec![2]);
    let labels = labels.iter().map(|&label| label.into()).collect();
    task.rows = Some(Rows { heading: heading.into(), labels });
}

/// Turns the task into a table of two rows, whose last column has this shape.
fn last_column(task: &mut Task, shape: &[u64]) {
    table(task, "", &["a", "b"]);
    task.tensors.last_mut().unwrap().shape = shape.into();
}

/// 1,025 bytes, in 513 characters and as many UTF-16 units.
fn wide() -> String {
    "\u{e9}".repeat(512) + "a"
}
