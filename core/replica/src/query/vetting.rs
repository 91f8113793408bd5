//! What someone else's SQL may say. SQLite cannot be stopped inside a function, or while it copies expressions to prepare
//! a statement, so those are bounded from the text.

use std::collections::BTreeSet;

use triplicate_merge::limits;

use super::budget::exceeded;
use super::words::{Kind, Token, tokens};
use crate::{Error, Result};

const SQL_BYTES: usize = 8 << 10;
const SELECTS: usize = 16;
/// SQLite limits the depth of an expression, but not of what it makes by joining several, and a thread's stack may be small.
const OPERATORS: usize = 300;
const EXPANDED_BYTES: usize = 1 << 20;
/// Of a path, or of what `instr` or `replace` seeks.
const LITERAL_BYTES: usize = 100;
/// `trim` compares each character with each of these.
const TRIMMED_BYTES: usize = 20;

/// These take time and memory in proportion to their arguments.
const LINEAR: &str = "abs avg char coalesce count group_concat hex if ifnull iif json json_group_array \
    json_group_object json_valid length likely lower max min nullif octet_length round sign string_agg substr substring \
    sum total triplicate_time typeof unicode unlikely upper";
/// These do too, if what they seek is short. SQLite limits the patterns of `like` and `glob`, and [`vet`] the rest.
const SEEKING: &str =
    "instr json_array_length json_each json_extract json_tree json_type jsonb_each jsonb_tree ltrim replace rtrim trim";
const INFIX: &str = "-> ->> like glob";
const ONLY_IN_VIEWS: &str = "format triplicate_scope";
/// Keywords that cannot be names, and that no alias follows.
const RESERVED: &str = "all and between case collate distinct else escape except exists from group having in intersect \
    is join limit not on or order select then union using values when where";

fn is_among(list: &str, name: &str) -> bool {
    list.split(' ').any(|listed| listed.eq_ignore_ascii_case(name))
}

fn is_keyword(token: Option<&Token>, list: &str) -> bool {
    token.is_some_and(|token| token.kind == Kind::Name && is_among(list, &token.text))
}

fn is_sign(token: Option<&Token>, signs: &str) -> bool {
    token.is_some_and(|token| matches!(token.kind, Kind::Other(sign) if signs.contains(sign)))
}

fn is_number(token: Option<&Token>) -> bool {
    token.is_some_and(|token| token.kind == Kind::Name && token.text.starts_with(|c: char| c.is_ascii_digit()))
}

fn before(tokens: &[Token], at: usize, by: usize) -> Option<&Token> {
    tokens.get(at.checked_sub(by)?)
}

/// Whether the program may call it, which our views do too.
pub(super) fn may_call(function: &str) -> bool {
    function.starts_with("triplicate__")
        || [LINEAR, SEEKING, INFIX, ONLY_IN_VIEWS].iter().any(|list| is_among(list, function))
}

pub(super) fn refusal(what: &str) -> String {
    format!("a shared rule cannot use {what}")
}

/// For before the text is split into tokens.
pub(super) fn check_length(sql: &str) -> Result<()> {
    if sql.len() > SQL_BYTES { Err(exceeded("SQL", SQL_BYTES, "bytes")) } else { Ok(()) }
}

pub(super) fn vet(tokens: &[Token]) -> Result<()> {
    (0..tokens.len()).find_map(|at| forbidden_at(tokens, at)).map_or(Ok(()), |what| Err(Error::Sql(refusal(&what))))
}

/// For after respelling, which can repeat a column.
pub(super) fn check_complexity(sql: &str) -> Result<()> {
    let tokens = &tokens(sql);
    let is_operator = |token: &&Token| match token.kind {
        Kind::Other(sign) => !"),.;?".contains(sign),
        Kind::Name => is_among("and or not is isnull notnull like glob match regexp between case collate", &token.text),
        kind => kind == Kind::Arrow,
    };
    if tokens.iter().filter(is_operator).count() > OPERATORS {
        return Err(exceeded("SQL", OPERATORS, "operators and brackets"));
    }
    if tokens.iter().filter(|token| is_keyword(Some(token), "select values")).count() > SELECTS {
        return Err(exceeded("SQL", SELECTS, "SELECTs"));
    }
    if copies(tokens).saturating_mul(tokens.iter().map(|token| token.span.len()).sum()) > EXPANDED_BYTES {
        return Err(exceeded("SQL, with each use of an alias or subquery written out,", EXPANDED_BYTES, "bytes"));
    }
    Ok(())
}

