//! Pieces in an S3-compatible bucket: an object for each, named `PREFIX/SPACE/ID/PIECE`.
//!
//! A multipart upload would need parts of 5 MiB, and could be neither served while unfinished nor mended a piece at a time.

use std::ops::Range;
use std::time::Duration;

use futures_util::{StreamExt, TryStreamExt, stream};
use object_store::aws::{AmazonS3, AmazonS3Builder};
use object_store::client::{HttpClient, HttpConnector};
use object_store::path::Path;
use object_store::{ClientOptions, ObjectStore, ObjectStoreExt, RetryConfig};
use tokio::runtime::{Handle, Runtime};
use triplicate_protocol::attachment::AttachmentId;
use triplicate_protocol::ids::SpaceId;
use triplicate_protocol::wire::UNANSWERED_PIECES;
use triplicate_transport::tls;

use super::{Pieces, ranges};
use crate::storage::StorageError;
use crate::{RelayError, S3Config};

const CONNECT_TIMEOUT: Duration = Duration::from_secs(5);
const REQUEST_TIMEOUT: Duration = Duration::from_secs(20);
/// A device is waiting, and will ask again.
const RETRIES: usize = 2;
/// Well within the time for which other nodes leave a deletion alone.
const REMOVAL_TIMEOUT: Duration = Duration::from_secs(120);

pub(super) struct Bucket {
    store: AmazonS3,
    prefix: Path,
    handle: Handle,
    /// Drives the connections. Only `drop` takes it.
    runtime: Option<Runtime>,
}

impl Bucket {
    /// Lists the bucket once, so that a wrong name or key stops the start. This blocks, so call it outside tokio.
    pub fn open(config: &S3Config) -> Result<Self, RelayError> {
        let unusable =
            |problem: &dyn std::fmt::Display| RelayError::Setting(format!("cannot use the bucket: {problem}"));
        let place = config.url.strip_prefix("s3://").map(|rest| rest.split_once('/').unwrap_or((rest, "")));
        let place = place.filter(|(name, _)| !name.is_empty() && name.chars().all(is_plain));
        let (name, prefix) = place.ok_or_else(|| unusable(&"expected s3://BUCKET or s3://BUCKET/PREFIX"))?;
        let prefix = Path::parse(prefix).map_err(|error| unusable(&error))?;
        let is_token = |text: &String| !text.is_empty() && text.chars().all(|letter| letter.is_ascii_graphic());
        if !(is_token(&config.access_key) && is_token(&config.region) && config.region.chars().all(is_plain)) {
            return Err(unusable(&"the access key or the region is empty, or has a character that it cannot"));
        }

        // With keys given, the client never goes looking for others.
        let mut builder = AmazonS3Builder::new()
            .with_access_key_id(&config.access_key)
            .with_secret_access_key(&config.secret_key)
            .with_bucket_name(name)
            .with_region(&config.region)
            .with_retry(RetryConfig { max_retries: RETRIES, retry_timeout: REQUEST_TIMEOUT, ..RetryConfig::default() });
        let mut is_tls = true;
        if let Some(endpoint) = &config.endpoint {
            let url = reqwest::Url::parse(endpoint).ok().filter(is_endpoint);
            let url = url.ok_or_else(|| unusable(&"expected an endpoint such as https://HOST or http://HOST:PORT"))?;
            is_tls = url.scheme() == "https";
            builder = builder.with_endpoint(url);
        }
        let store = builder.with_http_connector(Connector::new(is_tls).map_err(|error| unusable(&error))?).build();
        let store = store.map_err(|error| unusable(&error))?;

        let mut runtime = tokio::runtime::Builder::new_multi_thread();
        let runtime = runtime.thread_name("triplicate-s3").enable_all().build().map_err(RelayError::System)?;
        let bucket = Self { store, prefix, handle: runtime.handle().clone(), runtime: Some(runtime) };
        let probe = async { bucket.store.list(Some(&bucket.folder(SpaceId::default()))).try_next().await };
        bucket.handle.block_on(probe).map_err(|error| unusable(&error))?;
        Ok(bucket)
    }

    fn folder(&self, space: SpaceId) -> Path {
        self.prefix.clone().join(space.to_string())
    }

    fn attachment(&self, space: SpaceId, id: AttachmentId) -> Path {
        self.folder(space).join(id.to_string())
    }

    fn piece(&self, space: SpaceId, id: AttachmentId, piece: u32) -> Path {
        self.attachment(space, id).join(piece.to_string())
    }

    fn wait<T>(&self, request: impl Future<Output = object_store::Result<T>>) -> Result<T, StorageError> {
        self.handle.block_on(request).map_err(|error| {
            // It names the bucket and may name the key, and a storage error's text goes to devices.
            tracing::error!(%error, "a request to the bucket failed");
            StorageError::Unavailable("a request to the bucket of attachments failed".into())
        })
    }

