//! Planning the SQL of a rule that someone else shared, so that it means the same on every device.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use rusqlite::Connection;

use super::planning::{ambiguous, check_words, missing_table};
use super::{Plan, SqlConnection, explain};
use crate::query::budget::{self, Budget};
use crate::query::guard::Denial;
use crate::query::respelling::Respelt;
use crate::query::words::{Token, Word, tokens, words};
use crate::query::{Collection, Purpose, Topic, quote_name, vetting, views};
use crate::{Error, Result};

impl SqlConnection {
    /// Someone else's SQL gets what it reads in a `with` clause. That hides the app's views, which have this device's
    /// declared columns, and leaves them as they are.
    pub(super) fn plan_shared(&mut self, sql: &str, purpose: Purpose) -> Result<Plan> {
        vetting::check_length(sql)?;
        let tokens = tokens(sql);
        let words = words(&tokens);
        check_words(&words, purpose)?;
        vetting::vet(&tokens)?;
        let mut respelt = Respelt::of(self, sql, &tokens, &words)?;
        vetting::check_complexity(&respelt.sql)?;
        let own = vetting::own_tables(&tokens);
        let with = |tables: &BTreeMap<String, String>| {
            let each =
                tables.iter().map(|(name, select)| format!("{} as not materialized ({select})", quote_name(name)));
            let (ours, theirs) = (each.collect::<Vec<_>>().join(", "), &respelt.sql);
            match &own {
                _ if tables.is_empty() => theirs.clone(),
                Some((start, _)) => format!("with {ours}, {}", &theirs[*start..]),
                None => format!("with {ours} {theirs}"),
            }
        };
        let mut tables = BTreeMap::new();
        if purpose == Purpose::SharedRule {
            let hidden = words.iter().filter(|word| self.is_hidden_by_sqlite(word)).map(|word| &word.text);
            let named = tokens.iter().map(|token| &token.text);
            let viewed = named.filter(|name| self.views.contains_key(&name.to_ascii_lowercase()));
            for name in hidden.chain(viewed).map(|name| name.to_ascii_lowercase()) {
                if !own.as_ref().is_some_and(|(_, own)| own.contains(&name)) {
                    tables.insert(name.clone(), shared_select(&name, &tokens, &words));
                }
            }
        }
        let value_bytes = loop {
            let sql = with(&tables);
            let measure = |connection: &Connection| {
                connection.prepare(&sql)?.readonly().then(|| budget::value_bytes(connection, &sql)).transpose()
            };
            match self.metered(purpose, Budget::PREPARING, measure) {
                Ok(bytes) => break bytes.ok_or_else(|| Error::Sql("only reading is allowed".to_owned()))?,
                Err((error, denial)) => match missing_table(&error, denial.as_ref()) {
                    Some(_) if purpose == Purpose::Check => return Err(explain(error, Some(Denial::table_in_check()))),
                    Some(name) if !tables.contains_key(&name) => {
                        tables.insert(name.clone(), shared_select(&name, &tokens, &words));
                    }
                    _ => return Err(explain(error, denial)),
                },
            }
        };
        let read = std::mem::take(&mut self.guard.lock().read);
        tables.retain(|name, _| read.contains(name));
        let is_ambiguous = |name: &&String| views::built_in(name).is_none() && spellings(name, &words).len() > 1;
        if let Some(name) = tables.keys().find(is_ambiguous) {
            return Err(ambiguous(name));
        }
        respelt.sql = with(&tables);
        let topics = Arc::new(tables.keys().map(|name| Topic::of_view(name)).collect());
        Ok(Plan { respelt, views: Vec::new(), topics, value_bytes: Some(value_bytes) })
    }
}

/// How `name` is spelt where it stands as a table.
fn spellings<'a>(name: &str, words: &'a [Word]) -> BTreeSet<&'a str> {
    let tables = words.iter().filter(|word| word.is_table && word.text.eq_ignore_ascii_case(name));
    tables.map(|word| word.text.as_str()).collect()
}

/// What `name` stands for in a shared rule. A collection is the one spelt exactly so, since which others there are
/// depends on this device's other spaces.
fn shared_select(name: &str, tokens: &[Token], words: &[Word]) -> String {
    if let Some(built_in) = views::built_in(name) {
        return built_in.select(Purpose::SharedRule);
    }
    let anywhere = || tokens.iter().map(|token| token.text.as_str()).find(|text| text.eq_ignore_ascii_case(name));
    views::collection_select(&Collection::new(spellings(name, words).pop_first().or_else(anywhere).unwrap_or(name)))
}