fn forbidden_at(tokens: &[Token], at: usize) -> Option<String> {
    let (Token { kind, text, .. }, last, next) = (&tokens[at], before(tokens, at, 1), tokens.get(at + 1));
    let is_called = matches!(kind, Kind::Name | Kind::QuotedName) && is_sign(next, "(");
    let unless_short = |is_short: bool, bytes: usize, place: &str| {
        (!is_short).then(|| format!("anything but a literal of up to {bytes} bytes {place}"))
    };
    match kind {
        // With these, SQLite could split the text into other tokens than ours.
        Kind::Other(sign) if !"(),.;?*/%+-<>=!|&~".contains(*sign) => Some(format!("the character {sign:?}")),
        Kind::Name if text.starts_with('$') || text.contains('\u{feff}') => Some(format!("the name {text:?}")),
        Kind::Other('?') if is_number(next) && next?.text.parse::<u8>().is_err() => Some("that parameter".to_owned()),
        // A string can name a table in more places than `words` knows.
        Kind::Text if limits::is_reserved(text) && last?.kind != Kind::Arrow => Some(format!("the string {text:?}")),
        Kind::Arrow => unless_short(is_short_literal(next, LITERAL_BYTES), LITERAL_BYTES, "after -> or ->>"),
        Kind::Name if is_among("over", text) && is_sign(last, ")") => Some("window functions".to_owned()),
        _ if is_among("main temp", text) && is_sign(next, ".") => Some(format!("the schema {text}")),
        _ if is_called && is_among(ONLY_IN_VIEWS, text) => Some(format!("{text}()")),
        _ if is_called && is_among(SEEKING, text) => {
            let rest = &tokens[at + 2..];
            let bytes = if is_among("trim ltrim rtrim", text) { TRIMMED_BYTES } else { LITERAL_BYTES };
            let mut commas = outermost(rest).filter(|at| is_sign(rest.get(*at), ","));
            let is_short = |at: usize| is_short_literal(rest.get(at + 1), bytes) && is_sign(rest.get(at + 2), ",)");
            // With several paths, `json_extract` joins what it finds before any limit applies.
            let most = if is_among("replace", text) { 2 } else { 1 };
            let is_allowed = commas.by_ref().take(most).all(is_short) && commas.next().is_none();
            unless_short(is_allowed, bytes, &format!("after the first argument of {text}()"))
        }
        // The hidden column of `json_each` that takes a path.
        Kind::Name | Kind::QuotedName | Kind::Text if is_among("root", text) && has_json_table(tokens) => {
            (last?.kind != Kind::Arrow).then(|| "the name root beside json_each or json_tree".to_owned())
        }
        _ => None,
    }
}

fn has_json_table(tokens: &[Token]) -> bool {
    tokens.iter().any(|token| is_among("json_each json_tree jsonb_each jsonb_tree", &token.text))
}

/// SQLite reads a path's escapes again for each key that it passes.
fn is_short_literal(token: Option<&Token>, bytes: usize) -> bool {
    let is_short = |text: &str| text.len() <= bytes && text.matches('\\').count() <= 4;
    is_number(token) || token.is_some_and(|token| token.kind == Kind::Text && is_short(&token.text))
}

/// The places of the tokens outside brackets, up to a bracket that they did not open.
fn outermost(tokens: &[Token]) -> impl Iterator<Item = usize> {
    let depths = tokens.iter().scan(0_usize, |depth, token| {
        *depth = match token.kind {
            Kind::Other('(') => *depth + 1,
            Kind::Other(')') => depth.checked_sub(1)?,
            _ => *depth,
        };
        Some(*depth)
    });
    depths.enumerate().filter_map(|(at, depth)| (depth == 0).then_some(at))
}

/// Where the first table of the statement's own `with` starts, if it has one, and the tables' names in lower case.
pub(super) fn own_tables(tokens: &[Token]) -> Option<(usize, BTreeSet<String>)> {
    let first = if is_keyword(tokens.get(1), "recursive") { 2 } else { 1 };
    let rest = tokens.get(first..).filter(|_| is_keyword(tokens.first(), "with"))?;
    let names = outermost(rest)
        .take_while(|at| !is_keyword(rest.get(*at), "select values"))
        .filter(|at| *at == 0 || is_sign(before(rest, *at, 1), ","));
    Some((rest.first()?.span.start, names.map(|at| rest[at].text.to_ascii_lowercase()).collect()))
}

