//! What goes wrong with networks, devices and relays.

use std::collections::BTreeSet;
use std::sync::atomic::Ordering::Relaxed;

use triplicate_relay::Limits;

use crate::disk::Image;
use crate::relay::{Mishap, Relay};
use crate::world::{Event, World};

pub const MOST_DEVICES: usize = 6;
const MOST_RELAYS: usize = 3;
const YEAR: i64 = 365 * 24 * 3_600_000;

impl World {
    pub fn later(&mut self, longest: u64, device: usize, act: fn(&mut Self, usize)) {
        let delay = self.dice.time(longest);
        self.schedule(delay, Event::Later(device, act));
    }

    pub fn drop_connection(&mut self, device: usize) {
        self.count(device, "dropped connection");
        self.cut(|link| link.device == device);
    }

    pub fn partition(&mut self, device: usize) {
        self.count(device, "partition");
        self.cut(|link| link.device == device);
        let time = 200 + self.dice.time(30_000);
        self.go_offline(device, time);
    }

    /// Keeps a device offline until the run is finished.
    pub fn isolate(&mut self, device: usize) {
        self.disconnect(|link| link.device == device);
        self.go_offline(device, u64::from(u32::MAX));
    }

    /// Kills the process now, or in the middle of one of its next commits.
    pub fn crash(&mut self, device: usize) {
        match self.dice.below(8).checked_sub(2) {
            None => self.kill(device),
            commits => self.device(device).process.disk.state().commits_left = commits,
        }
    }

    /// Soon kills the process, and loses what it has not flushed from now on.
    pub fn cut_power(&mut self, device: usize) {
        let process = &mut self.device(device).process;
        process.flushed.get_or_insert_with(|| Image::of(&process.store));
        let delay = self.dice.below(1000);
        self.schedule(delay, Event::Later(device, Self::crash));
    }

    pub fn fill_disk(&mut self, device: usize) {
        self.count(device, "full disk");
        self.device(device).process.disk.state().is_full = true;
        self.later(4000, device, |world, device| world.device(device).process.disk.state().is_full = false);
    }

    pub fn jump_clock(&mut self, device: usize) {
        self.count(device, "clock jump");
        let nearby = self.dice.between(-5000, 5000);
        let ahead = self.dice.one_of([-100 * YEAR, 75 * YEAR, nearby, nearby, 0]);
        match self.dice.percent(80) {
            true => self.device(device).clock_ahead.store(ahead, Relaxed),
            false => self.relay().clock_ahead = nearby,
        }
    }

    pub fn back_up(&mut self, device: usize) {
        self.note(format_args!("device {device} is backed up"));
        let device = self.device(device);
        device.backup = Some((Image::of(&device.process.store), device.memory.clone()));
    }

    /// Starts another device from this one's backup, or from its file as it is.
    pub fn copy(&mut self, device: usize) -> usize {
        if self.device(device).backup.is_none() {
            self.back_up(device);
        }
        // The copy then meets a reader that is ahead of it.
        self.read_changes(device);
        let ((image, memory), space) = (self.device(device).backup.take().unwrap(), self.space_id());
        let copy = self.add_device(Some(image), |store| store.space(space).unwrap());
        self.device(copy).memory = memory;
        self.device(copy).reader = self.device(device).reader.clone();
        (self.history.has_copies, self.history.has_copied_hands) = (true, true);
        copy
    }

    pub fn clone_device(&mut self, device: usize) {
        if self.devices.len() < MOST_DEVICES {
            self.count(device, "clone");
            self.copy(device);
        }
    }

    pub fn restore_device(&mut self, device: usize) {
        self.count(device, "device restore");
        let (had_copied_hands, copy) = (self.history.has_copied_hands, self.copy(device));
        // Otherwise the file was put back behind the library's back.
        if self.has_trade && self.dice.percent(75) && self.abandon_numbers(copy) {
            self.history.has_copied_hands = had_copied_hands;
        }
        self.lose(device);
    }

    pub fn lose_device(&mut self, device: usize) {
        if self.devices.len() > 2 {
            self.count(device, "lost device");
            self.lose(device);
        }
    }

    pub fn lose(&mut self, device: usize) {
        self.disconnect(|link| link.device == device);
        self.devices.remove(&device);
        self.newcomers.remove(&device);
    }

    pub fn relay(&mut self) -> &mut Relay {
        self.relays.last_mut().unwrap()
    }

    pub fn restart_relay(&mut self, limits: &Limits) {
        self.dismiss(self.relays.len() - 1);
        self.relay().start(limits);
    }

