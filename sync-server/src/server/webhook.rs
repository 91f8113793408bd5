//! Posting a token to the operator's webhook, signed as Standard Webhooks are.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

use data_encoding::{BASE64, BASE64_NOPAD};
use ring::hmac;
use ureq::http::Uri;

use crate::machine::{Delivery, Post, WakeTimes};
use crate::{RelayError, WakeConfig};

const TIMEOUT: Duration = Duration::from_secs(10);
const SECRET_BYTES: usize = 24;
/// An answer is read only so that its connection can be used again.
const ANSWER_BYTES: u64 = 16 << 10;

pub(super) struct Webhook {
    pub times: WakeTimes,
    url: Uri,
    agent: ureq::Agent,
    key: hmac::Key,
    /// So that an outage is logged once, and not for each device.
    is_failing: AtomicBool,
}

impl Webhook {
    pub fn new(config: &WakeConfig) -> Result<Self, RelayError> {
        let (url, agent) = crate::http::client("wake webhook's", &config.url, TIMEOUT)?;
        let secret = config.secret.trim().trim_start_matches("whsec_").trim_end_matches('=');
        let secret = BASE64_NOPAD.decode(secret.as_bytes()).ok().filter(|bytes| bytes.len() >= SECRET_BYTES);
        let secret = secret.ok_or_else(|| {
            let example = "as `openssl rand -base64 32` prints";
            RelayError::Setting(format!("the wake secret must be at least {SECRET_BYTES} bytes in base64, {example}"))
        })?;
        let [delay_ms, interval_ms] =
            [config.delay, config.interval].map(|it| it.as_millis().try_into().unwrap_or(u64::MAX));
        let (times, key) = (WakeTimes { delay_ms, interval_ms }, hmac::Key::new(hmac::HMAC_SHA256, &secret));
        Ok(Self { times, url, agent, key, is_failing: AtomicBool::new(false) })
    }

    /// This blocks.
    pub fn send(&self, post: &Post, now_ms: u64) -> Delivery {
        let body = serde_json::json!({"type": "wake", "token": post.token.0}).to_string();
        let timestamp = (now_ms / 1000).to_string();
        let request = self
            .agent
            .post(&self.url)
            .header("content-type", "application/json")
            .header("webhook-id", &post.id)
            .header("webhook-timestamp", &timestamp)
            .header("webhook-signature", self.sign(&post.id, &timestamp, &body));
        let status = request.send(&body).map(|mut answer| {
            drop(answer.body_mut().with_config().limit(ANSWER_BYTES).read_to_vec());
            answer.status().as_u16()
        });
        let problem = match status {
            Ok(200..300) => return self.note_answer(Delivery::Delivered),
            Err(ureq::Error::StatusCode(410)) => return self.note_answer(Delivery::Gone),
            Ok(status @ 300..400) => format!("it redirects ({status}); give the relay the final URL"),
            Ok(status) | Err(ureq::Error::StatusCode(status)) => format!("it answers {status}"),
            Err(error) => error.to_string(),
        };
        if !self.is_failing.swap(true, Relaxed) {
            tracing::warn!(problem, "cannot post to the wake webhook");
        }
        Delivery::Failed
    }

    fn note_answer(&self, delivery: Delivery) -> Delivery {
        if self.is_failing.swap(false, Relaxed) {
            tracing::info!("the wake webhook takes posts again");
        }
        delivery
    }

    fn sign(&self, id: &str, timestamp: &str, body: &str) -> String {
        format!("v1,{}", BASE64.encode(hmac::sign(&self.key, format!("{id}.{timestamp}.{body}").as_bytes()).as_ref()))
    }
}