/// Whether the token may name the expression before it, with or without `as`.
fn may_be_alias(tokens: &[Token], at: usize) -> bool {
    let (last, earlier, next) = (before(tokens, at, 1), before(tokens, at, 2), tokens.get(at + 1));
    let follows_operand = match last.map(|last| last.kind) {
        Some(Kind::Other(sign)) => matches!(sign, ')' | '?') || (sign == '.' && is_number(earlier)),
        Some(Kind::Arrow) | None => false,
        Some(_) => !is_keyword(last, RESERVED) && !is_keyword(earlier, "group order"),
    };
    let ends_column = next.is_none()
        || is_sign(next, ",);")
        || is_keyword(next, "from where group having window order limit union intersect except");
    follows_operand && ends_column && !is_number(tokens.get(at)) && !is_keyword(tokens.get(at), "null")
}

/// Every name that the text may give to an expression or a subquery, in lower case, and perhaps some others.
fn aliases(tokens: &[Token]) -> BTreeSet<String> {
    let mut named = Vec::new();
    for (at, token) in tokens.iter().enumerate() {
        let (last, next) = (before(tokens, at, 1), tokens.get(at + 1));
        if may_be_alias(tokens, at) {
            named.push(token);
        }
        // `name as (…)` or `name (column, …) as (…)`.
        if is_keyword(Some(token), "as") && (is_sign(next, "(") || is_keyword(next, "not materialized")) {
            let open = tokens[..at].iter().rposition(|token| is_sign(Some(token), "(")).filter(|_| is_sign(last, ")"));
            named.extend(&tokens[open.unwrap_or(at).saturating_sub(1)..at]);
        }
    }
    let names = named.into_iter().filter(|token| !matches!(token.kind, Kind::Other(_) | Kind::Arrow));
    names.map(|token| token.text.to_ascii_lowercase()).collect()
}

/// An estimate, on the high side, of how many copies SQLite could make of any part of the text.
///
/// It writes out what an alias stands for at each use. A select's columns can use the aliases of its subqueries, and its
/// other clauses those of its columns, so the uses in each of those parts multiply.
fn copies(tokens: &[Token]) -> usize {
    #[derive(Clone, Copy, Default)]
    struct Place {
        part: usize,
        /// In a select whose columns nothing could have used yet.
        is_in_columns: bool,
        has_alias: bool,
        is_in_values: bool,
        has_ordinals: bool,
    }
    let aliases = aliases(tokens);
    // The first counts the arms of compounds, each of which may get a copy of the query around it.
    let mut parts = vec![1_usize];
    let (mut place, mut outer) = (Place::default(), Vec::new());
    for (at, token) in tokens.iter().enumerate() {
        let (last, next, is) = (before(tokens, at, 1), tokens.get(at + 1), |list| is_keyword(Some(token), list));
        if is("select values") {
            place = Place { part: parts.len(), is_in_columns: true, is_in_values: is("values"), ..Place::default() };
            parts.push(0);
        } else if place.is_in_columns
            && !is_keyword(last, "distinct")
            && (is("group order") || (place.has_alias && is("from where having")))
        {
            place = Place { part: parts.len(), ..Place::default() };
            parts.push(1);
        }
        place.has_alias |= may_be_alias(tokens, at);
        place.has_ordinals |= is("group order");
        let name = token.text.to_ascii_lowercase();
        let is_use = match token.kind {
            Kind::Other('(') => {
                outer.push(place);
                (place.is_in_columns, place.is_in_values) = (false, false);
                false
            }
            Kind::Other(')') => {
                place = outer.pop().unwrap_or(place);
                false
            }
            Kind::Other('*') => is_sign(last, ",.") || is_keyword(last, "select all distinct"),
            Kind::Other(_) | Kind::Arrow => false,
            _ if is_keyword(last, "as") || is_sign(next, ".") && !is_number(Some(token)) => false,
            Kind::Text if last.is_some_and(|last| last.kind == Kind::Arrow) => false,
            // A column with no alias is named by its text, or by its number.
            Kind::Text => aliases.contains(&name) || is_sign(last, "."),
            Kind::QuotedName => true,
            Kind::Name => {
                aliases.contains(&name)
                    || name.starts_with("column")
                    || is("between natural using")
                    || (place.has_ordinals && is_number(Some(token)))
            }
        };
        parts[place.part] += usize::from(is_use);
        parts[0] += usize::from(is("union") || (place.is_in_values && is_sign(Some(token), ",")));
    }
    parts.into_iter().fold(1, |product, uses| product.saturating_mul(uses.max(1)))
}
