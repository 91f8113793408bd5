//! Choosing what apps do, from what their devices show.

use std::time::Duration;

use triplicate::{Basis, DeviceId, Error, PoolSettings, Role, Verdict};

use triplicate_tests::simulation;

use crate::checks::assert_is_no_bug;
use crate::checks::rules::standing_apologies;
use crate::deed::{self, Deed, GUESSED, LOOSE, LOWEST_FLOOR, STRICT};
use crate::history::Work;
use crate::view;
use crate::world::World;

pub const CELLS: [&str; 2] = ["a", "b"];
/// A seat that is never released.
pub const LAST_SEAT: &str = "last";

impl World {
    pub fn perform(&mut self, device: usize, deed: Deed, confirm_percent: u64) {
        let work = self.begin(device, deed, None);
        self.commit_or_confirm(work, confirm_percent);
    }

    pub fn commit_or_confirm(&mut self, work: usize, confirm_percent: u64) {
        if self.dice.percent(confirm_percent) { self.confirm(work) } else { drop(self.commit(work)) }
    }

    pub fn write(&mut self, device: usize) {
        let cell = self.dice.one_of(CELLS);
        self.perform(device, Deed::Write { cell, seen: view::values(&self.space(device), cell) }, 0);
    }

    pub fn add(&mut self, device: usize) {
        let deed = Deed::Add { cell: self.dice.one_of(CELLS), by: self.dice.between(-99, 99) };
        self.perform(device, deed, 5);
    }

    pub fn change_set(&mut self, device: usize) {
        let cell = self.dice.one_of(CELLS);
        let deed = match self.dice.pick(view::cell(&self.space(device), cell).set) {
            Some(element) if self.dice.percent(40) => Deed::Remove { cell, element },
            _ => Deed::Insert { cell },
        };
        self.perform(device, deed, 0);
    }

    pub fn type_text(&mut self, device: usize) {
        let note = self.dice.one_of(CELLS);
        let text = view::note(&self.space(device), note);
        let at = self.dice.index(text.len() + 1);
        let erases = text.get(at).copied().and_then(deed::filled_by);
        self.perform(device, Deed::Type { note, at, erases }, 0);
    }

    /// Work with a uniquifier: new, or what was lately done somewhere, now and then with other content.
    pub fn order(&mut self, device: usize) {
        let recent = self.history.works.iter().rev().filter(|work| work.has_uniquifier).take(2);
        let earlier = self.dice.pick(recent.cloned()).filter(|_| self.dice.percent(60));
        let (pool, amount) = self.pool_and_amount();
        let deed = match earlier.as_ref().map(|work| &work.deed) {
            Some(Deed::Scribble(_) | Deed::Take(LOOSE, _) | Deed::Give(..)) if self.dice.percent(40) => {
                if self.dice.percent(50) { Deed::Scribble(self.strokes(device)) } else { Deed::Take(LOOSE, amount) }
            }
            Some(Deed::Scribble(_)) if self.device(device).process.is_released => Deed::Scribble(self.strokes(device)),
            Some(deed) => deed.clone(),
            None => match self.dice.below(6) {
                0 => Deed::Add { cell: self.dice.one_of(CELLS), by: amount },
                1 => Deed::Scribble(self.strokes(device)),
                2 => Deed::Give(LOOSE, amount),
                3 => Deed::Transfer(pool, amount),
                _ => Deed::Take(pool, amount),
            },
        };
        let key = earlier.map_or_else(|| self.history.new_key(), |work| work.key);
        let work = self.begin(device, deed, Some(key));
        self.commit_or_confirm(work, 25);
    }

    pub fn react(&mut self, device: usize) {
        let most = self.dice.index(20);
        self.follow_feed(device, most, true);
    }

    /// Writes to a space that only this store or its person has, and that shares its connection.
    pub fn write_aside(&mut self, device: usize) {
        let store = self.devices[&device].process.store.clone();
        let link = self.relays.last().unwrap().link.to_string();
        let aside = store.spaces().unwrap().into_iter().find(|space| space.id() != self.space_id());
        let aside = aside.map_or_else(|| store.create_space(Some(&link)), Ok);
        let outcome = aside.and_then(|aside| aside.transact(|tx| tx.add("cells", "a", "count", 1).map(drop)));
        self.count_if(device, "write aside", outcome);
    }

