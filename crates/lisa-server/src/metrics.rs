//! What the server counts.

use std::time::Duration;

use lisa_protocol::Step;
use prometheus_client::metrics::counter::Counter;
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::gauge::Gauge;
use prometheus_client::metrics::histogram::{Histogram, exponential_buckets};
use prometheus_client::registry::Registry;

use crate::round::Job;

const STEPS: [Step; 7] = [
    Step::RollCall,
    Step::Deal,
    Step::Submit,
    Step::Unmask,
    Step::Endorse,
    Step::Release,
    Step::Publish,
];

/// The codes of connections, of requests, and of answers.
const REFUSALS: &str = "handshake too-many-handshakes too-many-connections unread-response \
    unavailable too-long cut-off malformed wrong-federation not-a-user not-the-operator deadline \
    no-beacons-left too-early unknown-round result-missing \
    changed-answer late not-asked wrong-count round-key dealing wrong-mode scalar signature \
    vector-hash proof-of-knowledge";

/// Every label's value is the server's own word, never a peer's.
type Label = [(&'static str, String); 1];
type Seconds = Family<Label, Histogram, fn() -> Histogram>;

#[derive(Clone)]
pub(crate) struct Metrics {
    pub connections: Gauge,
    pub handshakes: Gauge,
    pub answers: Counter,
    pub vector_bytes: Counter,
    rounds: Family<Label, Counter>,
    refusals: Family<Label, Counter>,
    steps: Seconds,
    jobs: Seconds,
}

impl Metrics {
    /// Every series starts at zero: Prometheus sees no rise in one that is born with its first event.
    pub fn new() -> Self {
        let seconds =
            || Seconds::new_with_constructor(|| Histogram::new(exponential_buckets(0.01, 4.0, 10)));
        let metrics = Self {
            connections: Gauge::default(),
            handshakes: Gauge::default(),
            answers: Counter::default(),
            vector_bytes: Counter::default(),
            rounds: Family::default(),
            refusals: Family::default(),
            steps: seconds(),
            jobs: seconds(),
        };
        for published in [true, false] {
            metrics.rounds(published);
        }
        for code in REFUSALS.split(' ') {
            metrics.refusals(code);
        }
        for step in STEPS {
            metrics.steps(step);
        }
        for job in [Job::Sum(0), Job::Rebuild(0), Job::Publish] {
            metrics.jobs(job);
        }
        metrics
    }

    pub fn round_ended(&self, published: bool) {
        self.rounds(published).inc();
    }

    pub fn refused(&self, code: &'static str) {
        self.refusals(code).inc();
    }

    pub fn step_ended(&self, step: Step, after: Duration) {
        self.steps(step).observe(after.as_secs_f64());
    }

    pub fn job_done(&self, job: Job, after: Duration) {
        self.jobs(job).observe(after.as_secs_f64());
    }

    pub fn register(&self, registry: &mut Registry) {
        let Self { connections, handshakes, answers, vector_bytes, rounds, refusals, steps, jobs } =
            self.clone();
        registry.register("connections", "Open QUIC connections", connections);
        registry.register("handshakes", "Handshakes in progress", handshakes);
        registry.register("rounds", "Rounds that this replica ended", rounds);
        registry.register("answers", "Answers logged", answers);
        registry.register("vector_bytes", "Bytes of uploads and mask sums stored", vector_bytes);
        registry.register("refusals", "Connections and requests refused", refusals);
        registry.register("step_seconds", "How long steps took", steps);
        registry.register("job_seconds", "How long this replica's jobs took", jobs);
    }

    fn rounds(&self, published: bool) -> Counter {
        let outcome = if published { "published" } else { "failed" };
        self.rounds.get_or_create_owned(&[("outcome", outcome.into())])
    }

    fn refusals(&self, code: &'static str) -> Counter {
        self.refusals.get_or_create_owned(&[("code", code.into())])
    }

    fn steps(&self, step: Step) -> Histogram {
        self.steps.get_or_create_owned(&[("step", step.to_string())])
    }

    fn jobs(&self, job: Job) -> Histogram {
        let kind = match job {
            Job::Sum(_) => "sum",
            Job::Rebuild(_) => "rebuild",
            Job::Publish => "publish",
        };
        self.jobs.get_or_create_owned(&[("job", kind.into())])
    }
}
