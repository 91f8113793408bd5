//! Where a mirror's database is.

use std::path::PathBuf;

use triplicate::{Error, Result};

use crate::database::Database;
use crate::sqlite::Sqlite;

pub enum Target {
    Sqlite(PathBuf),
    #[cfg(feature = "postgres")]
    Postgres(Box<triplicate_postgres::Hosts>),
}

impl Target {
    /// No error quotes `text`, which may hold a password.
    pub fn parse(text: &str) -> Result<Self> {
        if text.starts_with("postgres://") || text.starts_with("postgresql://") {
            #[cfg(feature = "postgres")]
            return (triplicate_postgres::Hosts::new(text, "triplicate-mirror"))
                .map(|hosts| Self::Postgres(hosts.into()))
                .map_err(Error::InvalidInput);
            #[cfg(not(feature = "postgres"))]
            return Err(Error::InvalidInput("PostgreSQL needs triplicate-mirror's feature `postgres`".to_owned()));
        }
        if text.is_empty() || ["://", "postgres:", "postgresql:", "password="].iter().any(|it| text.contains(it)) {
            return Err(Error::InvalidInput("a mirror's target is a SQLite file or a postgres:// URL".to_owned()));
        }
        // SQLite gives some relative names a meaning, such as `:memory:`.
        Ok(Self::Sqlite(std::path::absolute(text)?))
    }

    pub fn connect(&self) -> Result<Box<dyn Database>> {
        Ok(match self {
            Self::Sqlite(path) => Box::new(Sqlite::open(path)?),
            #[cfg(feature = "postgres")]
            Self::Postgres(hosts) => Box::new(crate::postgres::Postgres::connect(hosts)?),
        })
    }
}
