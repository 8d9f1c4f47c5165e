//! Reads the envelope of a range query's reply. The client crate's own reader drops warnings.

use serde::Deserialize;
use serde::de::IgnoredAny;

use super::Fault;

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Envelope {
    status: String,
    data: Option<Data>,
    #[serde(default)]
    error_type: String,
    #[serde(default)]
    error: String,
    warnings: Option<Vec<IgnoredAny>>,
    #[serde(default)]
    is_partial: bool,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Data {
    result_type: String,
    result: Vec<Series>,
}

#[derive(Deserialize)]
struct Series {
    #[serde(default)]
    values: Vec<(f64, String)>,
}

/// The time and the value of each sample, of every series.
pub(super) fn samples(code: u16, body: &[u8]) -> Result<Vec<(f64, f64)>, Fault> {
    let unexpected = || if code == 200 { Fault::Malformed } else { Fault::Status(code) };
    let envelope: Envelope = serde_json::from_slice(body).map_err(|_| unexpected())?;
    if envelope.error_type == "bad_data" {
        return Err(Fault::BadQuery { detail: crate::text::clip(&envelope.error, 300) });
    }
    let data = envelope.data.filter(|data| code == 200 && envelope.status == "success" && data.result_type == "matrix");
    let data = data.ok_or_else(unexpected)?;
    if envelope.is_partial || envelope.warnings.is_some_and(|warnings| !warnings.is_empty()) {
        return Err(Fault::Partial);
    }
    let samples = data.result.into_iter().flat_map(|series| series.values);
    Ok(samples.map(|(time, value)| (time, value.parse().unwrap_or(f64::NAN))).collect())
}
