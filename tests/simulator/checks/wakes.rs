//! A relay posts for those who are owed it, as seldom as it says, and for nobody else.

use std::collections::BTreeMap;

use triplicate::{DeviceId, Role};
use triplicate_protocol::batch::Batch;
use triplicate_relay::machine::Post;
use triplicate_replica::remotes::wake_token;
use triplicate_tests::simulation;

use crate::wakes::model::{Posted, Try};
use crate::wakes::{LOOK_EVERY, PATIENCE, TIMES};
use crate::world::{Event, World};

const FIRST_REST_MS: u64 = 15 * 60_000;
const LONGEST_REST_MS: u64 = 24 * 3_600_000;
/// A node takes some looks to store that a device came, if writes fail. And a relay's clock jumps by up to so much.
const SLACK_MS: u64 = 10_000;
/// Long enough for work to be judged, posted for and answered.
const ROUND: u64 = TIMES.delay_ms + PATIENCE + 4 * LOOK_EVERY;

type Fault = fn(&mut World, usize);

impl World {
    /// Checks a try as it leaves, and enters it in the model.
    pub fn check_post(&mut self, relay: usize, device: DeviceId, post: &Post) -> Try {
        let (now, token, relay) = (self.now(), post.token.0.clone(), &mut self.relays[relay]);
        let (now_ms, slack_ms) = (relay.time(now), if relay.clock_ahead == 0 { 0 } else { SLACK_MS });
        let mut sleeper = relay.waking.as_mut().unwrap().model.sleepers.remove(&device).unwrap_or_default();
        assert!(sleeper.tokens.contains(&token), "{token} is posted, though it was cleared, replaced or dead");
        let is_member = sleeper.spaces.iter().any(|space| relay.roster(*space).role(device).is_some());
        assert!(is_member, "{token} is posted, though its device is out");

        let first_ms = sleeper.lost_claim_ms.take();
        let mut posted = match sleeper.last.take() {
            Some(last) if last.id == post.id => {
                assert!(now_ms + slack_ms >= last.retry_ms, "{} is tried again too soon, or once it is done", post.id);
                last
            }
            last => {
                let has_come = |last: &Posted| sleeper.came_at + SLACK_MS >= last.first_at;
                let unanswered = last.as_ref().filter(|it| !has_come(it)).map_or(0, |it| it.unanswered + 1);
                let rest_ms = match unanswered.checked_sub(1) {
                    None => TIMES.interval_ms,
                    Some(more) => (FIRST_REST_MS << (2 * more.min(4))).min(LONGEST_REST_MS),
                };
                let is_rested = last.is_none_or(|last| now_ms + slack_ms >= last.first_ms + rest_ms);
                assert!(is_rested, "{token} is posted again within {rest_ms} ms");
                // It may have begun with a claim that was lost.
                let (first_ms, first_at) = first_ms.map_or((now_ms, now), |first_ms| (first_ms, 0));
                Posted { id: post.id.clone(), first_ms, first_at, unanswered, tries: 0, retry_ms: 0 }
            }
        };
        (posted.tries, posted.retry_ms) = (posted.tries + 1, now_ms + PATIENCE);
        let heads = sleeper.served.keys().map(|space| (*space, relay.head(*space))).collect();
        let attempt =
            Try { device, id: post.id.clone(), token, number: posted.tries, heads, index: sleeper.tried.len() };
        sleeper.tried.push(post.id.clone());
        sleeper.last = Some(posted);
        relay.waking.as_mut().unwrap().model.sleepers.insert(device, sleeper);
        attempt
    }

    /// A post for later work hides one that was lost. So one last piece of work meets a fault, with the others away.
    pub fn check_last_work_is_posted_for(&mut self) {
        let roster = self.relays.last().unwrap().roster(self.space_id());
        let writers =
            Vec::from_iter(self.devices.keys().copied().filter(|it| self.role_in(&roster, *it) >= Some(Role::Writer)));
        let Some(writer) = self.dice.pick(writers) else { return };
        self.go_offline(writer, 0);
        self.schedule(2 * LOOK_EVERY, Event::Later(writer, Self::add));
        let faults: [(u64, Fault); 4] = [
            (self.dice.below(TIMES.delay_ms + 4 * LOOK_EVERY), Self::crash_relay),
            (TIMES.delay_ms + LOOK_EVERY, Self::kill_relay_in_review),
            (TIMES.delay_ms + LOOK_EVERY, Self::fail_relay_writes),
            (0, |world, _| world.waking(world.relays.len() - 1).failure_percent = 100),
        ];
        let (delay, fault) = self.dice.one_of(faults);
        self.schedule(delay, Event::Later(writer, fault));
        self.run_for(ROUND);
        self.check_owed_posts();
    }