    pub fn rebuild(&mut self, device: usize) {
        let space = self.space(device);
        let state = || (space.digest().unwrap(), standing_apologies(&space));
        let before = state();
        self.count_if(device, "rebuild", space.store().rebuild());
        assert_eq!(state(), before, "a rebuild changed the state of device {device}");
    }

    /// Every copy of one store packs at once.
    pub fn pack(&mut self, device: usize) {
        let id = self.id(device);
        for copy in Vec::from_iter(self.devices.keys().copied()) {
            let space = self.space(copy);
            if copy == device || (space.store().device() == id && self.dice.percent(70)) {
                let digest = space.digest().unwrap();
                if space.compact().inspect_err(assert_is_no_bug).is_ok_and(|done| done.packs > 0) {
                    self.count(copy, if copy == device { "pack" } else { "pack by a clone too" });
                }
                assert_eq!(space.digest().unwrap(), digest, "packing changed the state of device {copy}");
                self.after_step(copy);
            }
        }
    }

    /// Counts a call that may well be refused.
    pub fn count_if<T>(&mut self, device: usize, what: &'static str, outcome: triplicate::Result<T>) -> Option<T> {
        outcome.inspect(|_| self.count(device, what)).inspect_err(assert_is_no_bug).ok()
    }

    pub fn stock_pools(&mut self, device: usize) {
        for (pool, settings) in [
            (STRICT, PoolSettings::new().guess_up_to(0)),
            (GUESSED, PoolSettings::new()),
            (LOOSE, PoolSettings::new().floor(LOWEST_FLOOR)),
        ] {
            let amount = self.dice.between(3, 12);
            self.perform(device, Deed::Declare(pool, settings), 0);
            self.perform(device, Deed::Give(pool, amount), 0);
        }
    }

    fn pool_and_amount(&mut self) -> (&'static str, i64) {
        (self.dice.one_of([STRICT, GUESSED, LOOSE]), self.dice.between(1, 4))
    }

    pub fn give(&mut self, device: usize) {
        let (pool, amount) = self.pool_and_amount();
        self.perform(device, Deed::Give(pool, 3 * amount), 5);
    }

    pub fn take(&mut self, device: usize) {
        let (pool, amount) = self.pool_and_amount();
        let deed = if self.dice.percent(20) { Deed::Transfer(pool, amount) } else { Deed::Take(pool, amount) };
        self.perform(device, deed, 35);
    }

    /// Every device wants the same thing at the same moment.
    pub fn rush(&mut self, _: usize) {
        let ((pool, amount), confirm_percent) = (self.pool_and_amount(), self.dice.one_of([100, 15, 15]));
        self.all_perform(|_| Deed::Take(pool, amount), confirm_percent);
    }

    pub fn rush_for_seat(&mut self, _: usize) {
        let holder = self.dice.one_of(["ada", "bob"]);
        self.all_perform(|_| Deed::Book(LAST_SEAT, holder), 100);
    }

    pub fn rush_for_shares(&mut self) {
        let (pool, amount) = self.pool_and_amount();
        self.all_perform(|device| Deed::Allot(pool, device, amount), 100);
    }

    fn all_perform(&mut self, deed: impl Fn(DeviceId) -> Deed, confirm_percent: u64) {
        for device in Vec::from_iter(self.devices.keys().copied()) {
            self.perform(device, deed(self.id(device)), confirm_percent);
            self.after_step(device);
        }
    }

    pub fn any_device_id(&mut self) -> DeviceId {
        self.dice.pick(self.devices.values()).unwrap().process.store.device()
    }

    pub fn move_share(&mut self, device: usize) {
        let ((pool, amount), other) = (self.pool_and_amount(), self.any_device_id());
        let held = view::rows::<String>(
            &self.space(device),
            "select pool from triplicate_shares where device = triplicate_device()",
        );
        match self.dice.pick([STRICT, GUESSED, LOOSE].into_iter().filter(|pool| held.iter().any(|it| it == pool))) {
            Some(pool) if self.dice.percent(35) => self.perform(device, Deed::Return(pool, 1), 5),
            Some(pool) if self.dice.percent(60) => self.perform(device, Deed::Allot(pool, other, 1), 0),
            _ => self.perform(device, Deed::Allot(pool, other, amount + 1), 100),
        }
    }

