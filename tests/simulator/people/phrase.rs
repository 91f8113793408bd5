//! Recovering and locking out. The real calls wait on real time, so their steps are taken here.

use triplicate::internals::client;
use triplicate::{DeviceId, Error, PersonId, RefusalReason, Result};
use triplicate_replica::Durability;
use triplicate_replica::trust::home::{self, phrase};

use crate::checks::assert_is_no_bug;
use crate::world::World;

#[derive(Debug, Clone)]
pub enum Purpose {
    Recover { locks_out_others: bool },
    LockOut { lost: DeviceId, keep: Vec<DeviceId> },
}

#[derive(Debug, Clone)]
pub struct PhraseCall {
    person: PersonId,
    purpose: Purpose,
    /// The sync of the home space that it waits for, once it has begun.
    ask: Option<u64>,
}

impl PhraseCall {
    /// After a kill, the person types their phrase again.
    pub fn start_again(&mut self) {
        self.ask = None;
    }
}

/// One that a device has stored.
#[derive(Debug)]
pub struct LockOut {
    pub person: PersonId,
    pub by: usize,
    pub generation: u32,
    pub devices: Vec<DeviceId>,
}

impl World {
    pub fn recover(&mut self, _: usize) {
        if let Some(person) = self.dice.pick(self.people.roots.keys().copied()) {
            let locks_out_others = self.dice.percent(40);
            self.recover_as(person, locks_out_others);
        }
    }

    pub(super) fn recover_as(&mut self, person: PersonId, locks_out_others: bool) {
        if let Some(device) = self.device_for(person).filter(|it| !self.people.stolen.contains(&self.id(*it))) {
            self.type_phrase(device, person, Purpose::Recover { locks_out_others });
        }
    }

    /// Locks out any other device of the same person, a stolen one first.
    pub fn lock_out(&mut self, device: usize) {
        let (me, stolen) = (self.id(device), &self.people.stolen);
        let Some(person) = self.owner(device).filter(|_| !stolen.contains(&me)) else { return };
        let siblings = Vec::from_iter(self.home(device).unwrap().roster.devices_of(person.into()));
        let (thieves, mut keep): (Vec<_>, Vec<_>) =
            siblings.into_iter().filter(|it| *it != me).partition(|it| stolen.contains(it));
        if let Some(lost) = self.dice.pick(thieves).or_else(|| self.dice.pick(keep.clone())) {
            keep.retain(|it| *it != lost && self.dice.percent(30));
            self.type_phrase(device, person, Purpose::LockOut { lost, keep });
        }
    }

    pub fn type_phrase(&mut self, device: usize, person: PersonId, purpose: Purpose) {
        self.note(format_args!("device {device} is given the phrase of {person}, to {purpose:?}"));
        self.device(device).phrase_call = Some(PhraseCall { person, purpose, ask: None });
        self.wake_in(device, 0);
    }

    pub fn continue_with_phrase(&mut self, device: usize) {
        let Some(mut call) = self.device(device).phrase_call.take() else { return };
        match self.step_with_phrase(device, &mut call) {
            Ok(true) => return,
            Ok(false) => {}
            Err(Error::DiskFull | Error::Io(_)) => self.wake_in(device, 500),
            Err(error) => {
                assert_is_no_bug(&error);
                return self.note(format_args!("device {device} gives up {call:?}: {error}"));
            }
        }
        self.device(device).phrase_call = Some(call);
    }

    /// The steps of `Store::recover_person` and `Person::lock_out`. Returns whether the last has been taken.
    fn step_with_phrase(&mut self, device: usize, call: &mut PhraseCall) -> Result<bool> {
        let (store, link) = (self.store(device), self.relay().link.clone());
        let (client, root) = (client(&store), &self.people.roots[&call.person]);
        let (home, is_recovery) = (root.home()?.space(), matches!(call.purpose, Purpose::Recover { .. }));
        let Some(ask) = call.ask else {
            if is_recovery {
                client.replica.write(Durability::Full, |db| phrase::start_recovery(db, root, link))?;
            }
            call.ask = Some(client.ask(home));
            return Ok(false);
        };
        let status = client.status(home);
        match status.problem.filter(|(_, since)| *since >= ask).map(|(problem, _)| problem) {
            _ if status.checkpoint.ask >= ask => {}
            Some(Error::Refused { reason: RefusalReason::OverQuota, .. }) if !is_recovery => {}
            Some(problem @ Error::Refused { reason, .. }) if reason != RefusalReason::Unavailable => {
                client.replica.write(Durability::Full, home::abandon)?;
                return Err(problem);
            }
            _ => return Ok(false),
        }
        let before = client.replica.trust(home)?;
        let mut devices = client.replica.write(Durability::Full, |db| match &call.purpose {
            Purpose::Recover { locks_out_others } => {
                phrase::finish_recovery(db, root, *locks_out_others).map(|()| Vec::new())
            }
            Purpose::LockOut { lost, keep } => phrase::lock_out(db, root, *lost, keep),
        })?;
        if let Purpose::Recover { locks_out_others } = call.purpose {
            let others = before.roster.devices_of(call.person.into()).filter(|it| *it != store.device());
            devices.extend(others.filter(|_| locks_out_others));
            self.count(device, if locks_out_others { "recovery with a lock-out" } else { "recovery" });
        }
        if !devices.is_empty() {
            let generation = client.replica.trust(home)?.roster.people()[&call.person].generation;
            self.people.lock_outs.push(LockOut { person: call.person, by: device, generation, devices });
            self.count(device, "lock-out");
        }
        Ok(true)
    }
}
