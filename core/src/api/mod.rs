//! The handles that apps hold.

mod attachment_reader;
mod attachments;
mod changes;
mod feed;
mod history;
mod members;
mod options;
mod person;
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
pub use members::{Member, PersonInfo};
pub use options::Options;
pub use person::{DeviceInfo, Person};
pub use promises::{Apology, ApologyStatus, Confirmation, Pool, Seat, SeatState, Statement, StatementEntry};
pub use records::{Readable, Records, Unreadable};
pub use sharing::{InviteInfo, InviteStatus};
pub use space::Space;
pub use status::SyncStatus;
pub use store::{SearchHit, Store};
pub use task::Task;
pub use text::{TextEditor, TextField};
pub use trims::TrimOptions;
pub use watch::{Subscription, Watch};
