//! The open store, and which of its spaces a command is about.

use std::fs::File;
use std::io::Read;
use std::path::Path;

use triplicate::{Error, Options, Space, SpaceId, Store, Subscription};
use triplicate_protocol::ids::from_hex;
use triplicate_protocol::link::RelayLink;
use zeroize::Zeroizing;

use crate::args::Global;
use crate::failure::{Failure, Outcome};
use crate::lines::read_joined;
use crate::output::{Output, note};
use crate::signals;

pub struct Session {
    pub store: Store,
    pub output: Output,
    chosen: Option<SpaceId>,
}

impl Session {
    /// Opens the store paused, so that only a command that asks for the network uses it.
    pub fn open(global: &Global, creates: bool) -> Outcome<Self> {
        let (path, options) = path_and_options(global)?;
        Ok(Self::over(options.create(creates).open(path)?, global))
    }

    /// Like [`Session::open`], and encrypts the store unless it is so already.
    pub fn open_encrypting(global: &Global, creates: bool) -> Outcome<Self> {
        let (path, options) = path_and_keyless_options(global)?;
        let options = options.encryption_key(read_key(key_file(global)?)?);
        Ok(Self::over(options.create(creates).open(path)?, global))
    }

    /// Opens the store, and makes it if need be.
    pub fn create(global: &Global, encrypts: bool) -> Outcome<Self> {
        if encrypts { Self::open_encrypting(global, true) } else { Self::open(global, true) }
    }

    fn over(store: Store, global: &Global) -> Self {
        Self { store, output: Output::new(global.json), chosen: global.space }
    }

    /// The space that `--space` names.
    pub fn chosen(&self) -> Outcome<Option<Space>> {
        Ok(self.chosen.map(|id| self.store.space(id)).transpose()?)
    }

    /// The chosen space, or else all.
    pub fn spaces(&self) -> Outcome<Vec<Space>> {
        let spaces = self.chosen()?.map_or_else(|| self.store.spaces(), |space| Ok(vec![space]))?;
        if spaces.is_empty() {
            let remedy = match self.store.person()? {
                Some(_) => "its person's come with `sync`, once the device that paired it has synced too; or use",
                None => "use",
            };
            return Err(Error::InvalidInput(format!("the store has no space; {remedy} `create` or `join`")).into());
        }
        Ok(spaces)
    }

    /// The chosen space, or else the only one.
    pub fn space(&self) -> Outcome<Space> {
        <[Space; 1]>::try_from(self.spaces()?).map(|[space]| space).map_err(|spaces| {
            let ids: Vec<String> = spaces.iter().map(|space| space.id().to_string()).collect();
            Failure::Usage(format!("the store has {} spaces; choose one with --space: {}", ids.len(), ids.join(", ")))
        })
    }

    /// Stays connected from now on. SIGINT or SIGTERM ends `watch` and closes the store, which ends every other wait.
    pub fn stay_connected(&self, watch: Option<Subscription>) -> Outcome {
        let store = self.store.clone();
        let stop = move || {
            drop(watch);
            store.close();
        };
        signals::on_stop(stop).map_err(Error::from)?;
        Ok(self.store.resume()?)
    }

    /// Like [`Session::stay_connected`], and while the result is kept, says on standard error what stands in the way.
    pub fn follow(&self, watch: Option<Subscription>) -> Outcome<Vec<Subscription>> {
        let report = |space: &Space| {
            let (id, mut last, mut told) = (space.id(), None, Vec::new());
            space.watch_status().observe(move |status| {
                let (problem, shortfalls) = status.map(|it| (it.problem, it.shortfalls)).unwrap_or_default();
                for shortfall in shortfalls.iter().filter(|shortfall| !told.contains(*shortfall)) {
                    note(format_args!("warning: space {id}: {shortfall}"));
                }
                if let Some(problem) = problem.as_ref().filter(|_| problem != last) {
                    note(format_args!("warning: space {id}: {problem}"));
                }
                (last, told) = (problem, shortfalls);
            })
        };
        let reports = self.spaces()?.iter().map(report).collect::<Result<_, _>>()?;
        self.stay_connected(watch).map(|()| reports)
    }
}

/// The signal thread holds a handle too, so dropping ours would not close the file.
impl Drop for Session {
    fn drop(&mut self) {
        self.store.close();
    }
}

pub fn path_and_options(global: &Global) -> Outcome<(&Path, Options)> {
    let (path, options) = path_and_keyless_options(global)?;
    match &global.key_file {
        Some(file) => Ok((path, options.wrapping_key(read_key(file)?))),
        None => Ok((path, options)),
    }
}

pub fn key_file(global: &Global) -> Outcome<&Path> {
    global.key_file.as_deref().ok_or_else(|| Failure::Usage("name the store's key with --key-file FILE".to_owned()))
}

fn path_and_keyless_options(global: &Global) -> Outcome<(&Path, Options)> {
    let path = global.db.as_ref().ok_or_else(|| Failure::Usage("name the store with --db FILE".to_owned()))?;
    let mut options = Options::new().paused(true).system_roots(global.system_roots);
    if let Some(url) = global.proxy.as_deref().filter(|url| !url.is_empty()) {
        options = options.proxy(url);
    }
    if let Some(path) = &global.extra_roots {
        let pem = std::fs::read(path).map_err(|error| Failure::unreadable(path, &error))?;
        options = options.extra_roots(&String::from_utf8_lossy(&pem));
    }
    if let Some(path) = global.token_file.clone() {
        read_text(&path)?;
        // Read again each time, since whatever logs in may have renewed it.
        options = options.token_provider(move |_| read_text(&path).inspect_err(|failure| note(failure)).ok());
    } else if let Some(token) = std::env::var("TRIPLICATE_TOKEN").ok().filter(|token| !token.trim().is_empty()) {
        options = options.token_provider(move |_| Some(token.trim().to_owned()));
    }
    Ok((path, options))
}

/// An argument that holds a secret, which `-` keeps out of the list of processes.
pub fn secret_argument(argument: String) -> Outcome<String> {
    if argument != "-" {
        return Ok(argument);
    }
    read_joined(std::io::stdin()).map_err(|error| Failure::unreadable(Path::new("standard input"), &error))
}

/// Like [`secret_argument`], and refuses what is no relay link.
pub fn checked_link(argument: String) -> Outcome<String> {
    let link = secret_argument(argument)?;
    link.parse::<RelayLink>().map_err(Error::from)?;
    Ok(link)
}

fn read_text(path: &Path) -> Outcome<String> {
    File::open(path).and_then(read_joined).map_err(|error| Failure::unreadable(path, &error))
}

pub fn read_key(path: &Path) -> Outcome<[u8; 32]> {
    let mut bytes = Zeroizing::new(Vec::new());
    let read = File::open(path).and_then(|file| file.take(1024).read_to_end(&mut bytes));
    read.map_err(|error| Failure::unreadable(path, &error))?;
    let hex = || from_hex("key", &Zeroizing::new(read_joined(bytes.as_slice()).ok()?)).ok();
    let wrong = || Error::InvalidInput(format!("{} must hold 32 bytes, or 64 hex digits", path.display()));
    Ok(bytes.as_slice().try_into().ok().or_else(hex).ok_or_else(wrong)?)
}
