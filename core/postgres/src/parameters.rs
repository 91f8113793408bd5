//! libpq's two spellings of a connection, a URL and `key=value` words.
//!
//! The driver's own parser refuses the keys that it lacks, and cannot say which were left out. No error here quotes a
//! value, since any of them may be a misplaced password.

use std::collections::BTreeMap;

use percent_encoding::{NON_ALPHANUMERIC, percent_decode_str, percent_encode};

const SHAPE: &str = "expected postgres://USER:PASSWORD@HOST:PORT/DATABASE?KEY=VALUE, with `@` in a password as %40";
/// Given again, these name more hosts.
const LISTS: [&str; 3] = ["host", "hostaddr", "port"];

/// Values are bytes, since a password need not be UTF-8.
#[derive(Default)]
pub(super) struct Parameters(BTreeMap<String, Vec<u8>>);

impl Parameters {
    pub fn parse(text: &str) -> Result<Self, &'static str> {
        let mut parameters = Self::default();
        match text.strip_prefix("postgres://").or_else(|| text.strip_prefix("postgresql://")) {
            Some(url) => parameters.read_url(url),
            None => parameters.read_words(text),
        }
        .ok_or(SHAPE)?;
        Ok(parameters)
    }

    pub fn has(&self, key: &str) -> bool {
        self.0.contains_key(key)
    }

    pub fn set_default(&mut self, key: &str, value: impl Into<Vec<u8>>) {
        self.0.entry(key.into()).or_insert_with(|| value.into());
    }

    pub fn take(&mut self, key: &str) -> Option<String> {
        self.0.remove(key).map(|value| String::from_utf8_lossy(&value).into_owned())
    }

    /// Hands what was not taken to the driver, which refuses a key that it does not know.
    pub fn into_config(mut self) -> Result<tokio_postgres::Config, tokio_postgres::Error> {
        let password = self.0.remove("password");
        let pair = |(key, value): (&String, &Vec<u8>)| format!("{key}={}", percent_encode(value, NON_ALPHANUMERIC));
        let query: Vec<String> = self.0.iter().map(pair).collect();
        let mut config: tokio_postgres::Config = format!("postgres:///?{}", query.join("&")).parse()?;
        if let Some(password) = password {
            config.password(password);
        }
        Ok(config)
    }

    fn add(&mut self, key: &str, value: Vec<u8>) -> Option<()> {
        match self.0.get_mut(key) {
            Some(list) if LISTS.contains(&key) => list.extend([vec![b','], value].concat()),
            _ => _ = self.0.insert(key.into(), value),
        }
        (!key.is_empty() && key.bytes().all(|letter| letter.is_ascii_lowercase() || letter == b'_')).then_some(())
    }

    fn read_url(&mut self, url: &str) -> Option<()> {
        let reaches_a_value = |start: &str| {
            start.split_once('?').is_some_and(|(address, query)| address.contains('/') && query.contains('='))
        };
        let (login, rest) = url.split_once('@').filter(|(start, _)| !reaches_a_value(start)).unwrap_or(("", url));
        let (user, password) = split(login, ':');
        let (rest, query) = split(rest, '?');
        let (addresses, database) = split(rest, '/');
        let (hosts, ports): (Vec<&str>, Vec<&str>) = addresses.split(',').map(host_and_port).collect::<Option<_>>()?;
        let (hosts, mut ports) = (hosts.join(","), ports.join(","));
        if !hosts.is_empty() && ports.is_empty() && query.split('&').any(|pair| pair.starts_with("host=")) {
            // The query's ports are for the query's hosts.
            ports = "5432".into();
        }

        let parts = [("user", user), ("password", password), ("host", &hosts), ("port", &ports), ("dbname", database)];
        for (key, value) in parts.into_iter().filter(|(_, value)| !value.is_empty()) {
            self.add(key, percent_decode_str(value).collect())?;
        }
        for pair in query.split('&').filter(|pair| !pair.is_empty()) {
            let (key, value) = pair.split_once('=')?;
            self.add(&percent_decode_str(key).decode_utf8_lossy(), percent_decode_str(value).collect())?;
        }
        Some(())
    }

    fn read_words(&mut self, mut text: &str) -> Option<()> {
        while !text.trim().is_empty() {
            let (key, rest) = text.split_once('=')?;
            let quoted = rest.trim_start().strip_prefix('\'');
            let (mut letters, mut value) = (quoted.unwrap_or(rest.trim_start()).chars(), String::new());
            loop {
                match (letters.next(), quoted.is_some()) {
                    (None, true) => return None,
                    (None, false) | (Some('\''), true) => break,
                    (Some(letter), false) if letter.is_whitespace() => break,
                    (Some('\\'), _) => value.extend(letters.next()),
                    (Some(letter), _) => value.push(letter),
                }
            }
            self.add(key.trim(), value.into())?;
            text = letters.as_str();
        }
        Some(())
    }
}

fn split(text: &str, separator: char) -> (&str, &str) {
    text.split_once(separator).unwrap_or((text, ""))
}

fn host_and_port(address: &str) -> Option<(&str, &str)> {
    match address.strip_prefix('[') {
        Some(ipv6) => ipv6.split_once("]:").or_else(|| Some((ipv6.strip_suffix(']')?, ""))),
        None => (!address.contains('@')).then(|| split(address, ':')),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(text: &str) -> String {
        let pair = |(key, value): (String, Vec<u8>)| format!("{key}={}", value.escape_ascii());
        Parameters::parse(text).unwrap().0.into_iter().map(pair).collect::<Vec<_>>().join(" ")
    }

    #[test]
    fn urls_and_words_give_only_what_they_name() {
        let cases = [
            ("postgres://", ""),
            ("postgresql://a%20b:p%40%e9@one/db", r"dbname=db host=one password=p@\xe9 user=a b"),
            ("postgres://u:a/b?c:d@one", "host=one password=a/b?c:d user=u"),
            ("postgres://one:1,[::1]:2,[::2],four", "host=one,::1,::2,four port=1,2,,"),
            ("postgres://%2Frun%2Fdb?port=1&", "host=/run/db port=1"),
            ("postgres://one/?host=two&port=2", "host=one,two port=5432,2"),
            ("postgres://one/db?user=a@b&sslmode=require", "dbname=db host=one sslmode=require user=a@b"),
            (r" host = one password='a \\b' user=c\ d options='' ", r"host=one options= password=a \\b user=c d"),
        ];
        for (text, expected) in cases {
            assert_eq!(read(text), expected, "{text}");
        }
    }

    #[test]
    fn other_shapes_are_refused() {
        for text in
            ["one", "mysql://u:p@one/db?a=b", "postgres://u:p@w@one", "postgres://[::1", "postgres://?a", "a='b"]
        {
            assert_eq!(Parameters::parse(text).err(), Some(SHAPE), "{text}");
        }
    }
}
