//! Splitting text into the tokens that search indexes and looks for.
//!
//! In a script without spaces each character is a token, so a word is a phrase, and is found wherever it stands. A
//! dictionary would add megabytes to the library, and miss the words that it split otherwise than the person searching.

use std::collections::HashMap;
use std::ops::Range;

use unicode_segmentation::UnicodeSegmentation;

use super::folding::{Piece, pieces};
use crate::Result;

/// Stands for the spaces and punctuation between two unspaced characters, so that no word is found across them.
const GAP: &str = " ";
/// Bounds the memory that a text with few repeats can take.
const REMEMBERED_CLUSTERS: usize = 8192;

/// Gives `emit` each token, and the bytes of `text` that it came from. Neither end of those ever moves back.
pub(super) fn split<E>(text: &[u8], emit: impl FnMut(&str, Range<usize>) -> Result<(), E>) -> Result<(), E> {
    let mut splitter = Splitter { emit, word: String::new(), span: 0..0, last: Last::Other };
    let mut folded: HashMap<&str, Vec<Piece>> = HashMap::new();
    let mut at = 0;
    for chunk in text.utf8_chunks() {
        let mut rest = chunk.valid();
        while let Some(&first) = rest.as_bytes().first() {
            // Two ASCII characters need no tables to be told apart.
            let length = if first.is_ascii() && rest.as_bytes().get(1).is_none_or(u8::is_ascii) {
                splitter.take_ascii(first, at)?;
                1
            } else {
                let cluster = rest.graphemes(true).next().unwrap_or(rest);
                if folded.len() == REMEMBERED_CLUSTERS {
                    folded.clear();
                }
                for piece in folded.entry(cluster).or_insert_with(|| pieces(cluster)) {
                    splitter.take(piece, at..at + cluster.len())?;
                }
                cluster.len()
            };
            (rest, at) = (&rest[length..], at + length);
        }
        splitter.take(&Piece::Separator, at..at)?;
        at += chunk.invalid().len();
    }
    Ok(())
}

pub(super) fn has_tokens(text: &str) -> bool {
    split(text.as_bytes(), |_, _| Err(())).is_err()
}

pub(super) fn has_unspaced(text: &str) -> bool {
    text.graphemes(true).flat_map(pieces).any(|piece| matches!(piece, Piece::Unspaced(_)))
}

#[derive(PartialEq)]
enum Last {
    Unspaced,
    GapAfterUnspaced,
    Other,
}

struct Splitter<F> {
    emit: F,
    /// The word so far, and where it is.
    word: String,
    span: Range<usize>,
    last: Last,
}

impl<E, F: FnMut(&str, Range<usize>) -> Result<(), E>> Splitter<F> {
    fn take_ascii(&mut self, byte: u8, at: usize) -> Result<(), E> {
        if !byte.is_ascii_alphanumeric() {
            return self.take(&Piece::Separator, at..at + 1);
        }
        self.word_reaching(at..at + 1).push(byte.to_ascii_lowercase().into());
        Ok(())
    }

    fn take(&mut self, piece: &Piece, span: Range<usize>) -> Result<(), E> {
        if !matches!(piece, Piece::Letter(_)) && !self.word.is_empty() {
            (self.emit)(&self.word, self.span.clone())?;
            self.word.clear();
        }
        match piece {
            Piece::Letter(letter) => self.word_reaching(span).push_str(letter),
            Piece::Unspaced(character) => {
                if std::mem::replace(&mut self.last, Last::Unspaced) == Last::GapAfterUnspaced {
                    (self.emit)(GAP, span.clone())?;
                }
                (self.emit)(character, span)?;
            }
            Piece::Emoji(emoji) => {
                self.last = Last::Other;
                (self.emit)(emoji, span)?;
            }
            Piece::Separator if self.last == Last::Unspaced => self.last = Last::GapAfterUnspaced,
            Piece::Separator | Piece::Boundary => {}
        }
        Ok(())
    }

    fn word_reaching(&mut self, span: Range<usize>) -> &mut String {
        self.span = if self.word.is_empty() { span } else { self.span.start..span.end };
        self.last = Last::Other;
        &mut self.word
    }
}
