//! The commands and their flags. The doc comments are the `--help`.

use std::path::PathBuf;
use std::time::Duration;

use clap::{ArgAction, Args, Parser, Subcommand, ValueEnum};
use serde_json::Value;
use triplicate::{ApologyId, ColumnType, DeviceId, Retention, Role, SpaceId};

const OVERVIEW: &str = r#"Example:
  triplicate --db a.db create --relay "$LINK"
  echo '{"effects": [{"do": "put", "collection": "todos", "id": "1", "fields": {"title": "Buy milk"}}]}' |
    triplicate --db a.db apply
  triplicate --db b.db join "$(triplicate --db a.db invite)"
  triplicate --db a.db sync && triplicate --db b.db sync
  triplicate --db b.db query "select id, data ->> 'title' as title from todos"

Results are JSON Lines, or tables on a terminal. Exit status: 0 done, 1 failed or refused, 2 wrong usage."#;

const OPERATIONS: &str = r#"An operation is one line of JSON, and only "effects" is required:
  {"name": "sell", "uniquifier": "order:17", "args": {"till": 2}, "confirm": false,
   "effects": [{"do": "take", "pool": "books", "amount": 2}]}

"do"                    Other keys
put, update             collection, id, fields (update fails if the record is gone)
set                     collection, id, path, value (a path is like ["address", "street"] or ["lines", 0])
unset                   collection, id, field
delete, restore         collection, id
erase                   collection, id (for good: it cannot be restored or undone)
add                     collection, id, field, by
insert, remove          collection, id, field, value
list_insert             collection, id, field, value, optional at (the end)
list_move               collection, id, field, from, to
list_remove             collection, id, field, at
make_list               collection, id, field
splice                  collection, id, field, at, delete, text (positions in code points)
set_text                collection, id, field, text
forget_text             collection, id, field (the next trim drops its deleted characters)
attach                  collection, id, field, file (stores a copy of that file)
resolve                 conflict, side
undo                    operation
pool                    pool, optional floor (0) and guess_up_to (no limit)
set_floor               pool, floor
set_guess_up_to         pool, guess_up_to
give, take, write_off   pool, amount
return_share            pool, amount
allot, reclaim          pool, device, amount
close                   pool, period
hold                    seat, holder, seconds
book, release           seat, holder
apologise               operation, reason
settle                  apology, verdict
void_part               pool, amount (after a settle that keeps)
number                  collection, id, field, sequence
skip_numbers            sequence, through

Each line's result is {"id", "duplicate"} or {"error", "detail", "line"}, printed once it is on disk.
A refused line changes nothing, the rest go on, and the exit status is 1."#;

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
    Person(Person),
    /// List the store's spaces, each with its status
    Spaces,
    /// Commit one operation per line of JSON
    #[command(after_help = OPERATIONS)]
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
    Data(Data),
    #[command(flatten)]
    Attachments(Attachments),
    #[command(flatten)]
    Promises(Promises),
    #[command(flatten)]
    Sharing(Sharing),
    #[command(flatten)]
    Trims(Trims),
    #[command(flatten)]
    Upkeep(Upkeep),
}

