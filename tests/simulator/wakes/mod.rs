//! Wake-ups: apps that give tokens and go to the background, and the timers and webhook of a relay that posts for them.

pub mod model;

use std::cell::Cell;

use triplicate_relay::Limits;
use triplicate_relay::machine::{Delivery, Post, WakeTimes};
use triplicate_relay::storage::Storage;

use self::model::{Model, Try};
use crate::world::{Event, World};

pub const TIMES: WakeTimes = WakeTimes { delay_ms: 5_000, interval_ms: 30_000 };
pub const LOOK_EVERY: u64 = 1000;
const RECOVER_EVERY: u64 = 600_000;
/// How long a node waits for the webhook.
pub const PATIENCE: u64 = 10_000;

/// What a relay with a webhook has besides.
#[derive(Default)]
pub struct Waking {
    pub model: Model,
    /// How often the webhook fails. A tenth as often, it says that a token is dead.
    pub failure_percent: u64,
    /// After so many more steps of their reviews, the nodes are killed.
    pub steps_left: Option<u64>,
    /// For each node, when it next looks for what was lost.
    recover_at: [u64; 2],
    /// How often the nodes have been started.
    starts: u32,
}

impl Waking {
    pub fn note_start(&mut self) {
        (self.recover_at, self.starts) = ([0; 2], self.starts + 1);
    }
}

/// A post that the webhook has yet to answer.
pub struct Posting {
    relay: usize,
    node: usize,
    starts: u32,
    post: Post,
    attempt: Try,
}

impl World {
    /// Gives the newest relay a webhook, before anything has connected to it.
    pub fn start_waking(&mut self, failure_percent: u64) {
        self.has_wake_ups = true;
        self.relay().waking = Some(Waking { failure_percent, ..Waking::default() });
        self.relay().start(&Limits::default());
        for node in 0..2 {
            let delay = self.dice.below(LOOK_EVERY);
            self.schedule(delay, Event::Look(self.relays.len() - 1, node));
        }
    }

    pub fn waking(&mut self, relay: usize) -> &mut Waking {
        self.relays[relay].waking.as_mut().unwrap()
    }

    /// Few tokens, so that the same one comes again. No two devices share one, but copies of a store do.
    pub fn give_token(&mut self, device: usize) {
        let token = format!("{}:{}", self.id(device), self.dice.below(3));
        self.count_if(device, "wake token", self.store(device).set_wake_token(Some(&token)));
    }

    pub fn give_tokens(&mut self, _: usize) {
        for device in self.everyone() {
            if self.dice.percent(85) {
                self.give_token(device);
                self.after_step(device);
            }
        }
    }

    pub fn clear_token(&mut self, device: usize) {
        self.count_if(device, "wake token cleared", self.store(device).set_wake_token(None));
    }

    /// The app stops for a while, or until a push reaches it. Its connections stay open.
    pub fn go_to_background(&mut self, device: usize) {
        self.count(device, "background");
        let time = self.dice.one_of([3000, 8000, 60_000, 60_000]);
        self.freeze(device, time);
        self.go_offline(device, time);
        self.device(device).asleep_until = self.now() + time;
        let others = Vec::from_iter(self.devices.keys().copied().filter(|it| *it != device));
        if let Some(other) = self.dice.pick(others).filter(|_| self.dice.percent(50)) {
            self.later(1000, other, Self::add);
            self.linger(device);
        }
    }

    /// Leaves time for posts, which take longer than most pauses between steps.
    pub fn linger(&mut self, _: usize) {
        self.lingering = self.dice.one_of([6500, 6500, 15_000, 40_000]);
    }

    pub fn kill_relay_in_review(&mut self, _: usize) {
        let steps = self.dice.below(6);
        self.waking(self.relays.len() - 1).steps_left = Some(steps);
    }

    /// Does the server's job on one node.
    pub fn look_for_posts(&mut self, relay: usize, node: usize) {
        if self.relays[relay].is_gone {
            return;
        }
        self.schedule(LOOK_EVERY, Event::Look(relay, node));
        let now_ms = self.relays[relay].time(self.now());
        let (machine, is_newest) = (self.relays[relay].nodes[node].clone(), relay == self.relays.len() - 1);
        let waking = self.waking(relay);
        if waking.recover_at[node] <= now_ms && machine.recover_wakes(now_ms).is_ok() {
            waking.recover_at[node] = now_ms + RECOVER_EVERY;
        }
        let (left, is_killed) = (Cell::new(waking.steps_left.filter(|_| is_newest)), Cell::new(false));
        let goes_on = || {
            is_killed.set(is_killed.get() || left.get() == Some(0));
            left.set(left.get().and_then(|steps| steps.checked_sub(1)));
            !is_killed.get()
        };
        // What fails is kept for the next look.
        drop(machine.review_wakes(now_ms, goes_on));
        waking.steps_left = left.get();
        if is_killed.get() {
            self.count(0, "relay killed in a review");
            return self.restart_relay(&Limits::default());
        }
        for device in (&*self.relays[relay].database as &dyn Storage).due_sleepers(now_ms, 100).unwrap() {
            match machine.claim_post(device, now_ms) {
                Ok(None) => {}
                Ok(Some(post)) => {
                    self.note(format_args!("relay {relay} posts {} for {}", post.id, post.token.0));
                    let attempt = self.check_post(relay, device, &post);
                    self.count(0, if attempt.number == 1 { "post" } else { "post tried again" });
                    let (starts, delay) = (self.waking(relay).starts, self.dice.time(PATIENCE));
                    self.schedule(delay, Event::Answer(Posting { relay, node, starts, post, attempt }));
                }
                Err(_) => self.waking(relay).model.note_lost_claim(device, now_ms),
            }
        }
    }

    /// A node that was killed meanwhile never hears the answer.
    pub fn answer_post(&mut self, Posting { relay, node, starts, post, attempt }: Posting) {
        let failure_percent = self.waking(relay).failure_percent;
        let (delivery, what) = match (self.dice.percent(failure_percent), self.dice.percent(10)) {
            (false, _) => (Delivery::Delivered, "post delivered"),
            (true, false) => (Delivery::Failed, "post failed"),
            (true, true) => (Delivery::Gone, "dead token"),
        };
        let now_ms = self.relays[relay].time(self.now());
        let is_settled = starts == self.waking(relay).starts
            && self.relays[relay].nodes[node].settle_post(&post, delivery, now_ms).is_ok();
        self.note(format_args!("the webhook answers {}, and is heard: {is_settled}", post.id));
        self.count(0, what);
        self.waking(relay).model.note_answer(&attempt, delivery, is_settled, now_ms);
        // Push services drop messages.
        if delivery == Delivery::Delivered && self.dice.percent(60) {
            for number in self.everyone() {
                let (device, now) = (self.running(number), self.now());
                if self.id(number) == attempt.device && device.offline_until == device.asleep_until.max(now + 1) {
                    self.count(number, "woken by a push");
                    self.go_offline(number, 0);
                }
            }
        }
    }
}
