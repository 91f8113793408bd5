//! Attachments: the value, storing and reading one whole, and the policy.

use std::ops::Range;
use std::sync::Arc;

use triplicate::{Error, FetchAhead};

use crate::Result;
use crate::arguments::duration;
use crate::records::{AttachmentPolicy, Export};
use crate::space::Space;
use crate::store::Store;
use crate::workers::Cancellation;

/// uniffi cannot pass 2 GiB, and each side makes a copy.
const MOST_READ_BYTES: usize = 1 << 30;

/// What a layer's own `Attachment` holds.
#[derive(uniffi::Record)]
pub struct Attachment {
    /// The whole value, with its key and whatever a later release has added. Calls take an attachment in this form.
    pub json: String,
    pub id: String,
    pub size: i64,
    pub hash: String,
}

impl Attachment {
    fn spelt(json: String, attachment: &triplicate::Attachment) -> Self {
        Self { json, id: attachment.id(), size: attachment.size().export(), hash: attachment.hash() }
    }
}

impl Export<Attachment> for triplicate::Attachment {
    fn export(self) -> Attachment {
        Attachment::spelt(serde_json::json!(self).to_string(), &self)
    }
}

/// Nothing if the value is not a well-formed attachment. Layers ask, so that they all agree with the core on that.
#[uniffi::export]
pub fn parse_attachment(json: String) -> Option<Attachment> {
    attachment(&json).ok().map(|attachment| Attachment::spelt(json, &attachment))
}

pub fn attachment(json: &str) -> triplicate::Result<triplicate::Attachment> {
    // The parser's own words could quote the key.
    serde_json::from_str(json).map_err(|_| Error::InvalidInput("the value is not an attachment".to_owned()))
}

pub fn offset(offset: i64) -> triplicate::Result<u64> {
    offset.try_into().map_err(|_| Error::OutOfRange(format!("{offset} is not a position in an attachment")))
}

fn readable_at_once(bytes: Range<u64>, size: u64) -> triplicate::Result<Range<u64>> {
    if bytes.end.min(size).saturating_sub(bytes.start) > MOST_READ_BYTES as u64 {
        let what = "one read of an attachment".to_owned();
        return Err(Error::LimitExceeded { what, limit: MOST_READ_BYTES, unit: "bytes" });
    }
    Ok(bytes)
}

#[uniffi::export]
impl Space {
    pub fn attach_file(&self, path: String) -> Result<Attachment> {
        self.space.attach_file(path).export()
    }

    /// Reads from `start` up to `end`, which is left out.
    pub async fn read_attachment(
        &self,
        attachment_json: String,
        start: i64,
        end: i64,
        timeout_seconds: f64,
        cancellation: Arc<Cancellation>,
    ) -> Result<Vec<u8>> {
        let attachment = attachment(&attachment_json)?;
        let bytes = readable_at_once(offset(start)?..offset(end)?, attachment.size())?;
        let read = self.space.read_attachment(&attachment, bytes, duration(timeout_seconds)?);
        self.workers.run_until(cancellation, read).await
    }

    pub async fn save_attachment(
        &self,
        attachment_json: String,
        path: String,
        timeout_seconds: f64,
        cancellation: Arc<Cancellation>,
    ) -> Result<()> {
        let save = self.space.save_attachment(&attachment(&attachment_json)?, path, duration(timeout_seconds)?);
        self.workers.run_until(cancellation, save).await
    }

    pub async fn fetch_attachment(
        &self,
        attachment_json: String,
        timeout_seconds: f64,
        cancellation: Arc<Cancellation>,
    ) -> Result<()> {
        let fetch = self.space.fetch_attachment(&attachment(&attachment_json)?, duration(timeout_seconds)?);
        self.workers.run_until(cancellation, fetch).await
    }
}

#[uniffi::export]
impl Store {
    pub fn attachment_policy(&self) -> Result<AttachmentPolicy> {
        self.0.store.attachment_policy().export()
    }

    pub fn set_attachment_policy(&self, cache_bytes: i64, fetch_ahead: FetchAhead, evict_own: bool) -> Result<()> {
        let refusal = |_| Error::InvalidInput(format!("a cache cannot have {cache_bytes} bytes"));
        let mut policy = self.0.store.attachment_policy()?;
        policy.cache_bytes = cache_bytes.try_into().map_err(refusal)?;
        (policy.fetch_ahead, policy.evict_own) = (fetch_ahead, evict_own);
        self.0.store.set_attachment_policy(policy).export()
    }

    pub fn set_metered(&self, is_metered: bool) {
        self.0.store.set_metered(is_metered);
    }
}
