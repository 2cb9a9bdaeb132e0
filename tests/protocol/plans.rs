use lisa_protocol::{Draws, Plan, PlanError};
use lisa_tests::world::options;
use serde_json::{Value, json};

#[test]
fn the_planner_gives_the_answers_of_exact_arithmetic() {
    let cases: Vec<Value> = serde_json::from_str(include_str!("../data/plans.json")).unwrap();
    assert_eq!(cases.len(), 23);
    for case in cases {
        let input = &case["input"];
        let text = |key: &str, default| input[key].as_str().unwrap_or(default);
        let mut options = options(
            text("mode", "verifiable"),
            text("backups", "shared"),
            text("corrupt", ""),
            text("dropout", ""),
        );
        options.correctness_bits = input["correctness_bits"].as_u64().unwrap_or(30) as u16;
        let draws = input["beacons"].as_u64().map_or(Draws::WorstCase, Draws::Beacons);
        let plan = Plan::new(input["users"].as_u64().unwrap() as u32, &options, draws);
        assert_eq!(json!(plan.ok()), case["plan"], "{input}");
    }
}

#[test]
fn following_the_advice_of_a_refusal_gives_a_plan() {
    let mut followed = 0;
    for (mode, layout) in
        [("verifiable", "shared"), ("malicious", "per-member"), ("semi-honest", "per-member")]
    {
        for users in [2, 3, 4, 7, 100, 1001] {
            for (corrupt, dropout) in
                [("0.4", "0.3"), ("0.1", "0.9"), ("0.95", "0.01"), ("0.25", "0.4")]
            {
                let plan = |corrupt: &str, dropout: &str| {
                    Plan::new(users, &options(mode, layout, corrupt, dropout), Draws::Beacons(1))
                };
                let Err(PlanError::Impossible { advice, .. }) = plan(corrupt, dropout) else {
                    continue;
                };
                let words: Vec<_> = advice.split(' ').collect();
                for words in words.windows(3).filter(|words| words[1] == "to") {
                    match words[0] {
                        "corrupt" => plan(words[2], dropout).unwrap(),
                        _ => plan(corrupt, words[2]).unwrap(),
                    };
                    followed += 1;
                }
            }
        }
    }
    assert!(followed > 30);
}
