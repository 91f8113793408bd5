//! An Automerge change that only types and deletes letters, read and written a run at a time.

use super::columns::{Reader, Writer};
use super::history::{History, ROOT_ACTOR};
use super::letters::Id;
use crate::limits::TEXT_STEPS;
use crate::op::TextHead;
use crate::text::fold::{
    KEY_COUNTERS, PREDECESSOR_COUNTERS, VALUES, read_bytes, read_signed, read_size, read_unsigned, write_unsigned,
};

const KEY_ACTORS: u64 = 17;
const IS_INSERTION: u64 = 52;
/// The actions that put a value and delete one.
const PUT: i64 = 1;
const DELETE: i64 = 3;
/// The low bits of a value's size, for a string.
const STRING: i64 = 6;

pub(super) enum Step<'a> {
    /// `None` is the start of the text.
    Insert {
        after: Option<Id>,
        text: &'a str,
        letters: u32,
    },
    Delete {
        first: Id,
        letters: u32,
    },
}

impl Step<'_> {
    pub fn letters(&self) -> u32 {
        let (Self::Insert { letters, .. } | Self::Delete { letters, .. }) = self;
        *letters
    }

    fn target(&self) -> Option<Id> {
        match self {
            Self::Insert { after, .. } => *after,
            Self::Delete { first, .. } => Some(*first),
        }
    }
}

/// Each letter of each step is one of Automerge's operations, numbered from `first`.
pub(super) struct Change<'a> {
    pub dependencies: Vec<TextHead>,
    pub first: Id,
    pub seq: u32,
    pub steps: Vec<Step<'a>>,
}

impl<'a> Change<'a> {
    /// Reads only what a plain change could differ in. It is one if [`Encoder::body`] gives the same bytes back.
    pub fn read(mut body: &'a [u8], history: &mut History) -> Option<Self> {
        let body = &mut body;
        let dependencies = (0..read_size(body)?).map(|_| body.split_off(..size_of::<TextHead>())?.try_into().ok());
        let dependencies: Vec<TextHead> = dependencies.collect::<Option<_>>()?;
        let mut actors = vec![history.number(read_bytes(body).filter(|name| !name.is_empty())?)];
        let (seq, counter) = (read_unsigned(body)?.try_into().ok()?, read_unsigned(body)?.try_into().ok()?);
        let (_time, _message) = (read_signed(body)?, read_bytes(body)?);
        for _ in 0..read_size(body)? {
            actors.push(history.number(read_bytes(body)?));
        }
        let (count, layout) = (read_size(body)?, &mut { *body });
        (0..count).try_for_each(|_| read_unsigned(body).and(read_size(body)).map(drop))?;
        let mut columns: [&[u8]; 4] = Default::default();
        for _ in 0..count {
            let (kind, data) = (read_unsigned(layout)?, body.split_off(..read_size(layout)?)?);
            let wanted = [KEY_ACTORS, KEY_COUNTERS, IS_INSERTION, VALUES].iter().position(|it| *it == kind);
            wanted.into_iter().for_each(|index| columns[index] = data);
        }
        let first = Id { actor: actors[0], counter };
        Some(Self { dependencies, first, seq, steps: read_steps(first, &actors, columns)? })
    }
}

fn read_steps<'a>(first: Id, actors: &[u32], columns: [&'a [u8]; 4]) -> Option<Vec<Step<'a>>> {
    let [key_actors, key_counters, mut run_lengths, values] = columns;
    let (mut key_actors, mut key_counters) = (Reader::<false>::of(key_actors), Reader::<true>::of(key_counters));
    let (values, mut steps) = (str::from_utf8(values).ok()?, Vec::new());
    let (mut unread, mut counter, mut rows, mut is_insertion) = (values.chars(), 0_i64, 0, false);
    while !run_lengths.is_empty() {
        for _ in 0..read_size(&mut run_lengths).filter(|length| *length <= TEXT_STEPS - rows as usize)? {
            counter = counter.checked_add(key_counters.row()?)?;
            let target = match key_actors.row() {
                Some(actor) => {
                    Some(Id { actor: *actors.get(usize::try_from(actor).ok()?)?, counter: counter.try_into().ok()? })
                }
                None => None,
            };
            let start = values.len() - unread.as_str().len();
            let end = start + if is_insertion { unread.next()?.len_utf8() } else { 0 };
            match steps.last_mut() {
                Some(Step::Insert { text, letters, .. }) if is_insertion && target == Some(first.plus(rows - 1)) => {
                    (*text, *letters) = (&values[start - text.len()..end], *letters + 1);
                }
                Some(Step::Delete { first, letters }) if !is_insertion && target == Some(first.plus(*letters)) => {
                    *letters += 1
                }
                _ if is_insertion => steps.push(Step::Insert { after: target, text: &values[start..end], letters: 1 }),
                _ => steps.push(Step::Delete { first: target?, letters: 1 }),
            }
            rows += 1;
        }
        is_insertion = !is_insertion;
    }
    Some(steps)
}

