//! Rounds whose commitments have several blocks, and the room that those take.

use lisa_protocol::internal::*;
use lisa_protocol::limits::*;
use lisa_protocol::*;
use lisa_tests::world::{World, integers, options, task};
use rand::RngExt;

use crate::PROTOCOL;

/// Scalars in a vector, then the size and the number of its blocks.
const EDGES: [(usize, usize, usize); 6] = [
    (512, 512, 1),
    (513, 512, 2),
    (1024, 512, 2),
    (1025, 1024, 2),
    (4096, 1024, 4),
    (4097, 2048, 3),
];

#[test]
fn weighted_sums_are_exact_at_the_edges_of_the_block_size_when_a_member_is_rebuilt() {
    for mode in ["verifiable", "malicious", "semi-honest"] {
        let mut world = World::new(PROTOCOL, 1, 5, options(mode, "shared", "0.1", "0.2")).unwrap();
        for (round, (scalars, size, count)) in (1..).zip(EDGES) {
            // Six lanes fill a scalar. The last is full, or else it has one lane.
            let len = if scalars % 2 == 0 { 6 * scalars - 1 } else { 6 * scalars - 6 };
            let mut sum = vec![0; len];
            for (user, weight) in (0..).zip([1, 2, 511, 999, 1000]) {
                let mut values: Vec<i64> =
                    (0..len).map(|_| world.rng.random_range(-1 << 23..1 << 23)).collect();
                (values[0], values[len - 1]) = (-1 << 23, (1 << 23) - 1);
                sum.iter_mut().zip(&values).for_each(|(sum, value)| *sum += weight * value);
                let mut input = Input::new(integers(&values));
                input.weight = weight as u64;
                world.offer(user, input);
            }
            let task = task(&integers(&sum), |options| options.max_weight = 1000);
            assert_eq!(Lanes::new(&task, 5).scalars(), scalars);
            let silent = world.selection(round).committee()[0];
            let answers = |step, user| (step, user) != (Step::Unmask, silent);
            let published = world.finish(world.open(round, &task), answers).unwrap();

            let result = open_result(&world.federation, &published).unwrap();
            assert_eq!((result.recovered(), result.total_weight()), (&[silent][..], 2513));
            assert!(result.output().unwrap().tensors == integers(&sum), "{mode}, {scalars}");
            let proof = Receipt::from_bytes(PROTOCOL, &published).unwrap().proof;
            let blocks = proof.map(|proof| proof.commitment.blocks.len());
            assert_eq!(blocks, (mode == "verifiable").then_some(count));
            assert_eq!(Blocks::new(PROTOCOL, scalars).size, size);
        }
    }
}

#[test]
fn the_longest_honest_tickets_fit_the_size_bounds() {
    let spec = TensorSpec { name: String::new(), shape: vec![MAX_VALUES], kind: Kind::Integer };
    let mut widest = TaskOptions::default();
    (widest.bits, widest.max_weight) = (64, MAX_WEIGHT);
    let longest = Task::new(Layout::new(vec![spec], None).unwrap(), widest).unwrap();
    let scalars = Lanes::new(&longest, MAX_USERS).scalars();
    // The count falls only just above a power of two.
    let lengths = (0..=scalars.ilog2()).map(|bits| 1 << bits).chain([scalars]);
    let most = lengths.map(|len| Blocks::new(PROTOCOL, len).count).max().unwrap();

    let mut world = World::new(PROTOCOL, 1, 5, PlanOptions::default()).unwrap();
    (0..5).for_each(|user| world.offer(user, Input::new(integers(&[0]))));
    let mut round = world.open(1, &task(&integers(&[0]), |_| ()));
    (0..2).for_each(|_| world.step(&mut round, |_, _| true));
    let grow = |ticket: &mut Ticket, count| {
        ticket.commitment.as_mut().unwrap().commitment.blocks.resize(count, Fixed::default());
    };
    let reply = world.ask(0, &round.duty(0)).unwrap();
    let with_blocks = |count| {
        let mut answer = reply.answer.clone();
        let Body::Ticket(ticket) = &mut answer.body else { panic!() };
        grow(ticket, count);
        answer.to_bytes()
    };
    assert!(with_blocks(most).len() as u64 <= world.federation.max_answer_bytes());
    assert!(Answer::from_bytes(&with_blocks(most)).is_ok());
    assert_eq!(Answer::from_bytes(&with_blocks(most + 1)).err(), Some(Malformed::Field));

    round.receive(0, &reply).unwrap();
    world.step(&mut round, |_, _| true);
    let mut duty = round.duty(world.selection(1).committee()[0]);
    let Work::Unmask { tickets, .. } = &mut duty.work else { panic!() };
    std::sync::Arc::make_mut(tickets).tickets.iter_mut().for_each(|ticket| grow(ticket, most));
    let room = world.federation.max_duty_bytes() - world.federation.max_task_bytes();
    assert!(encode(&duty).len() as u64 <= room);
}

#[test]
fn the_longest_honest_task_fits_the_size_bound() {
    // Each takes 256 bytes, but the first leaves four for the rest of the layout.
    let spec = |at: usize| TensorSpec {
        name: at.to_string() + &"n".repeat(if at == 0 { 247 } else { 251 - at.ilog10() as usize }),
        shape: Vec::new(),
        kind: Kind::Float32,
    };
    let layout = Layout::new((0..MAX_TENSORS).map(spec).collect(), None).unwrap();
    let mut options = TaskOptions::default();
    options.max_weight = MAX_WEIGHT;
    let task = Task::new(layout, options).unwrap();
    for protocol in Protocol::ALL {
        let federation = World::new(protocol, 1, 3, PlanOptions::default()).unwrap().federation;
        let len = encode(&task.for_protocol(protocol).unwrap()).len();
        assert!((MAX_LAYOUT_BYTES..=federation.max_task_bytes() as usize).contains(&len));
    }
}
