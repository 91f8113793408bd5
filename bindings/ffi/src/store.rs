//! Opening a store, and what it does across its spaces.

use std::sync::Arc;

use triplicate::{Collection, ColumnType, Error};

use crate::Result;
use crate::arguments::{self, duration, params, parse};
use crate::records::{Export, Salvage, SearchHit, StoreStatus};
use crate::rows::Rows;
use crate::space::Space;
use crate::watch::{RowsWatch, StoreStatusWatch};
use crate::workers::{Cancellation, Workers};

/// Supplies a fresh token whenever a relay must admit a space.
#[uniffi::export(callback_interface)]
pub trait TokenProvider: Send + Sync {
    /// It runs on a sync thread, and is given `host:port`. Nothing, or an error, falls back on the link's own token.
    fn token(&self, relay: String) -> Result<Option<String>>;
}

/// Settings for opening a store.
#[derive(uniffi::Record)]
pub struct Options {
    #[uniffi(default = true)]
    pub create: bool,
    #[uniffi(default = false)]
    pub paused: bool,
    #[uniffi(default = true)]
    pub durable: bool,
    #[uniffi(default = true)]
    pub pack_in_background: bool,
    /// 32 bytes.
    #[uniffi(default = None)]
    pub wrapping_key: Option<Vec<u8>>,
    /// Likewise.
    #[uniffi(default = None)]
    pub encryption_key: Option<Vec<u8>>,
    /// A URL, or `none`. Nothing leaves it to the environment.
    #[uniffi(default = None)]
    pub proxy: Option<String>,
    #[uniffi(default = false)]
    pub system_roots: bool,
    /// PEM text.
    #[uniffi(default = None)]
    pub extra_roots: Option<String>,
}

fn key_of(bytes: Vec<u8>) -> triplicate::Result<[u8; 32]> {
    bytes.try_into().map_err(|bytes: Vec<u8>| Error::InvalidInput(format!("a key has 32 bytes, not {}", bytes.len())))
}

impl Options {
    fn with(self, token_provider: Option<Box<dyn TokenProvider>>) -> triplicate::Result<triplicate::Options> {
        let mut options = triplicate::Options::new()
            .create(self.create)
            .paused(self.paused)
            .durable(self.durable)
            .pack_in_background(self.pack_in_background)
            .system_roots(self.system_roots);
        if let Some(proxy) = self.proxy {
            options = options.proxy(&proxy);
        }
        if let Some(pem) = self.extra_roots {
            options = options.extra_roots(&pem);
        }
        if let Some(key) = self.wrapping_key {
            options = options.wrapping_key(key_of(key)?);
        }
        if let Some(key) = self.encryption_key {
            options = options.encryption_key(key_of(key)?);
        }
        if let Some(provider) = token_provider {
            options = options.token_provider(move |relay| {
                let token = provider.token(relay.to_owned());
                token.inspect_err(|error| tracing::warn!(%error, "the token provider failed")).ok().flatten()
            });
        }
        Ok(options)
    }
}

/// Copies what can be read of a damaged store into a new file.
#[uniffi::export]
pub fn salvage(damaged_path: String, new_path: String, options: Options) -> Result<Salvage> {
    options.with(None)?.salvage(damaged_path, new_path).export()
}

/// Puts a backup in a store's place. Returns the file that keeps what it replaced.
#[uniffi::export]
pub fn restore(backup_path: String, store_path: String, options: Options) -> Result<Option<String>> {
    Ok(options.with(None)?.restore(backup_path, store_path)?.map(|replaced| replaced.display().to_string()))
}

/// Changes a closed store's key from the one in `options`.
#[uniffi::export]
pub fn rekey(store_path: String, new_key: Vec<u8>, options: Options) -> Result<()> {
    Ok(options.with(None)?.rekey(store_path, key_of(new_key)?)?)
}

/// A field that a collection's view has as a column.
#[derive(uniffi::Record)]
pub struct Column {
    pub field: String,
    pub column_type: ColumnType,
}

/// One device's data. It closes when told to, or when the last handle that came from it is dropped.
#[derive(uniffi::Object)]
pub struct Store(pub(crate) Arc<Workers>);

