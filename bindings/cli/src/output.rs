//! Results: JSON Lines for programs, tables and progress bars for people.

use std::fmt::{self, Display};
use std::io::{self, BufWriter, IsTerminal, Write};
use std::time::Duration;

use comfy_table::{ColumnConstraint, ContentArrangement, Table, Width, presets};
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use serde::de::{MapAccess, Visitor};
use serde::{Deserialize, Deserializer, Serialize, Serializer};
use serde_json::Value;
use triplicate::{Basis, Receipt, Rows, SqlValue};

use crate::failure::{Failure, Outcome};

const NONE: &str = "(none)";
const CELL_PADDING: usize = 2;
/// A word up to this long, such as an id or a number, is kept on one line so that it can be copied.
const LONGEST_WORD: usize = 64;

/// Prints results. Every method has flushed when it returns.
#[derive(Clone, Copy)]
pub struct Output {
    draws_tables: bool,
}

impl Output {
    pub fn new(insists_on_json: bool) -> Self {
        Self { draws_tables: !insists_on_json && io::stdout().is_terminal() }
    }

    /// One object.
    pub fn object(self, object: &impl Serialize) -> Outcome {
        if !self.draws_tables {
            return json_lines([object]);
        }
        let mut table = new_table();
        table.add_rows(Row::of(object)?.0.iter().map(|(key, value)| [printable(key), cell(value)]));
        line(table)
    }

    /// Objects that have the same keys.
    pub fn list(self, objects: impl IntoIterator<Item = impl Serialize>) -> Outcome {
        if !self.draws_tables {
            return json_lines(objects);
        }
        let rows = objects.into_iter().map(|object| Row::of(&object)).collect::<Outcome<Vec<_>>>()?;
        let Some(first) = rows.first() else { return line(NONE) };
        let mut table = new_table();
        let narrowest: Vec<usize> = (0..first.0.len()).map(|column| narrowest(&rows, column)).collect();
        let needed = narrowest.iter().map(|width| width + CELL_PADDING + 1).sum::<usize>() + 1;
        if table.width().is_some_and(|width| usize::from(width) < needed) {
            return self.entries(rows);
        }
        table.set_header(first.0.iter().map(|(key, _)| printable(key)));
        table.add_rows(rows.iter().map(|row| row.0.iter().map(|(_, value)| cell(value))));
        let at_least = |width: &usize| ColumnConstraint::LowerBoundary(Width::Fixed((width + CELL_PADDING) as u16));
        line(table.set_constraints(narrowest.iter().map(at_least)))
    }

    /// Like [`Output::list`], for objects too wide to sit side by side in one table.
    pub fn entries(self, objects: Vec<impl Serialize>) -> Outcome {
        if objects.is_empty() && self.draws_tables {
            line(NONE)
        } else {
            objects.iter().try_for_each(|object| self.object(object))
        }
    }

    /// Like [`Output::list`], but as one array on one line.
    pub fn array(self, rows: impl Iterator<Item = Row>) -> Outcome {
        if self.draws_tables { self.list(rows) } else { json_lines([rows.collect::<Vec<_>>()]) }
    }
}

/// Prints one line of JSON for each value, even on a terminal.
pub fn json_lines(values: impl IntoIterator<Item = impl Serialize>) -> Outcome {
    let mut out = BufWriter::new(io::stdout().lock());
    let written = values.into_iter().try_for_each(|value| {
        serde_json::to_writer(&mut out, &value)?;
        out.write_all(b"\n")
    });
    written.and_then(|()| out.flush()).map_err(Failure::Output)
}

/// Lends standard output to the library, and tells a failure to write it from the library's own.
pub fn with_stdout(write: impl FnOnce(&mut dyn Write) -> Outcome) -> Outcome {
    struct Watched(Option<io::Error>);

    impl Watched {
        fn keep(&mut self, error: io::Error) -> io::Error {
            self.0.insert(error).kind().into()
        }
    }

    impl Write for Watched {
        fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
            io::stdout().write_all(bytes).map(|()| bytes.len()).map_err(|error| self.keep(error))
        }

        fn flush(&mut self) -> io::Result<()> {
            io::stdout().flush().map_err(|error| self.keep(error))
        }
    }

    let mut out = Watched(None);
    write(&mut out).map_err(|failure| out.0.map_or(failure, Failure::Output))
}

pub fn line(text: impl Display) -> Outcome {
    writeln!(io::stdout(), "{text}").map_err(Failure::Output)
}

