//! The handles that apps hold.

mod attachment_reader;
mod attachments;
mod changes;
mod feed;
mod history;
mod options;
mod promises;
mod records;
mod sharing;
mod space;
mod status;
mod store;
mod task;
mod text;
mod trims;
mod undo;
mod watch;

pub use attachment_reader::AttachmentReader;
pub use attachments::AttachmentWriter;
pub use feed::{Feed, FeedItem};
pub use history::{Conflict, DeletedRecord, LastEdit};
pub use options::Options;
pub use promises::{Apology, ApologyStatus, Confirmation, Pool, Seat, SeatState, Statement, StatementEntry};
pub use records::{Readable, Records, Unreadable};
pub use sharing::{InviteInfo, InviteStatus, Member};
pub use space::Space;
pub use status::SyncStatus;
pub use store::{SearchHit, Store};
pub use task::Task;
pub use text::{TextEditor, TextField};
pub use trims::TrimOptions;
pub use watch::{Subscription, Watch};
