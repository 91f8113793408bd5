//! What one operation may hold. Anything larger is refused at commit with [`LimitExceeded`](crate::Error::LimitExceeded).

pub use triplicate_merge::limits::{ID_BYTES, JSON_DEPTH, NAME_BYTES, OPERATION_BYTES, TEXT_BYTES, TEXT_STEPS};
