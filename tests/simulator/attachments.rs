//! Attaching files, naming them again, and reading them.

use std::ops::Range;
use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::task::{Context, Poll, Wake, Waker};
use std::time::Duration;

use serde_json::Value;
use triplicate::{Attachment, AttachmentPolicy, FetchAhead, Space, Task};
use triplicate_protocol::attachment::CHUNK_BYTES;

use crate::checks::assert_is_no_bug;
use crate::deed::Deed;
use crate::world::{Event, World};

const RECORDS: [&str; 3] = ["a", "b", "c"];
const CHUNK: u64 = CHUNK_BYTES as u64;

/// A call that waits for an attachment. Dropping it cancels that.
pub struct Reading {
    pub attachment: Attachment,
    call: Call,
    is_woken: Arc<Flag>,
}

enum Call {
    Read(Task<'static, Vec<u8>>, Range<u64>),
    Fetch(Task<'static, ()>),
}

struct Flag(AtomicBool);

impl Wake for Flag {
    fn wake(self: Arc<Self>) {
        self.0.store(true, Relaxed);
    }
}

/// No two chunks are alike, nor two files of different sizes.
fn content(size: u64) -> Vec<u8> {
    let mut bytes = vec![0; size as usize];
    blake3::Hasher::new().update(&size.to_le_bytes()).finalize_xof().fill(&mut bytes);
    bytes
}

/// The attachments that live records show.
pub fn shown(space: &Space) -> Vec<Attachment> {
    let records = RECORDS.into_iter().filter_map(|id| space.get::<Value>("files", id).unwrap());
    let files = records.map(|mut record| record["file"].take()).filter(|file| !file.is_null());
    files.map(|file| serde_json::from_value(file).unwrap()).collect()
}

impl World {
    /// The first release has no attachments.
    fn can_attach(&self, device: usize) -> bool {
        !self.devices[&device].process.is_released
    }

    pub fn attach(&mut self, device: usize) {
        let (small, large) = (2 + self.dice.below(3000), CHUNK + self.dice.below(2 * CHUNK));
        let size = match self.dice.percent(20) {
            true => self.dice.one_of([0, 1, CHUNK, large, large, large]),
            false => small,
        };
        let record = self.dice.one_of(RECORDS);
        self.attach_to(device, record, size, 5);
    }

    pub fn attach_to(&mut self, device: usize, record: &'static str, size: u64, confirm_percent: u64) {
        if self.can_attach(device)
            && let Ok(attachment) = self.space(device).attach(&content(size)).inspect_err(assert_is_no_bug)
        {
            self.perform(device, Deed::Attach(record, attachment), confirm_percent);
        }
    }

    pub fn copy_attachment(&mut self, device: usize) {
        if let Some(attachment) = self.dice.pick(shown(&self.space(device))).filter(|_| self.can_attach(device)) {
            let record = self.dice.one_of(RECORDS);
            self.perform(device, Deed::Reattach(record, attachment), 0);
        }
    }

    pub fn detach(&mut self, device: usize) {
        let erases = self.has_trims && self.can_attach(device) && self.dice.percent(80);
        let record = self.dice.one_of(RECORDS);
        self.perform(device, Deed::Detach { record, erases }, 0);
    }

    pub fn change_policy(&mut self, device: usize) {
        let (mut policy, store) = (AttachmentPolicy::default(), self.space(device).store().clone());
        policy.cache_bytes = self.dice.one_of([0, 3000, 2 * CHUNK, policy.cache_bytes, policy.cache_bytes]);
        policy.fetch_ahead = self.dice.one_of([FetchAhead::Never, FetchAhead::Unmetered, FetchAhead::Always]);
        policy.evict_own = self.dice.percent(30);
        self.device(device).memory.has_let_own_go |= policy.evict_own;
        self.note(format_args!("device {device} asks for {policy:?}"));
        store.set_metered(self.dice.percent(50));
        self.count_if(device, "cache policy", store.set_attachment_policy(policy));
    }

    /// Starts one read or several at once, and now and then gives up on one.
    pub fn fetch(&mut self, device: usize) {
        let Some(attachment) = self.dice.pick(shown(&self.space(device))) else { return };
        for _ in 0..self.dice.one_of([1, 1, 2, 3]) {
            let part = self.part_of(&attachment);
            let range = self.dice.pick([None, Some(0..u64::MAX), Some(part.clone()), Some(part)]).unwrap();
            self.start_reading(device, &attachment, range);
        }
        if self.dice.percent(30) {
            let delay = self.dice.time(8 * self.weather.latency);
            self.schedule(delay, Event::Later(device, Self::cancel_reading));
        }
    }

    /// It may be empty, or pass the end.
    pub fn part_of(&mut self, attachment: &Attachment) -> Range<u64> {
        let start = self.dice.below(attachment.size() + 1);
        start..start + self.dice.time(2 * CHUNK)
    }

    fn cancel_reading(&mut self, device: usize) {
        if self.device(device).process.readings.pop().is_some() {
            self.count(device, "cancelled read");
        }
    }

    /// With no range it only fills the cache. It has no timeout, which would run on real time.
    pub fn start_reading(&mut self, device: usize, attachment: &Attachment, range: Option<Range<u64>>) {
        self.note(format_args!("device {device} reads {range:?} of {attachment:?}"));
        let space = self.space(device);
        let call = match range {
            Some(range) => Call::Read(space.read_attachment(attachment, range.clone(), Duration::MAX), range),
            None => Call::Fetch(space.fetch_attachment(attachment, Duration::MAX)),
        };
        let (process, is_woken) = (&mut self.device(device).process, Arc::new(Flag(true.into())));
        process.readings.push(Reading { attachment: attachment.clone(), call, is_woken });
        process.carriers.values_mut().for_each(|carrier| carrier.paused_until = 0);
        self.wake_in(device, 0);
    }

    /// Polls only the reads that have been woken, as an executor does.
    pub fn continue_reading(&mut self, device: usize) {
        for mut reading in std::mem::take(&mut self.device(device).process.readings) {
            match reading.poll() {
                Poll::Pending => self.device(device).process.readings.push(reading),
                Poll::Ready(Ok(what)) => self.count(device, what),
                Poll::Ready(Err(error)) => {
                    assert_is_no_bug(&error);
                    assert!(error.kind() != "invalid_input", "device {device} cannot open an attachment: {error}");
                    self.note(format_args!("device {device} stops reading: {error}"));
                    self.count(device, "failed read");
                }
            }
        }
    }
}

impl Reading {
    /// Ends with what kind of read it was.
    fn poll(&mut self) -> Poll<triplicate::Result<&'static str>> {
        let waker = Waker::from(self.is_woken.clone());
        let (context, size) = (&mut Context::from_waker(&waker), self.attachment.size());
        while self.is_woken.0.swap(false, Relaxed) {
            let outcome = match &mut self.call {
                Call::Fetch(task) => Pin::new(task).poll(context).map_ok(|()| "fetch"),
                Call::Read(task, range) => Pin::new(task).poll(context).map_ok(|bytes| {
                    let [start, end] = [range.start, range.end].map(|at| at.min(size) as usize);
                    assert!(bytes == content(size)[start..end], "{range:?} of {:?} reads wrong", self.attachment);
                    if bytes.len() as u64 == size { "read" } else { "read of a range" }
                }),
            };
            if outcome.is_ready() {
                return outcome;
            }
        }
        Poll::Pending
    }
}