#[derive(Subcommand)]
pub enum Data {
    /// Run read-only SQL, across all spaces unless --space names one
    ///
    /// Each collection is a view with `space`, `id` and `data`: select id, data ->> 'qty' as qty from orders
    Query(Query),
    /// Stay connected, and print a query's rows as one array each time they change
    Watch(Query),
    /// Print a record's fields
    Get {
        /// The record's collection
        collection: String,
        /// The record's id
        id: String,
    },
    /// List a collection's deleted records, which a `restore` effect brings back
    Deleted {
        /// The collection
        collection: String,
    },
    /// List a collection's records that have changes which the relay has not acknowledged
    Unsent {
        /// The collection
        collection: String,
    },
    /// List the operations, in stamp order
    Log,
    /// List the values that a concurrent edit hides
    Conflicts,
    /// End a conflict
    Resolve {
        /// From `conflicts`
        id: String,
        #[command(flatten)]
        side: SideFlags,
    },
    /// Set a collection's typed columns, indexes and search on this device, in place of any it had
    Declare {
        /// The collection
        collection: String,
        /// Add a field to the view as an integer, real or text column
        #[arg(long, value_name = "FIELD:TYPE", value_parser = column)]
        column: Vec<(String, ColumnType)>,
        /// Index these fields together
        #[arg(long, value_name = "FIELD,...")]
        index: Vec<String>,
        /// Let `search` find words in these fields
        #[arg(long, value_name = "FIELD,...", value_delimiter = ',')]
        search: Vec<String>,
    },
    /// Find records by their words, best first. Needs `declare --search`
    Search {
        /// The collection
        collection: String,
        /// The beginnings of words that a record must all have
        #[arg(required = true)]
        words: Vec<String>,
        /// The most records to list
        #[arg(long, value_name = "COUNT", default_value_t = 20)]
        limit: u32,
    },
}

#[derive(Args)]
pub struct Query {
    /// One SELECT statement
    #[arg(allow_hyphen_values = true, value_parser = sql)]
    pub sql: String,
    /// A value for each ?. It is read as JSON if it is JSON, else as a string: 17 is a number and '"17"' a string
    #[arg(value_name = "VALUE", value_parser = value, allow_negative_numbers = true)]
    pub values: Vec<Value>,
    /// A value for :NAME, read likewise
    #[arg(long, value_name = "NAME=VALUE", value_parser = named_value, conflicts_with = "values")]
    pub param: Vec<(String, Value)>,
}

#[derive(Args)]
#[group(required = true, multiple = false)]
pub struct SideFlags {
    /// Keep the value that shows
    #[arg(long)]
    pub shown: bool,
    /// Take the hidden value
    #[arg(long)]
    pub other: bool,
}

#[derive(Subcommand)]
pub enum Attachments {
    /// Write an attachment to a file, downloading it if need be
    Fetch {
        /// The record's collection
        collection: String,
        /// The record's id
        id: String,
        /// The field, or a path inside one, like '["photos", 0]'
        field: String,
        /// It appears whole or not at all, in place of any that was there. - is standard output
        file: PathBuf,
        /// Give up after this long with no progress
        #[arg(long, value_name = "SECONDS", default_value = "30", value_parser = seconds)]
        timeout: Duration,
    },
    /// List the attachments, and where each stands
    #[command(name = "attachments")]
    List,
    /// Print which attachments this store keeps and fetches ahead, after any change
    Cache {
        /// The size of the cache
        #[arg(long, value_name = "BYTES")]
        limit: Option<u64>,
        /// When `sync` downloads attachments. The command takes every network for a metered one
        #[arg(long, value_name = "WHEN")]
        fetch_ahead: Option<Ahead>,
        /// Whether this device's own attachments may be evicted once the relay has them
        #[arg(long, value_name = "BOOL")]
        evict_own: Option<bool>,
    },
}

#[derive(Clone, Copy, ValueEnum)]
pub enum Ahead {
    Never,
    Unmetered,
    Always,
}

