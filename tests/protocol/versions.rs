//! Choosing a version, and the ranges that version 2 gives single tensors.

use lisa_protocol::Protocol::{V1, V2};
use lisa_protocol::internal::{decode, encode};
use lisa_protocol::*;
use lisa_tests::world::{World, floats};

fn world(protocol: Protocol) -> World {
    World::new(protocol, 1, 3, PlanOptions::default()).unwrap()
}

fn model(small: f64) -> Tensors {
    let tensor = |name: &str, values| Tensor { name: name.into(), shape: vec![1], values };
    Tensors::new(vec![
        tensor("large", Values::Float64(vec![-7.5])),
        tensor("steps", Values::Integer(vec![12])),
        tensor("small", Values::Float64(vec![small])),
    ])
    .unwrap()
}

fn with_ranges(ranges: &[f64]) -> Result<Task, InputError> {
    let mut options = TaskOptions::default();
    options.max_weight = 3;
    Task::with_ranges(model(0.0).layout().clone(), options, ranges)
}

#[test]
fn new_makes_version_1_and_create_makes_version_2_unless_told() {
    let (registry, server) = (world(V1).registry, SecretKey::generate("server").unwrap().public());
    let (chain, mut options) = (Chain::held_by(&server, 0), FederationOptions::default());
    let new = Federation::new(&registry, &server, chain.clone(), options.plan).unwrap();
    let created = Federation::create(&registry, &server, chain.clone(), &options).unwrap();
    assert_eq!((new.protocol(), created.protocol()), (V1, V2));
    assert_eq!(new.plan(), created.plan());
    assert_ne!(new.fingerprint(), created.fingerprint());
    options.protocol = V1;
    let told = Federation::create(&registry, &server, chain, &options).unwrap();
    assert_eq!(told.to_toml(), new.to_toml());
}

#[test]
fn only_a_file_of_version_2_has_extensions_and_an_unknown_one_is_named() {
    let [first, second] = [V1, V2].map(|protocol| world(protocol).federation.to_toml());
    let refusal = |text: String| Federation::from_toml(&text).unwrap_err();
    assert!(second.contains("[extensions]\n") && !first.contains("extensions"));
    for later in ["[extensions]\nlater = 1", "[extensions.later]\nsize = [1]"] {
        let unknown = Malformed::Extension("later".into()).into();
        assert_eq!(refusal(second.replace("[extensions]", later)), unknown);
    }
    // So the version cannot be changed by its number alone.
    for (text, from, to) in [(first, V1, V2), (second, V2, V1)] {
        let edited = text.replace(&format!("version = {from}"), &format!("version = {to}"));
        assert!(refusal(edited).to_string().contains("extensions"));
    }
}

#[test]
fn a_range_of_its_own_keeps_a_small_tensors_digits() {
    let mut world = world(V2);
    let mut sum = |round, ranges: &[f64]| {
        for user in 0..3 {
            let mut input = Input::new(model(1.2345e-8));
            input.weight = 1 + u64::from(user);
            world.offer(user, input);
        }
        let task = with_ranges(ranges).unwrap();
        let receipt = world.finish(world.open(round, &task), |_, _| true).unwrap();
        let aggregate = verify(&world.federation, &receipt).unwrap();
        assert_eq!(aggregate.task(), &task);
        floats(&aggregate.output().unwrap().tensors)
    };
    assert_eq!(sum(1, &[8.0, 8.0]), [-45.0, 72.0, 0.0]);
    let [large, steps, small] = sum(2, &[8.0, 1e-7])[..] else { panic!() };
    assert_eq!((large, steps), (-45.0, 72.0));
    assert!((small / 7.407e-8 - 1.0).abs() < 1e-6, "{small}");
}

#[test]
fn each_tensor_is_held_to_its_own_range() {
    let task: Task = decode(&encode(&with_ranges(&[8.0, 0.5]).unwrap())).unwrap();
    let error = Input::new(model(0.75)).check(&task).unwrap_err();
    assert_eq!(error.to_string(), "small[0] is 0.75, outside this round's range of ±0.5");
    for ranges in [&[8.0][..], &[8.0; 3], &[8.0, 9.0], &[8.0, 0.0], &[f64::NAN, 1.0]] {
        assert!(matches!(with_ranges(ranges), Err(InputError::Option { .. })), "{ranges:?}");
    }
}

#[test]
fn a_coordinator_of_version_1_refuses_ranges_that_it_cannot_announce() {
    let world = world(V1);
    let open = |ranges: &[f64]| {
        let (federation, registry) = (world.federation.clone(), world.registry.clone());
        let task = with_ranges(ranges).unwrap().into();
        Coordinator::new(federation, registry, world.beacon_key.sign(1), task).err()
    };
    assert_eq!(open(&[8.0, 8.0]), None);
    for ranges in [[8.0, 0.5], [0.5, 8.0], [0.5, 0.5]] {
        let refusal = Violation::WrongProtocol { what: "task", found: V2, expected: V1 };
        assert_eq!(open(&ranges), Some(refusal));
    }
}
