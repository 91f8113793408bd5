//! `apply`: operations in, one result out for each.

use std::fs::File;
use std::io::{self, IsTerminal, Read};
use std::path::Path;
use std::sync::mpsc::{Receiver, sync_channel};
use std::time::Duration;

use indicatif::ProgressBar;
use serde::Serialize;
use triplicate::{Error, Operation, OperationId, Receipt, Space, limits};
use unicode_normalization::UnicodeNormalization;

use super::attachments;
use crate::failure::{Failure, Outcome};
use crate::lines::{Line, Lines};
use crate::output::{ShownReceipt, json_lines, progress_bar};
use crate::session::Session;

pub const OPERATIONS: &str = r#"An operation is one line of JSON, and only "effects" is required:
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

/// The most lines that share a disk write, which other processes must wait for.
const GROUP_LINES: usize = 4096;

type Parsed = (u64, Result<Operation, Error>);

#[derive(Serialize)]
#[serde(untagged)]
enum LineResult {
    Done(ShownReceipt),
    Failed {
        error: &'static str,
        detail: String,
        line: u64,
        /// Of an operation in doubt.
        #[serde(skip_serializing_if = "Option::is_none")]
        id: Option<OperationId>,
        /// In a pool that has too little.
        #[serde(skip_serializing_if = "Option::is_none")]
        available: Option<i64>,
    },
}

impl LineResult {
    fn of(space: &Space, line: u64, outcome: Result<Receipt, Error>) -> Self {
        let failed = |error: Error| Self::Failed {
            error: error.kind(),
            detail: explain(space, &error),
            line,
            id: if let Error::InDoubt(id) = error { Some(id) } else { None },
            available: if let Error::Insufficient { available, .. } = error { Some(available) } else { None },
        };
        outcome.map_or_else(failed, |receipt| Self::Done(receipt.into()))
    }
}

/// Two names can look the same on a screen and still differ, which "unknown" alone would not show.
fn explain(space: &Space, error: &Error) -> String {
    let Error::NotFound { what: "pool", name } = error else { return error.to_string() };
    let look =
        |name: &str| name.nfkc().filter(|c| c.is_alphanumeric()).flat_map(char::to_lowercase).collect::<String>();
    let pools = space.query("select pool from triplicate_pools", ()).and_then(|rows| rows.parse::<String>());
    let typed = look(name);
    match pools.unwrap_or_default().iter().find(|pool| *pool != name && !typed.is_empty() && look(pool) == typed) {
        Some(pool) if pool.nfc().eq(name.nfc()) => {
            format!("{error}; there is {pool:?}, in another Unicode normal form")
        }
        Some(pool) => format!("{error}; there is {pool:?}, and names must match exactly"),
        // Its twin may have been declared by the same line, which left nothing behind.
        None if name.nfd().ne(name.nfc()) => format!("{error}; names must match exactly, even in Unicode normal form"),
        None => error.to_string(),
    }
}

pub fn run(session: &Session, file: Option<&Path>, timeout: Duration) -> Outcome {
    let space = session.space()?;
    let file = file.filter(|path| *path != Path::new("-"));
    let unreadable = |error: io::Error| Failure::unreadable(file.unwrap_or(Path::new("standard input")), &error);
    let (source, bar) = open(file).map_err(unreadable)?;
    let groups = parse_ahead(Lines::new(bar.wrap_read(source))).map_err(unreadable)?;
    let mut tally = Tally::default();
    loop {
        let waiting = groups.recv().map_err(io::Error::other).flatten().map_err(unreadable)?;
        if waiting.is_empty() {
            return tally.outcome();
        }
        let stretches = waiting.chunk_by(|line, next| taken_alone(line).or(taken_alone(next)).is_none());
        for group in stretches.flat_map(|stretch| stretch.chunks(GROUP_LINES)) {
            let outcomes = match taken_alone(&group[0]) {
                Some(operation) => vec![commit_alone(&space, operation, timeout)],
                None => commit(&space, group),
            };
            tally.print(&space, group.iter().zip(outcomes).map(|((line, _), outcome)| (*line, outcome)))?;
            bar.set_message(format!("{} lines", tally.lines));
        }
    }
}

/// Parses the next lines on another thread while these are committed. The last group is empty.
fn parse_ahead(mut lines: Lines<impl Read + Send + 'static>) -> io::Result<Receiver<io::Result<Vec<Parsed>>>> {
    let (sender, groups) = sync_channel(0);
    let parse_all = move || {
        while sender.send(lines.waiting().map(|lines| lines.into_iter().map(parse).collect())).is_ok() {}
    };
    std::thread::Builder::new().spawn(parse_all).map(|_| groups)
}