#[derive(Subcommand)]
pub enum Promises {
    /// Print a pool's balance and this device's share
    Pool {
        /// The pool
        name: String,
    },
    /// Have each sync keep this device's share of a pool at a target
    ShareTarget {
        /// The pool, or a pattern such as 'stock/*'
        name: String,
        /// How many units to hold
        #[arg(required_unless_present = "clear")]
        amount: Option<i64>,
        /// Leave the share alone from now on
        #[arg(long, conflicts_with = "amount")]
        clear: bool,
    },
    /// Have this device limit what it guesses between syncs, by what an apology costs
    Risk {
        /// A pool, or a pattern such as 'stock/*'
        #[arg(value_name = "GLOB")]
        pattern: String,
        /// In lost sales
        #[arg(long, value_name = "N", required_unless_present = "clear", allow_negative_numbers = true)]
        apology_cost: Option<f64>,
        /// Lift the limit that this pattern set
        #[arg(long, conflicts_with = "apology_cost")]
        clear: bool,
    },
    /// List a pool's statements, oldest first
    Statements {
        /// The pool
        name: String,
    },
    /// Print whether a seat is available, held or booked
    Seat {
        /// The seat
        name: String,
    },
    /// List this device's attempts to confirm: done, refused or in doubt
    Confirmations,
    /// Print how a sequence stands, or say how many of its numbers this device keeps in hand
    Sequence {
        /// The sequence
        name: String,
        /// Have each sync keep at least this many numbers in this device's hand
        #[arg(long, value_name = "N", allow_negative_numbers = true)]
        block: Option<i64>,
        /// Reserve no more
        #[arg(long, conflicts_with = "block")]
        clear: bool,
        /// List the numbers that no record shows, each with its reason
        #[arg(long, conflicts_with_all = ["block", "clear"])]
        gaps: bool,
    },
    /// Declare a rule on this device or share it with all, or drop one
    Rule {
        /// The rule
        name: String,
        #[command(flatten)]
        says: RuleFlags,
        /// Have every member apply it. Only an admin can
        #[arg(long)]
        shared: bool,
    },
    /// List the rules that this device applies
    Rules,
    /// List the open apologies
    Apologies {
        /// Then stay connected, and print new ones
        #[arg(long)]
        follow: bool,
        /// List withdrawn and settled ones too
        #[arg(long, conflicts_with = "follow")]
        all: bool,
    },
    /// Settle an apology
    Settle {
        /// From `apologies`
        id: ApologyId,
        #[command(flatten)]
        verdict: VerdictFlags,
        /// With --keep: void so many units of what the operation did in a pool. It can be repeated
        #[arg(long, value_name = "POOL=N", conflicts_with = "void", value_parser = part)]
        void_part: Vec<(String, i64)>,
    },
    /// Print each operation and apology that a named consumer has not had yet
    Feed {
        /// The consumer. Its place is stored, and moves on as each item is printed
        name: String,
        /// Then stay connected, and print new ones
        #[arg(long)]
        follow: bool,
        /// Print only the next item, and stay before it
        #[arg(long, conflicts_with_all = ["follow", "limit"])]
        peek: bool,
        /// Stop after this many items
        #[arg(long, value_name = "COUNT")]
        limit: Option<u64>,
        /// Only note that the consumer has made up for the operations that a trim dropped before it had them
        #[arg(long, conflicts_with_all = ["follow", "peek", "limit"])]
        clear_missed: bool,
    },
}

#[derive(Args)]
#[group(required = true, multiple = false)]
pub struct RuleFlags {
    /// Deterministic SQL whose rows are violations
    #[arg(allow_hyphen_values = true, value_parser = sql)]
    pub sql: Option<String>,
    /// No two records have the same values in these fields
    #[arg(long, num_args = 2.., value_names = ["COLLECTION", "FIELD"], action = ArgAction::Set)]
    pub unique: Option<Vec<String>>,
    /// The field holds the id of a record in TARGET, or an array of them
    #[arg(long, num_args = 3, value_names = ["COLLECTION", "FIELD", "TARGET"], action = ArgAction::Set)]
    pub references: Option<Vec<String>>,
    /// No record makes the condition false, as in "data ->> 'qty' > 0"
    #[arg(long, num_args = 2, value_names = ["COLLECTION", "CONDITION"], action = ArgAction::Set)]
    pub check: Option<Vec<String>>,
    /// COLLECTION [MEMBER...]: only admins, and these devices or people, edit the collection
    #[arg(long, num_args = 1.., value_name = "COLLECTION", action = ArgAction::Set)]
    pub writers: Option<Vec<String>>,
    /// No settings and no give of these pools make the condition false, as in "floor >= -500 and amount <= 100"
    #[arg(long, num_args = 2, value_names = ["GLOB", "CONDITION"], action = ArgAction::Set)]
    pub pool_check: Option<Vec<String>>,
    /// GLOB [MEMBER...]: only admins, and these devices or people, change these pools' settings or give to them
    #[arg(long, num_args = 1.., value_name = "GLOB", action = ArgAction::Set)]
    pub pool_writers: Option<Vec<String>>,
    /// Drop the rule, and withdraw its apologies
    #[arg(long)]
    pub drop: bool,
}

