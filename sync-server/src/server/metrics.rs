//! Counters, in Prometheus's text format. None names a space or a device.

use std::collections::BTreeMap;
use std::fmt::{self, Write};
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use parking_lot::Mutex;
use triplicate_protocol::wire::{AttachmentReply, Refusal, Reply, SpaceReply};
use triplicate_transport::TransportKind;

const TRANSPORTS: [TransportKind; 2] = [TransportKind::Quic, TransportKind::WebSocket];
/// In the order of [`Delivery`](crate::machine::Delivery).
const DELIVERIES: [&str; 3] = ["delivered", "gone", "failed"];
const WRITE_SECONDS: [f64; 10] = [0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.1, 0.5, 2.5, f64::INFINITY];

#[derive(Default)]
pub(crate) struct Metrics {
    connections: [AtomicU64; TRANSPORTS.len()],
    accepted: AtomicU64,
    delivered: AtomicU64,
    sent_bytes: AtomicU64,
    stored_piece_bytes: AtomicU64,
    served_piece_bytes: AtomicU64,
    absent_pieces: AtomicU64,
    storage_errors: AtomicU64,
    wake_posts: [AtomicU64; DELIVERIES.len()],
    refusals: Mutex<BTreeMap<String, u64>>,
    /// How many writes took up to each bound, and longer than the one before.
    writes: [AtomicU64; WRITE_SECONDS.len()],
    write_us: AtomicU64,
}

/// Counts one connection until it is dropped.
pub(crate) struct Counted<'a>(&'a AtomicU64);

impl Drop for Counted<'_> {
    fn drop(&mut self) {
        self.0.fetch_sub(1, Relaxed);
    }
}

impl Metrics {
    pub fn connection(&self, kind: TransportKind) -> Counted<'_> {
        let gauge = &self.connections[kind as usize];
        gauge.fetch_add(1, Relaxed);
        Counted(gauge)
    }

    pub fn count_sent(&self, bytes: usize) {
        self.sent_bytes.fetch_add(bytes as u64, Relaxed);
    }

    pub fn count_storage_error(&self) {
        self.storage_errors.fetch_add(1, Relaxed);
    }

    #[cfg(feature = "wake")]
    pub fn count_post(&self, delivery: crate::machine::Delivery) {
        self.wake_posts[delivery as usize].fetch_add(1, Relaxed);
    }

    pub fn time_write(&self, took: Duration) {
        self.writes[WRITE_SECONDS.partition_point(|bound| *bound < took.as_secs_f64())].fetch_add(1, Relaxed);
        self.write_us.fetch_add(took.as_micros() as u64, Relaxed);
    }

    pub fn count_reply(&self, reply: &Reply) {
        match reply {
            Reply::Goodbye(refusal)
            | Reply::Attachment(AttachmentReply::Refused(refusal))
            | Reply::Space(_, SpaceReply::Closed(refusal) | SpaceReply::Amended(Err(refusal))) => {
                self.count_refusal(refusal);
            }
            Reply::Space(_, SpaceReply::Pushed { outcomes, .. }) => outcomes.iter().for_each(|outcome| match outcome {
                Ok(()) => _ = self.accepted.fetch_add(1, Relaxed),
                Err(refusal) => self.count_refusal(refusal),
            }),
            Reply::Space(_, SpaceReply::Page { items, .. }) => {
                _ = self.delivered.fetch_add(items.len() as u64, Relaxed)
            }
            _ => {}
        }
    }

    /// Counts what came of a request about attachments that brought `bytes`.
    pub fn count_transfer(&self, bytes: usize, replies: &[Reply]) {
        let (counter, amount) = match replies {
            [Reply::Attachment(AttachmentReply::Done)] => (&self.stored_piece_bytes, bytes),
            [Reply::Attachment(AttachmentReply::Piece(piece))] => (&self.served_piece_bytes, piece.len()),
            [Reply::Attachment(AttachmentReply::Absent)] => (&self.absent_pieces, 1),
            _ => return,
        };
        counter.fetch_add(amount as u64, Relaxed);
    }

    fn count_refusal(&self, refusal: &Refusal) {
        tracing::debug!(reason = ?refusal.reason, detail = refusal.detail, "refused");
        *self.refusals.lock().entry(snake_case(&format!("{:?}", refusal.reason))).or_default() += 1;
    }

    pub fn render(&self, open_spaces: usize) -> Result<String, fmt::Error> {
        let mut text = String::new();
        let mut family = |name: &str, kind: &str, help: &str, samples: Vec<(String, f64)>| {
            writeln!(text, "# HELP triplicate_{name} {help}\n# TYPE triplicate_{name} {kind}")?;
            samples.iter().try_for_each(|(suffix, value)| writeln!(text, "triplicate_{name}{suffix} {value}"))
        };
        let load = |value: &AtomicU64| value.load(Relaxed) as f64;
        let one = |value: f64| vec![(String::new(), value)];

        let by_transport =
            TRANSPORTS.map(|kind| (format!("{{transport=\"{kind}\"}}"), load(&self.connections[kind as usize])));
        family("connections", "gauge", "Open connections.", by_transport.into())?;
        family("open_spaces", "gauge", "Spaces that some connection has open.", one(open_spaces as f64))?;
        family("accepted_batches_total", "counter", "Batches acknowledged.", one(load(&self.accepted)))?;
        family("delivered_batches_total", "counter", "Batches sent or named in pages.", one(load(&self.delivered)))?;
        family("sent_bytes_total", "counter", "Bytes of replies.", one(load(&self.sent_bytes)))?;
        for (name, help, counter) in [
            ("attachment_stored_bytes_total", "Bytes of attachments taken in.", &self.stored_piece_bytes),
            ("attachment_served_bytes_total", "Bytes of attachments sent.", &self.served_piece_bytes),
            ("attachment_absent_pieces_total", "Requests for a missing or damaged piece.", &self.absent_pieces),
        ] {
            family(name, "counter", help, one(load(counter)))?;
        }
        family(
            "storage_errors_total",
            "counter",
            "Failed reads and writes, and damaged pieces.",
            one(load(&self.storage_errors)),
        )?;
        let posts = DELIVERIES.iter().zip(&self.wake_posts);
        let by_outcome = posts.map(|(outcome, count)| (format!("{{outcome=\"{outcome}\"}}"), load(count))).collect();
        family("wake_posts_total", "counter", "Tries at posting to the wake webhook, by outcome.", by_outcome)?;
        let by_reason = self
            .refusals
            .lock()
            .iter()
            .map(|(reason, count)| (format!("{{reason=\"{reason}\"}}"), *count as f64))
            .collect();
        family("refusals_total", "counter", "Refusals, by reason.", by_reason)?;

        let (mut samples, mut count) = (Vec::new(), 0.0);
        for (bound, writes) in WRITE_SECONDS.iter().zip(&self.writes) {
            count += load(writes);
            let bound = if bound.is_finite() { bound.to_string() } else { "+Inf".into() };
            samples.push((format!("_bucket{{le=\"{bound}\"}}"), count));
        }
        samples.extend([("_sum".into(), load(&self.write_us) / 1e6), ("_count".into(), count)]);
        family("write_seconds", "histogram", "Time to check a write and make it durable.", samples)?;
        Ok(text)
    }
}

/// As devices spell a reason.
fn snake_case(name: &str) -> String {
    let spell = |(at, letter): (usize, char)| {
        (at > 0 && letter.is_uppercase()).then_some('_').into_iter().chain(letter.to_lowercase())
    };
    name.char_indices().flat_map(spell).collect()
}
