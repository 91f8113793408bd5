//! The commands and their flags. The doc comments are the `--help`. Each group of commands is defined beside what it does.

use std::path::PathBuf;
use std::time::Duration;

use clap::{Args, Parser, Subcommand};
use triplicate::SpaceId;

use crate::commands::{apply, attachments, data, person, promises, sharing, trims, upkeep};

const OVERVIEW: &str = r#"Example:
  triplicate --db a.db create --relay "$LINK"
  echo '{"effects": [{"do": "put", "collection": "todos", "id": "1", "fields": {"title": "Buy milk"}}]}' |
    triplicate --db a.db apply
  triplicate --db b.db join "$(triplicate --db a.db invite)"
  triplicate --db a.db sync && triplicate --db b.db sync
  triplicate --db b.db query "select id, data ->> 'title' as title from todos"

Results are JSON Lines, or tables on a terminal. Exit status: 0 done, 1 failed or refused, 2 wrong usage."#;

/// A Triplicate device: work offline in a local store, and sync it through a relay
#[derive(Parser)]
#[command(name = "triplicate", version, after_help = OVERVIEW)]
#[command(override_usage = "triplicate --db <FILE> [--space <ID>] <COMMAND>")]
pub struct Cli {
    #[command(subcommand)]
    pub command: Command,
    #[command(flatten)]
    pub global: Global,
}

#[derive(Args)]
#[command(next_help_heading = "Options for every command")]
pub struct Global {
    /// The store. Only `create`, `join` and their like under `person` make a new one
    #[arg(long, global = true, env = "TRIPLICATE_DB", value_name = "FILE")]
    pub db: Option<PathBuf>,
    /// The space, if the store has more than one
    #[arg(long, global = true, env = "TRIPLICATE_SPACE", value_name = "ID")]
    pub space: Option<SpaceId>,
    /// Print JSON Lines on a terminal too
    #[arg(long, global = true)]
    pub json: bool,
    /// A token, such as a JWT, for a relay that must admit a space. TRIPLICATE_TOKEN can hold one instead
    #[arg(long, global = true, env = "TRIPLICATE_TOKEN_FILE", value_name = "FILE")]
    pub token_file: Option<PathBuf>,
    /// The store's key: 32 bytes, or 64 hex digits. Without `encrypt`, it protects only the device's secrets
    #[arg(long, global = true, env = "TRIPLICATE_KEY_FILE", value_name = "FILE")]
    pub key_file: Option<PathBuf>,
    /// An HTTP proxy to try beside the direct ways, as http://[USER:PASSWORD@]HOST:PORT, or none. By default, HTTPS_PROXY
    #[arg(long, global = true, env = "TRIPLICATE_PROXY", value_name = "URL", hide_env_values = true)]
    pub proxy: Option<String>,
    /// Trust the system's certificate authorities too, unless the link pins a certificate
    #[arg(long, global = true, env = "TRIPLICATE_SYSTEM_ROOTS", value_parser = clap::builder::BoolishValueParser::new())]
    pub system_roots: bool,
    /// Likewise for those in this PEM file
    #[arg(long, global = true, env = "TRIPLICATE_EXTRA_ROOTS", value_name = "FILE")]
    pub extra_roots: Option<PathBuf>,
    /// Log to standard error: off, error, warn, info, debug or trace
    #[arg(long, global = true, env = "TRIPLICATE_LOG", value_name = "LEVEL")]
    pub log: Option<tracing::level_filters::LevelFilter>,
}

