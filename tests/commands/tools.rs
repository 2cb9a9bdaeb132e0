use serde_json::{Value, json};

use crate::Desk;

#[test]
fn plan_gives_every_answer_of_exact_arithmetic() {
    let desk = Desk::new();
    for case in serde_json::from_str::<Vec<Value>>(include_str!("../data/plans.json")).unwrap() {
        let option = |(name, value): (&String, &Value)| match value {
            Value::Bool(_) => format!(" --{}", name.replace('_', "-")),
            _ => format!(" --{} {}", name.replace('_', "-"), value.to_string().trim_matches('"')),
        };
        let options: String = case["input"].as_object().unwrap().iter().map(option).collect();
        let ran = desk.lisa(&format!("plan --json{options}"));
        match case["plan"].as_object() {
            Some(plan) => plan
                .iter()
                .for_each(|(size, value)| assert_eq!(ran.json()[size], *value, "{options}")),
            None => drop(ran.fails(2, "lower --corrupt to")),
        }
    }
}

#[test]
fn plan_estimates_the_traffic_that_bench_measures() {
    let desk = Desk::new();
    let plan = desk.lisa("plan --users 200 --length 1000 --json").succeeds().json();
    let bench = desk.lisa(&format!(
        "bench --users 200 --length 1000 --bits 24 --committee {} --json",
        plan["committee"]
    ));
    let bench = bench.succeeds().json();
    for (estimated, measured) in [
        (&plan["traffic"]["user"]["sent"], "upload_bytes"),
        (&plan["traffic"]["user"]["received"], "user_download_bytes"),
    ] {
        let ratio = estimated.as_f64().unwrap() / bench[measured].as_f64().unwrap();
        assert!((0.9..1.1).contains(&ratio), "{measured}: {ratio}");
    }
    for role in ["user_seconds", "member_seconds", "verify_seconds"] {
        assert!(bench[role].is_f64());
    }
}

#[test]
fn an_upload_is_at_most_15_percent_larger_than_the_float32_vector() {
    let bench = Desk::new()
        .lisa("bench --users 1000 --length 100000 --committee 2 --bits 22 --json")
        .succeeds()
        .json();
    assert!((400_000..=460_000).contains(&bench["upload_bytes"].as_u64().unwrap()));
}

#[test]
fn simulate_spreads_the_plans_roles_over_the_users() {
    let simulate = |layout| {
        Desk::new()
            .lisa(&format!(
                "simulate --users 1000 --rounds 100 --beacons 1 --backups {layout} --json"
            ))
            .succeeds()
            .json()
    };
    let (shared, per_member) = (simulate("shared"), simulate("per-member"));
    assert_eq!(json!([shared["committee_mean"], per_member["backup_mean"]]), json!([8.9, 2892.5]));
    assert_eq!(
        shared["backup_mean"].as_f64(),
        shared["backups"].as_f64().map(|backups| backups / 10.0)
    );
    assert!((16.5..19.1).contains(&shared["recoveries_mean"].as_f64().unwrap()));
    assert!((2.6..3.1).contains(&shared["committee_deviation"].as_f64().unwrap()));
}

#[test]
fn completions_name_the_commands() {
    let script = Desk::new().lisa("completions bash").succeeds().stdout;
    assert!(script.contains("collect") && script.contains("--max-weight"));
}
