use std::collections::HashMap;

use lisa_protocol::*;
use lisa_tests::world::{World, floats, integers, options, task, vector};
use proptest::prelude::{ProptestConfig, any, prop_assume, proptest};
use proptest::sample::select;
use proptest::test_runner::RngSeed;
use rand::RngExt;
use rand::seq::SliceRandom;

use crate::PROTOCOL;

const STEPS: [Step; 6] =
    [Step::RollCall, Step::Deal, Step::Submit, Step::Unmask, Step::Endorse, Step::Release];

#[derive(Clone, Copy, Debug)]
enum Fill {
    Random,
    Highest,
    Lowest,
}

/// Runs a round in which as many users as the plan allows vanish, each at a
/// step of its own, and compares the result with a plain sum.
fn check_round(mut world: World, len: usize, bits: u8, max_weight: u64, average: bool, fill: Fill) {
    let (users, range) = (world.users(), world.rng.random_range(0.01..100.0));
    // Whole numbers stay where int64 holds their sum, unless the mean is wanted.
    let room =
        if average { i64::MAX } else { i64::MAX / (i64::from(users) * max_weight as i64) - 1 };
    let top = (i64::MAX >> (64 - bits)).min(room);
    let mut inputs = Vec::new();
    for _ in 0..users {
        let rng = &mut world.rng;
        let (wholes, reals, weight): (Vec<_>, Vec<_>, _) = match fill {
            Fill::Highest => (vec![top; len], vec![range; len], max_weight),
            Fill::Lowest => (vec![-top - 1; len], vec![-range; len], max_weight),
            Fill::Random => (
                (0..len).map(|_| rng.random_range(-top - 1..=top)).collect(),
                (0..len).map(|_| rng.random_range(-range..=range)).collect(),
                rng.random_range(1..=max_weight),
            ),
        };
        inputs.push((wholes, reals, weight));
    }
    let mut order: Vec<_> = (0..users).collect();
    order.shuffle(&mut world.rng);
    let lost = world.federation.options().lost_users(users) as usize;
    let vanish: HashMap<_, _> =
        order[..lost].iter().map(|&user| (user, STEPS[world.rng.random_range(0..6)])).collect();
    let answers = |step, user| vanish.get(&user).is_none_or(|&last| step < last);

    for (round, whole) in [(1, true), (2, false)] {
        let tensors = |(wholes, reals, _): &(Vec<i64>, Vec<f64>, u64)| match whole {
            true => integers(wholes),
            false => vector(Values::Float64(reals.clone())),
        };
        for (user, entry) in (0..).zip(&inputs) {
            let mut input = Input::new(tensors(entry));
            input.weight = entry.2;
            world.offer(user, input);
        }
        let task = task(&tensors(&inputs[0]), |options| {
            (options.bits, options.range, options.max_weight, options.average) =
                (bits, range, max_weight, average);
        });
        let published = world.finish(world.open(round, &task), answers).unwrap();
        let aggregate = open_result(&world.federation, &published).unwrap();
        assert_eq!(
            verify(&world.federation, &published).is_ok(),
            world.federation.mode() == Mode::Verifiable
        );
        assert!(
            aggregate
                .users()
                .iter()
                .copied()
                .eq((0..users).filter(|&user| answers(Step::Submit, user)))
        );
        let silent = |&member: &u32| answers(Step::Deal, member) && !answers(Step::Unmask, member);
        assert!(
            aggregate.recovered().iter().copied().eq(world
                .selection(round)
                .committee()
                .iter()
                .copied()
                .filter(silent))
        );

        let included = || aggregate.users().iter().map(|&user| &inputs[user as usize]);
        let weight: u64 = included().map(|input| input.2).sum();
        assert_eq!(aggregate.total_weight(), weight);
        let Output { tensors, error_bound, .. } = aggregate.output().unwrap();
        let divisor = if average { weight as f64 } else { 1.0 };
        let sums = (0..len).map(|at| {
            included().map(|input| i128::from(input.0[at]) * i128::from(input.2)).sum::<i128>()
        });
        if whole && !average {
            assert_eq!(
                (tensors, error_bound),
                (integers(&sums.map(|sum| sum as i64).collect::<Vec<_>>()), 0.0)
            );
            continue;
        }
        for (at, (sum, value)) in sums.zip(floats(&tensors)).enumerate() {
            let plain = match whole {
                true => sum as f64,
                false => accurate_dot(included().map(|input| (input.1[at], input.2 as f64))),
            };
            assert!(
                (value - plain / divisor).abs() <= error_bound,
                "{value} is not {}",
                plain / divisor
            );
        }
        let half_step = range / (i64::MAX >> (64 - bits)) as f64 / 2.0;
        assert!(
            whole || error_bound <= (half_step * 1.002 + range * 1e-15) * weight as f64 / divisor
        );
    }
}

