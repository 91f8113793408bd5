//! Nested writes and list edits that no honest device would make.

use rand::rngs::StdRng;
use rand::seq::{IndexedRandom, SliceRandom};
use rand::{RngExt, SeedableRng};
use serde_json::{Value, json};
use triplicate::{Options, Side, Space};
use triplicate_merge::op::{
    self, Edit, Effect, FieldEdit, Header, ItemId, ListEdit, ListId, Mark, NestedEdit, NestedWrite, Op, Path, Position,
    RecordEdits, RecordKey, Step, Uniquifier, ValueHash,
};
use triplicate_merge::{Dot, Json, Stamp, operation_id};
use triplicate_tests::forgery::{self, Content};
use triplicate_tests::simulation;

use crate::support::record;

const FIELDS: [&str; 2] = ["list", "object"];
/// Some are not canonical, and some are what the honest history has.
const VALUES: [&str; 10] = [
    "1",
    "null",
    "{}",
    "{}",
    "[]",
    r#"{"a":{}}"#,
    r#"{"a":{}}"#,
    r#"{ "b":1, "\u0061":[0,{}], "b":2 }"#,
    "[{},1]",
    r#"{"$bytes":"AA=="}"#,
];

/// The same device and space each time.
pub fn blank() -> Space {
    simulation::simulated(Options::new(), [1; 32], || 1000).in_memory().unwrap().create_space(None).unwrap()
}

pub fn json(text: &str) -> Json {
    Json::trusted(text.to_owned())
}

/// The operation with this number, which edits the record that [`record`] reads.
pub fn forged(number: u64, edits: Vec<Edit>) -> Op {
    let (id, stamp) = (operation_id(number, [0; 16]), Stamp { millis: number * 7919 % 2000, logical: 0 });
    let key = RecordKey { collection: "c".to_owned(), id: "r".to_owned(), generation: 0 };
    let header = Header { id, stamp, name: None, args: None, uniquifier: None, confirmed: false };
    Op { header, effects: vec![Effect::Record(RecordEdits { key, edits })] }
}

/// Draws on few names, most of them real, so that forgeries meet each other and the honest work.
struct Forger {
    random: StdRng,
    dots: Vec<Dot>,
    items: Vec<ItemId>,
}

impl Forger {
    fn one_of<T: Clone>(&mut self, all: &[T]) -> T {
        all.choose(&mut self.random).unwrap().clone()
    }

    fn some<T>(&mut self, mut make: impl FnMut(&mut Self) -> T) -> Vec<T> {
        (0..self.random.random_range(0..3)).map(|_| make(self)).collect()
    }

    fn dot(&mut self) -> Dot {
        *self.dots.choose(&mut self.random).unwrap()
    }

    fn value(&mut self) -> Json {
        json(self.one_of(&VALUES))
    }

    fn path(&mut self) -> Path {
        let key = |key: &str| Step::Key(key.to_owned());
        self.some(|it| it.one_of(&[key("a"), key("a"), key("\0\""), Step::At(0), Step::At(1), Step::At(u64::MAX)]))
    }

    fn position(&mut self) -> Position {
        let level = |it: &mut Self, offsets: &[i64]| (it.one_of(&[[0; 4], [0; 4], [255; 4]]), it.one_of(offsets));
        let mut levels = self.some(|it| level(it, &[i64::MIN, -1, 0, 1, 2, i64::MAX]));
        levels.push(level(self, &[i64::MIN + 2, 0, 0, 2, i64::MAX - 1]));
        Position(levels)
    }

    fn start(&mut self) -> (u32, Vec<Json>) {
        (self.one_of(&[0, 0, 0, 0, 0, 0, 1, u32::MAX]), self.one_of(&[seed(), seed(), seed(), Vec::new()]))
    }

    fn list(&mut self) -> ListId {
        let (era, items) = self.start();
        ListId::new(era, &items)
    }

    fn mark(&mut self) -> Mark {
        match self.random.random_bool(0.7) {
            true => Mark::Nested(self.path(), self.dot()),
            false => Mark::List(self.list(), self.one_of(&[0, 3, 9, 9, u64::MAX])),
        }
    }

