// An app that has a SQLite of its own. It must get that one, and Triplicate must get ours.

#define _Nonnull
#define _Nullable
#include <assert.h>
#include <sqlite3.h>
#include <stdio.h>
#include <string.h>

#include "TriplicateFFI.h"

#define FFI(name) uniffi_triplicate_ffi_fn_##name

static RustCallStatus status;

static RustBuffer buffer(const char *bytes, size_t length) {
    return ffi_triplicate_ffi_rustbuffer_from_bytes((ForeignBytes){length, (const uint8_t *)bytes}, &status);
}

#define BUFFER(literal) buffer(literal, sizeof literal - 1)

// Returns a query's only column as JSON. Arguments are in uniffi's encoding.
static RustBuffer ask_triplicate(RustBuffer sql) {
    RustBuffer default_options = BUFFER("\1\0\1\1\0\0\0\0\0"), no_provider = BUFFER("\0"), single = BUFFER("\0\0\0\3");
    uint64_t store = FFI(constructor_store_in_memory)(default_options, no_provider, &status);
    assert(status.code == 0);
    uint64_t rows = FFI(method_store_query)(store, sql, BUFFER("[]"), &status);
    assert(status.code == 0);
    RustBuffer json = FFI(method_rows_to_json)(rows, single, BUFFER("\0\0\0\0"), BUFFER("\0\0\0\0"), &status);
    assert(status.code == 0);
    return json;
}

static int opened;

static int count_opening(sqlite3 *connection, char **error, const void *api) {
    opened++;
    return SQLITE_OK;
}

int main(void) {
    // This is global to one copy of SQLite, so it tells which copy opened a connection, even if their versions are equal.
    assert(sqlite3_auto_extension((void (*)(void))count_opening) == SQLITE_OK);
    sqlite3 *own;
    assert(sqlite3_open(":memory:", &own) == SQLITE_OK);
    assert(opened == 1 && strcmp(sqlite3_libversion(), SQLITE_VERSION) == 0);

    RustBuffer ours = ask_triplicate(BUFFER("select sqlite_version()"));
    assert(opened == 1 && ours.len > 4 && memcmp(ours.data, "[\"3.", 4) == 0);
    printf("the app has SQLite %s, and Triplicate %.*s\n", sqlite3_libversion(), (int)ours.len - 4, ours.data + 2);
    return sqlite3_close(own);
}
