//! The one place where input becomes text: lines of UTF-8 or UTF-16, in bounded memory.

use std::io::{self, Read};

use triplicate::{Error, limits};

/// Room for the largest operation with every character outside ASCII escaped.
pub const LINE_BYTES: usize = 4 * limits::OPERATION_BYTES;
/// The most that one read takes, and so what bounds a group of lines.
const READ_BYTES: usize = 1 << 20;

/// A line that is not blank.
#[derive(Debug, PartialEq)]
pub struct Line {
    /// From 1, counting blank lines.
    pub number: u64,
    pub text: Result<String, Error>,
}

#[derive(Clone, Copy)]
enum Encoding {
    Utf8,
    Utf16Le,
    Utf16Be,
}

impl Encoding {
    /// With no byte-order mark, UTF-16 shows by the zero half of its first character, which is ASCII.
    fn of(start: &[u8]) -> Self {
        match start {
            [0xfe, 0xff, ..] | [0, 1..0x80, ..] => Self::Utf16Be,
            [0xff, 0xfe, ..] | [1..0x80, 0, ..] => Self::Utf16Le,
            _ => Self::Utf8,
        }
    }

    fn width(self) -> usize {
        if matches!(self, Self::Utf8) { 1 } else { 2 }
    }

    fn unit(self, bytes: &[u8]) -> u16 {
        match self {
            Self::Utf8 => bytes[0].into(),
            Self::Utf16Le => u16::from_le_bytes([bytes[0], bytes[1]]),
            Self::Utf16Be => u16::from_be_bytes([bytes[0], bytes[1]]),
        }
    }

    fn decode(self, bytes: Vec<u8>) -> Result<String, String> {
        let text = match self {
            Self::Utf8 => String::from_utf8(bytes).map_err(|error| {
                let at = error.utf8_error().valid_up_to();
                format!("byte {} (0x{:02X}) is not valid UTF-8", at + 1, error.as_bytes()[at])
            })?,
            _ if bytes.len() % 2 == 1 => return Err("the line ends in half a UTF-16 unit".to_owned()),
            _ => char::decode_utf16(bytes.chunks_exact(2).map(|unit| self.unit(unit)))
                .collect::<Result<String, _>>()
                .map_err(|error| format!("0x{:04X} alone is not valid UTF-16", error.unpaired_surrogate()))?,
        };
        if text.contains('\0') {
            Err("the line holds a NUL, as UTF-32 and binary files do".to_owned())
        } else {
            Ok(text)
        }
    }
}

pub struct Lines<R> {
    source: R,
    encoding: Option<Encoding>,
    buffer: Vec<u8>,
    /// How much of the buffer is left from the last read: less than two bytes.
    left_over: usize,
    /// The line so far. `None` once it is too long to keep.
    partial: Option<Vec<u8>>,
    number: u64,
    follows_return: bool,
    has_ended: bool,
}

impl<R: Read> Lines<R> {
    pub fn new(source: R) -> Self {
        Self {
            source,
            encoding: None,
            buffer: vec![0; READ_BYTES],
            left_over: 0,
            partial: Some(Vec::new()),
            number: 0,
            follows_return: false,
            has_ended: false,
        }
    }

    /// Waits for a line, and returns it with those that have already arrived. Empty at the end of the input.
    pub fn waiting(&mut self) -> io::Result<Vec<Line>> {
        let mut lines = Vec::new();
        while lines.is_empty() && !self.has_ended {
            let count = match self.source.read(&mut self.buffer[self.left_over..]) {
                Err(error) if error.kind() == io::ErrorKind::Interrupted => continue,
                count => count?,
            };
            self.has_ended = count == 0;
            self.left_over += count;
            if self.encoding.is_some() || self.left_over >= 2 || self.has_ended {
                self.split(&mut lines);
            }
        }
        Ok(lines)
    }

    fn split(&mut self, lines: &mut Vec<Line>) {
        const RETURN: u16 = b'\r' as u16;
        const NEWLINE: u16 = b'\n' as u16;
        let mut buffer = std::mem::take(&mut self.buffer);
        let read = &buffer[..self.left_over];
        let encoding = *self.encoding.get_or_insert_with(|| Encoding::of(read));
        let width = encoding.width();
        let mut start = 0;
        for (index, unit) in read.chunks_exact(width).map(|unit| encoding.unit(unit)).enumerate() {
            if unit == RETURN || unit == NEWLINE {
                if unit == RETURN || !self.follows_return {
                    self.extend(&read[start..index * width], width);
                    lines.extend(self.finish(encoding));
                }
                start = (index + 1) * width;
            }
            self.follows_return = unit == RETURN;
        }
        let end = if self.has_ended { read.len() } else { read.len() - read.len() % width };
        self.extend(&read[start..end], width);
        if self.has_ended {
            lines.extend(self.finish(encoding));
        }
        buffer.copy_within(end..self.left_over, 0);
        (self.buffer, self.left_over) = (buffer, self.left_over - end);
    }

