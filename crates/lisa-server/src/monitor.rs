//! Prometheus metrics and the health check, over plain HTTP.

use std::convert::Infallible;
use std::sync::Arc;
use std::time::Duration;

use hyper::server::conn::http1;
use hyper::{Response, StatusCode, header};
use hyper_util::rt::TokioIo;
use prometheus_client::metrics::gauge::ConstGauge;
use prometheus_client::registry::Registry;
use tokio::net::TcpListener;
use tokio::task::JoinSet;

use crate::service::Service;

const MAX_CONNECTIONS: usize = 32;
const CONNECTION_TIME: Duration = Duration::from_secs(5);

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
        "/health" | "/healthz" if service.health.storage_works(service.view()) => {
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
    let (view, chain) = (service.view(), service.config.federation.chain());
    let now = lisa_host::clock::now().as_secs();
    let gauge = |value: u64| ConstGauge::new(value as i64);
    let mut registry = Registry::with_prefix("lisa");
    let healthy = gauge(service.health.storage_works(view).into());
    registry.register("healthy", "Whether the storage works", healthy);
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
        gauge(service.memory.reserved()),
    );
    service.metrics.register(&mut registry);
    let mut text = String::new();
    // Writing to a string cannot fail.
    let _ = prometheus_client::encoding::text::encode(&mut text, &registry);
    text
}
