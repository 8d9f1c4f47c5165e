//! `saferegion exporter srsran`: a sidecar that serves the stack's metrics to Prometheus.

use std::net::{IpAddr, Ipv4Addr};
use std::time::Duration;

use anyhow::{Result, ensure};
use axum::Router;
use axum::routing::get;
use tokio_tungstenite::tungstenite::client::IntoClientRequest;

use super::Answer;
use super::serve::{listen, open_metrics, start_logging, termination};
use crate::exporter::Exporter;

#[derive(Debug, clap::Args)]
pub struct Args {
    /// The stack's remote-control WebSocket
    #[arg(long, default_value = "ws://127.0.0.1:8001")]
    url: String,
    /// The address to listen on; give :: in a pod
    #[arg(long, default_value_t = Ipv4Addr::LOCALHOST.into())]
    address: IpAddr,
    /// The port of /metrics
    #[arg(long, default_value_t = 9100)]
    port: u16,
    /// How long a value is served after it was reported; a few of the stack's report periods
    #[arg(long, default_value = "5s", value_parser = humantime::parse_duration, value_name = "DURATION")]
    max_age: Duration,
}

pub async fn run(args: &Args) -> Result<Answer> {
    ensure!(
        args.url.starts_with("ws://") && args.url.as_str().into_client_request().is_ok(),
        "--url must be like ws://127.0.0.1:8001"
    );
    ensure!((100..=3_600_000).contains(&args.max_age.as_millis()), "--max-age must be from 100ms to 1h");
    start_logging();
    let (exporter, listener, terminated) =
        (Exporter::new(args.max_age), listen(args.address, args.port).await?, termination()?);
    tokio::spawn(exporter.clone().follow(args.url.clone()));
    let routes = Router::new().route("/metrics", get(move || std::future::ready(open_metrics(exporter.exposition()))));
    tokio::spawn(axum::serve(listener, routes).into_future());
    terminated.await;
    Ok(Answer::Yes)
}
