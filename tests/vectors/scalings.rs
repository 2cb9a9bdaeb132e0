//! Tasks with a range and a scale for each float tensor.

use lisa_protocol::{Protocol, Tensors, Values};

use crate::encodings::NAN;
use crate::folder::Folder;
use crate::forge::refuse;
use crate::honest::Script;
use crate::valid::{PLAIN, THREE, tensor};
use crate::wire::{INTEGER, Scaling, Task, Tensor};

const RANGED: Script = Script { kind: THREE, ranges: Some(&[0.01, 8.0, 0.5]), input, ..PLAIN };

pub fn add(folder: &mut Folder) {
    let mut add = |name, about, script: Script| {
        let round = script.run(Protocol::V2);
        round.accept(folder, name, about, &round.receipt);
        round
    };
    add(
        "valid-ranges-far-below-the-bound",
        "A mean in 64 bits, whose error bound comes from a tensor's range and not the options'",
        Script {
            options: |it| (it.bits, it.range, it.max_weight, it.average) = (64, 1e100, 5, true),
            ..RANGED
        },
    );
    add(
        "valid-ranges-at-both-limits",
        "The smallest range beside the largest",
        Script {
            options: |it| (it.range, it.max_weight) = (1e100, 5),
            ranges: Some(&[1e-100, 1e100]),
            input: |_| {
                let of = |name, value| tensor(name, &[1], Values::Float64(vec![value]));
                Tensors::new(vec![of("least", -3e-101), of("most", 7e99)]).unwrap()
            },
            ..RANGED
        },
    );
    let about = "Three ranges around a tensor of integers; the second gives the error bound";
    let base = &add("valid-ranges", about, RANGED);

    let signed = |change: fn(&mut Task)| base.signed(|receipt| change(&mut receipt.task));
    let last = |range, scale| base.signed(|r| r.task.scalings[2] = Scaling { range, scale });
    let empty = Tensor { name: "empty".into(), shape: vec![0], kind: 1 };
    refuse(
        folder,
        base,
        (1, "malformed"),
        [
            ("No scalings", signed(|t| t.scalings.clear())),
            ("One scaling for all", signed(|t| t.scalings.truncate(1))),
            ("Scaling missing", signed(|t| t.scalings.truncate(2))),
            ("Scaling too many", signed(|t| t.scalings.extend_from_within(2..))),
            ("Empty tensor without a scaling", base.signed(|r| r.task.tensors.push(empty))),
            ("Scaling with only integers", signed(|t| only_integers(t, 1, 8.0))),
            ("Range too small with only integers", signed(|t| only_integers(t, 0, 0.0))),
            ("Range too large above sound scalings", signed(|t| t.range = 1e100f64.next_up())),
            ("NaN range above sound scalings", signed(|t| t.range = f64::from_bits(NAN))),
            ("Last range above the options' range", last(8f64.next_up(), 1.0)),
            ("Last range too small", last(1e-100f64.next_down(), 1e101)),
            ("Last range and scale negative", last(-0.5, -8.0)),
            ("Last range NaN", last(f64::from_bits(NAN), 8.0)),
            ("Last scale too fine", last(0.5, f64::from((1 << 24) - 1))),
            ("Last scale too coarse for its own range", last(0.5, 0.98)),
            ("Last scale NaN", last(0.5, f64::from_bits(NAN))),
        ],
    );
    refuse(
        folder,
        base,
        (18, "attestation"),
        [
            ("Scalings swapped", base.edited(|r| r.task.scalings.swap(0, 2))),
            ("Last range changed", base.edited(|r| r.task.scalings[2].range /= 2.0)),
            ("Last scale changed", base.edited(|r| r.task.scalings[2].scale /= 2.0)),
        ],
    );
}

fn input(user: u32) -> Tensors {
    let within = |range: f64| [range, -range * f64::from(user + 1) / 7.0];
    let tensors = vec![
        tensor("fine", &[2], Values::Float64(within(0.01).into())),
        tensor("count", &[1], Values::Integer(vec![1000 + i64::from(user)])),
        tensor("coarse", &[2], Values::Float64(within(8.0).into())),
        tensor("single", &[2], Values::Float32(within(0.5).map(|value| value as f32).into())),
    ];
    Tensors::new(tensors).unwrap()
}

fn only_integers(task: &mut Task, scalings: usize, range: f64) {
    task.tensors.iter_mut().for_each(|tensor| tensor.kind = INTEGER);
    task.scalings.truncate(scalings);
    task.range = range;
}