    fn extend(&mut self, bytes: &[u8], width: usize) {
        self.partial.take_if(|line| line.len() + bytes.len() > LINE_BYTES * width);
        if let Some(line) = &mut self.partial {
            line.extend_from_slice(bytes);
        }
    }

    fn finish(&mut self, encoding: Encoding) -> Option<Line> {
        self.number += 1;
        let text = match self.partial.replace(Vec::new()).map(|bytes| encoding.decode(bytes)) {
            None => Err(Error::LimitExceeded { what: "a line".to_owned(), limit: LINE_BYTES, unit: "bytes" }),
            Some(Err(cause)) => Err(Error::InvalidInput(format!("{cause}; save the input as UTF-8 or UTF-16"))),
            Some(Ok(text)) => Ok(tidy(text)?),
        };
        Some(Line { number: self.number, text })
    }
}

/// Drops what editors and `cat` leave around a line, but keeps its indentation so that columns stay true.
fn tidy(mut text: String) -> Option<String> {
    text.truncate(text.trim_end_matches(|c: char| c.is_whitespace() || matches!(c, '\u{feff}' | '\u{1a}')).len());
    text.drain(..text.len() - text.trim_start_matches('\u{feff}').len());
    Some(text).filter(|text| !text.is_empty())
}

/// A short text such as an invite or a token, with any folded lines joined.
pub fn read_joined(source: impl Read) -> io::Result<String> {
    read_short(source, "")
}

/// Likewise for a phrase, where a line's end parts two words.
pub fn read_words(source: impl Read) -> io::Result<String> {
    read_short(source, " ")
}

fn read_short(source: impl Read, after_each_line: &str) -> io::Result<String> {
    let mut lines = Lines::new(source.take(READ_BYTES as u64));
    let mut joined = String::new();
    while let group @ [_, ..] = lines.waiting()?.as_slice() {
        for line in group {
            joined += line.text.as_ref().map_err(|error| io::Error::other(error.clone()))?.trim();
            joined += after_each_line;
        }
    }
    Ok(joined)
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Gives at most so many bytes a read, as a pipe may.
    struct Trickle<'a>(&'a [u8], usize);

    impl Read for Trickle<'_> {
        fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
            let most = self.1.min(buffer.len());
            self.0.read(&mut buffer[..most])
        }
    }

    fn read_all(source: impl Read) -> Vec<(u64, Result<String, String>)> {
        let mut lines = Lines::new(source);
        let groups = std::iter::from_fn(|| Some(lines.waiting().unwrap()).filter(|group| !group.is_empty()));
        groups.flatten().map(|line| (line.number, line.text.map_err(|error| error.to_string()))).collect()
    }

    #[test]
    fn every_encoding_reads_alike_wherever_the_reads_end() {
        // U+0A0D and U+0D0A hold the bytes of line ends, in either order.
        let expected = [(2, "a😀"), (4, " \u{a0d}\u{d0a}"), (5, "b"), (6, "c")];
        let expected = expected.map(|(number, text)| (number, Ok(text.to_owned())));
        for mark in ["", "\u{feff}"] {
            let text = format!("{mark}\r\na😀\r\n \t\n \u{a0d}\u{d0a}\n\u{feff}b\rc");
            let little: Vec<u8> = text.encode_utf16().flat_map(u16::to_le_bytes).collect();
            let big: Vec<u8> = text.encode_utf16().flat_map(u16::to_be_bytes).collect();
            for bytes in [text.as_bytes(), &little, &big] {
                for size in 1..=bytes.len() {
                    assert_eq!(read_all(Trickle(bytes, size)), expected, "{bytes:?} by {size}");
                }
            }
        }
    }

    #[test]
    fn invalid_bytes_spoil_only_their_line() {
        let lines = read_all(&b"caf\xe9\nok"[..]);
        assert!(lines[0].1.as_ref().unwrap_err().starts_with("byte 4 (0xE9) is not valid UTF-8"));
        assert_eq!(lines[1], (2, Ok("ok".to_owned())));

        let lines = read_all(&b"a\0\x00\xd8\n\0b\0\n\0c"[..]);
        assert!(lines[0].1.as_ref().unwrap_err().starts_with("0xD800 alone"));
        assert_eq!(lines[1], (2, Ok("b".to_owned())));
        assert!(lines[2].1.as_ref().unwrap_err().contains("half a UTF-16 unit"));
    }
}
