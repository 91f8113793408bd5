//! Trims, retention and erasures.

use std::time::Duration;

use clap::Subcommand;
use serde_json::json;
use triplicate::{Error, Retention, Space, TrimOptions, Trimmed};

use super::sync::until_stalled;
use crate::args::seconds;
use crate::failure::Outcome;
use crate::output::spinner;
use crate::session::Session;
use crate::signals;

#[derive(Subcommand)]
pub enum Trims {
    /// Catch up, and put a snapshot in place of the history, here and on the relay. Only an admin can
    ///
    /// The state stays the same, and a device that was offline merges as if nothing had been trimmed.
    Trim {
        /// Have the relay drop the history at once, not after seven days
        #[arg(long)]
        now: bool,
        /// Do it though some members must then upgrade to sync, or to replace a snapshot that was found false
        #[arg(long)]
        force: bool,
        /// How long each wait for the relay may take. Without it, give up after 30 seconds with no progress
        #[arg(long, value_name = "SECONDS", value_parser = seconds)]
        timeout: Option<Duration>,
    },
    /// Set how long named operations stay in the log, and have admins trim by themselves, with the next sync
    Retain {
        /// Without it, print the setting
        #[arg(value_name = "DAYS|forever", value_parser = retention, allow_negative_numbers = true)]
        retention: Option<Retention>,
    },
    /// List the erasures that are under way, and what each waits for, as of the last sync
    Erasures,
}

fn retention(text: &str) -> Result<Retention, String> {
    match text.trim() {
        word if word.eq_ignore_ascii_case("forever") => Ok(Retention::Forever),
        days => days
            .parse()
            .map(Retention::Days)
            .map_err(|_| format!("expected a whole number of days from 0 to {}, or forever", u32::MAX)),
    }
}

pub fn run(session: &Session, command: Trims) -> Outcome {
    let (space, output) = (session.space()?, session.output);
    match command {
        Trims::Trim { now, force, timeout } => {
            output.object(&trim(&space, TrimOptions::new().now(now).force(force), timeout)?)
        }
        Trims::Retain { retention: Some(retention) } => Ok(space.retain(retention)?),
        Trims::Retain { retention: None } => {
            let shown = |retention| if let Retention::Days(days) = retention { json!(days) } else { json!("forever") };
            output.object(&json!({"retention": space.retention()?.map(shown)}))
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
