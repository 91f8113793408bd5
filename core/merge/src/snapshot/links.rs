//! The parts of edits that can die: an entry that one operation puts in a place, and another's naming of it to end it.

use serde::Serialize;
use triplicate_protocol::codec;

use crate::Dot;
use crate::Json;
use crate::op::{Edit, FieldEdit, ItemId, ListEdit, ListId, Mark, NestedEdit, Path, Seen};

/// A place in a record and the dot of an entry there, encoded.
pub(super) type Link = Vec<u8>;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum Side {
    Puts,
    Ends,
}

#[derive(Clone, Copy, Serialize)]
enum Place<'a> {
    Deletion,
    Write(&'a str),
    Element(&'a str, &'a Json),
    Nested(&'a str, Option<(ListId, ItemId)>, &'a Path),
    Move(&'a str, ListId, ItemId),
    Removal(&'a str, ListId, ItemId),
}

/// Asks of each link of one operation's edits whether it stays.
pub(super) struct Sieve<F> {
    pub own: Dot,
    pub keeps: F,
}

/// What is left of an insertion whose element is gone: the field is still a set.
pub(super) fn use_of_set() -> FieldEdit {
    FieldEdit::StartSet { seed: Dot([0; 16]), elements: Vec::new() }
}

impl<F: FnMut(Link, Dot, Side) -> bool> Sieve<F> {
    fn puts(&mut self, place: Place<'_>) -> bool {
        (self.keeps)(codec::encode(&(place, self.own)), self.own, Side::Puts)
    }

    fn ends(&mut self, place: Place<'_>, dot: Dot) -> bool {
        (self.keeps)(codec::encode(&(place, dot)), dot, Side::Ends)
    }

    /// Takes out what does not stay, and the edits that this leaves with nothing to do.
    pub fn sift(&mut self, edits: &mut Vec<Edit>) {
        edits.retain_mut(|edit| match edit {
            Edit::Field(name, edit) => self.field(name, edit),
            Edit::Delete(_) | Edit::Saw(_) => self.puts(Place::Deletion),
            Edit::Restore(deletions) => {
                deletions.retain(|dot| self.ends(Place::Deletion, *dot));
                !deletions.is_empty()
            }
        });
    }

    fn field(&mut self, name: &str, edit: &mut FieldEdit) -> bool {
        match edit {
            FieldEdit::Write(_) => return self.puts(Place::Write(name)),
            FieldEdit::Nested(edit) => return self.nested(name, None, edit),
            FieldEdit::Supersede(seen) => {
                seen.writes.retain(|dot| self.ends(Place::Write(name), *dot));
                seen.insertions.retain(|(element, dot)| self.ends(Place::Element(name, element), *dot));
                return **seen != Seen::default();
            }
            FieldEdit::End(marks) => {
                marks.retain(|mark| match mark {
                    Mark::Nested(path, dot) => self.ends(Place::Nested(name, None, path), *dot),
                    Mark::List(..) => true,
                });
                return !marks.is_empty();
            }
            FieldEdit::Insert(element) => {
                if !self.puts(Place::Element(name, element)) {
                    *edit = use_of_set();
                }
            }
            // Whether a list is alive is told by its count of edits.
            FieldEdit::List(list, edit) => {
                if !self.item(name, *list, edit) {
                    **edit = ListEdit::Kept(1);
                }
            }
            FieldEdit::Add { .. } | FieldEdit::Added { .. } | FieldEdit::Text { .. } | FieldEdit::Forget(_) => {}
            // A late operation may start from the same value, and must find it done.
            FieldEdit::StartCounter { .. } | FieldEdit::StartSet { .. } | FieldEdit::StartList { .. } => {}
        }
        true
    }

    fn nested(&mut self, name: &str, item: Option<(ListId, ItemId)>, edit: &mut NestedEdit) -> bool {
        edit.ends.retain(|(path, dot)| self.ends(Place::Nested(name, item, path), *dot));
        edit.write.take_if(|write| !self.puts(Place::Nested(name, item, &write.path)));
        edit.write.is_some() || !edit.ends.is_empty()
    }

    fn item(&mut self, name: &str, list: ListId, edit: &mut ListEdit) -> bool {
        match edit {
            ListEdit::Keep => false,
            // A removed item can be restored.
            ListEdit::Insert { .. } | ListEdit::Kept(_) => true,
            ListEdit::Move { item, ends, .. } => {
                let place = Place::Move(name, list, *item);
                ends.retain(|dot| self.ends(place, *dot));
                let (stays, ends_any) = (self.puts(place), !ends.is_empty());
                if !stays {
                    *edit = ListEdit::Unmove { item: *item, ends: std::mem::take(ends) };
                }
                stays || ends_any
            }
            ListEdit::Unmove { item, ends } => {
                ends.retain(|dot| self.ends(Place::Move(name, list, *item), *dot));
                !ends.is_empty()
            }
            ListEdit::Remove { item, .. } => self.puts(Place::Removal(name, list, *item)),
            ListEdit::Restore { item, removals } => {
                removals.retain(|dot| self.ends(Place::Removal(name, list, *item), *dot));
                !removals.is_empty()
            }
            ListEdit::Edit { item, edit } => self.nested(name, Some((list, *item)), edit),
        }
    }
}
