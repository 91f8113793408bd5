/// Why bytes or a string from outside were not accepted.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum ProtocolError {
    /// The input does not have the shape of its format.
    #[error("malformed {what}: {detail}")]
    Malformed {
        /// The format.
        what: &'static str,
        /// What is wrong.
        detail: String,
    },
    /// The input was written by a newer release.
    #[error("this {what} has format version {version}, which needs a newer release of Triplicate")]
    NewerVersion {
        /// The format.
        what: &'static str,
        /// The version found.
        version: u8,
    },
    /// The input is past a limit.
    #[error("{what} is over the limit of {limit} bytes")]
    TooLarge {
        /// What was measured.
        what: &'static str,
        /// The limit in bytes.
        limit: usize,
    },
    /// An attachment is past [`ATTACHMENT_BYTES`](crate::limits::ATTACHMENT_BYTES), which a 32-bit `usize` cannot hold.
    #[error("an attachment is over the limit of {} bytes", crate::limits::ATTACHMENT_BYTES)]
    AttachmentTooLarge,
    /// A signature does not match.
    #[error("the signature of this {0} is wrong")]
    BadSignature(&'static str),
    /// The key does not open the ciphertext.
    #[error("this {0} cannot be decrypted")]
    Undecryptable(&'static str),
    /// A membership entry follows one that is not here.
    #[error("a membership entry follows one that is missing")]
    MissingParent,
    /// A membership entry's author had no right to make it.
    #[error("a membership entry is not allowed: {0}")]
    NotAllowed(&'static str),
}

impl ProtocolError {
    /// Builds [`ProtocolError::Malformed`].
    pub fn malformed(what: &'static str, detail: impl ToString) -> Self {
        Self::Malformed { what, detail: detail.to_string() }
    }
}