fn part(text: &str) -> Result<(String, i64), String> {
    let parsed = text.rsplit_once('=').and_then(|(pool, amount)| Some((pool.to_owned(), amount.parse().ok()?)));
    parsed.ok_or_else(|| "expected a pool and a whole number, as in stock/tea=3".to_owned())
}

#[derive(Args)]
#[group(required = true, multiple = false)]
pub struct VerdictFlags {
    /// Undo the operation's ledger entries and seat claims
    #[arg(long)]
    pub void: bool,
    /// Honour the operation anyway
    #[arg(long)]
    pub keep: bool,
}

#[derive(Subcommand)]
pub enum Sharing {
    /// Print an invite for one device or person. It can be used once this device has synced
    Invite {
        /// What the new member may do
        #[arg(long, default_value = "writer")]
        role: RoleName,
        /// Have the relay refuse it after this long
        #[arg(long, value_name = "SECONDS", value_parser = seconds)]
        expires_in: Option<Duration>,
    },
    /// List the invites, without their secrets
    Invites,
    /// Revoke an invite, with the next sync
    Revoke {
        /// Its id from `invites`, the invite itself, or - to read either from standard input
        invite: String,
    },
    /// List the members by person, with their devices
    People,
    /// Let people be members, with the next sync. An admin's device does so by itself unless some member must upgrade
    Switch {
        /// Do it though some members must then upgrade to sync
        #[arg(long)]
        force: bool,
    },
    /// List the members' devices
    Members {
        /// List those that were removed or left too
        #[arg(long)]
        all: bool,
    },
    /// Set a member's display name
    Name {
        /// The name, which the relay cannot read
        name: String,
        /// Name a person or another device. An admin can name anyone
        #[arg(long)]
        device: Option<DeviceId>,
    },
    /// Change a member's role, with the next sync
    Role {
        /// From `members` or `people`. A person's device stands for the person
        device: DeviceId,
        /// What it may do
        role: RoleName,
    },
    /// Remove a member and rotate the key, with the next sync
    Remove {
        /// From `members` or `people`. A person goes with all their devices
        device: DeviceId,
    },
    /// Give the space a relay, or move it to another relay or address
    Relay {
        /// From `triplicate-relay link`, or - to read it from standard input
        link: String,
    },
    /// Send this device's work, leave the space, and delete its local data
    Leave {
        /// Give up after this long, and keep the data
        #[arg(long, value_name = "SECONDS", default_value = "30", value_parser = seconds)]
        timeout: Duration,
    },
    /// Delete this device's copy of the space, without telling anyone
    Forget {
        /// Do it even though the relay lacks some of this device's work, which is then lost
        #[arg(long)]
        discard_unsent: bool,
    },
    /// Have the relay delete the space for good, with the next sync. Devices keep their copies
    Destroy {
        /// Confirm that this cannot be undone
        #[arg(long, required = true)]
        yes: bool,
    },
}

