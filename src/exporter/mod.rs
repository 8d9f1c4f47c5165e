//! Turns the JSON metrics of srsRAN and OCUDU into Prometheus's.

mod series;

use std::sync::{Arc, Mutex, PoisonError};
use std::time::{Duration, Instant};

use futures::{SinkExt, StreamExt};
use tokio_tungstenite::tungstenite::protocol::WebSocketConfig;
use tokio_tungstenite::tungstenite::{Error, Message};

use self::series::Series;

/// The only thing that is ever sent. The same socket would accept `quit`.
const SUBSCRIPTION: &str = r#"{"cmd":"metrics_subscribe"}"#;
const MAX_FRAME: usize = 16 << 20;
const RECONNECT: Duration = Duration::from_secs(1);

#[derive(Clone)]
pub struct Exporter {
    series: Arc<Mutex<Series>>,
    max_age: Duration,
}

impl Exporter {
    /// A value is served for `max_age` after it was reported.
    pub fn new(max_age: Duration) -> Self {
        Self { series: Arc::default(), max_age }
    }

    fn series(&self) -> std::sync::MutexGuard<'_, Series> {
        let mut series = self.series.lock().unwrap_or_else(PoisonError::into_inner);
        series.expire(self.max_age);
        series
    }

    /// In the `OpenMetrics` text format.
    pub fn exposition(&self) -> String {
        self.series().encode()
    }

    /// Stays subscribed to the WebSocket at `url`, for ever.
    pub async fn follow(self, url: String) {
        let mut last = String::new();
        loop {
            let ending = self.listen(&url).await.map_or_else(|error| error.to_string(), str::to_owned);
            self.series().clear();
            if std::mem::replace(&mut last, ending) != last {
                tracing::warn!(reason = last, "not subscribed; trying again every second");
            }
            tokio::time::sleep(RECONNECT).await;
        }
    }

    async fn listen(&self, url: &str) -> Result<&'static str, Error> {
        let (config, patience) = (WebSocketConfig::default().max_message_size(Some(MAX_FRAME)), 3 * self.max_age);
        let connecting = tokio_tungstenite::connect_async_with_config(url, Some(config), false);
        let Ok(connected) = tokio::time::timeout(patience, connecting).await else {
            return Ok("the stack did not answer");
        };
        let (mut socket, _) = connected?;
        socket.send(Message::text(SUBSCRIPTION)).await?;
        while let Ok(message) = tokio::time::timeout(patience, socket.next()).await {
            let Some(message) = message.transpose()? else { return Ok("the stack closed the connection") };
            if let Ok(frame) = serde_json::from_slice(&message.into_data()) {
                self.series().take(&frame, Instant::now());
            }
        }
        Ok("the stack fell silent")
    }
}
