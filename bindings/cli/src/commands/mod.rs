//! What each command does.

pub mod apply;
pub mod attachments;
mod changes;
pub mod data;
pub mod person;
pub mod promises;
pub mod sharing;
mod sync;
pub mod trims;
pub mod upkeep;

use serde_json::json;
use triplicate::{Error, Space, Store};
use triplicate_protocol::link::Invite;

use crate::args::{Command, Global};
use crate::failure::{Failure, Outcome};
use crate::output::json_lines;
use crate::session::{Session, checked_link, secret_argument};

pub fn run(global: &Global, command: Command) -> Outcome {
    let open = || Session::open(global, false);
    let outcome = match command {
        // The link and the invite are read first, so that a bad one leaves no new file.
        Command::Create { relay, encrypt } => {
            let link = relay.map(checked_link).transpose()?;
            add_space(global, encrypt, |store| store.create_space(link.as_deref()))
        }
        Command::Join { invite, encrypt } => {
            let invite = secret_argument(invite)?;
            invite.parse::<Invite>().map_err(Error::from)?;
            add_space(global, encrypt, |store| store.join(&invite))
        }
        Command::Person(command) => person::run(global, command),
        Command::Spaces => upkeep::list_spaces(&open()?),
        Command::Apply { file, timeout } => apply::run(&open()?, file.as_deref(), timeout),
        Command::Sync { timeout, follow: false } => sync::once(&open()?, timeout),
        Command::Sync { timeout, follow: true } => sync::follow(&open()?, timeout),
        Command::WakeToken { token, .. } => {
            let token = token.map(secret_argument).transpose()?;
            Ok(open()?.store.set_wake_token(token.as_deref())?)
        }
        Command::Changes { since, follow } => changes::print(&open()?, since.as_deref(), follow),
        Command::Mirror { target, follow } => changes::mirror(&open()?, target, follow),
        Command::Salvage { file } => upkeep::salvage(global, &file),
        Command::Restore { file } => upkeep::restore(global, &file),
        Command::Encrypt => upkeep::encrypt(global),
        Command::Rekey { new_key_file } => upkeep::rekey(global, &new_key_file),
        Command::Data(command) => data::run(&open()?, command),
        Command::Attachments(command) => attachments::run(&open()?, command),
        Command::Promises(command) => promises::run(&open()?, command),
        Command::Sharing(command) => sharing::run(&open()?, command),
        Command::Trims(command) => trims::run(&open()?, command),
        Command::Upkeep(command) => upkeep::run(&open()?, command),
    };
    match outcome {
        // Only a signal closes the store, or cancels a query, under a command.
        Err(Failure::Store(Error::Closed | Error::Cancelled)) => Ok(()),
        outcome => outcome,
    }
}

fn add_space(global: &Global, encrypts: bool, add: impl FnOnce(&Store) -> triplicate::Result<Space>) -> Outcome {
    let session = Session::create(global, encrypts)?;
    json_lines([json!({"space": add(&session.store)?.id(), "device": session.store.device()})])
}