    fn nested(&mut self) -> NestedEdit {
        let (path, within, value) = (self.path(), ValueHash::of(self.one_of(&VALUES)), self.some(Self::value).pop());
        NestedEdit { ends: self.some(|it| (it.path(), it.dot())), write: Some(NestedWrite { path, within, value }) }
    }

    fn edit(&mut self) -> Edit {
        let (field, item) = (self.one_of(&FIELDS).to_owned(), *self.items.choose(&mut self.random).unwrap());
        let in_list = match self.random.random_range(0..24) {
            0 => return Edit::Saw(self.some(|it| (field.clone(), it.some(Self::mark)))),
            1 => return self.one_of(&[Edit::Delete(Vec::new()), Edit::Restore(Vec::new())]),
            2 => return Edit::Field(field, FieldEdit::Write(self.some(Self::value).pop())),
            3 | 4 => return Edit::Field(field, FieldEdit::End(self.some(Self::mark))),
            5..9 => return Edit::Field(field, FieldEdit::Nested(Box::new(self.nested()))),
            9 => {
                let (era, items) = self.start();
                return Edit::Field(field, FieldEdit::StartList { era, items });
            }
            10 => ListEdit::Keep,
            11..15 => ListEdit::Insert { number: self.one_of(&[0, 1]), position: self.position(), value: self.value() },
            15..18 => ListEdit::Move { item, position: self.position(), ends: self.some(Self::dot) },
            18 => ListEdit::Remove { item, seen: self.some(|it| (it.path(), it.dot())) },
            19 => ListEdit::Restore { item, removals: self.some(Self::dot) },
            _ => ListEdit::Edit { item, edit: self.nested() },
        };
        Edit::Field(FIELDS[0].to_owned(), FieldEdit::List(self.list(), Box::new(in_list)))
    }
}

