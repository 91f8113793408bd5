//! libpq's environment variables. None is passed over in silence.

use super::parameters::Parameters;

/// Each fills in a key that the URL leaves out.
const HONOURED: [(&str, &str); 11] = [
    ("PGAPPNAME", "application_name"),
    ("PGCHANNELBINDING", "channel_binding"),
    ("PGCONNECT_TIMEOUT", "connect_timeout"),
    ("PGLOADBALANCEHOSTS", "load_balance_hosts"),
    ("PGPASSWORD", "password"),
    ("PGSSLMAXPROTOCOLVERSION", "ssl_max_protocol_version"),
    ("PGSSLMINPROTOCOLVERSION", "ssl_min_protocol_version"),
    ("PGSSLMODE", "sslmode"),
    ("PGSSLNEGOTIATION", "sslnegotiation"),
    ("PGSSLROOTCERT", "sslrootcert"),
    ("PGSSLSNI", "sslsni"),
];

/// Going on without one of these could trust the wrong server. Beside each are the values that ask for nothing.
const REFUSED: [(&str, &[&str]); 7] = [
    ("PGGSSENCMODE", &["disable", "prefer"]),
    ("PGMINPROTOCOLVERSION", &["3.0"]),
    ("PGREQUIREAUTH", &[]),
    ("PGREQUIREPEER", &[]),
    ("PGSSLCERTMODE", &["disable", "allow"]),
    ("PGSSLCRL", &[]),
    ("PGSSLCRLDIR", &[]),
];

/// These could lead to another database than the one in which this URL has kept its data so far.
const ELSEWHERE: [&str; 7] = ["PGDATABASE", "PGHOST", "PGHOSTADDR", "PGOPTIONS", "PGPORT", "PGSERVICE", "PGUSER"];

/// Without these all works the same, or the server refuses the login. They are often set for psql's sake.
const UNUSED: [&str; 16] = [
    "PGCLIENTENCODING",
    "PGDATESTYLE",
    "PGGEQO",
    "PGGSSDELEGATION",
    "PGGSSLIB",
    "PGKRBSRVNAME",
    "PGLOCALEDIR",
    "PGMAXPROTOCOLVERSION",
    "PGPASSFILE",
    "PGSERVICEFILE",
    "PGSSLCERT",
    "PGSSLCOMPRESSION",
    "PGSSLKEY",
    "PGSYSCONFDIR",
    "PGTARGETSESSIONATTRS",
    "PGTZ",
];

fn variable(name: &str) -> Option<Vec<u8>> {
    std::env::var_os(name).map(|value| value.into_encoded_bytes()).filter(|value| !value.is_empty())
}

/// Returns the variables that it used.
pub(super) fn fill(parameters: &mut Parameters) -> Result<Vec<&'static str>, String> {
    for (name, harmless) in REFUSED {
        if variable(name).is_some_and(|value| !harmless.iter().any(|it| it.as_bytes() == value)) {
            return Err(format!("{name} asks for something that Triplicate does not support; unset it"));
        }
    }
    for name in ELSEWHERE.into_iter().filter(|name| variable(name).is_some()) {
        tracing::warn!("{name} is set, but only the URL says where the database is");
    }
    for name in UNUSED.into_iter().filter(|name| variable(name).is_some()) {
        tracing::warn!("{name} is set, but Triplicate does not support it");
    }
    let honoured = HONOURED.into_iter().filter_map(|(name, key)| Some((name, key, variable(name)?)));
    let old_spelling = variable("PGREQUIRESSL").filter(|value| value.starts_with(b"1"));
    let mut used = Vec::new();
    for (name, key, value) in honoured.chain(old_spelling.map(|_| ("PGREQUIRESSL", "sslmode", "require".into()))) {
        if !parameters.has(key) {
            parameters.set_default(key, value);
            used.push(name);
        }
    }
    Ok(used)
}
