//! A reader that keeps a copy of a device's records by following its changes. Whatever befalls the device, it remembers.

use std::collections::BTreeMap;

use triplicate::{ChangeCursor, Error};

use crate::checks::assert_is_no_bug;
use crate::view;
use crate::world::World;

#[derive(Clone, Default)]
pub struct Reader {
    records: BTreeMap<(String, String), String>,
    cursor: Option<ChangeCursor>,
}

impl World {
    /// Often stops short, even in the middle of a page.
    pub fn read_changes(&mut self, device: usize) {
        let (limit, most) = (self.dice.one_of([1, 3, 100]), self.dice.one_of([1, 4, usize::MAX, usize::MAX]));
        self.follow_changes(device, limit, most);
    }

    /// Takes at most `most` changes. A reader that comes to the end must have the device's records.
    fn follow_changes(&mut self, device: usize, limit: usize, mut most: usize) -> bool {
        let space = self.space(device);
        loop {
            let reader = &mut self.device(device).reader;
            let page = match space.changes(reader.cursor.as_ref(), limit) {
                Ok(page) => page,
                Err(Error::CursorTooOld) => {
                    *reader = Reader::default();
                    let may_have_gone_back = self.history.has_copies || self.tally.contains_key("power cut");
                    assert!(may_have_gone_back, "device {device} refuses a cursor for no reason");
                    self.count(device, "changes start over");
                    continue;
                }
                Err(error) => {
                    assert_is_no_bug(&error);
                    return false;
                }
            };
            for change in page.changes {
                let key = (change.collection, change.id);
                match change.data {
                    Some(data) => reader.records.insert(key, data),
                    None => reader.records.remove(&key),
                };
                (reader.cursor, most) = (Some(change.cursor), most - 1);
                if most == 0 {
                    return false;
                }
            }
            reader.cursor = Some(page.cursor);
            if !page.has_more {
                let sql = "select collection, id, data || '' from triplicate_records where not deleted";
                let rows = view::rows(&space, sql).into_iter().map(|(collection, id, data)| ((collection, id), data));
                assert!(
                    reader.records == rows.collect(),
                    "the changes of device {device} do not add up to its records"
                );
                self.count(device, "changes read");
                return true;
            }
        }
    }

    /// A device that was never read stays untracked until now.
    pub fn check_changes(&mut self, device: usize) {
        assert!(self.follow_changes(device, 100, usize::MAX), "device {device} cannot give its changes");
    }
}
