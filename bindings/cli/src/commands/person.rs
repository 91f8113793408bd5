//! Becoming a person, pairing, recovering and locking out.

use std::io::IsTerminal;
use std::path::Path;
use std::time::Duration;

use clap::Subcommand;
use serde_json::json;
use triplicate::{DeviceId, Error, Store};
use triplicate_protocol::link::PairingCode;
use triplicate_protocol::person::Root;
use zeroize::Zeroizing;

use crate::args::{Global, seconds};
use crate::failure::{Failure, Outcome};
use crate::lines::read_words;
use crate::output::{json_lines, line, note};
use crate::session::{Session, checked_link, secret_argument};

#[derive(Subcommand)]
pub enum Person {
    /// Make this device a new person's first, and print their phrase. It cannot be shown again
    Create {
        /// From `triplicate-relay link`, or - to read it from standard input
        #[arg(long, value_name = "LINK")]
        relay: String,
        /// Encrypt the whole store under --key-file
        #[arg(long)]
        encrypt: bool,
    },
    /// Print a code for `person join` on one new device. It is a secret
    Pair {
        /// Have the relay refuse it after this long, and not after an hour
        #[arg(long, value_name = "SECONDS", value_parser = seconds)]
        expires_in: Option<Duration>,
    },
    /// Make this device that person's. Their spaces come as both devices sync
    Join {
        /// From `person pair`, or - to read it from standard input
        code: String,
        /// Encrypt the whole store under --key-file
        #[arg(long)]
        encrypt: bool,
    },
    /// Make this device the person's whose phrase is on standard input. The data comes with `sync`
    Recover {
        /// The link of the person's relay
        #[arg(long, value_name = "LINK")]
        relay: String,
        /// Lock out all their other devices, with that sync
        #[arg(long)]
        lock_out_others: bool,
        /// Encrypt the whole store under --key-file
        #[arg(long)]
        encrypt: bool,
        /// Give up after this long
        #[arg(long, value_name = "SECONDS", default_value = "30", value_parser = seconds)]
        timeout: Duration,
    },
    /// List the person's devices, as of the last sync
    Devices {
        /// List those that were locked out too
        #[arg(long)]
        all: bool,
    },
    /// Lock a device out of every space for good, with those that it paired. The phrase is read from standard input
    LockOut {
        /// From `person devices`
        device: DeviceId,
        /// Spare one that it paired
        #[arg(long, value_name = "DEVICE")]
        keep: Vec<DeviceId>,
        /// Stop waiting after this long. Each later sync goes on with it
        #[arg(long, value_name = "SECONDS", default_value = "30", value_parser = seconds)]
        timeout: Duration,
    },
    /// Keep the list of the person's devices and spaces on another relay. Do it on each of their devices
    Relay {
        /// From `triplicate-relay link`, or - to read it from standard input
        link: String,
    },
}

/// How long `pair` tries to put its code on the relay.
const PAIR_PATIENCE: Duration = Duration::from_secs(3);

/// What can be wrong with a link, a code or a phrase is found before the store is made.
pub fn run(global: &Global, command: Person) -> Outcome {
    let open = || Session::open(global, false);
    match command {
        Person::Create { relay, encrypt } => {
            let (link, session) = (checked_link(relay)?, Session::create(global, encrypt)?);
            let phrase = Zeroizing::new(session.store.create_person(&link)?);
            json_lines([
                json!({"person": person(&session.store)?.id(), "phrase": *phrase, "device": session.store.device()}),
            ])
        }
        Person::Pair { expires_in } => {
            let session = open()?;
            let person = person(&session.store)?;
            line(expires_in.map_or_else(|| person.pair(), |lifetime| person.pair_expiring(lifetime))?)?;
            if let Err(problem) = person.sync(PAIR_PATIENCE).wait() {
                note(format_args!("warning: the code will work once this device has synced: {problem}"));
            }
            Ok(())
        }
        Person::Join { code, encrypt } => {
            let code = secret_argument(code)?;
            code.parse::<PairingCode>().map_err(Error::from)?;
            let session = Session::create(global, encrypt)?;
            json_lines([json!({"person": session.store.join_person(&code)?.id(), "device": session.store.device()})])
        }
        Person::Recover { relay, .. } if relay == "-" => {
            Err(Failure::Usage("standard input is for the phrase, so give the link itself".to_owned()))
        }
        Person::Recover { relay, lock_out_others, encrypt, timeout } => {
            let (link, phrase) = (checked_link(relay)?, read_phrase()?);
            let session = Session::create(global, encrypt)?;
            let person = session.store.recover_person(&phrase, &link, lock_out_others, timeout).wait()?;
            json_lines([
                json!({"person": person.id(), "device": session.store.device(), "spaces": session.store.spaces()?.len()}),
            ])
        }
        Person::Devices { all } => {
            let session = open()?;
            session.output.list(person(&session.store)?.devices()?.into_iter().filter(|it| all || !it.is_locked_out))
        }
        Person::LockOut { device, keep, timeout } => {
            let session = open()?;
            let locked_out = person(&session.store)?.lock_out(&read_phrase()?, device, &keep, timeout).wait()?;
            json_lines([json!({"locked_out": locked_out})])
        }
        Person::Relay { link } => Ok(person(&open()?.store)?.set_relay(&secret_argument(link)?)?),
    }
}

fn person(store: &Store) -> Outcome<triplicate::Person> {
    let advice = "this device is no person's; use `person create`, `person join` or `person recover`";
    Ok(store.person()?.ok_or_else(|| Error::InvalidInput(advice.to_owned()))?)
}

/// On a terminal it ends with the line.
fn read_phrase() -> Outcome<Zeroizing<String>> {
    let (input, mut phrase) = (std::io::stdin(), Zeroizing::new(String::new()));
    let read = match input.is_terminal() {
        true => {
            note("type the twelve words on one line");
            input.read_line(&mut phrase).map(drop)
        }
        false => read_words(input).map(|words| *phrase = words),
    };
    read.map_err(|error| Failure::unreadable(Path::new("standard input"), &error))?;
    Root::from_phrase(&phrase).map_err(Error::from)?;
    Ok(phrase)
}
