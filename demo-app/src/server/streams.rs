//! Bodies of any size, for code that reads and writes as if they were files.

use std::io::{self, BufWriter, Read, Write};

use axum::body::{Body, BodyDataStream, Bytes};
use axum::http::StatusCode;
use axum::response::{IntoResponse, Response};
use futures_util::StreamExt;
use tokio::runtime::Handle;
use tokio::sync::{mpsc, oneshot};

use crate::error::{Error, Result};

const CHUNK_BYTES: usize = 64 << 10;

impl IntoResponse for Error {
    fn into_response(self) -> Response {
        (StatusCode::UNPROCESSABLE_ENTITY, self.to_string()).into_response()
    }
}

/// Runs `work` on a thread of its own, which unlike the runtime's does not hold up the program's exit.
pub async fn apart<T: Send + 'static>(work: impl FnOnce() -> Result<T> + Send + 'static) -> Result<T> {
    let (sender, outcome) = oneshot::channel();
    std::thread::Builder::new().spawn(|| sender.send(work()).is_ok())?;
    outcome.await.map_err(io::Error::other)?
}

/// Has `read` read a request's body.
pub async fn read<T: Send + 'static>(
    body: Body,
    read: impl FnOnce(&mut dyn Read) -> Result<T> + Send + 'static,
) -> Result<T> {
    let mut reader = BodyReader { chunks: body.into_data_stream(), chunk: Bytes::new(), runtime: Handle::current() };
    apart(move || {
        let outcome = read(&mut reader);
        // A browser that is cut off while it sends shows a network error, and not the answer.
        io::copy(&mut reader, &mut io::sink())?;
        outcome
    })
    .await
}

/// A response's body, which `write` writes as the browser takes it. If that fails the response breaks off.
pub fn write(write: impl FnOnce(&mut dyn Write) -> Result<()> + Send + 'static) -> Result<Body> {
    let (sender, mut chunks) = mpsc::channel(4);
    std::thread::Builder::new().spawn(move || {
        let mut out = BufWriter::with_capacity(CHUNK_BYTES, BodyWriter(&sender));
        if let Err(error) = write(&mut out).and_then(|()| Ok(out.flush()?)) {
            let _ = sender.blocking_send(Err(error));
        }
    })?;
    Ok(Body::from_stream(futures_util::stream::poll_fn(move |context| chunks.poll_recv(context))))
}

struct BodyReader {
    chunks: BodyDataStream,
    chunk: Bytes,
    runtime: Handle,
}

impl Read for BodyReader {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        while self.chunk.is_empty() {
            let Some(chunk) = self.runtime.block_on(self.chunks.next()) else { return Ok(0) };
            self.chunk = chunk.map_err(io::Error::other)?;
        }
        let part = self.chunk.split_to(buffer.len().min(self.chunk.len()));
        buffer[..part.len()].copy_from_slice(&part);
        Ok(part.len())
    }
}

struct BodyWriter<'a>(&'a mpsc::Sender<Result<Bytes>>);

impl Write for BodyWriter<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0.blocking_send(Ok(Bytes::copy_from_slice(bytes))).map_err(|_| io::ErrorKind::BrokenPipe)?;
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
