//! Reading snapshots as one. Only a fork leaves more than one, but then they overlap.
//!
//! Each covered operation is taken from one of them, its owner, less whatever another that covers it has found dead. The
//! owner is the one with the longest prefix of the operation's run, since that has summed all that the others have.

use std::cmp::Reverse;
use std::collections::VecDeque;
use std::sync::Arc;

use foldhash::HashSet;
use triplicate_protocol::ids::DeviceId;

use super::links::{Link, Side, Sieve};
use super::{Fragment, Item, Summary, read_chunk};
use crate::op::{self, Edit, LEVEL, RecordKey};
use crate::{Error, OperationId, Origin};

struct Stream {
    summary: Arc<Summary>,
    /// The caller's names for the chunks that are still to be read, and for the one that `items` are from.
    chunks: VecDeque<i64>,
    chunk: i64,
    items: VecDeque<Item>,
}

pub struct Reader {
    streams: Vec<Stream>,
    joined: VecDeque<Fragment>,
}

/// Opens a chunk.
type Open<'a, E> = &'a mut dyn FnMut(i64) -> Result<Vec<u8>, E>;

impl Stream {
    fn peek<E: From<Error>>(&mut self, open: Open<'_, E>) -> Result<Option<&Item>, E> {
        while self.items.is_empty()
            && let Some(chunk) = self.chunks.pop_front()
        {
            (self.items, self.chunk) = (read_chunk(&open(chunk)?, LEVEL)?.items()?.into(), chunk);
        }
        Ok(self.items.front())
    }

    /// Its next fragments, as far as they are by the same operation and of the same record as `like`.
    fn take_like<E: From<Error>>(&mut self, like: &Fragment, open: Open<'_, E>) -> Result<Vec<Fragment>, E> {
        let mut alike = Vec::new();
        while matches!(self.peek(open)?, Some(Item::Edits(next)) if next.place() == like.place())
            && let Some(Item::Edits(next)) = self.items.pop_front()
        {
            alike.push(next);
        }
        Ok(alike)
    }
}

impl Reader {
    /// Each snapshot's summary and chunks. The first decides where two have other contents under one id.
    pub fn new(snapshots: impl IntoIterator<Item = (Arc<Summary>, Vec<i64>)>) -> Self {
        let stream =
            |(summary, chunks): (_, Vec<i64>)| Stream { summary, chunks: chunks.into(), chunk: 0, items: [].into() };
        Self { streams: snapshots.into_iter().map(stream).collect(), joined: VecDeque::new() }
    }

    /// The next item, and unless that is a fragment, the chunk that has it.
    pub fn next<E: From<Error>>(&mut self, open: Open<'_, E>) -> Result<Option<(Item, i64)>, E> {
        loop {
            if let Some(fragment) = self.joined.pop_front() {
                return Ok(Some((Item::Edits(fragment), 0)));
            }
            self.streams.iter_mut().try_for_each(|stream| stream.peek(open).map(drop))?;
            let fronts = self.streams.iter().enumerate().filter_map(|(at, it)| Some((order(it.items.front()?), at)));
            let Some((_, at)) = fronts.min() else { return Ok(None) };
            match self.streams[at].items.front() {
                Some(Item::Edits(first)) if self.streams.len() > 1 => self.join(&first.clone(), open)?,
                _ => {
                    let item = self.streams[at].items.pop_front().filter(|item| self.is_taken_from(at, item));
                    if let Some(item) = item {
                        return Ok(Some((item, self.streams[at].chunk)));
                    }
                }
            }
        }
    }

    fn owner(&self, device: DeviceId, id: OperationId) -> Option<usize> {
        let all = self.streams.iter().map(|stream| &stream.summary.coverage).enumerate();
        let covering = all.filter(|(_, coverage)| coverage.has(device, id));
        covering.min_by_key(|(_, coverage)| Reverse(coverage.prefix_with(device, id))).map(|(at, _)| at)
    }

    fn is_taken_from(&self, at: usize, item: &Item) -> bool {
        match item {
            Item::Kept { device, operation, .. } => {
                op::id_of(operation).and_then(|id| self.owner(*device, id)) == Some(at)
            }
            _ => true,
        }
    }

    fn join<E: From<Error>>(&mut self, like: &Fragment, open: Open<'_, E>) -> Result<(), E> {
        let (origin, own) = (like.origin, like.origin.key());
        let versions = self.streams.iter_mut().map(|stream| stream.take_like(like, open));
        let mut versions: Vec<Vec<Fragment>> = versions.collect::<Result<_, E>>()?;
        let mut survivors = Vec::new();
        for (stream, fragments) in self.streams.iter().zip(&mut versions) {
            let mut links = HashSet::<(Link, Side)>::default();
            let mut sieve = Sieve { own, keeps: |link: Link, _, side: Side| links.insert((link, side)) | true };
            fragments.iter_mut().for_each(|fragment| sieve.sift(&mut fragment.record.edits));
            survivors.extend(stream.summary.coverage.has(origin.device, origin.id).then_some(links));
        }
        let keeps = |link: Link, _, side: Side| survivors.iter().all(|links| links.contains(&(link.clone(), side)));
        let (mut sieve, owner) = (Sieve { own, keeps }, self.owner(origin.device, origin.id));
        for (at, fragments) in versions.into_iter().enumerate() {
            for mut fragment in fragments {
                fragment.record.edits.retain(|edit: &Edit| owner == Some(at) || edit.is_text());
                sieve.sift(&mut fragment.record.edits);
                self.joined.push_back(fragment);
            }
        }
        Ok(())
    }
}

fn order(item: &Item) -> (u8, Option<(&RecordKey, Origin)>) {
    match item {
        Item::Erased(_) => (0, None),
        Item::Edits(fragment) => (1, Some(fragment.place())),
        Item::Kept { .. } => (2, None),
        Item::Carried { .. } => (3, None),
    }
}