    /// With every device away, all that the faults left waiting is posted for, and then nothing more is.
    pub fn check_owed_posts(&mut self) {
        self.note(format_args!("every device goes away"));
        self.end_relay_faults();
        self.everyone().into_iter().for_each(|device| self.isolate(device));
        self.run_for(ROUND);
        // One to find what was lost and try again what failed, and one for the work that came meanwhile.
        for _ in 0..2 {
            self.pass_longest_rest();
        }
        for relay in self.relays.iter().filter(|relay| !relay.is_gone) {
            for (device, sleeper) in &relay.waking.as_ref().unwrap().model.sleepers {
                for (&space, &served) in &sleeper.served {
                    let batches = relay.read(space, |tables| tables.bodies(served + 1, i64::MAX as u64));
                    let mut batches = batches.into_iter().map(|bytes| Batch::parse(bytes).unwrap());
                    let waiting = batches.find(|batch| batch.header().author != *device);
                    assert!(waiting.is_none(), "{device} is never posted for, though {waiting:?} waits");
                }
            }
        }
        let before = self.tries();
        self.pass_longest_rest();
        assert_eq!(self.tries(), before, "posts go on with no new work");
    }

    fn pass_longest_rest(&mut self) {
        self.relays.iter_mut().for_each(|relay| relay.skipped += (LONGEST_REST_MS + SLACK_MS).cast_signed());
        self.run_for(ROUND);
    }

    /// How many there have been for each device, by all relays.
    fn tries(&self) -> BTreeMap<DeviceId, usize> {
        let mut tries = BTreeMap::new();
        for (device, sleeper) in self.relays.iter().flat_map(|relay| &relay.waking.as_ref().unwrap().model.sleepers) {
            *tries.entry(*device).or_default() += sleeper.tried.len();
        }
        tries
    }

    /// With no faults, a burst of work makes one prompt post for each member that sleeps with a token, and no other.
    pub fn check_one_post_each(&mut self) {
        let space = self.space_id();
        let (roster, devices) = (self.relay().roster(space), Vec::from_iter(self.devices.keys().copied()));
        let is_in_step =
            |it: &usize| self.store(*it).spaces().unwrap().iter().all(|it| it.status().unwrap().up_to_date);
        let may_write = |it: &usize| self.role_in(&roster, *it) >= Some(Role::Writer) && is_in_step(it);
        let Some(writer) = devices.iter().copied().find(may_write) else { return };
        // Copies of a store take each other's place on the relay.
        let is_alone =
            |it: &usize| self.everyone().into_iter().filter(|other| self.id(*other) == self.id(*it)).count() == 1;
        let watched = Vec::from_iter(devices.into_iter().filter(is_alone));
        for &device in &watched {
            // An app sets it at every launch. It may have been changed by a copy since lost.
            match self.dice.below(4) {
                0 => self.clear_token(device),
                roll if roll == 1 || self.token(device).is_none() => self.give_token(device),
                _ => {}
            }
            self.after_step(device);
            self.drop_connection(device);
        }
        self.drain();
        let (before, mut expected) = (self.tries(), BTreeMap::new());
        for device in watched {
            let sleeps = self.dice.percent(75) && device != writer;
            if sleeps {
                self.freeze(device, ROUND);
                self.isolate(device);
            }
            let is_owed = sleeps && self.token(device).is_some() && self.role_in(&roster, device).is_some();
            expected.insert(device, usize::from(is_owed));
        }
        for _ in 0..3 {
            self.space(writer).transact(|tx| tx.add("cells", "a", "count", 1).map(drop)).unwrap();
            self.after_step(writer);
            self.run_for(LOOK_EVERY);
        }
        // The second time shows that the later work was coalesced.
        for time in [TIMES.delay_ms + 2 * LOOK_EVERY, TIMES.interval_ms + ROUND] {
            self.run_for(time);
            let after = self.tries();
            for (&device, &posts) in &expected {
                let [before, after] = [&before, &after].map(|it| it.get(&self.id(device)).copied().unwrap_or(0));
                assert_eq!(after - before, posts, "device {device} has the wrong number of posts");
            }
        }
        expected.into_iter().filter(|(_, posts)| *posts > 0).for_each(|(it, _)| self.count(it, "one post for a burst"));
    }

    fn token(&self, device: usize) -> Option<String> {
        Some(simulation::database(&self.store(device), wake_token::get).unwrap().unwrap()??.0)
    }
}
