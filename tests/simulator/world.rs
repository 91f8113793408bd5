//! Everything in one run, and the virtual clock that moves it.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt::Arguments;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use triplicate::SpaceId;
use triplicate_relay::storage::Append;

use crate::device::Device;
use crate::dice::Dice;
use crate::history::History;
use crate::network::{End, Link, Weather};
use crate::people::People;
use crate::relay::Relay;
use crate::wakes::Posting;

/// When every run starts, in milliseconds since 1970.
const START: u64 = 1_800_000_000_000;
/// Far more than any healthy run has at one go.
const MOST_EVENTS: usize = 200_000;

/// How often each kind of thing happened.
pub type Tally = BTreeMap<&'static str, u64>;

pub enum Event {
    Frame(usize, End, Vec<u8>),
    /// One end of a link learns that it is over.
    Hangup(usize, End),
    /// A relay's session hears that another changed a space.
    News(usize, SpaceId, Option<Arc<Append>>),
    Wake(usize),
    /// The second half of a fork begins.
    Turn,
    /// A relay's node looks for devices to wake.
    Look(usize, usize),
    Answer(Posting),
    Later(usize, fn(&mut World, usize)),
}

pub struct World {
    pub dice: Dice,
    pub clock: Arc<AtomicU64>,
    pub weather: Weather,
    /// The longest pause between steps.
    pub pace: u64,
    /// Whether some new devices start on the first release.
    pub has_released: bool,
    pub has_trims: bool,
    pub has_attachments: bool,
    pub has_people: bool,
    /// Sequences, rules, settling in part and risk by cost.
    pub has_trade: bool,
    pub has_wake_ups: bool,
    /// A longer pause that a step has asked for.
    pub lingering: u64,
    /// The space that the run is about, once it has been made.
    pub shared: Option<SpaceId>,
    pub devices: BTreeMap<usize, Device>,
    /// The devices that wait for their person's spaces. They sync and meet faults, but have nothing to work in.
    pub newcomers: BTreeMap<usize, Device>,
    pub people: People,
    /// The last is where the space belongs now.
    pub relays: Vec<Relay>,
    pub links: BTreeMap<usize, Link>,
    pub history: History,
    pub invites: Vec<String>,
    pub tally: Tally,
    /// When an open space last had anything to say.
    pub busy_at: u64,
    /// How many changes of membership devices have offered since an app last did anything.
    pub amendments: u32,
    /// Each device and relay where the relay refuses a removal or demotion, since its author has lost its own role there.
    pub outranked: BTreeSet<(usize, usize)>,
    pub events: BTreeMap<(u64, usize), Event>,
    numbers: usize,
    scheduled: usize,
    trace: DefaultHasher,
    is_verbose: bool,
}

impl World {
    /// One relay, and no devices yet.
    pub fn new(seed: u64, is_verbose: bool) -> Self {
        let mut dice = Dice::new(seed);
        Self {
            relays: vec![Relay::new(0, dice.bytes())],
            dice,
            clock: Arc::new(START.into()),
            weather: Weather::default(),
            pace: 1000,
            has_released: false,
            has_trims: false,
            has_attachments: false,
            has_people: false,
            has_trade: false,
            has_wake_ups: false,
            lingering: 0,
            shared: None,
            devices: BTreeMap::new(),
            newcomers: BTreeMap::new(),
            people: People::default(),
            links: BTreeMap::new(),
            history: History::default(),
            invites: Vec::new(),
            tally: Tally::new(),
            busy_at: START,
            amendments: 0,
            outranked: BTreeSet::new(),
            events: BTreeMap::new(),
            numbers: 0,
            scheduled: 0,
            trace: DefaultHasher::new(),
            is_verbose,
        }
    }

    pub fn now(&self) -> u64 {
        self.clock.load(Relaxed)
    }

    /// A new number for a device or a link.
    pub fn number(&mut self) -> usize {
        self.numbers += 1;
        self.numbers
    }

    pub fn schedule(&mut self, delay: u64, event: Event) {
        self.scheduled += 1;
        self.events.insert((self.now() + delay, self.scheduled), event);
    }

    /// Lets `time` pass.
    pub fn run_for(&mut self, time: u64) {
        let end = self.now() + time;
        for _ in 0..MOST_EVENTS {
            if !self.step_before(end) {
                return self.clock.store(end, Relaxed);
            }
        }
        panic!("devices and relay keep each other busy without end");
    }

    /// Handles the next event, if there is one by `end`.
    pub fn step_before(&mut self, end: u64) -> bool {
        let Some(next) = self.events.first_entry().filter(|next| next.key().0 <= end) else { return false };
        let ((time, _), event) = next.remove_entry();
        self.clock.store(time, Relaxed);
        match event {
            Event::Frame(link, end, frame) => self.deliver(link, end, &frame),
            Event::Hangup(link, end) => self.hang_up(link, end),
            Event::News(link, space, append) => self.tell_news(link, space, append),
            Event::Wake(number) => {
                if self.is_running(number) && self.device(number).wake_at.take_if(|at| *at == time).is_some() {
                    self.wake(number);
                }
            }
            Event::Later(number, act) if self.is_running(number) => {
                self.amendments = 0;
                act(self, number);
                self.after_step(number);
            }
            Event::Later(..) => {}
            Event::Turn => self.turn_fork(),
            Event::Look(relay, node) => self.look_for_posts(relay, node),
            Event::Answer(posting) => self.answer_post(posting),
        }
        true
    }

    fn wake(&mut self, number: usize) {
        self.drive(number);
        self.after_step(number);
        if self.has_people {
            self.continue_with_phrase(number);
            self.after_step(number);
            self.take_in_if_served(number);
        }
        if self.devices.contains_key(&number) {
            self.continue_calls(number);
            self.continue_reading(number);
            self.after_step(number);
            if self.has_trims {
                self.continue_trimming(number);
                self.after_step(number);
            }
        }
    }

    /// Adds to the hash by which two runs are compared.
    pub fn trace(&mut self, what: impl Hash) {
        (self.now(), what).hash(&mut self.trace);
    }

    pub fn trace_hash(&self) -> u64 {
        self.trace.finish()
    }

    pub fn is_verbose(&self) -> bool {
        self.is_verbose
    }

    pub fn note(&self, what: Arguments<'_>) {
        if self.is_verbose {
            println!("{:>7} {what}", self.now() - START);
        }
    }

    /// Notes that something of a kind that runs should cover has happened.
    pub fn count(&mut self, device: usize, what: &'static str) {
        self.note(format_args!("device {device}: {what}"));
        self.trace((device, what));
        *self.tally.entry(what).or_default() += 1;
    }
}
