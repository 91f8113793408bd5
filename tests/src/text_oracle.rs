//! The index of a text beside Automerge itself. The seeded tests and the fuzzer both run these.

use serde_bytes::ByteBuf;
use triplicate_merge::op::TextHead;
use triplicate_merge::text::{self, Document, FIRST_HEAD, Splice, fold};

const WRITERS: usize = 3;
const PIECES: [&str; 8] = ["", "a", "b", "c", "é🦀", "word ", "日本語 and more\n", "\0"];

struct Writer {
    actor: [u8; 16],
    index: Box<dyn Document>,
    chunks: Vec<ByteBuf>,
    versions: Vec<Vec<TextHead>>,
}

impl Writer {
    fn new(actor: [u8; 16]) -> Self {
        Self { actor, index: text::empty(actor), chunks: Vec::new(), versions: vec![vec![FIRST_HEAD]] }
    }

    fn oracle(&self) -> Box<dyn Document> {
        text::in_automerge(self.chunks.iter(), self.actor).unwrap()
    }

    fn load_whole(&mut self) {
        assert!(!self.index.is_whole(), "the index refused plain typing");
        self.index = text::empty(self.actor);
        self.chunks.iter().for_each(|chunk| _ = self.index.absorb(chunk).expect("the index refused plain typing"));
    }

    fn receive(&mut self, chunk: ByteBuf) {
        let absorbed = self.index.absorb(&chunk);
        self.chunks.push(chunk);
        if absorbed.is_none() {
            self.load_whole();
        }
        self.versions.push(self.index.heads());
    }

    /// The present, or one of the versions before.
    fn version(&mut self, back: usize) -> Vec<TextHead> {
        let earlier = back.checked_sub(160).and_then(|back| self.versions.iter().rev().nth(back / 8));
        let version = earlier.cloned().unwrap_or_else(|| self.index.heads());
        if !self.index.has(&version) {
            self.load_whole();
        }
        version
    }

    fn edit(&mut self, next: &mut impl FnMut() -> usize) -> Option<ByteBuf> {
        let (version, mut oracle) = (self.version(next()), self.oracle());
        let mut length = self.index.length(&version).unwrap();
        let splices = Vec::from_iter((0..1 + next() / 100).map(|_| {
            let at = if next() < 100 { length } else { (next() << 8 | next()) % (length + 1) };
            let delete = [0, 0, 0, 1, 1, 2, 7, 90][next() % 8].min(length - at);
            let text = PIECES[next() % 8].repeat(if next() == 0 { 300 } else { 1 });
            length = length - delete + text.chars().count();
            Splice::new(at, delete, text)
        }));
        let made = self.index.splice(&version, &splices).unwrap();
        assert_eq!(made, oracle.splice(&version, &splices).unwrap(), "{splices:?}");
        let (head, change) = made?;
        self.versions.push(vec![head]);
        self.chunks.push(change.clone());
        Some(change)
    }

    fn compare(&mut self, next: &mut impl FnMut() -> usize) {
        let ([from, to], mut oracle) = ([next(), next()].map(|back| self.version(back)), self.oracle());
        let (index, present) = (&mut self.index, oracle.heads());
        assert_eq!((index.heads(), oracle.rejected()), (present.clone(), 0));
        let [mut before, after, _] = [&from, &to, &present].map(|version| {
            let content = index.content(version).unwrap();
            assert_eq!(content, oracle.content(version).unwrap());
            Vec::from_iter(content.chars())
        });
        if let Some(position) = (next() << 8 | next()).checked_rem(before.len()) {
            let anchor = index.anchor(&from, position).unwrap();
            assert_eq!(anchor, oracle.anchor(&from, position).unwrap());
            let (ours, theirs) = (index.locate(&to, &anchor).ok(), oracle.locate(&to, &anchor).ok());
            // In an earlier version, Automerge cannot find a deleted letter that has none after it.
            assert!(ours == theirs || (ours, theirs) == (Some((after.len(), false)), None), "{ours:?} and {theirs:?}");
        }
        for Splice { at, delete, text, .. } in index.splices_between(&from, &to).unwrap() {
            before.splice(at..at + delete, text.chars());
        }
        assert_eq!(before, after);
    }
}

/// Has three writers edit, exchange changes in any order, and restart, as the bytes of `script` say. The index must make
/// the very changes that Automerge does, and show the same at each version. Returns the changes.
pub fn typing(script: &[u8]) -> Vec<ByteBuf> {
    let (mut writers, mut sent) = ([2, 1, 3].map(|actor| Writer::new([actor; 16])), Vec::<ByteBuf>::new());
    let mut script = script.iter().map(|byte| usize::from(*byte));
    while let Some(choice) = script.next() {
        let (writer, next) = (&mut writers[choice % WRITERS], &mut || script.next().unwrap_or(1));
        match choice / WRITERS % 16 {
            0..8 => sent.extend(writer.edit(next)),
            8 | 9 => sent.iter().rev().take(next() % 8).for_each(|change| writer.receive(change.clone())),
            10..13 => {
                let news = Vec::from_iter(sent.iter().filter(|change| !writer.chunks.contains(change)).cloned());
                fold::all(&news).into_iter().for_each(|chunk| writer.receive(chunk));
                writer.chunks.extend(news);
            }
            13 => writer
                .index
                .save()
                .into_iter()
                .for_each(|saved| writer.index = text::resume(&saved, writer.actor).unwrap()),
            _ => writer.compare(next),
        }
    }
    for writer in &mut writers {
        sent.iter().for_each(|change| writer.receive(change.clone()));
        writer.compare(&mut || 0);
    }
    sent
}

static HONEST: std::sync::LazyLock<Vec<ByteBuf>> =
    std::sync::LazyLock::new(|| typing(&Vec::from_iter((1..400_u32).map(|number| (number.pow(3) % 251) as u8))));

/// What [`forged`] can start from.
pub fn honest_bodies() -> Vec<Vec<u8>> {
    HONEST.iter().map(|change| fold::unframed(change).unwrap().1.to_vec()).collect()
}

/// Puts a change with this body among honest ones, in place of each that it could stand for. Wherever the index takes
/// them, Automerge must make the same of them. Says whether it did.
pub fn forged(body: &[u8]) -> bool {
    let change = ByteBuf::from(fold::framed(body).1);
    let difference = |honest: &Vec<u8>| honest.iter().zip(body).filter(|(one, other)| one != other).count();
    let (original, _) = honest_bodies().iter().map(difference).enumerate().min_by_key(|(_, bytes)| *bytes).unwrap();
    let others = || HONEST.iter().enumerate().filter(|(number, _)| *number != original).map(|(_, change)| change);
    let orders = [Vec::from_iter(others().chain([&change])), Vec::from_iter([&change].into_iter().chain(others()))];
    let taken = orders.into_iter().filter_map(|chunks| {
        let mut index = text::empty([9; 16]);
        chunks.iter().try_for_each(|chunk| index.absorb(chunk).map(drop))?;
        let (mut oracle, heads) = (text::in_automerge(chunks.into_iter(), [9; 16]).unwrap(), index.heads());
        assert_eq!((oracle.rejected(), oracle.heads()), (0, heads.clone()));
        assert_eq!(index.content(&heads).unwrap(), oracle.content(&heads).unwrap());
        Some(())
    });
    taken.count() > 0
}
