//! Bytes to text, however an editor saved them.

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

use super::{Doubt, Unreadable};

/// The text, with every line ending as `\n`.
pub(super) fn text(bytes: &[u8]) -> Result<(String, Vec<Doubt>), Unreadable> {
    let (text, doubt) = match (Encoding::for_bom(bytes), unmarked_utf16(bytes)) {
        (Some((encoding, mark)), _) if encoding == UTF_8 => utf8_with_stray_bytes(&bytes[mark..]),
        (Some((encoding, mark)), _) => (strictly(encoding, &bytes[mark..])?, None),
        (None, Some(encoding)) => (strictly(encoding, bytes)?, Some(Doubt::Encoding("UTF-16"))),
        (None, None) if is_mostly_utf8(bytes) => utf8_with_stray_bytes(bytes),
        (None, None) => (strictly(WINDOWS_1252, bytes)?, Some(Doubt::Encoding("Windows-1252"))),
    };
    // DOS ended a file with Ctrl+Z.
    let text = text.trim_start_matches('\u{feff}').trim_end_matches('\u{1a}');
    let text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace('\r', "\n");

    let Some(null) = text.find('\0') else { return Ok((text, Vec::from_iter(doubt))) };
    let is_guess = matches!(doubt, Some(Doubt::Encoding(_)));
    if is_guess || text.bytes().any(is_binary) || 4 * text.matches('\0').count() > text.len() {
        return Err(Unreadable::Binary);
    }
    let nulls = Doubt::Nulls { line: last_line(&text[..null]) };
    Ok((text.replace('\0', ""), doubt.into_iter().chain([nulls]).collect()))
}

fn strictly(encoding: &'static Encoding, bytes: &[u8]) -> Result<String, Unreadable> {
    let text = encoding.decode_without_bom_handling_and_without_replacement(bytes);
    Ok(text.ok_or(Unreadable::Damaged(encoding.name()))?.into_owned())
}

/// In UTF-16, each space and line ending has a zero byte, on the same side every time.
fn unmarked_utf16(bytes: &[u8]) -> Option<&'static Encoding> {
    let (pairs, []) = bytes.as_chunks::<2>() else { return None };
    let is_plain = |byte: u8| byte.is_ascii_graphic() || byte.is_ascii_whitespace();
    let little = pairs.iter().filter(|[low, high]| *high == 0 && is_plain(*low)).count();
    let big = pairs.iter().filter(|[high, low]| *high == 0 && is_plain(*low)).count();
    // A stray null in UTF-8 makes one such pair too.
    let reads_as_utf8 = is_mostly_utf8(bytes) && !bytes.iter().copied().any(is_binary);
    match little.max(big) {
        most if most <= 4 * little.min(big) || (reads_as_utf8 && 4 * most < pairs.len()) => None,
        most if most == little => Some(UTF_16LE),
        _ => Some(UTF_16BE),
    }
}

/// A code page's letters rarely happen to form UTF-8's sequences.
fn is_mostly_utf8(bytes: &[u8]) -> bool {
    let sequences = bytes.utf8_chunks().flat_map(|chunk| chunk.valid().chars()).filter(|c| !c.is_ascii()).count();
    sequences >= bytes.utf8_chunks().map(|chunk| chunk.invalid().len()).sum()
}

/// One letter added by an old editor must not garble all the others.
fn utf8_with_stray_bytes(bytes: &[u8]) -> (String, Option<Doubt>) {
    let (mut text, mut doubt) = (String::new(), None);
    for chunk in bytes.utf8_chunks() {
        text.push_str(chunk.valid());
        if !chunk.invalid().is_empty() {
            doubt.get_or_insert_with(|| Doubt::StrayBytes { line: last_line(&text) });
            text.push_str(&WINDOWS_1252.decode_without_bom_handling(chunk.invalid()).0);
        }
    }
    (text, doubt)
}

/// The control codes that neither an editor nor a terminal's log leaves in a text.
fn is_binary(byte: u8) -> bool {
    matches!(byte, 0x01..=0x06 | 0x0e..=0x19 | 0x1c..=0x1f)
}

fn last_line(text: &str) -> usize {
    text.split('\n').count()
}