#[derive(Subcommand)]
pub enum Command {
    /// Create a space, and the store if need be. Works offline
    Create {
        /// From `triplicate-relay link`, or - to read it from standard input. It can come later, with `relay`
        #[arg(long, value_name = "LINK")]
        relay: Option<String>,
        /// Encrypt the whole store under --key-file
        #[arg(long)]
        encrypt: bool,
    },
    /// Join a space. The data comes with `sync`
    Join {
        /// From `invite` on another device, or - to read it from standard input
        invite: String,
        /// Encrypt the whole store under --key-file
        #[arg(long)]
        encrypt: bool,
    },
    /// Be a person, whose spaces come to each of their devices: pair, recover and lock out
    #[command(subcommand)]
    Person(person::Person),
    /// List the store's spaces, each with its status
    Spaces,
    /// Commit one operation per line of JSON
    #[command(after_help = apply::OPERATIONS)]
    Apply {
        /// UTF-8 or UTF-16. Standard input if left out, or -
        file: Option<PathBuf>,
        /// How long each confirmation may take
        #[arg(long, value_name = "SECONDS", default_value = "15", value_parser = seconds)]
        timeout: Duration,
    },
    /// Send and receive until both sides have everything, in every space unless --space names one
    ///
    /// Attachments are uploaded, and downloaded only if `cache --fetch-ahead` says so.
    Sync {
        /// Stop after this long. Without it, give up after 30 seconds with no progress
        #[arg(long, value_name = "SECONDS", value_parser = seconds)]
        timeout: Option<Duration>,
        /// Stay connected, and print the status when it changes
        #[arg(long)]
        follow: bool,
    },
    /// Have relays post a token to their webhook when others' work waits for this device, from the next sync on
    WakeToken {
        /// Any text of up to 4 KiB, or - to read it from standard input
        #[arg(required_unless_present = "clear")]
        token: Option<String>,
        /// End the posts
        #[arg(long, conflicts_with = "token")]
        clear: bool,
    },
    /// Print each record that has changed, with its data, or null if it is gone
    Changes {
        /// From the last line that was dealt with. Without it, every live record is printed
        #[arg(long, value_name = "CURSOR")]
        since: Option<String>,
        /// Then stay connected, and print new ones
        #[arg(long)]
        follow: bool,
    },
    /// Keep a SQLite or PostgreSQL database in step, with every space unless --space names one
    ///
    /// Each collection gets a table with `space`, `id` and `data`. A later run copies only what has changed.
    Mirror {
        /// A SQLite file or a postgres:// URL, or - to read it from standard input
        target: String,
        /// Then stay connected, and copy changes as they come
        #[arg(long)]
        follow: bool,
    },
    /// Copy what can be read of a damaged store into a new one, unsent work first
    Salvage {
        /// A file that does not exist yet. The damaged one is not changed
        file: PathBuf,
    },
    /// Put a backup in the store's place, and keep what it replaces beside it
    Restore {
        /// A file that `backup` wrote. It is not changed
        file: PathBuf,
    },
    /// Encrypt the whole store under --key-file. No other process may have it open
    Encrypt,
    /// Change the store's key from the one in --key-file. No other process may have it open
    Rekey {
        /// 32 bytes, or 64 hex digits. Keep the old key until this has ended, and for earlier backups
        new_key_file: PathBuf,
    },
    #[command(flatten)]
    Data(data::Data),
    #[command(flatten)]
    Attachments(attachments::Attachments),
    #[command(flatten)]
    Promises(promises::Promises),
    #[command(flatten)]
    Sharing(sharing::Sharing),
    #[command(flatten)]
    Trims(trims::Trims),
    #[command(flatten)]
    Upkeep(upkeep::Upkeep),
}

pub fn seconds(text: &str) -> Result<Duration, &'static str> {
    let duration = text.trim().parse().ok().and_then(|seconds| Duration::try_from_secs_f64(seconds).ok());
    duration.ok_or("expected a number of seconds, such as 30 or 0.5")
}

/// SQL may start with a `--` comment, but a lone word that does is a misspelt flag.
pub fn sql(text: &str) -> Result<String, &'static str> {
    if text.starts_with('-') && !text.contains('\n') { Err("there is no such flag") } else { Ok(text.to_owned()) }
}

#[test]
fn the_definitions_are_consistent() {
    <Cli as clap::CommandFactory>::command().debug_assert();
}