/// There is no bar where results or typing share the terminal with it.
fn open(file: Option<&Path>) -> io::Result<(Box<dyn Read + Send>, ProgressBar)> {
    let is_in_the_way = io::stdout().is_terminal() || (file.is_none() && io::stdin().is_terminal());
    let bar = |length: Option<u64>| if is_in_the_way { ProgressBar::hidden() } else { progress_bar(length) };
    let Some(path) = file else { return Ok((Box::new(io::stdin()), bar(None))) };
    let file = File::open(path)?;
    let length = Some(file.metadata()?.len()).filter(|length| *length > 0);
    Ok((Box::new(file), bar(length)))
}

fn parse(line: Line) -> Parsed {
    (line.number, line.text.and_then(|text| check_density(&text).and_then(|()| Operation::from_json(&text))))
}

/// A parsed value costs tens of bytes, so a line with more of them than an operation can hold is refused unparsed.
fn check_density(json: &str) -> Result<(), Error> {
    if json.len() <= limits::OPERATION_BYTES {
        return Ok(());
    }
    let (mut in_string, mut is_escaped, mut values) = (false, false, 0);
    for byte in json.bytes() {
        in_string ^= byte == b'"' && !is_escaped;
        is_escaped = in_string && byte == b'\\' && !is_escaped;
        values += usize::from(!in_string && matches!(byte, b',' | b'[' | b'{'));
    }
    if values > limits::OPERATION_BYTES / 2 {
        return Err(Error::LimitExceeded {
            what: "an operation".to_owned(),
            limit: limits::OPERATION_BYTES,
            unit: "bytes",
        });
    }
    Ok(())
}

/// One that waits for the relay or for its files does not hold back the results of others.
fn taken_alone((_, parsed): &Parsed) -> Option<&Operation> {
    parsed.as_ref().ok().filter(|operation| operation.confirm || attachments::has_files(operation))
}

fn commit_alone(space: &Space, operation: &Operation, timeout: Duration) -> Result<Receipt, Error> {
    let operation = attachments::store_files(space, operation)?;
    match operation.confirm {
        true => space.confirm(timeout, |draft| draft.apply(&operation).map(drop)).wait(),
        false => space.commit(&operation),
    }
}

/// One outcome for each line.
fn commit(space: &Space, group: &[Parsed]) -> Vec<Result<Receipt, Error>> {
    let operations: Vec<&Operation> = group.iter().filter_map(|(_, parsed)| parsed.as_ref().ok()).collect();
    let committed = match space.commit_each(operations.iter().copied()) {
        Ok(outcomes) => outcomes,
        // Nothing was committed, and one line may be the cause.
        Err(Error::Internal(_)) => operations.iter().map(|operation| space.commit(operation)).collect(),
        Err(error) => vec![Err(error); operations.len()],
    };
    let mut committed = committed.into_iter();
    let outcome =
        |(_, parsed): &Parsed| parsed.as_ref().map_or_else(|error| Some(Err(error.clone())), |_| committed.next());
    group.iter().filter_map(outcome).collect()
}

#[derive(Default)]
struct Tally {
    lines: u64,
    failed: u64,
    first_failure: Option<String>,
}

impl Tally {
    fn print(&mut self, space: &Space, outcomes: impl Iterator<Item = (u64, Result<Receipt, Error>)>) -> Outcome {
        let (mut results, mut last_line) = (Vec::new(), 0);
        for (line, outcome) in outcomes {
            let result = LineResult::of(space, line, outcome);
            if let LineResult::Failed { detail, .. } = &result {
                self.failed += 1;
                self.first_failure.get_or_insert_with(|| format!("line {line}: {detail}"));
            }
            (self.lines, last_line) = (self.lines + 1, line);
            results.push(result);
        }
        // Unlike a listing cut short, this leaves work undone, so a closed pipe is a failure.
        json_lines(results).map_err(|failure| match failure {
            Failure::Output(error) => {
                Failure::Incomplete(format!("stopped after line {last_line}: cannot print results: {error}"))
            }
            failure => failure,
        })
    }

    fn outcome(self) -> Outcome {
        let Self { lines, failed, first_failure } = self;
        first_failure.map_or(Ok(()), |first| {
            Err(Failure::Incomplete(format!("{failed} of {lines} lines failed, first {first}")))
        })
    }
}
