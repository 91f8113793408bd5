//! The lists of a notebook, each a live query.

use serde::{Deserialize, Serialize};
use serde_json::json;
use triplicate::{Result, Watch};

use super::Notebook;
use super::dates::UPDATED;

/// SQL for a note's tags, leaving out whatever is not a string.
pub const TAGS: &str = "(select json_group_array(value) from json_each(data, '$.tags') where type = 'text')";

/// Which notes to list.
#[derive(Deserialize)]
pub struct Filter {
    place: Place,
    /// What the user has typed, if anything.
    search: String,
}

#[derive(Deserialize)]
#[serde(tag = "kind", content = "text", rename_all = "snake_case")]
enum Place {
    All,
    Trash,
    Tag(String),
    Folder(String),
}

/// A row of the list.
#[derive(Serialize, Deserialize)]
pub struct Summary {
    id: String,
    title: String,
    /// In a search, each match is between U+0001 and U+0002.
    excerpt: String,
    tags: Vec<String>,
    pinned: bool,
    updated: i64,
}

impl Place {
    /// SQL that says whether a live note's `id` is here, given the place's name as `?2`. Each form has its index.
    fn condition(&self) -> (&'static str, &str) {
        const HAS_TAG: &str = "id in (select id from notes where data ->> 'tags' > '[' and ?2 in (
                                 select value from json_each(iif(json_valid(data ->> 'tags'), data ->> 'tags', '[]'))))";
        const IS_WITHIN: &str = "id in (select id from notes where data ->> 'folder' = ?2 union all
                                        select id from notes where data ->> 'folder' > ?2 || '/' and data ->> 'folder' < ?2 || '0')";
        match self {
            Self::All | Self::Trash => ("true", ""),
            Self::Tag(tag) => (HAS_TAG, tag),
            Self::Folder(folder) => (IS_WITHIN, folder),
        }
    }
}

/// SQL for `chosen`: of the notes that meet any of the conditions, the pinned ones and then the newest.
fn newest(conditions: &[&str]) -> String {
    let selects = conditions.iter().map(|condition| {
        format!(
            "select id, null as marked, -{UPDATED} as rank, id in (select id from notes where data ->> 'pinned' = 1) as on_top
             from triplicate_records where collection = 'notes' and {condition}"
        )
    });
    let all = Vec::from_iter(selects).join(" union all ");
    format!("chosen as materialized (select * from ({all}) order by on_top desc, rank, id limit ?5)")
}

/// Every live note, in two parts that each make SQLite take the dates from their index, and not from each note's JSON.
const EVERY_NOTE: [&str; 2] =
    ["deleted = 0 and data ->> 'updated_as_of' is null", "deleted = 0 and data ->> 'updated_as_of' >= -9e999"];

/// SQL for `chosen`: the notes whose title matches, or for `#work` whose tags do, and then the rest that do.
fn best(search: &str, condition: &str) -> String {
    let named = if search.starts_with('#') { "tags" } else { "title" };
    // A letter or two say little about which note is best, and are in nearly every one, so that ranking is slow.
    let is_short = search.split_whitespace().all(|word| word.len() <= 2);
    let (rank, order) = if is_short { ("-rowid", "rowid desc") } else { ("rank", "rank") };
    let matches = |columns: &str, on_top: bool| {
        format!(
            "select * from (select rowid as row, {rank} as rank, {on_top} as on_top from triplicate_search_notes
                            where triplicate_search_notes match '{{{columns}}}: (' || triplicate_match(?3) || ')'
                            and space = ?1 and {condition} order by {order} limit ?5)"
        )
    };
    // Only the rows that show are marked. FTS5's own `snippet` takes quadratic time in a long note.
    format!(
        "found as materialized (select row, rank, max(on_top) as on_top from ({} union all {})
                                group by row order by on_top desc, rank limit ?5),
         chosen as materialized (
           select id, highlight(triplicate_search_notes, 3, char(1), char(2)) as marked, found.rank, on_top
           from triplicate_search_notes cross join found on found.row = +triplicate_search_notes.rowid
           where triplicate_search_notes match triplicate_match(?3))",
        matches(named, true),
        matches("title body tags", false),
    )
}

/// The library's search leaves out deleted records, so the trash is searched for each of the words in `?4` as it is.
const IS_IN_TRASH: &str = "deleted = 1 and not exists (select 1 from json_each(?4) where not instr(
                             lower(concat(data ->> 'title', ' ', data ->> 'tags', data ->> 'body')), lower(ltrim(value, '#'))))";

/// The start of the text, or the words around its first match.
const EXCERPT: &str = "iif(instr(marked, char(1)) > 30, '…' || substr(marked, instr(marked, char(1)) - 30, 200),
                           substr(coalesce(marked, data ->> 'body', ''), 1, 200))";

impl Notebook {
    /// The first `limit` notes.
    pub fn watch_list(&self, Filter { place, search }: &Filter, limit: u32) -> Result<Watch<Vec<Summary>>> {
        let (is_there, name) = place.condition();
        let chosen = match place {
            Place::Trash => newest(&[IS_IN_TRASH]),
            Place::All if search.is_empty() => newest(&EVERY_NOTE),
            _ if search.is_empty() => newest(&[&format!("deleted = 0 and {is_there}")]),
            _ => best(search, is_there),
        };
        // Choosing the rows first means that only their JSON is read.
        let sql = format!(
            "with {chosen}
             select id, concat(data ->> 'title') as title, {EXCERPT} as excerpt, {TAGS} as tags,
                    data ->> 'pinned' is 1 as pinned, {UPDATED} as updated
             from chosen cross join triplicate_records using (id) where collection = 'notes' order by on_top desc, rank, id"
        );
        let words = json!(Vec::from_iter(search.split_whitespace())).to_string();
        Ok(self.0.watch(&sql, (self.0.id(), name, search, words, limit))?.map(|rows| rows.parse()))
    }

    /// Each tag in use, and how many notes have it.
    pub fn watch_tags(&self) -> Result<Watch<Vec<(String, u64)>>> {
        let sql = "select tag.value, sum(notes)
                   from (select data ->> 'tags' as tags, count(*) as notes from notes where data ->> 'tags' > '[' group by 1),
                        json_each(iif(json_valid(tags), tags, '[]')) tag
                   where tag.type = 'text' group by 1 order by tag.value collate nocase";
        Ok(self.0.watch(sql, ())?.map(|rows| rows.parse()))
    }

    /// Each folder that has notes of its own, and how many.
    pub fn watch_folders(&self) -> Result<Watch<Vec<(String, u64)>>> {
        let sql = "select data ->> 'folder', count(*) from notes where data ->> 'folder' > '' group by 1";
        Ok(self.0.watch(sql, ())?.map(|rows| rows.parse()))
    }
}
