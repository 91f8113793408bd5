//! With the `encryption` feature, compiles SQLite3 Multiple Ciphers in place of rusqlite's own SQLite.

fn main() {
    println!("cargo::rerun-if-changed=build.rs");
    #[cfg(feature = "encryption")]
    compile();
}

#[cfg(feature = "encryption")]
fn compile() {
    // As in libsqlite3-sys, so that an app's SQL means the same with and without the feature.
    const AS_BUNDLED: [&str; 16] = [
        "SQLITE_CORE",
        "SQLITE_DEFAULT_FOREIGN_KEYS",
        "SQLITE_ENABLE_API_ARMOR",
        "SQLITE_ENABLE_COLUMN_METADATA",
        "SQLITE_ENABLE_DBSTAT_VTAB",
        "SQLITE_ENABLE_FTS3",
        "SQLITE_ENABLE_FTS3_PARENTHESIS",
        "SQLITE_ENABLE_FTS5",
        "SQLITE_ENABLE_RTREE",
        "SQLITE_ENABLE_STAT4",
        "SQLITE_SOUNDEX",
        "SQLITE_THREADSAFE",
        "SQLITE_USE_URI",
        "HAVE_ISNAN",
        "HAVE_USLEEP",
        "_POSIX_THREAD_SAFE_FUNCTIONS",
    ];
    // That leaves ChaCha20-Poly1305.
    const UNUSED_CIPHERS: [&str; 6] = ["AES_128_CBC", "AES_256_CBC", "SQLCIPHER", "RC4", "ASCON128", "AEGIS"];

    let system = std::env::var("CARGO_CFG_TARGET_OS").unwrap_or_default();
    let mut build = cc::Build::new();
    for name in AS_BUNDLED {
        build.define(name, "1");
    }
    for cipher in UNUSED_CIPHERS {
        build.define(&format!("HAVE_CIPHER_{cipher}"), "0");
    }
    if system != "windows" {
        build.define("HAVE_LOCALTIME_R", "1");
    }
    build
        .define("SQLITE_TEMP_STORE", if system == "android" { "3" } else { "1" })
        .file(sqlite3mc_src::source_dir().join(sqlite3mc_src::SOURCE_FILE))
        .warnings(false)
        // The linker meets rusqlite after this, and would by then have passed over what only rusqlite calls.
        .link_lib_modifier("+whole-archive")
        .compile("sqlite3mc");
}
