use std::time::Instant;

use serde_json::{Value, json};

use crate::Desk;

#[test]
fn plan_gives_every_answer_of_exact_arithmetic() {
    let desk = Desk::new();
    let mut refusals = [
        "2 users, 1 corrupt and 0 dropping out: a sum could hold fewer than two honest inputs; \
         lower --corrupt to 0\n",
        "100 users, 40 corrupt and 30 dropping out: a server could finish two different sums in \
         one round; lower --corrupt to 0.39 or --dropout to 0.29\n",
    ]
    .into_iter();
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
            None => drop(ran.fails(2, refusals.next().unwrap())),
        }
    }
    assert_eq!(refusals.next(), None);
}

#[test]
fn plan_estimates_the_traffic_that_bench_measures() {
    let desk = Desk::new();
    let plan = desk.lisa("plan --users 200 --length 1000 --json").succeeds().json();
    let started = Instant::now();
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
    // Each step ran inside the command, so a time in another unit would not fit.
    let steps = ["user", "member", "intake", "rebuild", "verify", "generators"]
        .map(|step| bench[format!("{step}_seconds")].as_f64().unwrap());
    assert!(steps.iter().all(|&seconds| seconds > 0.0), "{bench}");
    assert!(steps.iter().sum::<f64>() < started.elapsed().as_secs_f64(), "{bench}");
}

#[test]
fn a_long_upload_is_as_planned_and_at_most_15_percent_larger_than_the_float32_vector() {
    let desk = Desk::new();
    let sizes = "--users 1000 --length 100000 --json";
    let bench = desk.lisa(&format!("bench {sizes} --committee 2 --bits 22")).succeeds().json();
    assert_eq!(bench["upload_bytes"], 457_669, "the limit is 460,000");
    // A plan's values have 24 bits, and seven of those fill a scalar too.
    let [first, second] = [1, 2].map(|protocol| {
        let plan = desk.lisa(&format!("plan {sizes} --protocol {protocol}")).succeeds().json();
        plan["traffic"]["user"]["sent"].as_u64().unwrap()
    });
    assert!(second.abs_diff(457_669) < 64, "{second}");
    assert_eq!(second - first, 6 * 32, "a point for each further block");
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
    let figures = |load: &Value| {
        json!(["committee", "backups", "committee_mean", "backup_mean"].map(|key| &load[key]))
    };
    assert_eq!(figures(&shared), json!([89, 286, 8.9, 28.6]));
    assert_eq!(figures(&per_member), json!([89, 325, 8.9, 2892.5]));
    // These are the default seed's draws. Over all seeds they tend to 89 · 0.2 = 17.8, and to the
    // binomial's √(100 · 0.089 · 0.911) = 2.85.
    assert_eq!(shared["recoveries_mean"], 17.73);
    assert_eq!(format!("{:.2}", shared["committee_deviation"].as_f64().unwrap()), "2.74");
}

#[test]
fn completions_name_the_commands() {
    let script = Desk::new().lisa("completions bash").succeeds().stdout;
    assert!(script.contains("collect") && script.contains("--max-weight"));
}
