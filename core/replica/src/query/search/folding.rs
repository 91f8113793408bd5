//! What one character, as a reader sees it, counts as in a search.
//!
//! Stored indexes depend on every choice here, so a change must raise the tokenizer's revision.

use unicode_normalization::UnicodeNormalization;
use unicode_normalization::char::is_combining_mark;
use unicode_properties::emoji::is_tag_character;
use unicode_properties::{GeneralCategory, GeneralCategoryGroup, UnicodeEmoji, UnicodeGeneralCategory};
use unicode_script::{Script, UnicodeScript};

const ZERO_WIDTH_SPACE: char = '\u{200b}';
const ZERO_WIDTH_NON_JOINER: char = '\u{200c}';

pub(super) enum Piece {
    /// A part of a word that ends at a space or punctuation.
    Letter(String),
    /// A character of a script that does not show where its words end.
    Unspaced(String),
    Emoji(String),
    /// Ends a word, and cannot be seen.
    Boundary,
    /// A space or punctuation.
    Separator,
}

/// Most grapheme clusters are one piece. `㍿` is four, and a soft hyphen none.
pub(super) fn pieces(cluster: &str) -> Vec<Piece> {
    if cluster.starts_with(is_emoji) {
        let is_skin_tone = |c: char| ('🏻'..='🏿').contains(&c);
        let rest = cluster.chars().skip(1).filter(|c| (is_emoji(*c) && !is_skin_tone(*c)) || is_tag_character(*c));
        return vec![Piece::Emoji(cluster.chars().take(1).chain(rest).collect())];
    }
    let mut pieces = Vec::new();
    for c in fold(cluster).nfc() {
        match pieces.last_mut() {
            Some(Piece::Letter(text) | Piece::Unspaced(text)) if is_combining_mark(c) => text.push(c),
            _ => pieces.push(piece_of(c)),
        }
    }
    // Or `1½` would hold 11, and `5℃` the word `5c`.
    if cluster.starts_with(|c: char| matches!(c, '¼'..='¾' | '⅐'..='⅟') || (is_symbol(c) && !c.is_alphabetic())) {
        pieces.insert(0, Piece::Boundary);
        pieces.push(Piece::Boundary);
    }
    pieces
}

/// Unicode also counts digits, `©`, `®` and `™` as emoji.
fn is_emoji(c: char) -> bool {
    c > '™' && c.is_emoji_char() && is_symbol(c)
}

fn is_symbol(c: char) -> bool {
    c.general_category_group() == GeneralCategoryGroup::Symbol
}

fn piece_of(c: char) -> Piece {
    use GeneralCategoryGroup::{Letter, Mark, Number};
    match c.general_category_group() {
        _ if c == ZERO_WIDTH_SPACE => Piece::Boundary,
        // These letters look like apostrophes, and are typed as such.
        _ if ('\u{2b9}'..='\u{2bf}').contains(&c) => Piece::Separator,
        Letter | Mark | Number if is_unspaced(c) => Piece::Unspaced(c.into()),
        Letter | Mark | Number => Piece::Letter(c.into()),
        // It may be next year's emoji, which must not hide the word beside it.
        _ if matches!(c.general_category(), GeneralCategory::Unassigned | GeneralCategory::PrivateUse) => {
            Piece::Unspaced(c.into())
        }
        _ => Piece::Separator,
    }
}

/// Korean has spaces, but joins nouns and their particles without any.
fn is_unspaced(c: char) -> bool {
    use Script::{
        Ahom, Balinese, Batak, Bopomofo, Buginese, Common, Han, Hangul, Hiragana, Javanese, Katakana, Khmer, Lao,
        Myanmar, New_Tai_Lue, Nushu, Tai_Le, Tai_Tham, Tai_Viet, Tangut, Thai, Yi,
    };
    match c.script() {
        Han | Hiragana | Katakana | Hangul | Bopomofo | Yi | Tangut | Nushu => true,
        Thai | Lao | Khmer | Myanmar | Tai_Le | New_Tai_Lue | Tai_Tham | Tai_Viet | Ahom => true,
        Javanese | Balinese | Buginese | Batak => true,
        // Such as `ー`, which both kinds of kana share.
        Common => ('\u{3000}'..='\u{30ff}').contains(&c),
        _ => false,
    }
}

