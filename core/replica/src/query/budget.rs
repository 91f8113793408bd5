//! What someone else's SQL may spend while it runs. `vetting` has the limits on its text.
//!
//! SQLite can be stopped only where its program loops. A [`Meter`] is read there, and what happens in between is bounded
//! by giving a longer program a lower limit on the size of values.

use std::sync::Arc;

use rusqlite::limits::Limit;
use rusqlite::{Connection, ErrorCode};
use triplicate_sqlite::memory_used;

use super::{Params, Purpose};
use crate::Error;

/// Few, since each step may keep a large value.
pub(super) const STEPS_PER_READING: i32 = 10;
const STEPS: usize = 20_000_000;
const MILLISECONDS: usize = 2000;
const MEMORY_BYTES: usize = 64 << 20;
pub(super) const ROWS: usize = 1000;
pub(super) const RESULT_BYTES: usize = 1 << 20;
/// Divided among the instructions of a program, which may all run between two readings.
const ALL_VALUES_BYTES: usize = 256 << 20;
/// SQLite grows a program by doubling, so it may refuse one of half as many.
const INSTRUCTIONS: usize = 4000;
const DEPTH: usize = 100;
/// Searching takes the length of the text times that of what is sought.
const PATTERN_BYTES: usize = 50;

pub(super) type Clock = Arc<dyn Fn() -> u64 + Send + Sync>;

pub(super) fn exceeded(what: &str, limit: usize, unit: &'static str) -> Error {
    Error::LimitExceeded { what: format!("a shared rule's {what}"), limit, unit }
}

/// The largest value that the program of `sql` may handle.
pub(super) fn value_bytes(connection: &Connection, sql: &str) -> rusqlite::Result<usize> {
    const COPY: usize = 8;
    let mut statement = connection.prepare(&format!("explain {sql}"))?;
    let (mut instructions, mut weight) = (statement.raw_query(), COPY);
    while let Some(instruction) = instructions.next()? {
        let operand = instruction.get_ref(5)?.as_str().unwrap_or_default();
        let searches = ["like(", "glob(", "trim(2"].iter().any(|name| operand.contains(name));
        weight += match instruction.get_ref(1)?.as_str().unwrap_or_default() {
            "Function" | "PureFunc" if searches => 8 * COPY,
            "Function" | "PureFunc" | "Concat" | "Cast" | "Column" | "VColumn" | "VFilter" | "MakeRecord"
            | "AggStep" | "IdxInsert" | "SorterInsert" | "Insert" => COPY,
            "Copy" => COPY * (1 + usize::from(instruction.get::<_, u16>(4)?)),
            _ => 1,
        };
    }
    Ok(ALL_VALUES_BYTES / weight * COPY)
}

#[derive(Clone, Copy)]
pub(super) struct Budget {
    steps: usize,
    milliseconds: usize,
    value_bytes: usize,
}

impl Budget {
    pub const PREPARING: Self = Self { steps: STEPS, milliseconds: MILLISECONDS, value_bytes: 1 << 20 };

    /// For one run of a program that may handle values of `value_bytes`.
    pub fn of(purpose: Purpose, params: &Params, value_bytes: usize) -> Result<Self, Error> {
        let given = params.bytes();
        if given > value_bytes {
            return Err(too_big(value_bytes));
        }
        Ok(if purpose == Purpose::Check {
            Self {
                steps: STEPS.min(10_000 + 10 * given),
                milliseconds: MILLISECONDS.min(250 + given / 1000),
                value_bytes: value_bytes.min(8192 + 4 * given),
            }
        } else {
            Self { steps: STEPS, milliseconds: MILLISECONDS, value_bytes }
        })
    }

    /// The part that SQLite enforces.
    pub fn limits(self) -> [(Limit, i32); 4] {
        [
            (Limit::SQLITE_LIMIT_LENGTH, self.value_bytes),
            (Limit::SQLITE_LIMIT_VDBE_OP, INSTRUCTIONS),
            (Limit::SQLITE_LIMIT_EXPR_DEPTH, DEPTH),
            (Limit::SQLITE_LIMIT_LIKE_PATTERN_LENGTH, PATTERN_BYTES),
        ]
        .map(|(limit, value)| (limit, i32::try_from(value).unwrap_or(i32::MAX)))
    }

    /// Which of [`Budget::limits`] caused `error`, if one did.
    pub fn blame(self, error: &rusqlite::Error) -> Option<Error> {
        let (code, text) = match error {
            rusqlite::Error::SqliteFailure(error, text) => (error.code, text.as_deref().unwrap_or_default()),
            rusqlite::Error::SqlInputError { error, msg, .. } => (error.code, msg.as_str()),
            _ => return None,
        };
        let says = |start| text.starts_with(start);
        match code {
            ErrorCode::TooBig => Some(too_big(self.value_bytes)),
            ErrorCode::OutOfMemory => Some(exceeded("program", INSTRUCTIONS, "instructions")),
            _ if says("Expression tree is too large") || says("VIEWs and/or subqueries nested") => {
                Some(exceeded("nesting", DEPTH, "levels"))
            }
            _ if says("LIKE or GLOB pattern too complex") => Some(exceeded("pattern", PATTERN_BYTES, "bytes")),
            _ => None,
        }
    }
}

fn too_big(limit: usize) -> Error {
    exceeded("largest value or record", limit, "bytes")
}

/// What is spent of a budget.
pub(super) struct Meter {
    budget: Budget,
    clock: Clock,
    steps: usize,
    milliseconds: usize,
    read_at: u64,
    least_memory: usize,
    /// What SQLite held when that was found to be too much.
    excess: Option<usize>,
}

impl Meter {
    pub fn start(budget: Budget, clock: Clock) -> Self {
        Self { budget, read_at: clock(), clock, steps: 0, milliseconds: 0, least_memory: memory_used(), excess: None }
    }

    /// Counts [`STEPS_PER_READING`] more steps, and says what has run out.
    pub fn read(&mut self) -> Option<Error> {
        let Budget { steps, milliseconds, .. } = self.budget;
        let (now, memory) = ((self.clock)(), memory_used());
        let gap = usize::try_from(now.saturating_sub(self.read_at)).unwrap_or(usize::MAX);
        self.read_at = now;
        self.steps += STEPS_PER_READING as usize;
        // One long gap may be a device that slept, or a clock that was set.
        self.milliseconds += gap.min(milliseconds * 3 / 4);
        self.least_memory = self.least_memory.min(memory);
        if self.steps > steps {
            Some(exceeded("work", steps, "steps"))
        } else if self.milliseconds > milliseconds {
            Some(exceeded("time", milliseconds, "milliseconds"))
        } else if memory - self.least_memory > MEMORY_BYTES {
            self.excess = Some(memory);
            Some(exceeded("memory", MEMORY_BYTES, "bytes"))
        } else {
            None
        }
    }

    /// Whether the statement that just ended was stopped for another thread's memory, and should run again on what is
    /// left. SQLite counts only for the whole process, but a statement's own memory is freed when it ends.
    pub fn forgive(&mut self) -> bool {
        let Some(excess) = self.excess.take() else { return false };
        self.least_memory = memory_used();
        excess.saturating_sub(self.least_memory) < MEMORY_BYTES / 2
    }
}
