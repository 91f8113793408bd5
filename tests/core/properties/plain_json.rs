//! What each effect does to a record that nobody else edits, said in plain JSON. It shares no code with the store.

use std::collections::BTreeMap;

use proptest::prelude::*;
use proptest::sample::select;
use serde_json::{Value, json};
use triplicate::{Result, Transaction};

pub type Field = &'static str;

#[derive(Debug, Clone)]
pub enum Act {
    Put(Value),
    Update(Value),
    /// `None` takes the field away.
    UpdateFrom(Option<Value>),
    /// An `update_from` that swaps two of an array's elements, and then replaces the first.
    Shuffle(usize, usize, Value),
    Unset,
    Add(i64),
    Insert(u8),
    Remove(u8),
    Type,
    Set(Vec<Value>, Value),
    MakeList,
    ListInsert(Option<usize>, Value),
    ListMove(usize, usize),
    ListRemove(usize),
}

fn value() -> impl Strategy<Value = Value> {
    let leaves = json!([null, 0, 1, 2, "é\"", {"$bytes": "AA=="}, [2, 1, 2], [{"id": 1}, {"id": 2, "a": 1}, {}]]);
    let leaf = prop_oneof![20 => select(leaves.as_array().unwrap().clone()), 1 => Just("x".repeat(9000).into())];
    leaf.prop_recursive(3, 12, 4, |inner| {
        let members = prop::collection::btree_map(select(&["a", "b", "id"]), inner.clone(), 0..3);
        prop_oneof![prop::collection::vec(inner, 0..5).prop_map(Value::from), members.prop_map(|it| json!(it))]
    })
}

pub fn act() -> impl Strategy<Value = (Field, Act)> {
    let path = prop::collection::vec(select(vec![json!("a"), json!("a"), json!("b"), json!(0), json!(1)]), 0..4);
    let act = prop_oneof![
        2 => value().prop_map(Act::Put),
        1 => value().prop_map(Act::Update),
        4 => prop::option::weighted(0.9, value()).prop_map(Act::UpdateFrom),
        3 => (0..9usize, 0..9usize, value()).prop_map(|(a, b, value)| Act::Shuffle(a, b, value)),
        1 => Just(Act::Unset),
        1 => (-2..3i64).prop_map(Act::Add),
        2 => (0..3u8).prop_map(Act::Insert),
        2 => (0..3u8).prop_map(Act::Remove),
        1 => Just(Act::Type),
        6 => (path, value()).prop_map(|(path, value)| Act::Set(path, value)),
        1 => Just(Act::MakeList),
        4 => (prop::option::of(0..3usize), value()).prop_map(|(at, value)| Act::ListInsert(at, value)),
        2 => (0..4usize, 0..4usize).prop_map(|(from, to)| Act::ListMove(from, to)),
        2 => (0..3usize).prop_map(Act::ListRemove),
    ];
    (select(&["f", "f", "g"]), act)
}

impl Act {
    /// The record that an `update_from` asks for.
    fn after(&self, before: &Value, field: Field) -> Value {
        let mut after = before.clone();
        match (self, before[field].as_array().map_or(0, Vec::len)) {
            (Self::UpdateFrom(Some(value)), _) => after[field] = value.clone(),
            (Self::UpdateFrom(None), _) => drop(after.as_object_mut().unwrap().remove(field)),
            (Self::Shuffle(a, b, value), length @ 1..) => {
                after[field].as_array_mut().unwrap().swap(a % length, b % length);
                after[field][0] = value.clone();
            }
            _ => {}
        }
        after
    }

    pub fn perform(&self, tx: &mut Transaction<'_>, field: Field) -> Result<()> {
        match self {
            Self::Put(value) => tx.put("c", "x", &json!({field: value})),
            Self::Update(value) => tx.update("c", "x", &json!({field: value})),
            Self::UpdateFrom(_) | Self::Shuffle(..) => {
                let before = tx.get("c", "x")?.unwrap();
                tx.update_from("c", "x", &before, &self.after(&before, field))
            }
            Self::Unset => tx.unset("c", "x", field),
            Self::Add(by) => tx.add("c", "x", field, *by),
            Self::Insert(element) => tx.insert("c", "x", field, element),
            Self::Remove(element) => tx.remove("c", "x", field, element),
            Self::Type => tx.splice("c", "x", field, 0, 0, "t"),
            Self::Set(path, value) => tx.set("c", "x", &[&[json!(field)], &path[..]].concat(), value),
            Self::MakeList => tx.make_list("c", "x", field),
            Self::ListInsert(at, value) => tx.list_insert("c", "x", field, value, *at),
            Self::ListMove(from, to) => tx.list_move("c", "x", field, *from, *to),
            Self::ListRemove(at) => tx.list_remove("c", "x", field, *at),
        }
        .map(drop)
    }
}