#[derive(Subcommand)]
pub enum Person {
    /// Make this device a new person's first, and print their phrase. It cannot be shown again
    Create {
        /// From `triplicate-relay link`, or - to read it from standard input
        #[arg(long, value_name = "LINK")]
        relay: String,
        /// Encrypt the whole store under --key-file
        #[arg(long)]
        encrypt: bool,
    },
    /// Print a code for `person join` on one new device. It is a secret
    Pair {
        /// Have the relay refuse it after this long, and not after an hour
        #[arg(long, value_name = "SECONDS", value_parser = seconds)]
        expires_in: Option<Duration>,
    },
    /// Make this device that person's. Their spaces come as both devices sync
    Join {
        /// From `person pair`, or - to read it from standard input
        code: String,
        /// Encrypt the whole store under --key-file
        #[arg(long)]
        encrypt: bool,
    },
    /// Make this device the person's whose phrase is on standard input. The data comes with `sync`
    Recover {
        /// The link of the person's relay
        #[arg(long, value_name = "LINK")]
        relay: String,
        /// Lock out all their other devices, with that sync
        #[arg(long)]
        lock_out_others: bool,
        /// Encrypt the whole store under --key-file
        #[arg(long)]
        encrypt: bool,
        /// Give up after this long
        #[arg(long, value_name = "SECONDS", default_value = "30", value_parser = seconds)]
        timeout: Duration,
    },
    /// List the person's devices, as of the last sync
    Devices {
        /// List those that were locked out too
        #[arg(long)]
        all: bool,
    },
    /// Lock a device out of every space for good, with those that it paired. The phrase is read from standard input
    LockOut {
        /// From `person devices`
        device: DeviceId,
        /// Spare one that it paired
        #[arg(long, value_name = "DEVICE")]
        keep: Vec<DeviceId>,
        /// Stop waiting after this long. Each later sync goes on with it
        #[arg(long, value_name = "SECONDS", default_value = "30", value_parser = seconds)]
        timeout: Duration,
    },
    /// Keep the list of the person's devices and spaces on another relay. Do it on each of their devices
    Relay {
        /// From `triplicate-relay link`, or - to read it from standard input
        link: String,
    },
}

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

#[derive(Subcommand)]
pub enum Upkeep {
    /// Print this device's id, and what is pending
    Status,
    /// Print a hash of the merged state: equal on devices that have the same operations
    Digest,
    /// Pack this device's history now. The next sync uploads the packs
    Compact,
    /// Verify the file, and that the state equals a rebuild from the log
    Check,
    /// Make every space's state again from its log
    Rebuild,
    /// Print the space's state as JSON Lines, from which `apply` makes it again in a new space
    Export {
        /// A file that does not exist yet. Standard output if left out, or -
        file: Option<PathBuf>,
    },
    /// Copy the store, even while it is in use. The copy holds the device's secrets
    Backup {
        /// A file that does not exist yet
        file: PathBuf,
    },
}

#[derive(Clone, Copy, ValueEnum)]
pub enum RoleName {
    Reader,
    Writer,
    Admin,
}

impl From<RoleName> for Role {
    fn from(name: RoleName) -> Self {
        match name {
            RoleName::Reader => Self::Reader,
            RoleName::Writer => Self::Writer,
            RoleName::Admin => Self::Admin,
        }
    }
}

fn seconds(text: &str) -> Result<Duration, &'static str> {
    let duration = text.trim().parse().ok().and_then(|seconds| Duration::try_from_secs_f64(seconds).ok());
    duration.ok_or("expected a number of seconds, such as 30 or 0.5")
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

/// SQL may start with a `--` comment, but a lone word that does is a misspelt flag.
fn sql(text: &str) -> Result<String, &'static str> {
    if text.starts_with('-') && !text.contains('\n') { Err("there is no such flag") } else { Ok(text.to_owned()) }
}

fn column(text: &str) -> Result<(String, ColumnType), &'static str> {
    let parse = |(field, name): (&str, &str)| {
        Some((field.to_owned(), serde_json::from_value(name.to_ascii_lowercase().into()).ok()?))
    };
    text.rsplit_once(':').and_then(parse).ok_or("expected FIELD:integer, FIELD:real or FIELD:text")
}

fn value(text: &str) -> Result<Value, std::convert::Infallible> {
    Ok(serde_json::from_str(text).unwrap_or_else(|_| text.into()))
}

fn named_value(text: &str) -> Result<(String, Value), &'static str> {
    let (name, text) = text.split_once('=').ok_or("expected NAME=VALUE")?;
    let Ok(value) = value(text);
    Ok((name.to_owned(), value))
}

#[test]
fn the_definitions_are_consistent() {
    <Cli as clap::CommandFactory>::command().debug_assert();
}