fn seed() -> Vec<Json> {
    vec![json("{}"), json(r#"{"a":{}}"#)]
}

fn honest_history(is_large: bool) -> Vec<Vec<u8>> {
    let (space, ballast) = (blank(), "x".repeat(70_000 * usize::from(is_large)));
    space.put("c", "r", &json!({"list": [{}, {"a": {}}], "object": {"a": {}}, "ballast": ballast})).unwrap();
    space
        .transact(|tx| {
            tx.list_insert("c", "r", "list", &json!({}), Some(1))?.list_move("c", "r", "list", 0, 2).map(drop)
        })
        .unwrap();
    space
        .transact(|tx| tx.set("c", "r", &("list", 1, "a"), &1)?.set("c", "r", &("object", "a", "a"), &1).map(drop))
        .unwrap();
    forgery::unsealed(&space).unwrap()
}

/// Thirty operations, of which some are duplicates, and some name those that come later.
fn forgeries(seed: u64, honest: &[Vec<u8>]) -> Vec<Vec<u8>> {
    let (device, uniquifiers) = (blank().store().device(), ["u", "v"]);
    let honest = Vec::from_iter(honest.iter().map(|bytes| Op::decode(bytes, op::LEVEL).unwrap()));
    let plain = honest.iter().cloned().chain((0..4).map(|number| forged(number, Vec::new())));
    let dots = Vec::from_iter(plain.map(|op| op.origin(device).key()).chain(uniquifiers.map(Dot::of_uniquifier)));
    let moved = honest.iter().flat_map(Op::records).flat_map(|record| &record.edits).filter_map(|edit| match edit {
        Edit::Field(_, FieldEdit::List(_, edit))
            if let ListEdit::Move { item, .. } | ListEdit::Edit { item, .. } = **edit =>
        {
            Some(item)
        }
        _ => None,
    });
    let items = [1, 3, 7].map(|index| ItemId::inserted(dots[index], 0)).into_iter().chain(moved).collect();
    let mut forger = Forger { random: StdRng::seed_from_u64(seed), dots, items };
    let forge = |number| {
        let mut op = forged(number, [forger.some(Forger::edit), vec![forger.edit()]].concat());
        let uniquifier = Uniquifier { text: forger.one_of(&uniquifiers).to_owned(), ask: [0; 16] };
        op.header.uniquifier = (number >= 24).then_some(uniquifier);
        op.encode()
    };
    (0..30).map(forge).collect()
}

/// The edit is accepted, and does to the record what `change` does.
#[track_caller]
fn assert_works(space: &Space, mut effect: Value, change: impl FnOnce(&mut Value)) {
    let mut expected = record(space);
    change(&mut expected);
    (effect["collection"], effect["id"]) = ("c".into(), "r".into());
    space.commit(&triplicate::Operation::new([serde_json::from_value(effect.clone()).unwrap()])).unwrap();
    assert_eq!(FIELDS.map(|field| record(space)[field].take()), FIELDS.map(|field| expected[field].take()), "{effect}");
}

fn assert_honest_edits_work(space: &Space, random: &mut StdRng) {
    fn list(record: &mut Value) -> &mut Vec<Value> {
        record["list"].as_array_mut().unwrap()
    }
    space.restore("c", "r").unwrap();
    space.export(std::io::sink()).unwrap();
    for round in 0..2 {
        let length = record(space)["list"].as_array().map_or(0, Vec::len);
        for at in (0..=length).rev().filter(|_| record(space)["list"].is_array()) {
            let effect = json!({"do": "list_insert", "field": "list", "at": at, "value": {}});
            assert_works(space, effect, |record| list(record).insert(at, json!({})));
            let effect = json!({"do": "set", "path": ["list", at, "a", "b"], "value": at});
            assert_works(space, effect, |record| record["list"][at]["a"]["b"] = at.into());
            let [from, to] = [(); 2].map(|()| random.random_range(0..=length));
            assert_works(space, json!({"do": "list_move", "field": "list", "from": from, "to": to}), |record| {
                let item = list(record).remove(from);
                list(record).insert(to, item);
            });
        }
        if round == 0 {
            for conflict in space.conflicts().unwrap().iter().filter(|conflict| conflict.path.is_some()) {
                let outcome = space.resolve(&conflict.id, Side::Shown);
                assert!(outcome.as_ref().err().is_none_or(|error| error.kind() == "not_found"), "{outcome:?}");
            }
            let fields = json!({"list": [1], "object": {"a": {"z": 1}}});
            assert_works(space, json!({"do": "put", "fields": fields}), |record| *record = fields.clone());
        }
    }
    let effect = json!({"do": "set", "path": ["object", "a", "a"], "value": 2});
    assert_works(space, effect, |record| record["object"]["a"]["a"] = 2.into());
    assert_eq!(space.conflicts().unwrap(), []);
    space.store().check().unwrap();
}

#[test]
fn any_edits_in_any_order_give_one_state_that_can_still_be_edited() {
    for seed in 0..std::env::var("PROPTEST_CASES").map_or(40, |cases| cases.parse().unwrap()) {
        println!("seed {seed}");
        let (honest, signer, mut random) = (honest_history(seed % 3 == 0), blank(), StdRng::seed_from_u64(seed));
        let seal = |op: Vec<u8>| forgery::seal(&signer, Content::Operations(&[op])).unwrap();
        let mut batches = Vec::from_iter(forgeries(seed, &honest).into_iter().chain(honest).map(seal));
        let devices = [1, 5, 99].map(|page| {
            let space = simulation::simulated(Options::new(), [1; 32], || 3000);
            let space = space.in_memory().unwrap().create_space(None).unwrap();
            batches.shuffle(&mut random);
            batches.chunks(page).for_each(|page| simulation::deliver(&space, page).unwrap());
            space
        });
        for device in &devices {
            assert_eq!(device.conflicts().unwrap(), devices[0].conflicts().unwrap());
            assert_eq!(device.digest().unwrap(), devices[0].digest().unwrap());
        }
        assert_honest_edits_work(&devices[0], &mut random);
    }
}
