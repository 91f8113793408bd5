//! Trims, retention and erasures.

use std::time::Duration;

use serde_json::json;
use triplicate::{Error, Retention, Space, TrimOptions, Trimmed};

use super::sync::until_stalled;
use crate::args::Trims;
use crate::failure::Outcome;
use crate::output::spinner;
use crate::session::Session;
use crate::signals;

pub fn run(session: &Session, command: Trims) -> Outcome {
    let (space, output) = (session.space()?, session.output);
    match command {
        Trims::Trim { now, force, timeout } => {
            output.object(&trim(&space, TrimOptions::new().now(now).force(force), timeout)?)
        }
        Trims::Retain { retention: Some(retention) } => Ok(space.retain(retention)?),
        Trims::Retain { retention: None } => {
            let shown = |retention| if let Retention::Days(days) = retention { json!(days) } else { json!("forever") };
            output.object(&json!({"retain": space.retention()?.map(shown)}))
        }
        Trims::Erasures => output.list(space.erasures()?),
    }
}

fn trim(space: &Space, options: TrimOptions, timeout: Option<Duration>) -> Outcome<Trimmed> {
    let _spinner = spinner("trimming");
    signals::runtime().map_err(Error::from)?.block_on(async {
        tokio::select! {
            outcome = space.trim(options.timeout(timeout.unwrap_or(Duration::MAX))) => Ok(outcome?),
            Err(error) = until_stalled(space), if timeout.is_none() => Err(error.into()),
        }
    })
}
