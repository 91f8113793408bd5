//! The run-length encoding of Automerge's columns.

use crate::text::fold::{read_signed, read_unsigned, write_signed, write_unsigned};

/// A repeated value follows its count. Values that do not repeat follow their negated count, and nulls are 0 and a count.
#[derive(Default)]
pub(super) struct Writer<const IS_SIGNED: bool> {
    bytes: Vec<u8>,
    literals: Vec<u8>,
    literal_count: i64,
    value: Option<i64>,
    repeats: u32,
}

impl<const IS_SIGNED: bool> Writer<IS_SIGNED> {
    pub fn push(&mut self, value: impl Into<Option<i64>>, count: u32) {
        let value = value.into();
        if count > 0 && value != self.value {
            self.end_run();
            self.value = value;
        }
        self.repeats += count;
    }

    fn put(bytes: &mut Vec<u8>, value: i64) {
        if IS_SIGNED { write_signed(bytes, value) } else { write_unsigned(bytes, value.cast_unsigned()) }
    }

    #[inline]
    fn end_run(&mut self) {
        match (self.value, std::mem::take(&mut self.repeats)) {
            (_, 0) => {}
            (Some(value), 1) => {
                Self::put(&mut self.literals, value);
                self.literal_count += 1;
            }
            (Some(value), repeats) => {
                self.end_literals();
                write_signed(&mut self.bytes, repeats.into());
                Self::put(&mut self.bytes, value);
            }
            (None, repeats) => {
                self.end_literals();
                self.bytes.push(0);
                write_unsigned(&mut self.bytes, repeats.into());
            }
        }
    }

    fn end_literals(&mut self) {
        if self.literal_count > 0 {
            write_signed(&mut self.bytes, -std::mem::take(&mut self.literal_count));
            self.bytes.append(&mut self.literals);
        }
    }

    /// The column, for the caller to empty. One of nulls alone is left out.
    pub fn finish(&mut self) -> &mut Vec<u8> {
        match (self.bytes.is_empty() && self.literal_count == 0, self.value, self.repeats) {
            (true, None, _) | (true, _, 0) => {}
            // A keystroke's, which is most.
            (true, Some(value), 1) => {
                write_signed(&mut self.bytes, -1);
                Self::put(&mut self.bytes, value);
            }
            _ => {
                self.end_run();
                self.end_literals();
            }
        }
        self.repeats = 0;
        &mut self.bytes
    }
}

pub(super) struct Reader<'a, const IS_SIGNED: bool> {
    bytes: &'a [u8],
    value: Option<i64>,
    is_literal: bool,
    left: u64,
}

impl<'a, const IS_SIGNED: bool> Reader<'a, IS_SIGNED> {
    pub fn of(bytes: &'a [u8]) -> Self {
        Self { bytes, value: None, is_literal: false, left: 0 }
    }

    fn read(&mut self) -> Option<i64> {
        if IS_SIGNED { read_signed(&mut self.bytes) } else { read_unsigned(&mut self.bytes).map(u64::cast_signed) }
    }

    /// `None` for a null, and for anything malformed or past the end.
    pub fn row(&mut self) -> Option<i64> {
        if self.left == 0 {
            let count = read_signed(&mut self.bytes)?;
            self.left = if count == 0 { read_unsigned(&mut self.bytes)? } else { count.unsigned_abs() };
            (self.is_literal, self.value) = (count < 0, if count > 0 { self.read() } else { None });
        }
        self.left = self.left.checked_sub(1)?;
        if self.is_literal { self.read() } else { self.value }
    }
}
