//! The names in an SQL text, as they are spelt. SQLite ignores their case, and collections do not.

use std::ops::Range;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Kind {
    /// Also a keyword or a number.
    Name,
    QuotedName,
    Text,
    /// `->` or `->>`.
    Arrow,
    Other(char),
}

pub(super) struct Token {
    pub kind: Kind,
    /// Of a name or a string, without its quotes.
    pub text: String,
    pub span: Range<usize>,
}

pub(super) struct Word {
    pub text: String,
    pub span: Range<usize>,
    pub is_quoted: bool,
    /// It stands where a table would.
    pub is_table: bool,
    /// Arguments follow it.
    pub is_called: bool,
}

/// All but spaces and comments.
pub(super) fn tokens(sql: &str) -> Vec<Token> {
    let is_word = |c: char| c.is_ascii_alphanumeric() || matches!(c, '_' | '$') || !c.is_ascii();
    let (mut tokens, mut rest) = (Vec::new(), sql.trim_start_matches('\u{feff}'));
    while let Some(first) = rest.chars().next() {
        let (kind, (text, after)) = if first.is_ascii_whitespace() {
            rest = &rest[1..];
            continue;
        } else if let Some((body, end)) =
            [("--", "\n"), ("/*", "*/")].iter().find_map(|(start, end)| Some((rest.strip_prefix(start)?, end)))
        {
            rest = body.split_once(end).map_or("", |(_, after)| after);
            continue;
        } else if first == '\'' {
            (Kind::Text, quoted(&rest[1..], first))
        } else if matches!(first, '"' | '`' | '[') {
            (Kind::QuotedName, quoted(&rest[1..], if first == '[' { ']' } else { first }))
        } else if is_word(first) {
            let (text, after) = rest.split_at(rest.find(|c: char| !is_word(c)).unwrap_or(rest.len()));
            (Kind::Name, (text.to_owned(), after))
        } else if let Some(after) = rest.strip_prefix("->>").or_else(|| rest.strip_prefix("->")) {
            (Kind::Arrow, (String::new(), after))
        } else {
            (Kind::Other(first), (String::new(), &rest[1..]))
        };
        tokens.push(Token { kind, text, span: sql.len() - rest.len()..sql.len() - after.len() });
        rest = after;
    }
    tokens
}

/// The names, and the strings that SQLite would take for a table's name.
pub(super) fn words(tokens: &[Token]) -> Vec<Word> {
    let (mut words, mut is_in_from, mut expects_table) = (Vec::new(), false, false);
    for (at, Token { kind, text, span }) in tokens.iter().enumerate() {
        if matches!(kind, Kind::Name | Kind::QuotedName) || (*kind == Kind::Text && expects_table) {
            words.push(Word {
                text: text.clone(),
                span: span.clone(),
                is_quoted: *kind != Kind::Name,
                is_table: expects_table,
                is_called: tokens.get(at + 1).is_some_and(|next| next.kind == Kind::Other('(')),
            });
        }
        if *kind == Kind::Name {
            let is_among = |keywords: &[&str]| keywords.iter().any(|keyword| text.eq_ignore_ascii_case(keyword));
            expects_table = is_among(&["from", "join"]);
            is_in_from = expects_table
                || (is_in_from && !is_among(&["select", "where", "on", "using", "group", "order", "limit"]));
        } else {
            expects_table = *kind == Kind::Other(',') && is_in_from;
        }
    }
    words
}

/// Splits at the closing quote. A doubled one stands for itself.
fn quoted(mut rest: &str, close: char) -> (String, &str) {
    let mut text = String::new();
    loop {
        let (part, after) = rest.split_once(close).unwrap_or((rest, ""));
        text.push_str(part);
        match after.strip_prefix(close).filter(|_| close != ']') {
            Some(after) => rest = after,
            None => return (text, after),
        }
        text.push(close);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn tables_are_found_in_every_kind_of_quote() {
        let sql = "select a, 'b' /* from c */ from Notes n, \"it\"\"s\" -- from d\n join [x y] on 1 join 'é' where e in (f, g)";
        let tables: Vec<_> =
            words(&tokens(sql)).into_iter().filter(|word| word.is_table).map(|word| word.text).collect();
        assert_eq!(tables, ["Notes", "it\"s", "x y", "é"]);
    }
}