#[derive(Debug, Clone, Copy, PartialEq)]
enum Kind {
    Counter,
    Set,
    Text,
    List,
}

#[derive(Clone)]
pub struct Model {
    pub record: Value,
    /// A plain field has none.
    kinds: BTreeMap<Field, Kind>,
}

fn is_object(value: &Value) -> bool {
    value.is_object() && value.get("$bytes").is_none()
}

fn sort_as_set(elements: &mut Vec<Value>) {
    elements.sort_by_key(Value::to_string);
    elements.dedup();
}

fn write(place: &mut Value, path: &[Value], value: &Value) -> Option<()> {
    let [step, rest @ ..] = path else {
        place.clone_from(value);
        return Some(());
    };
    match step.as_str() {
        Some(key) if place.is_null() || is_object(place) => write(&mut place[key], rest, value),
        Some(_) => None,
        None => write(place.get_mut(step.as_u64()? as usize)?, rest, value),
    }
}

impl Model {
    pub fn of(record: Value) -> Self {
        Self { record, kinds: BTreeMap::new() }
    }

    /// `None` if the effect must be refused.
    pub fn after(mut self, field: Field, act: &Act) -> Option<Self> {
        match act {
            Act::Put(value) | Act::Update(value) => self.put(field, Some(value)),
            Act::Set(path, value) if path.is_empty() => self.put(field, Some(value)),
            Act::Unset => self.put(field, None),
            Act::UpdateFrom(_) | Act::Shuffle(..) => self.update(field, act.after(&self.record, field).get(field)),
            Act::Add(by) => self.record[field] = (self.used_as(field, Kind::Counter, json!(0))?.as_i64()? + by).into(),
            Act::Type => {
                self.record[field] = format!("t{}", self.used_as(field, Kind::Text, json!(""))?.as_str()?).into()
            }
            Act::Remove(_) if self.record[field].is_null() => self.put(field, None),
            Act::Insert(element) | Act::Remove(element) => {
                let set = self.used_as(field, Kind::Set, json!([]))?.as_array_mut()?;
                set.retain(|other| other != element);
                set.extend(matches!(act, Act::Insert(_)).then(|| json!(element)));
                sort_as_set(set);
            }
            Act::Set(path, value) => {
                if path[0].is_u64() {
                    self.list(field)?;
                }
                write(&mut self.record[field], path, value)?;
            }
            Act::MakeList => drop(self.list(field)?),
            Act::ListInsert(at, value) => {
                let list = self.list(field)?;
                list.insert(Some(at.unwrap_or(list.len())).filter(|at| *at <= list.len())?, value.clone());
            }
            Act::ListMove(from, to) => {
                let list = self.list(field).filter(|list| *from.max(to) < list.len())?;
                let item = list.remove(*from);
                list.insert(*to, item);
            }
            Act::ListRemove(at) => drop(self.list(field).filter(|list| *at < list.len())?.remove(*at)),
        }
        Some(self)
    }

    fn used_as(&mut self, field: Field, kind: Kind, empty: Value) -> Option<&mut Value> {
        if self.record[field].is_null() {
            self.record[field] = empty;
        }
        (*self.kinds.entry(field).or_insert(kind) == kind).then_some(&mut self.record[field])
    }

    fn list(&mut self, field: Field) -> Option<&mut Vec<Value>> {
        self.used_as(field, Kind::List, json!([]))?.as_array_mut()
    }

    fn put(&mut self, field: Field, value: Option<&Value>) {
        let edits_text = self.kinds.get(field) == Some(&Kind::Text) && value.is_some_and(Value::is_string);
        if self.record.get(field) != value && !edits_text {
            self.kinds.remove(field);
        }
        match value {
            Some(value) => self.record[field] = value.clone(),
            None => drop(self.record.as_object_mut().unwrap().remove(field)),
        }
    }

    /// It leaves exactly `value`, but for a set's order, and keeps the kind where that can hold it.
    fn update(&mut self, field: Field, value: Option<&Value>) {
        let are_objects = |value: &Value| value.as_array().is_some_and(|items| items.iter().all(is_object));
        let kind = match (self.kinds.get(field), value) {
            _ if self.record.get(field) == value => return,
            (Some(kind @ (Kind::List | Kind::Set)), Some(Value::Array(_))) => *kind,
            (Some(Kind::Counter), Some(Value::Number(_))) => Kind::Counter,
            (None, Some(value)) if are_objects(value) && are_objects(&self.record[field]) => Kind::List,
            _ => return self.put(field, value),
        };
        self.put(field, value);
        self.kinds.insert(field, kind);
        self.record[field].as_array_mut().filter(|_| kind == Kind::Set).into_iter().for_each(sort_as_set);
    }
}
