//! Trimming, erasing and forgetting, and the background work that they cause.

use triplicate::internals::client;
use triplicate::{Retention, Role};
use triplicate_protocol::batch::Batch;
use triplicate_sync::{TrimRequest, Trimming};
use triplicate_tests::simulation;

use crate::checks::assert_is_no_bug;
use crate::deed::Deed;
use crate::workload::CELLS;
use crate::world::World;

const PAST_GRACE: i64 = 8 * 24 * 3_600_000;

impl World {
    /// Has some admins start at once.
    pub fn trim(&mut self, _: usize) {
        let (request, percent) =
            (TrimRequest { is_now: self.dice.percent(70), is_forced: false }, self.dice.one_of([50, 100]));
        for device in Vec::from_iter(self.devices.keys().copied()) {
            if self.space(device).status().unwrap().role == Some(Role::Admin) && self.dice.percent(percent) {
                self.start_trim(device, request);
            }
        }
    }

    pub fn start_trim(&mut self, device: usize, request: TrimRequest) {
        let space = self.space_id();
        self.device(device).process.trimming.get_or_insert_with(|| Trimming::on_request(space, request));
        self.wake_in(device, 0);
    }

    pub fn retain(&mut self, device: usize) {
        let retention = self.dice.one_of([Retention::Days(0), Retention::Days(1), Retention::Forever]);
        self.count_if(device, "retain", self.space(device).retain(retention));
    }

    pub fn pass_grace(&mut self, device: usize) {
        self.count(device, "grace passed");
        self.relay().skipped += PAST_GRACE;
        self.cut(|_| true);
    }

    pub fn keep_secret(&mut self, device: usize) {
        let id = self.dice.one_of(CELLS);
        let deed = if self.device(device).process.is_released || self.dice.percent(65) {
            Deed::Confide(id)
        } else {
            Deed::Erase(id)
        };
        self.perform(device, deed, 5);
    }

    pub fn draft(&mut self, device: usize) {
        let forgets = !self.device(device).process.is_released && self.dice.percent(25);
        self.perform(device, if forgets { Deed::Forget } else { Deed::Draft }, 0);
    }

    /// Does the host's job, a few steps at a time, so that faults and other work fall between them.
    pub fn continue_trimming(&mut self, device: usize) {
        let (space, steps) = (self.space(device), self.dice.between(1, 6));
        let (client, process) = (client(space.store()), &mut self.devices.get_mut(&device).unwrap().process);
        let start = || Trimming::is_due(client, space.id()).unwrap().then(|| Trimming::when_due(space.id()));
        let Some(mut round) = process.trimming.take().or_else(start).filter(|_| !process.is_released) else { return };
        self.busy_at = self.now();
        for _ in 0..steps {
            self.archive(device);
            match round.step(client) {
                Ok(None) => {}
                Ok(Some(made)) => return made.into_iter().for_each(|_| self.count(device, "trim")),
                Err(error) => {
                    assert_is_no_bug(&error);
                    self.note(format_args!("device {device} stops trimming: {error}"));
                    return self.wake_in(device, 500);
                }
            }
        }
        self.device(device).process.trimming = Some(round);
        let pause = self.dice.time(self.pace / 20);
        self.wake_in(device, pause);
    }

    /// Keeps a copy of every batch that a snapshot could be made from, and of every chunk.
    pub fn archive(&mut self, device: usize) {
        for batch in simulation::stored_batches(&self.space(device)).unwrap() {
            self.history.archive.entry(Batch::id_of(&batch)).or_insert(batch);
        }
    }
}
