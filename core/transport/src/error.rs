/// Why a connection could not be made, or ended.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum TransportError {
    /// The host name has no address.
    #[error("cannot find {host}: {detail}")]
    Unresolved {
        /// The name.
        host: String,
        /// What the resolver said.
        detail: String,
    },
    /// Neither transport got through.
    #[error("cannot reach the relay: {0}")]
    Unreachable(String),
    /// Neither the proxy nor a direct way got through.
    #[error("cannot reach the relay: the proxy at {proxy} {problem}")]
    Proxy {
        /// Its host and port.
        proxy: String,
        /// What went wrong with it.
        problem: crate::ProxyError,
    },
    /// The server did not prove that it is the relay.
    #[error("the relay's certificate is not the one that its link trusts")]
    WrongCertificate,
    /// The other side went quiet, or was too slow.
    #[error("the connection timed out")]
    TimedOut,
    /// Its message was the oldest of those that together passed a [`Budget`](crate::Budget).
    #[error("the connection was dropped, because its message was the slowest when memory ran short")]
    Evicted,
    /// The other side ended the connection.
    #[error("the connection was closed")]
    Closed,
    /// The connection broke.
    #[error("the connection was lost: {0}")]
    Lost(String),
    /// A frame is past the limit.
    #[error("a message of {size} bytes is over the limit of {limit} bytes")]
    FrameTooLarge {
        /// Its stated size.
        size: usize,
        /// The limit.
        limit: usize,
    },
    /// A certificate, a key or the TLS settings cannot be used.
    #[error("cannot set up TLS: {0}")]
    Tls(String),
}

impl TransportError {
    pub(crate) fn unreachable(cause: impl ToString) -> Self {
        Self::Unreachable(cause.to_string())
    }

    pub(crate) fn lost(cause: impl ToString) -> Self {
        Self::Lost(cause.to_string())
    }

    pub(crate) fn tls(cause: impl ToString) -> Self {
        Self::Tls(cause.to_string())
    }
}