/// Ids that name another operation: an actor, and the step from the counter before.
#[derive(Default)]
struct IdColumns {
    actors: Writer<false>,
    steps: Writer<true>,
    last: i64,
}

impl IdColumns {
    fn push(&mut self, actor: Option<i64>, counter: u32, count: u32) {
        if count > 0 {
            self.actors.push(actor, count);
            self.steps.push(i64::from(counter) - self.last, 1);
            self.steps.push(1, count - 1);
            self.last = i64::from(counter) + i64::from(count - 1);
        }
    }
}

/// Writes a change byte for byte as Automerge would. It is kept only for its buffers.
#[derive(Default)]
pub(super) struct Encoder {
    others: Vec<u32>,
    object_actors: Writer<false>,
    object_counters: Writer<false>,
    keys: IdColumns,
    is_insertion: Vec<u8>,
    actions: Writer<false>,
    value_sizes: Writer<false>,
    values: Vec<u8>,
    predecessor_counts: Writer<false>,
    predecessors: IdColumns,
    body: Vec<u8>,
}

impl Encoder {
    pub fn body(&mut self, change: &Change<'_>, history: &History) -> &[u8] {
        let Change { dependencies, first, seq, steps } = change;
        self.others.clear();
        self.others.extend(steps.iter().filter_map(|step| Some(step.target()?.actor)).chain([ROOT_ACTOR]));
        self.others.retain(|actor| *actor != first.actor);
        self.others.sort_unstable_by_key(|actor| history.name(*actor));
        self.others.dedup();
        self.fill_columns(change, history);

        let body = &mut self.body;
        let put_name = |body: &mut Vec<u8>, actor: u32| {
            write_unsigned(body, history.name(actor).len() as u64);
            body.extend_from_slice(history.name(actor));
        };
        body.clear();
        write_unsigned(body, dependencies.len() as u64);
        body.extend_from_slice(dependencies.as_flattened());
        put_name(body, first.actor);
        let (time, message_bytes) = (0, 0);
        for number in [(*seq).into(), first.counter.into(), time, message_bytes, self.others.len() as u64] {
            write_unsigned(body, number);
        }
        self.others.iter().for_each(|actor| put_name(body, *actor));
        let columns = [
            (1, self.object_actors.finish()),
            (2, self.object_counters.finish()),
            (KEY_ACTORS, self.keys.actors.finish()),
            (KEY_COUNTERS, self.keys.steps.finish()),
            (IS_INSERTION, &mut self.is_insertion),
            (66, self.actions.finish()),
            (86, self.value_sizes.finish()),
            (VALUES, &mut self.values),
            (112, self.predecessor_counts.finish()),
            (113, self.predecessors.actors.finish()),
            (PREDECESSOR_COUNTERS, self.predecessors.steps.finish()),
        ];
        let used = columns.iter().filter(|(_, data)| !data.is_empty());
        write_unsigned(body, used.clone().count() as u64);
        for (kind, data) in used {
            write_unsigned(body, *kind);
            write_unsigned(body, data.len() as u64);
        }
        for (_, data) in columns {
            body.append(data);
            data.shrink_to(4096);
        }
        body
    }

    fn fill_columns(&mut self, Change { first, steps, .. }: &Change<'_>, history: &History) {
        // The author is 0, and the others follow in order of name.
        let index_of = |actor: u32| {
            let found = self.others.binary_search_by_key(&history.name(actor), |other| history.name(*other));
            found.map_or(0, |index| index as i64 + 1)
        };
        let (mut next, object_actor) = (*first, index_of(ROOT_ACTOR));
        (self.keys.last, self.predecessors.last) = (0, 0);
        for step in steps {
            let (actor, counter) = step.target().map_or((None, 0), |id| (Some(index_of(id.actor)), id.counter));
            let letters = step.letters();
            self.object_actors.push(object_actor, letters);
            self.object_counters.push(1, letters);
            if let Step::Insert { text, .. } = step {
                self.keys.push(actor, counter, 1);
                self.keys.push(Some(0), next.counter, letters - 1);
                self.actions.push(PUT, letters);
                text.chars().for_each(|letter| self.value_sizes.push((letter.len_utf8() as i64) << 4 | STRING, 1));
                self.values.extend_from_slice(text.as_bytes());
                self.predecessor_counts.push(0, letters);
            } else {
                self.keys.push(actor, counter, letters);
                self.actions.push(DELETE, letters);
                self.value_sizes.push(0, letters);
                self.predecessor_counts.push(1, letters);
                self.predecessors.push(actor, counter, letters);
            }
            next = next.plus(letters);
        }
        // The lengths of the runs of each, starting with deletions.
        let inserts = |step: &Step<'_>| matches!(step, Step::Insert { .. });
        self.is_insertion.extend(steps.first().is_some_and(inserts).then_some(0));
        for alike in steps.chunk_by(|one, next| inserts(one) == inserts(next)) {
            write_unsigned(&mut self.is_insertion, alike.iter().map(|step| u64::from(step.letters())).sum());
        }
    }
}
