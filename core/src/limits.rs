//! What an operation and a record may hold. A commit that passes one is refused with
//! [`LimitExceeded`](crate::Error::LimitExceeded).

pub use triplicate_merge::limits::{
    BLOCK_NUMBERS, ELEMENT_BYTES, HIGHEST_NUMBER, ID_BYTES, JSON_DEPTH, NAME_BYTES, OPERATION_BYTES, RECORD_BYTES,
    RULE_BYTES, SHARED_RULES, SHOWN_BYTES, TEXT_BYTES, TEXT_STEPS,
};
pub use triplicate_protocol::limits::{ATTACHMENT_BYTES, WAKE_TOKEN_BYTES};