    /// What can break a sure promise.
    pub fn upset_pool(&mut self, device: usize) {
        let (amount, other) = (self.dice.between(1, 4), self.any_device_id());
        let settings = PoolSettings::new().floor(self.dice.between(LOWEST_FLOOR, 1));
        match self.dice.below(4) {
            0 => self.perform(device, Deed::Declare(LOOSE, settings), 10),
            1 => self.perform(device, Deed::Reclaim(other, 1), 100),
            _ => self.perform(device, Deed::WriteOff(amount), 10),
        }
    }

    pub fn close(&mut self, device: usize) {
        let (pool, _) = self.pool_and_amount();
        self.perform(device, Deed::Close(pool), 100);
    }

    pub fn use_seat(&mut self, device: usize) {
        let (seat, holder) = (self.dice.one_of(["front", LAST_SEAT]), self.dice.one_of(["ada", "bob"]));
        let duration = Duration::from_millis(1 + self.dice.time(8000));
        match self.dice.below(3) {
            0 => self.perform(device, Deed::Hold(seat, holder, duration), 100),
            1 => self.perform(device, Deed::Book(seat, holder), 100),
            _ => self.perform(device, Deed::Release("front", holder), 10),
        }
    }

    pub fn apologise(&mut self, device: usize) {
        let may_be_voided = |work: &&Work| matches!(work.deed, Deed::Give(LOOSE, _) | Deed::Take(LOOSE, _));
        let operations = self.history.works.iter().filter(may_be_voided).filter_map(|work| work.operation);
        if let Some(operation) = self.dice.pick(operations) {
            self.perform(device, Deed::Apologise(operation), 0);
        }
    }

    pub fn settle(&mut self, device: usize) {
        if let Some(apology) = self.dice.pick(self.space(device).apologies().unwrap()) {
            let verdict = self.dice.one_of([Verdict::Void, Verdict::Keep]);
            self.perform(device, Deed::Settle(apology.id, verdict), 10);
        }
    }

    pub fn settle_in_part(&mut self, device: usize) {
        let apologies = self.space(device).apologies().unwrap();
        let lines = apologies.iter().flat_map(|apology| apology.entries.iter().map(move |entry| (apology, entry)));
        // Only the loose pool has gives, and voiding those can break a sure promise.
        let Some((apology, entry)) = self.dice.pick(lines.filter(|(_, it)| it.kind != "give" || it.pool == LOOSE))
        else {
            return;
        };
        let of = self.history.works.iter().find(|work| work.operation == apology.operation).unwrap().key;
        let pool = [STRICT, GUESSED, LOOSE].into_iter().find(|pool| *pool == entry.pool).unwrap();
        let units = self.dice.between(1, entry.amount + 1);
        self.perform(device, Deed::Cut { apology: apology.id, of, pool, units }, 10);
    }

    /// Guesses where an apology has a cost. One that is dear leaves some of the rest to the others, and none limits nothing.
    pub fn guess_at_a_cost(&mut self, device: usize) {
        let (space, cost) = (self.space(device), self.dice.one_of([None, Some(0.0), Some(2.0), Some(20.0)]));
        if self.count_if(device, "apology cost", space.set_apology_cost("gu*", cost)).is_none() {
            return;
        }
        let Ok(pool) = space.pool(GUESSED) else { return };
        let amount = if self.dice.percent(50) { pool.available.max(1) } else { 1 };
        let work = self.begin(device, Deed::Take(GUESSED, amount), None);
        let is_limited = cost > Some(0.0);
        match self.commit(work) {
            Some(Error::NeedsConfirmation(why)) if why.contains("apology costs") => {
                assert!(is_limited, "device {device} holds back a guess that costs nothing");
                self.count(device, "guess held back");
            }
            Some(_) => {}
            None => {
                let (roster, id) = (simulation::roster(&space).unwrap(), self.history.works[work].operation);
                let has_rivals = roster.members().values().filter(|it| it.role >= Some(Role::Writer)).count() > 1;
                let sql = "select basis from triplicate_ledger where operation = ?";
                let bases: Vec<Basis> = space.query(sql, id).unwrap().parse().unwrap();
                let takes_all = bases.contains(&Basis::Guess) && space.pool(GUESSED).unwrap().available == 0;
                assert!(!(takes_all && has_rivals && is_limited), "device {device} guessed all that was left");
            }
        }
    }
}