/// Tells the person something on standard error, if anyone is there.
pub fn note(text: impl Display) {
    let lines: Vec<String> = text.to_string().lines().map(printable).collect();
    let _ = writeln!(io::stderr(), "{}", lines.join("\n"));
}

/// A bar on standard error, which draws only on a terminal and goes when it is dropped.
pub fn progress_bar(length: Option<u64>) -> ProgressBar {
    let template = if length.is_some() { "{bar:30} {percent:>3}% {wide_msg}" } else { "{spinner} {wide_msg}" };
    let style = ProgressStyle::with_template(template).unwrap_or_else(|_| ProgressStyle::default_bar());
    length
        .map_or_else(ProgressBar::new_spinner, ProgressBar::new)
        .with_style(style)
        .with_finish(ProgressFinish::AndClear)
}

/// Like [`progress_bar`], for work of unknown length.
pub fn spinner(activity: &'static str) -> ProgressBar {
    let spinner = progress_bar(None).with_message(activity);
    if !spinner.is_hidden() {
        spinner.enable_steady_tick(Duration::from_millis(100));
    }
    spinner
}

/// A receipt, with the basis repeated at the top where there is just one take.
#[derive(Serialize)]
pub struct ShownReceipt {
    #[serde(flatten)]
    receipt: Receipt,
    #[serde(skip_serializing_if = "Option::is_none")]
    basis: Option<Basis>,
}

impl From<Receipt> for ShownReceipt {
    fn from(receipt: Receipt) -> Self {
        let basis = if let [take] = receipt.takes.as_slice() { Some(take.basis) } else { None };
        Self { receipt, basis }
    }
}

/// A JSON object that keeps its keys in order.
pub struct Row(Vec<(String, Value)>);

impl Row {
    /// A repeated column name gets a suffix, as in `id:1`, since a JSON reader would keep only one of them.
    pub fn all(rows: &Rows) -> impl Iterator<Item = Self> {
        let mut keys: Vec<String> = Vec::new();
        for name in rows.columns() {
            let suffixed = (1..).map(|count| format!("{name}:{count}")).filter(|key| !rows.columns().contains(key));
            keys.extend(std::iter::once(name.clone()).chain(suffixed).find(|key| !keys.contains(key)));
        }
        rows.iter().map(move |cells| Self(keys.iter().cloned().zip(cells.iter().map(SqlValue::to_json)).collect()))
    }

    fn of(object: &impl Serialize) -> Outcome<Self> {
        let row = serde_json::to_string(object).and_then(|json| serde_json::from_str(&json));
        row.map_err(|error| Failure::Output(error.into()))
    }
}

impl Serialize for Row {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_map(self.0.iter().map(|(key, value)| (key, value)))
    }
}

impl<'de> Deserialize<'de> for Row {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_map(Self(Vec::new()))
    }
}

impl<'de> Visitor<'de> for Row {
    type Value = Self;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("an object")
    }

    fn visit_map<A: MapAccess<'de>>(mut self, mut map: A) -> Result<Self, A::Error> {
        while let Some(entry) = map.next_entry()? {
            self.0.push(entry);
        }
        Ok(self)
    }
}

fn new_table() -> Table {
    let mut table = Table::new();
    table.load_style(presets::UTF8_FULL_CONDENSED).set_content_arrangement(ContentArrangement::Dynamic);
    if let Some((_, columns)) = console::Term::stdout().size_checked() {
        table.set_width(columns);
    }
    table
}

/// The least width at which a column's name and lone words are not cut.
fn narrowest(rows: &[Row], column: usize) -> usize {
    let cells = rows.iter().filter_map(|row| row.0.get(column));
    let words = cells.flat_map(|(key, value)| [key.clone(), cell(value)]);
    let is_word = |text: &String| {
        text.len() <= LONGEST_WORD && text.chars().all(|it| it.is_ascii_alphanumeric() || "_-.".contains(it))
    };
    words.filter(is_word).map(|word| word.len()).max().unwrap_or(0).max(2)
}

fn cell(value: &Value) -> String {
    match value {
        Value::Null => String::new(),
        Value::String(text) => text.lines().map(printable).collect::<Vec<_>>().join("\n"),
        other => printable(&other.to_string()),
    }
}

/// Other members write the data, and must not be able to steer this terminal.
fn printable(text: &str) -> String {
    text.chars().fold(String::new(), |mut shown, character| {
        if character.is_control() {
            shown.extend(character.escape_default())
        } else {
            shown.push(character)
        }
        shown
    })
}
