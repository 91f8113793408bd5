//! A text's rows: all its changes, and now and then its index, so that opening it need not go through them.

use rusqlite::Connection;
use serde_bytes::ByteBuf;
use triplicate_merge::text::fold;
use triplicate_protocol::codec;

use super::TextKey;
use crate::{Error, Result, Statements};

/// The column `form`. The last two are compressed.
const LOOSE: i64 = 0;
const FOLDED: i64 = 1;
/// It covers every row before it.
const SAVED: i64 = 2;

const COMPRESSION_LEVEL: i32 = 1;

/// The saved index, and its row.
pub(super) fn saved(connection: &Connection, text: TextKey) -> Result<Option<(i64, Vec<u8>)>> {
    let sql = "select seq, body from triplicate__text_chunks where text = ? and form = ? order by seq desc";
    connection.one(sql, (text.hash, SAVED), |row| Ok((row.get(0)?, decompress(&row.get::<_, Vec<u8>>(1)?)?)))
}

/// The chunks in the rows after `seq`, which moves past them.
pub(super) fn chunks_after(connection: &Connection, text: TextKey, seq: &mut i64) -> Result<Vec<ByteBuf>> {
    chunks(connection, text, seq, FOLDED)
}

fn chunks(connection: &Connection, text: TextKey, seq: &mut i64, last_form: i64) -> Result<Vec<ByteBuf>> {
    let sql =
        "select seq, form, body from triplicate__text_chunks where text = ? and seq > ? and form <= ? order by seq";
    let rows = connection.all(sql, (text.hash, *seq, last_form), |row| {
        *seq = row.get(0)?;
        let body = row.get_ref(2)?.as_blob().map_err(Error::corrupt)?;
        let decompressed = (row.get::<_, i64>(1)? == FOLDED).then(|| decompress(body)).transpose()?;
        codec::decode::<Vec<ByteBuf>>("a text's changes", decompressed.as_deref().unwrap_or(body))
            .map_err(Error::corrupt)
    })?;
    Ok(rows.into_iter().flatten().collect())
}

pub(super) fn delete(connection: &Connection, text: TextKey) -> Result<()> {
    connection.run("delete from triplicate__text_chunks where text = ?", [text.hash]).map(drop)
}

/// Returns the new row.
pub(super) fn add(connection: &Connection, text: TextKey, chunks: &[ByteBuf]) -> Result<i64> {
    insert(connection, text, LOOSE, &codec::encode(&chunks))
}

/// Adds `new` chunks, folded with all the loose ones, and puts `saved` in place of the earlier index. Returns the last row.
pub(super) fn add_and_fold(
    connection: &Connection,
    text: TextKey,
    new: Vec<ByteBuf>,
    saved: Option<Vec<u8>>,
) -> Result<i64> {
    let mut loose = chunks(connection, text, &mut 0, LOOSE)?;
    loose.extend(new);
    let sql = "delete from triplicate__text_chunks where text = ? and form in (?, ?)";
    connection.run(sql, (text.hash, LOOSE, saved.is_some().then_some(SAVED)))?;
    let folded = insert(connection, text, FOLDED, &compress(&codec::encode(&fold::all(&loose)))?)?;
    saved.map_or(Ok(folded), |saved| insert(connection, text, SAVED, &compress(&saved)?))
}

fn insert(connection: &Connection, text: TextKey, form: i64, body: &[u8]) -> Result<i64> {
    connection
        .run("insert into triplicate__text_chunks values (null, ?, ?, ?, ?)", (text.space, text.hash, form, body))?;
    Ok(connection.last_insert_rowid())
}

fn compress(bytes: &[u8]) -> Result<Vec<u8>> {
    zstd::bulk::compress(bytes, COMPRESSION_LEVEL).map_err(Error::internal)
}

fn decompress(bytes: &[u8]) -> Result<Vec<u8>> {
    zstd::decode_all(bytes).map_err(Error::corrupt)
}
