//! Watches, from which the observer pulls each value. uniffi has no generics, so there is one class for each kind.

use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use triplicate::{Error, Subscription};

use crate::records::{Apology, DeviceInfo, Erasure, Export, InviteInfo, Member, StoreStatus, SyncStatus, Text};
use crate::rows::Rows;
use crate::workers::Workers;
use crate::{Result, arguments};

struct Watch<T> {
    workers: Arc<Workers>,
    /// Both are `None` once it is cancelled.
    subscription: Mutex<Option<Subscription>>,
    watch: tokio::sync::Mutex<Option<triplicate::Watch<T>>>,
}

impl<T: Send + 'static> Watch<T> {
    fn new(workers: &Arc<Workers>, watch: triplicate::Watch<T>) -> Arc<Self> {
        let subscription = Mutex::new(Some(watch.subscription()));
        Arc::new(Self { workers: workers.clone(), subscription, watch: Some(watch).into() })
    }

    async fn changed_within(self: &Arc<Self>, timeout: Duration) -> triplicate::Result<Option<T>> {
        let this = self.clone();
        let next = async move {
            let next = match &mut *this.watch.lock().await {
                Some(watch) => watch.changed_within(timeout).await,
                None => Err(Error::Cancelled),
            };
            if this.subscription.lock().is_none() {
                this.cancel();
            }
            next
        };
        self.workers.run(next).await
    }

    fn cancel(&self) {
        self.subscription.lock().take();
        // If a wait has the watch, it frees it on its way out.
        if let Ok(mut watch) = self.watch.try_lock() {
            *watch = None;
        }
    }
}

macro_rules! watches {
    ($($(#[doc = $doc:tt])* $name:ident: $core:ty => $value:ty;)*) => {$(
        $(#[doc = $doc])*
        #[derive(uniffi::Object)]
        pub struct $name(Arc<Watch<$core>>);

        impl $name {
            pub(crate) fn new(workers: &Arc<Workers>, watch: triplicate::Watch<$core>) -> Arc<Self> {
                Arc::new(Self(Watch::new(workers, watch)))
            }
        }

        #[uniffi::export]
        impl $name {
            /// The current value at first, then each that differs. It fails with `Cancelled` or `Closed` at the end.
            pub async fn changed(&self) -> Result<$value> {
                self.0.changed_within(Duration::MAX).await.and_then(|value| value.ok_or(Error::Closed)).export()
            }

            /// Like `changed`, but gives nothing once the time is up.
            pub async fn changed_within(&self, seconds: f64) -> Result<Option<$value>> {
                self.0.changed_within(arguments::duration(seconds)?).await.export()
            }

            /// Ends the watch, even in the middle of a query, and frees its rows. It never blocks.
            pub fn cancel(&self) {
                self.0.cancel();
            }
        }
    )*};
}

watches! {
    /// A live query.
    RowsWatch: triplicate::Rows => Arc<Rows>;
    /// Follows the sync of a space, or of a person's list of devices and spaces.
    StatusWatch: triplicate::SyncStatus => SyncStatus;
    /// Follows the sync of every space.
    StoreStatusWatch: triplicate::StoreStatus => StoreStatus;
    /// Follows the open apologies.
    ApologiesWatch: Vec<triplicate::Apology> => Vec<Apology>;
    /// Follows the members.
    MembersWatch: Vec<triplicate::Member> => Vec<Member>;
    /// Follows the invites.
    InvitesWatch: Vec<triplicate::InviteInfo> => Vec<InviteInfo>;
    /// Follows the erasures that are under way.
    ErasuresWatch: Vec<triplicate::Erasure> => Vec<Erasure>;
    /// Follows a person's devices.
    DevicesWatch: Vec<triplicate::DeviceInfo> => Vec<DeviceInfo>;
    /// Follows a text.
    TextWatch: triplicate::Text => Text;
}
