use lisa_protocol::*;
use lisa_tests::world::{World, floats, integers, task, vector};

use crate::PROTOCOL;

/// The result when three users all send `input`.
fn aggregate(input: &Input, change: impl FnOnce(&mut TaskOptions)) -> Result<Output, InputError> {
    let mut world = World::new(PROTOCOL, 1, 3, PlanOptions::default()).unwrap();
    (0..3).for_each(|user| world.offer(user, input.clone()));
    let receipt = world.finish(world.open(1, &task(&input.tensors, change)), |_, _| true).unwrap();
    verify(&world.federation, &receipt).unwrap().output()
}

fn named(tensors: &[(&str, &[u64], &[f32])]) -> Result<Tensors, InputError> {
    let tensor = |&(name, shape, values): &(&str, &[u64], &[f32])| Tensor {
        name: name.into(),
        shape: shape.to_vec(),
        values: Values::Float32(values.to_vec()),
    };
    Tensors::new(tensors.iter().map(tensor).collect())
}

#[test]
fn round_decimals_come_out_exact() {
    let input = Input::new(vector(Values::Float64(vec![0.0, 0.5, 1.1, -7.999, 8.0])));
    assert_eq!(floats(&aggregate(&input, |_| ()).unwrap().tensors), [0.0, 1.5, 3.3, -23.997, 24.0]);
}

#[test]
fn a_sum_that_its_type_cannot_hold_is_refused() {
    let error =
        aggregate(&Input::new(integers(&[1, i64::MAX / 3 + 1])), |options| options.bits = 64);
    assert_eq!(
        error.unwrap_err().to_string(),
        "the sum at array[1] is 9223372036854775809, which int64 cannot hold"
    );
    let error =
        aggregate(&Input::new(vector(Values::Float32(vec![3e38]))), |options| options.range = 4e38);
    assert!(matches!(error, Err(InputError::Overflow { kind: "float32", .. })));
}

#[test]
fn refusals_name_the_tensor_and_the_position() {
    let values = [0.0, 0.0, 0.0, 9.4, 0.0, 0.0];
    let input = Input::new(named(&[("w", &[2, 3], &values)]).unwrap());
    let error = input.check(&task(&input.tensors, |_| ())).unwrap_err();
    assert_eq!(error.to_string(), "w[1, 0] is 9.4, outside this round's range of ±8");
    let error = named(&[("b", &[], &[f32::NEG_INFINITY])]).unwrap_err();
    assert!(error.to_string().starts_with("b is -inf"));
}

#[test]
fn integers_are_refused_or_clipped_exactly_at_the_width() {
    let check = |tensors, bits, clip| {
        let mut input = Input::new(tensors);
        input.clip = clip;
        input
            .check(&task(&integers(&[0, 0]), |options| options.bits = bits))
            .map(|report| report.clipped)
    };
    assert_eq!(check(integers(&[127, -128]), 8, false), Ok(0));
    assert_eq!(check(integers(&[128, -129]), 8, true), Ok(2));
    assert!(matches!(check(integers(&[0, 128]), 8, false), Err(InputError::TooWide { .. })));
    let reals = |a, b| vector(Values::Float64(vec![a, b]));
    assert_eq!(check(reals(-9_223_372_036_854_775_808.0, 3.0), 64, false), Ok(0));
    assert_eq!(check(reals(9_223_372_036_854_775_808.0, -1e300), 64, true), Ok(2));
    assert!(matches!(check(reals(1.0, 2.5), 64, true), Err(InputError::NotWhole { .. })));
}

#[test]
fn tensors_are_matched_by_name_and_shape() {
    let task = task(&named(&[("a", &[1], &[0.0]), ("b", &[2], &[0.0; 2])]).unwrap(), |_| ());
    let check = |tensors| {
        Input::new(named(tensors).unwrap()).check(&task).map_err(|error| error.to_string())
    };
    assert!(check(&[("b", &[2], &[0.0; 2]), ("a", &[1], &[0.0])]).is_ok());
    assert_eq!(check(&[("a", &[1], &[0.0])]).unwrap_err(), "it lacks the tensor \"b\"");
    assert_eq!(
        check(&[("a", &[], &[0.0]), ("b", &[2], &[0.0; 2])]).unwrap_err(),
        "a has shape [], not [1]"
    );
    assert!(
        check(&[("a", &[1], &[0.0]), ("b", &[2], &[0.0; 2]), ("c", &[], &[0.0])])
            .unwrap_err()
            .contains("\"c\"")
    );
}

#[test]
fn every_width_has_a_step_within_a_thousandth_of_the_finest() {
    for bits in 2..=64 {
        for range in [1e-100, 1e-7, 0.1, 1.0, 8.0, 1000.0, 12_345.678, 1e100] {
            let step =
                task(&integers(&[0]), |options| (options.bits, options.range) = (bits, range))
                    .step();
            let finest = range / (i64::MAX >> (64 - bits)) as f64;
            assert!((0.999_999..1.0011).contains(&(step / finest)), "{bits} bits in ±{range}");
        }
    }
}
