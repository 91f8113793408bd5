//! Becoming a person, pairing, recovering and locking out.

use std::io::IsTerminal;
use std::path::Path;
use std::time::Duration;

use serde_json::json;
use triplicate::{Error, Store};
use triplicate_protocol::link::PairingCode;
use triplicate_protocol::person::Root;
use zeroize::Zeroizing;

use crate::args::{Global, Person};
use crate::failure::{Failure, Outcome};
use crate::lines::read_words;
use crate::output::{json_lines, line, note};
use crate::session::{Session, checked_link, secret_argument};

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
