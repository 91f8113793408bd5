//! Feeds and reactions.

use std::sync::Arc;

use crate::Result;
use crate::arguments::duration;
use crate::records::{Apology, Export, LoggedOperation, Receipt};
use crate::transaction::{TransactionBody, run_body};
use crate::workers::{Cancellation, Workers};

/// A named consumer's place among a space's operations and apologies.
#[derive(uniffi::Object)]
pub struct Feed {
    feed: triplicate::Feed,
    workers: Arc<Workers>,
}

/// Something new. Exactly one of its two parts is there.
#[derive(uniffi::Object)]
pub struct FeedItem(triplicate::FeedItem);

impl Export<Arc<FeedItem>> for triplicate::FeedItem {
    fn export(self) -> Arc<FeedItem> {
        Arc::new(FeedItem(self))
    }
}

#[uniffi::export]
impl FeedItem {
    pub fn operation(&self) -> Option<LoggedOperation> {
        self.0.operation.clone().export()
    }

    pub fn apology(&self) -> Option<Apology> {
        self.0.apology.clone().export()
    }
}

impl Feed {
    pub(crate) fn new(workers: &Arc<Workers>, feed: triplicate::Feed) -> Arc<Self> {
        Arc::new(Self { feed, workers: workers.clone() })
    }
}

#[uniffi::export]
impl Feed {
    pub fn peek(&self) -> Result<Option<Arc<FeedItem>>> {
        self.feed.peek().export()
    }

    pub async fn next_within(&self, seconds: f64, cancellation: Arc<Cancellation>) -> Result<Option<Arc<FeedItem>>> {
        self.workers.run_until(cancellation, self.feed.next_within(duration(seconds)?)).await
    }

    pub fn acknowledge(&self, item: Arc<FeedItem>) -> Result<()> {
        self.feed.acknowledge(&item.0).export()
    }

    pub fn has_missed(&self) -> Result<bool> {
        self.feed.has_missed().export()
    }

    pub fn clear_missed(&self) -> Result<()> {
        self.feed.clear_missed().export()
    }

    /// `body` runs once, on this thread.
    pub fn react(&self, item: Arc<FeedItem>, body: Box<dyn TransactionBody>) -> Result<Option<Receipt>> {
        triplicate::internals::react(&self.feed, &item.0, |draft| run_body(&*body, draft)).export()
    }
}