    /// It may come back with limits that refuse some work.
    pub fn crash_relay(&mut self, device: usize) {
        self.count(device, "relay crash");
        let (mut limits, space) = (Limits::default(), self.space_id());
        let stored = self.relay().read(space, |tables| tables.state()).map_or(0, |state| state.bytes);
        limits.space_bytes = self.dice.percent(20).then(|| stored + self.dice.below(2000));
        limits.writes_per_second = self.dice.percent(20).then_some(3);
        if self.dice.percent(30) {
            limits.batch_bytes = self.dice.between(300, 700) as usize;
        }
        if self.dice.percent(20) {
            limits.entries_per_space = self.relay().read(space, |tables| tables.entries()).len();
        }
        self.restart_relay(&limits);
    }

    pub fn fail_relay_writes(&mut self, device: usize) {
        self.count(device, "failed relay write");
        for _ in 0..self.dice.between(1, 3) {
            let mishap = self.dice.one_of([Mishap::DiskFull, Mishap::LostBeforeCommit, Mishap::LostAfterCommit]);
            self.relay().database.mishaps.lock().unwrap().push(mishap);
        }
    }

    pub fn back_up_relay(&mut self, _: usize) {
        self.note(format_args!("the relay makes backup {}", self.relays.last().unwrap().backups.len()));
        let relay = self.relay();
        relay.backups.push((relay.database.back_up(), relay.keeps.clone()));
    }

    /// The backup may be of a history that an earlier restore abandoned.
    pub fn restore_relay(&mut self, device: usize) {
        let backups = self.relay().backups.len();
        let Some(backup) = self.dice.pick(backups.saturating_sub(3)..backups) else {
            return self.back_up_relay(device);
        };
        self.restore_relay_to(device, backup);
    }

    fn restore_relay_to(&mut self, device: usize, backup: usize) {
        self.note(format_args!("the relay goes back to backup {backup}"));
        self.count(device, "relay restore");
        let relay = self.relay();
        relay.database.restore(&relay.backups[backup].0);
        relay.keeps = relay.backups[backup].1.clone();
        self.after_loss();
    }

    /// Half the devices write one history. The relay loses it, and the other half write another.
    pub fn fork(&mut self, device: usize) {
        if self.events.values().any(|event| matches!(event, Event::Turn)) {
            return;
        }
        self.back_up_relay(device);
        let time = self.pace;
        for away in Vec::from_iter(self.devices.keys().copied().skip(self.dice.index(2)).step_by(2)) {
            self.disconnect(|link| link.device == away);
            self.go_offline(away, 2 * time);
        }
        self.schedule(time, Event::Turn);
    }

    pub fn turn_fork(&mut self) {
        let devices = Vec::from_iter(self.devices.iter().map(|(number, it)| (*number, it.offline_until > self.now())));
        if let Some(backup) = self.relay().backups.len().checked_sub(1) {
            self.restore_relay_to(devices[0].0, backup);
        }
        for (device, was_away) in devices {
            self.go_offline(device, if was_away { 0 } else { self.pace });
        }
    }

    pub fn wipe_relay(&mut self, device: usize) {
        self.count(device, "relay wipe");
        self.relay().database.wipe();
        self.relay().keeps = BTreeSet::new();
        self.after_loss();
    }

    /// Some devices stay away for a while, so that the others write a new history before the old is refilled.
    fn after_loss(&mut self) {
        for device in Vec::from_iter(self.devices.keys().copied()) {
            if self.dice.percent(40) {
                let time = self.dice.below(10_000);
                self.go_offline(device, time);
            }
        }
        self.relay().losses += 1;
        self.relay().waking.iter_mut().for_each(|waking| waking.model.note_loss());
        self.history.has_forks = true;
        self.restart_relay(&Limits::default());
    }

    /// One device is given a new relay's link. The old relay lives on, or is gone for good.
    pub fn move_relay(&mut self, device: usize) {
        let (old, is_gone) = (self.relays.len() - 1, self.dice.percent(50));
        if self.relays.len() == MOST_RELAYS {
            return;
        }
        self.restart_relay(&Limits::default());
        self.relays[old].is_gone = is_gone;
        self.relays.push(Relay::new(old + 1, self.dice.bytes()));
        if let Some(failure_percent) = self.relays[old].waking.as_ref().map(|it| it.failure_percent) {
            self.start_waking(failure_percent);
        }
        self.history.has_forks = true;
        let outcome = self.space(device).set_relay(&self.relay().link.to_string());
        self.count_if(device, "move", outcome);
    }
}