    async fn remove_under(&self, prefix: Path) -> object_store::Result<()> {
        let objects = self.store.list(Some(&prefix)).map_ok(|object| object.location).boxed();
        self.store.delete_stream(objects).map(if_there).try_for_each(async |_| Ok(())).await
    }
}

impl Pieces for Bucket {
    fn put(&self, space: SpaceId, id: AttachmentId, piece: u32, bytes: Vec<u8>) -> Result<(), StorageError> {
        self.wait(self.store.put(&self.piece(space, id, piece), bytes.into())).map(drop)
    }

    fn get(&self, space: SpaceId, id: AttachmentId, piece: u32) -> Result<Option<Vec<u8>>, StorageError> {
        self.wait(async {
            match if_there(self.store.get(&self.piece(space, id, piece)).await)? {
                Some(object) if has_length(id, piece, object.meta.size) => Ok(Some(object.bytes().await?.into())),
                // One of another length is not read, however large, and counts as missing everywhere.
                _ => Ok(None),
            }
        })
    }

    fn discard(&self, space: SpaceId, id: AttachmentId, piece: u32) -> Result<(), StorageError> {
        self.wait(async { if_there(self.store.delete(&self.piece(space, id, piece)).await).map(drop) })
    }

    fn settle(&self, space: SpaceId, id: AttachmentId) -> Result<Vec<Range<u32>>, StorageError> {
        let mut is_there = vec![false; id.pieces() as usize];
        self.wait(async {
            let mut objects = self.store.list(Some(&self.attachment(space, id)));
            while let Some(object) = objects.try_next().await? {
                let piece = object.location.filename().and_then(|name| name.parse().ok());
                if let Some(piece) = piece.filter(|piece| has_length(id, *piece, object.size)) {
                    is_there[piece as usize] = true;
                }
            }
            Ok(())
        })?;
        Ok(ranges((0..id.pieces()).filter(|piece| !is_there[*piece as usize])))
    }

    fn remove(&self, space: SpaceId, ids: &[AttachmentId]) -> Result<(), StorageError> {
        let removals = stream::iter(ids).map(|id| self.remove_under(self.attachment(space, *id)));
        let all = removals.buffer_unordered(self.width()).try_collect::<()>();
        self.wait(async {
            let late = |source| object_store::Error::Generic { store: "S3", source: Box::new(source) };
            tokio::time::timeout(REMOVAL_TIMEOUT, all).await.map_err(late)?
        })
    }

    fn remove_space(&self, space: SpaceId) -> Result<(), StorageError> {
        self.wait(self.remove_under(self.folder(space)))
    }

    fn width(&self) -> usize {
        UNANSWERED_PIECES
    }
}

/// The last reference may go inside another runtime, where waiting for this one would panic.
impl Drop for Bucket {
    fn drop(&mut self) {
        self.runtime.take().into_iter().for_each(Runtime::shutdown_background);
    }
}

/// Gives the client the same ciphers and authorities as the rest of the relay.
#[derive(Debug)]
struct Connector(reqwest::Client);

impl Connector {
    fn new(is_tls: bool) -> Result<Self, Box<dyn std::error::Error>> {
        let config =
            rustls::ClientConfig::builder_with_provider(tls::provider()).with_safe_default_protocol_versions()?;
        let builder = reqwest::Client::builder()
            .tls_backend_preconfigured(config.with_root_certificates(tls::public_roots()).with_no_client_auth())
            .redirect(reqwest::redirect::Policy::none())
            .connect_timeout(CONNECT_TIMEOUT)
            .timeout(REQUEST_TIMEOUT)
            .http1_only();
        // Plain HTTP is for a server close by, and must not leave through a proxy.
        Ok(Self(if is_tls { builder } else { builder.no_proxy() }.build()?))
    }
}

impl HttpConnector for Connector {
    fn connect(&self, _: &ClientOptions) -> object_store::Result<HttpClient> {
        Ok(HttpClient::new(self.0.clone()))
    }
}

/// Whether a letter may go into a URL as it is. The client panics on a URL or a header that it cannot build.
fn is_plain(letter: char) -> bool {
    letter.is_ascii_alphanumeric() || "-._".contains(letter)
}

fn is_endpoint(url: &reqwest::Url) -> bool {
    let is_bare = url.username().is_empty() && url.password().or(url.query()).or(url.fragment()).is_none();
    ["http", "https"].contains(&url.scheme()) && is_bare
}

fn has_length(id: AttachmentId, piece: u32, length: u64) -> bool {
    id.place(piece).is_some_and(|place| place.end - place.start == length)
}

fn if_there<T>(result: object_store::Result<T>) -> object_store::Result<Option<T>> {
    match result {
        Err(object_store::Error::NotFound { .. }) => Ok(None),
        result => result.map(Some),
    }
}
