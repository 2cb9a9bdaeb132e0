//! Prometheus metrics and the health check, over plain HTTP.

use std::convert::Infallible;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use hyper::server::conn::http1;
use hyper::{Response, StatusCode, header};
use hyper_util::rt::TokioIo;
use lisa_protocol::Step;
use prometheus_client::metrics::counter::Counter;
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::gauge::{ConstGauge, Gauge};
use prometheus_client::metrics::histogram::{Histogram, exponential_buckets};
use prometheus_client::registry::Registry;
use tokio::net::TcpListener;
use tokio::task::JoinSet;

use crate::round::Job;
use crate::service::{Service, View};

const MAX_CONNECTIONS: usize = 32;
const CONNECTION_TIME: Duration = Duration::from_secs(5);

/// Every label's value is the server's own word, never a peer's.
type Label = [(&'static str, String); 1];
type Seconds = Family<Label, Histogram, fn() -> Histogram>;

#[derive(Clone)]
pub(crate) struct Metrics {
    pub connections: Gauge,
    pub answers: Counter,
    pub vector_bytes: Counter,
    healthy: Gauge,
    /// The round whose latest vector could not be stored, or zero.
    unstored: Arc<AtomicU64>,
    rounds: Family<Label, Counter>,
    refusals: Family<Label, Counter>,
    steps: Seconds,
    jobs: Seconds,
}

impl Metrics {
    pub fn new() -> Self {
        let seconds =
            || Seconds::new_with_constructor(|| Histogram::new(exponential_buckets(0.01, 4.0, 10)));
        Self {
            connections: Gauge::default(),
            answers: Counter::default(),
            vector_bytes: Counter::default(),
            healthy: Gauge::default(),
            unstored: Arc::default(),
            rounds: Family::default(),
            refusals: Family::default(),
            steps: seconds(),
            jobs: seconds(),
        }
    }

    /// Whether the database answers.
    pub fn is_healthy(&self) -> bool {
        self.healthy.get() == 1
    }

    pub fn set_healthy(&self, healthy: bool) {
        self.healthy.set(healthy.into());
    }

    pub fn vector_stored(&self, round: u64, stored: bool) {
        self.unstored.store(if stored { 0 } else { round }, Ordering::Relaxed);
    }

    /// The health that is reported. A full disk refuses vectors while the database still answers.
    pub fn storage_works(&self, view: View) -> bool {
        self.is_healthy() && self.unstored.load(Ordering::Relaxed) <= view.ended()
    }

    pub fn round_ended(&self, published: bool) {
        self.rounds
            .get_or_create(&[("outcome", if published { "published" } else { "failed" }.into())])
            .inc();
    }

    pub fn refused(&self, code: &'static str) {
        self.refusals.get_or_create(&[("code", code.into())]).inc();
    }

    pub fn step_ended(&self, step: Step, after: Duration) {
        self.steps.get_or_create(&[("step", step.to_string())]).observe(after.as_secs_f64());
    }

    pub fn job_done(&self, job: Job, after: Duration) {
        let kind = match job {
            Job::Sum(_) => "sum",
            Job::Rebuild(_) => "rebuild",
            Job::Publish => "publish",
        };
        self.jobs.get_or_create(&[("job", kind.into())]).observe(after.as_secs_f64());
    }
}

pub(crate) async fn serve(listener: TcpListener, service: Arc<Service>) {
    let mut connections = JoinSet::new();
    loop {
        tokio::select! {
            Some(_) = connections.join_next() => {}
            accepted = listener.accept(), if connections.len() < MAX_CONNECTIONS => {
                let Ok((stream, _)) = accepted else {
                    // Out of file descriptors, most likely.
                    tokio::time::sleep(Duration::from_millis(100)).await;
                    continue;
                };
                let service = service.clone();
                let handler = hyper::service::service_fn(move |request: hyper::Request<_>| {
                    std::future::ready(Ok::<_, Infallible>(respond(&service, request.uri().path())))
                });
                let connection = http1::Builder::new().keep_alive(false).serve_connection(TokioIo::new(stream), handler);
                connections.spawn(tokio::time::timeout(CONNECTION_TIME, connection));
            }
        }
    }
}

fn respond(service: &Service, path: &str) -> Response<String> {
    const TEXT: &str = "text/plain; charset=utf-8";
    let (status, kind, body) = match path {
        "/metrics" => (
            StatusCode::OK,
            "application/openmetrics-text; version=1.0.0; charset=utf-8",
            render(service),
        ),
        "/health" | "/healthz" if service.metrics.storage_works(service.view()) => {
            (StatusCode::OK, TEXT, "ok\n".into())
        }
        "/health" | "/healthz" => {
            (StatusCode::SERVICE_UNAVAILABLE, TEXT, "the storage is failing\n".into())
        }
        _ => (StatusCode::NOT_FOUND, TEXT, "try /metrics or /health\n".into()),
    };
    let mut response = Response::new(body);
    *response.status_mut() = status;
    response.headers_mut().insert(header::CONTENT_TYPE, header::HeaderValue::from_static(kind));
    response
}

fn render(service: &Service) -> String {
    let Metrics { connections, answers, vector_bytes, rounds, refusals, steps, jobs, .. } =
        service.metrics.clone();
    let (view, chain) = (service.view(), service.config.federation.chain());
    let now = lisa_host::clock::now().as_secs();
    let gauge = |value: u64| ConstGauge::new(value as i64);
    let mut registry = Registry::with_prefix("lisa");
    let healthy = gauge(service.metrics.storage_works(view).into());
    registry.register("healthy", "Whether the storage works", healthy);
    registry.register("connections", "Open QUIC connections", connections);
    registry.register("round", "The latest round's number", gauge(view.round));
    registry.register(
        "round_running",
        "Whether that round is running",
        gauge(view.running.is_some().into()),
    );
    let left = chain.time_of(chain.last).saturating_sub(now);
    registry.register("federation_seconds_left", "Time until the last usable beacon", gauge(left));
    registry.register(
        "bytes_in_flight",
        "Bytes reserved for vectors and results",
        gauge(service.bytes_in_flight()),
    );
    registry.register("rounds", "Rounds that this replica ended", rounds);
    registry.register("answers", "Answers logged", answers);
    registry.register("vector_bytes", "Bytes of uploads and mask sums stored", vector_bytes);
    registry.register("refusals", "Connections and requests refused", refusals);
    registry.register("step_seconds", "How long steps took", steps);
    registry.register("job_seconds", "How long this replica's jobs took", jobs);
    let mut text = String::new();
    // Writing to a string cannot fail.
    let _ = prometheus_client::encoding::text::encode(&mut text, &registry);
    text
}