/// Takes away case, width, accents and all that cannot be seen.
fn fold(cluster: &str) -> String {
    let (mut folded, mut base) = (String::new(), None::<char>);
    for c in cluster.chars().filter(|c| *c != '™').nfkd() {
        if c == ZERO_WIDTH_SPACE
            // In Persian it stands for a space, and people type either.
            || (c == ZERO_WIDTH_NON_JOINER && base.is_some_and(|base| base.script() == Script::Arabic))
        {
            folded.push(ZERO_WIDTH_SPACE);
        } else if is_ignorable(c) {
            continue;
        } else if is_combining_mark(c) {
            folded.extend(changes_the_letter(base.unwrap_or(c), c).then_some(c));
        } else {
            // The way through upper case joins `ß` with `ss`, `ς` with `σ` and `ı` with `i`.
            for lower in c.to_lowercase().flat_map(char::to_uppercase).flat_map(char::to_lowercase) {
                base = Some(lower);
                match plain_letters(lower) {
                    Some(plain) => folded.push_str(plain),
                    None => folded.push(ascii_digit(lower).unwrap_or(lower)),
                }
            }
        }
    }
    folded
}

/// Formatting, Arabic's stretching stroke, and marks that only choose a shape.
fn is_ignorable(c: char) -> bool {
    c.general_category() == GeneralCategory::Format
        || matches!(c, '\u{640}' | '\u{34f}' | '\u{180b}'..='\u{180f}' | '\u{fe00}'..='\u{fe0f}' | '\u{e0100}'..='\u{e01ef}')
}

/// Whether `mark` is a part of the spelling, and not an accent or a vowel point that people leave out.
fn changes_the_letter(base: char, mark: char) -> bool {
    use Script::{Arabic, Common, Cyrillic, Greek, Hebrew, Inherited, Latin, Syriac};
    match (base.script(), mark) {
        (Latin | Greek | Arabic | Hebrew | Syriac | Common | Inherited, _) => false,
        // These two show stress, except in Macedonian's `ѓ` and `ќ`.
        (Cyrillic, '\u{300}' | '\u{301}') => matches!(base, 'г' | 'к'),
        (Cyrillic, '\u{308}') => base != 'е',
        _ => true,
    }
}

/// What people type for a letter that Unicode does not take apart.
fn plain_letters(letter: char) -> Option<&'static str> {
    Some(match letter {
        'æ' => "ae",
        'ɓ' | 'ƀ' => "b",
        'đ' | 'ð' | 'ɗ' | 'ɖ' => "d",
        'ə' | 'ǝ' | 'ɛ' => "e",
        'ƒ' => "f",
        'ǥ' => "g",
        'ħ' => "h",
        'ɨ' => "i",
        'ƙ' => "k",
        'ł' => "l",
        'ŋ' | 'ɲ' => "n",
        'ø' | 'ɔ' => "o",
        'œ' => "oe",
        'ŧ' => "t",
        'þ' => "th",
        'ʉ' => "u",
        'ƴ' => "y",
        'ƶ' => "z",
        // Arabic and Persian keyboards give different forms of these.
        '\u{671}' => "\u{627}",
        '\u{6a9}' => "\u{643}",
        '\u{629}' => "\u{647}",
        '\u{649}' | '\u{6cc}' => "\u{64a}",
        _ => return None,
    })
}

/// Unicode keeps each script's digits together, from 0 to 9.
fn ascii_digit(c: char) -> Option<char> {
    let run = ('\0'..=c).rev().take_while(|c| c.general_category() == GeneralCategory::DecimalNumber).count();
    char::from_digit(u32::try_from(run).ok()?.checked_sub(1)? % 10, 10)
}
