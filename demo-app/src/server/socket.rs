//! A page's WebSocket, which carries its requests and its live queries.
//!
//! The page sends `{id, request}`, and gets `{id, value}` or `{id, error}`: once, or at each change if the answer is live.
//! `{id}` alone ends a live answer. The close code [`RELOAD`] tells the page to load again.

use std::collections::HashMap;
use std::sync::Arc;

use axum::Router;
use axum::extract::ws::{CloseFrame, Message, WebSocket};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use tokio::sync::mpsc;
use triplicate::Watch;

use crate::error::Result;

const RELOAD: u16 = 4000;

/// What stands behind a page.
pub trait Service: Send + Sync + 'static {
    type Request: DeserializeOwned;

    /// The page's file in `web/`.
    fn page(&self) -> &'static str;

    /// It gets a page's requests in order, on a thread that it may block.
    fn answer(&self, request: Self::Request) -> Result<Answer>;

    /// Uploads and downloads, which are too large for the socket. They are under `bytes/`.
    fn routes(self: Arc<Self>) -> Router {
        Router::new()
    }

    /// Ends when the pages that are open now must load again.
    fn outdated(&self) -> impl Future<Output = ()> + Send {
        std::future::pending()
    }
}

pub enum Answer {
    Once(Value),
    Later(Box<dyn FnOnce() -> Result<Value> + Send>),
    Live(Watch<Value>),
}

pub fn once(value: impl Serialize) -> Result<Answer> {
    Ok(Answer::Once(json!(value)))
}

/// For work that is slow or waits for the network, so that it holds up no other request.
pub fn later<T: Serialize>(work: impl FnOnce() -> Result<T> + Send + 'static) -> Result<Answer> {
    Ok(Answer::Later(Box::new(|| Ok(json!(work()?)))))
}

pub fn live(watch: Watch<impl Serialize + Send + 'static>) -> Result<Answer> {
    Ok(Answer::Live(watch.map(|value| Ok(json!(value)))))
}

#[derive(Deserialize)]
struct Envelope {
    id: u64,
    request: Option<Value>,
}

pub async fn serve(mut socket: WebSocket, service: Arc<impl Service>) {
    let (inbox, requests) = mpsc::unbounded_channel();
    // While this is full the watches wait, and then skip to their latest values.
    let (outbox, mut replies) = mpsc::channel(8);
    let (mut outdated, answering) = (std::pin::pin!(service.outdated()), service.clone());
    tokio::task::spawn_blocking(move || answer_all(&*answering, requests, &outbox));
    loop {
        let is_open = tokio::select! {
            biased;
            () = &mut outdated => {
                let _ = socket.send(Message::Close(Some(CloseFrame { code: RELOAD, reason: "".into() }))).await;
                false
            }
            Some(reply) = replies.recv() => socket.send(Message::text(reply)).await.is_ok(),
            message = socket.recv() => match message {
                Some(Ok(Message::Text(text))) => serde_json::from_str(&text).is_ok_and(|it| inbox.send(it).is_ok()),
                other => matches!(other, Some(Ok(_))),
            },
        };
        if !is_open {
            return;
        }
    }
}

fn answer_all(service: &impl Service, mut requests: mpsc::UnboundedReceiver<Envelope>, outbox: &mpsc::Sender<String>) {
    // Dropping a subscription ends its watch, so these all end with the socket.
    let mut subscriptions = HashMap::new();
    while let Some(Envelope { id, request }) = requests.blocking_recv() {
        let Some(request) = request else {
            subscriptions.remove(&id);
            continue;
        };
        let answer = || {
            match service.answer(serde_json::from_value(request)?)? {
                Answer::Once(value) => reply(outbox, id, Ok(value)),
                Answer::Later(work) => {
                    let outbox = outbox.clone();
                    std::thread::Builder::new().spawn(move || reply(&outbox, id, work()))?;
                }
                Answer::Live(watch) => {
                    let outbox = outbox.clone();
                    let observer = move |value: triplicate::Result<Value>| match value {
                        // The page learns of a deleted space from their list, and of a closed store by being reloaded.
                        Err(triplicate::Error::NotFound { .. } | triplicate::Error::Closed) => {}
                        value => reply(&outbox, id, value.map_err(Into::into)),
                    };
                    subscriptions.insert(id, watch.observe(observer)?);
                }
            }
            Ok(())
        };
        answer().unwrap_or_else(|error| reply(outbox, id, Err(error)));
    }
}

fn reply(outbox: &mpsc::Sender<String>, id: u64, outcome: Result<Value>) {
    let reply = match outcome {
        Ok(value) => json!({"id": id, "value": value}),
        Err(error) => json!({"id": id, "error": error.to_string()}),
    };
    // This fails only if the page has gone.
    let _ = outbox.blocking_send(reply.to_string());
}
