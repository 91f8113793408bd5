//! An app's SQL, with its fields and search tables spelt as SQLite needs them.

use std::collections::BTreeSet;
use std::ops::Range;

use rusqlite::Connection;

use super::search::table;
use super::words::{Kind, Token, Word};
use super::{Topic, fields, quote_name};
use crate::Result;

/// Tells a spelling of ours from the same one in the app's SQL.
const MARK: &str = "/*field*/";

pub(super) struct Respelt {
    pub sql: String,
    /// The collections whose search it names.
    pub searched: BTreeSet<Topic>,
    /// False while a later declaration could change which table is meant.
    pub is_settled: bool,
    /// Each spelling of ours, and the app's.
    changes: BTreeSet<(String, String)>,
}

impl Respelt {
    pub fn of(connection: &Connection, sql: &str, tokens: &[Token], words: &[Word]) -> Result<Self> {
        let mut edits: Vec<_> = (0..tokens.len()).filter_map(|at| field_at(sql, tokens, at)).collect();
        let (mut searched, mut is_settled) = (BTreeSet::new(), true);
        for word in words {
            let Some(collection) = table::meant_by(connection, &word.text)? else { continue };
            searched.insert(Topic::Search(collection.name().to_owned()));
            is_settled &= word.text.ends_with(collection.name());
            let name = table::name(connection, &collection)?;
            if !name.eq_ignore_ascii_case(&word.text) {
                edits.push((word.span.clone(), if word.is_quoted { quote_name(&name) } else { name }));
            }
        }
        edits.sort_by_key(|(span, _)| span.start);
        let (mut respelt, mut changes, mut done) = (String::new(), BTreeSet::new(), 0);
        for (span, ours) in edits {
            respelt.extend([&sql[done..span.start], &ours]);
            done = span.end;
            changes.insert((ours, sql[span].to_owned()));
        }
        Ok(Self { sql: respelt + &sql[done..], searched, is_settled, changes })
    }

    /// SQLite names a result's column after its expression, and the app expects the one that it wrote.
    pub fn restore(&self, name: &mut String) {
        for (ours, theirs) in &self.changes {
            if name.contains(ours) {
                *name = name.replace(ours, theirs);
            }
        }
    }
}

/// Where the token `at` is and what should stand there, if it names a field that needs another spelling.
fn field_at(sql: &str, tokens: &[Token], at: usize) -> Option<(Range<usize>, String)> {
    let [left @ .., Token { kind: Kind::Arrow, .. }, name @ Token { kind: Kind::Text, .. }] = &tokens[..=at] else {
        return None;
    };
    let ours = fields::respelt(data_column(sql, left), &name.text)?;
    // An outer query may refer to a column by the expression that it is named after.
    let is_referred_to = |token: &Token| token.kind == Kind::QuotedName && token.text.contains(&sql[name.span.clone()]);
    (!tokens.iter().any(is_referred_to)).then(|| (name.span.clone(), format!("{MARK}{ours}")))
}

/// The SQL of the column that `tokens` end with, if it is named `data`.
fn data_column<'a>(sql: &'a str, tokens: &[Token]) -> Option<&'a str> {
    let (first, last) = match tokens {
        [.., table, Token { kind: Kind::Other('.'), .. }, column] => (table, column),
        [.., column] => (column, column),
        [] => return None,
    };
    let is_data = matches!(last.kind, Kind::Name | Kind::QuotedName) && last.text.eq_ignore_ascii_case("data");
    is_data.then(|| &sql[first.span.start..last.span.end])
}