#[uniffi::export]
impl Store {
    #[uniffi::constructor]
    pub fn open(path: String, options: Options, token_provider: Option<Box<dyn TokenProvider>>) -> Result<Self> {
        Ok(Self(Workers::of(options.with(token_provider)?.open(path)?)?))
    }

    #[uniffi::constructor]
    pub fn in_memory(options: Options, token_provider: Option<Box<dyn TokenProvider>>) -> Result<Self> {
        Ok(Self(Workers::of(options.with(token_provider)?.in_memory()?)?))
    }

    pub fn device(&self) -> String {
        self.0.store.device().export()
    }

    pub fn create_space(&self, relay_link: Option<String>) -> Result<Arc<Space>> {
        Ok(Space::new(&self.0, self.0.store.create_space(relay_link.as_deref())?))
    }

    pub fn join(&self, invite: String) -> Result<Arc<Space>> {
        Ok(Space::new(&self.0, self.0.store.join(&invite)?))
    }

    pub fn spaces(&self) -> Result<Vec<Arc<Space>>> {
        Ok(self.0.store.spaces()?.into_iter().map(|space| Space::new(&self.0, space)).collect())
    }

    pub fn space(&self, id: String) -> Result<Arc<Space>> {
        Ok(Space::new(&self.0, self.0.store.space(parse(&id)?)?))
    }

    pub fn query(&self, sql: String, params_json: String) -> Result<Arc<Rows>> {
        self.0.store.query(&sql, params(&params_json)?).export()
    }

    pub async fn query_cancellable(
        &self,
        sql: String,
        params_json: String,
        cancellation: Arc<Cancellation>,
    ) -> Result<Arc<Rows>> {
        let (store, stop) = (self.0.store.clone(), cancellation.of_queries.clone());
        self.0.run_until(cancellation, async move { store.query_cancellable(&sql, params(&params_json)?, &stop) }).await
    }

    pub fn watch(&self, sql: String, params_json: String) -> Result<Arc<RowsWatch>> {
        Ok(RowsWatch::new(&self.0, self.0.store.watch(&sql, params(&params_json)?)?))
    }

    pub fn declare(
        &self,
        collection: String,
        columns: Vec<Column>,
        indexes: Vec<Vec<String>>,
        search: Vec<String>,
    ) -> Result<()> {
        let declared = Collection::new(collection).search(search);
        let declared = columns.into_iter().fold(declared, |it, column| it.column(column.field, column.column_type));
        self.0.store.declare(&indexes.into_iter().fold(declared, Collection::index)).export()
    }

    pub fn search(&self, collection: String, text: String, limit: i64) -> Result<Vec<SearchHit>> {
        self.0.store.search(&collection, &text, arguments::limit(limit)?).export()
    }

    pub async fn sync(&self, timeout_seconds: f64, cancellation: Arc<Cancellation>) -> Result<()> {
        self.0.run_until(cancellation, self.0.store.sync(duration(timeout_seconds)?)).await
    }

    pub fn status(&self) -> Result<StoreStatus> {
        self.0.store.status().export()
    }

    pub fn watch_status(&self) -> Arc<StoreStatusWatch> {
        StoreStatusWatch::new(&self.0, self.0.store.watch_status())
    }

    pub fn pause(&self) {
        self.0.store.pause();
    }

    pub fn suspend(&self) -> Result<()> {
        self.0.store.suspend().export()
    }

    pub fn resume(&self) -> Result<()> {
        self.0.store.resume().export()
    }

    pub fn network_changed(&self) {
        self.0.store.network_changed();
    }

    pub fn set_wake_token(&self, token: Option<String>) -> Result<()> {
        self.0.store.set_wake_token(token.as_deref()).export()
    }

    pub fn check(&self) -> Result<()> {
        self.0.store.check().export()
    }

    pub fn rebuild(&self) -> Result<()> {
        self.0.store.rebuild().export()
    }

    pub fn back_up(&self, path: String) -> Result<()> {
        self.0.store.back_up(path).export()
    }

    /// The core's `close`. In Kotlin that name frees a handle.
    pub fn close_store(&self) {
        self.0.close();
    }
}