/// A dot product with its rounding errors added back, as a reference for 64 bits.
fn accurate_dot(terms: impl Iterator<Item = (f64, f64)>) -> f64 {
    let (sum, error) = terms.fold((0.0, 0.0), |(sum, error): (f64, f64), (a, b)| {
        let (product, next) = (a * b, sum + a * b);
        let added = next - sum;
        (next, error + a.mul_add(b, -product) + (sum - (next - added)) + (product - added))
    });
    sum + error
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 60, rng_seed: RngSeed::Fixed(1), failure_persistence: None, max_shrink_iters: 20, ..ProptestConfig::default() })]

    #[test]
    fn a_round_with_dropouts_at_any_step_gives_the_plain_sum(
        seed in any::<u64>(),
        users in 3..18u32,
        mode in select(&["verifiable", "verifiable", "malicious", "semi-honest"]),
        layout in select(&["shared", "per-member"]),
        rates in select(&[("0.2", "0.2"), ("0.1", "0.35"), ("0", "0.3"), ("0.3", "0")]),
        len in 1..40usize,
        bits in 2..=64u8,
        max_weight in select(&[1, 2, 1000, 60_000, limits::MAX_WEIGHT]),
        average in any::<bool>(),
        fill in select(&[Fill::Random, Fill::Random, Fill::Highest, Fill::Lowest]),
    ) {
        let world = World::new(PROTOCOL, seed, users, options(mode, layout, rates.0, rates.1));
        prop_assume!(world.is_ok());
        check_round(world.unwrap(), len, bits, max_weight, average, fill);
    }
}

#[test]
fn three_users_with_one_extreme_value_and_weight_do_not_wrap() {
    for bits in [2, 24, 53, 54, 63, 64] {
        for (fill, average) in [(Fill::Highest, true), (Fill::Lowest, true), (Fill::Highest, false)]
        {
            let world = World::new(PROTOCOL, bits.into(), 3, PlanOptions::default()).unwrap();
            check_round(world, 1, bits, limits::MAX_WEIGHT, average, fill);
        }
    }
}

fn ten_users(answers: impl Fn(&Selection, Step, u32) -> bool) -> Result<Vec<u8>, Failure> {
    let mut world = World::new(PROTOCOL, 1, 10, PlanOptions::default()).unwrap();
    (0..10).for_each(|user| world.offer(user, Input::new(integers(&[user.into(), 1]))));
    let selection = world.selection(1);
    world.finish(world.open(1, &task(&integers(&[0, 0]), |_| ())), |step, user| {
        answers(&selection, step, user)
    })
}

#[test]
fn one_loss_too_many_ends_the_round_and_names_the_limit() {
    let over_budget = Err(Failure::Limit(Violation::LossBudget { lost: 3, budget: 2 }));
    for lost_at in [Step::RollCall, Step::Deal, Step::Unmask] {
        let result = ten_users(|roles, step, user| {
            step != lost_at || !roles.committee()[..3].contains(&user)
        });
        assert_eq!(result, over_budget);
    }
    let offline_and_silent = ten_users(|roles, step, user| match step {
        Step::RollCall => user != roles.committee()[0],
        Step::Unmask => !roles.committee()[1..3].contains(&user),
        _ => true,
    });
    assert_eq!(offline_and_silent, over_budget);
    let absent = ten_users(|_, step, user| step != Step::Submit || user > 2);
    assert_eq!(absent, Err(Failure::Limit(Violation::TooFewUsers { users: 7, min_users: 8 })));

    let without_backups = |lost_at| {
        ten_users(|roles, step, user| match step {
            Step::Unmask => user != roles.committee()[0],
            step => step != lost_at || !roles.backups()[..3].contains(&user),
        })
    };
    assert_eq!(without_backups(Step::Endorse), Err(Failure::TooFewBackups { threshold: 5 }));
    assert!(matches!(
        without_backups(Step::Release),
        Err(Failure::TooFewShares { good: 4, threshold: 5, .. })
    ));
}

#[test]
fn a_receipt_with_any_byte_changed_cut_or_added_is_refused() {
    let federation = World::new(PROTOCOL, 1, 10, PlanOptions::default()).unwrap().federation;
    let receipt =
        ten_users(|roles, step, user| step != Step::Unmask || user != roles.committee()[0])
            .unwrap();
    assert_eq!(verify(&federation, &receipt).unwrap().recovered().len(), 1);
    for at in 0..receipt.len() {
        for change in [1 << (at % 7), 0x80] {
            let mut changed = receipt.clone();
            changed[at] ^= change;
            assert!(verify(&federation, &changed).is_err(), "byte {at} ^ {change}");
        }
        assert_eq!(verify(&federation, &receipt[..at]).unwrap_err(), Malformed::Truncated.into());
    }
    assert_eq!(
        verify(&federation, &[&receipt[..], &[0]].concat()).unwrap_err(),
        Malformed::Trailing.into()
    );
}

#[test]
fn an_identical_retry_succeeds_even_late_and_an_altered_one_fails() {
    let mut world = World::new(PROTOCOL, 1, 5, PlanOptions::default()).unwrap();
    let mut round = world.open(1, &task(&integers(&[0]), |_| ()));
    let member = world.selection(1).committee()[0];
    let duty = round.duty(member);
    let reply = world.ask(member, &duty).unwrap();
    round.receive(member, &reply).unwrap();
    round.close();
    assert_eq!(round.receive(member, &reply), Ok(()));
    let declined = world.parties[member as usize].decline(&duty);
    assert_eq!(round.receive(member, &declined), Err(Violation::Changed { user: member }));
}
