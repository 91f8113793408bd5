//! Giving our tokens to FTS5.
#![expect(unsafe_code, reason = "rusqlite does not wrap FTS5's interface")]

use std::ffi::{c_char, c_int, c_void};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::ptr::{self, NonNull};

use rusqlite::{Connection, ffi};

use super::tokens;
use crate::{Error, Result};

/// Rises whenever some text would give other tokens.
const REVISION: u32 = 1;

/// The `tokenize` option of a search table. To remove a row, FTS5 splits its text again and must get the same tokens,
/// so this names all that they depend on, and a table made with any other is built again.
pub(super) fn option() -> String {
    let unicode = [
        u64::from(char::UNICODE_VERSION.0),
        u64::from(unicode_normalization::UNICODE_VERSION.0),
        unicode_properties::UNICODE_VERSION.0,
        unicode_script::UNICODE_VERSION.0,
        unicode_segmentation::UNICODE_VERSION.0,
    ];
    format!("triplicate {REVISION} {}", unicode.map(|version| version.to_string()).join(" "))
}

pub(in crate::query) fn register(connection: &Connection) -> Result<()> {
    let mut methods = ffi::fts5_tokenizer { xCreate: Some(create), xDelete: Some(delete), xTokenize: Some(tokenize) };
    let (mut api, mut statement) = (ptr::null_mut::<ffi::fts5_api>(), ptr::null_mut());
    // SAFETY: This is how FTS5's manual gets the API, which lives as long as the connection. The statement is finalized
    // while `api` still lives, and FTS5 copies the name and `methods`.
    let code = unsafe {
        let sql = c"select fts5(?)".as_ptr();
        let mut code = ffi::sqlite3_prepare_v2(connection.handle(), sql, -1, &raw mut statement, ptr::null_mut());
        if code == ffi::SQLITE_OK {
            ffi::sqlite3_bind_pointer(statement, 1, (&raw mut api).cast(), c"fts5_api_ptr".as_ptr(), None);
            ffi::sqlite3_step(statement);
            code = ffi::sqlite3_finalize(statement);
        }
        match api.as_ref().and_then(|api| api.xCreateTokenizer) {
            Some(add) => add(api, c"triplicate".as_ptr(), ptr::null_mut(), &raw mut methods, None),
            None => code.max(ffi::SQLITE_ERROR),
        }
    };
    if code == ffi::SQLITE_OK {
        Ok(())
    } else {
        Err(Error::from(rusqlite::Error::SqliteFailure(ffi::Error::new(code), None)))
    }
}

/// The tokenizer has no state, but FTS5 takes a null one for none.
unsafe extern "C" fn create(
    _: *mut c_void,
    _: *mut *const c_char,
    _: c_int,
    out: *mut *mut ffi::Fts5Tokenizer,
) -> c_int {
    // SAFETY: FTS5 passes a place for the result, and never reads through what is put there.
    unsafe { out.write(NonNull::dangling().as_ptr()) };
    ffi::SQLITE_OK
}

extern "C" fn delete(_: *mut ffi::Fts5Tokenizer) {}

unsafe extern "C" fn tokenize(
    _: *mut ffi::Fts5Tokenizer,
    context: *mut c_void,
    _: c_int,
    text: *const c_char,
    length: c_int,
    on_token: Option<unsafe extern "C" fn(*mut c_void, c_int, *const c_char, c_int, c_int, c_int) -> c_int>,
) -> c_int {
    let (Some(on_token), Ok(length), false) = (on_token, usize::try_from(length), text.is_null()) else {
        return ffi::SQLITE_OK;
    };
    // SAFETY: FTS5 passes `length` bytes, which last for this call.
    let text = unsafe { std::slice::from_raw_parts(text.cast::<u8>(), length) };
    let int = |size: usize| c_int::try_from(size).map_err(|_| ffi::SQLITE_TOOBIG);
    let split = || {
        tokens::split(text, |token, span| {
            let (length, start, end) = (int(token.len())?, int(span.start)?, int(span.end)?);
            // SAFETY: The context is the one that came with the callback, which copies the token.
            match unsafe { on_token(context, 0, token.as_ptr().cast(), length, start, end) } {
                ffi::SQLITE_OK => Ok(()),
                code => Err(code),
            }
        })
    };
    catch_unwind(AssertUnwindSafe(split)).unwrap_or(Err(ffi::SQLITE_ERROR)).err().unwrap_or(ffi::SQLITE_OK)
}
