//! The tutorial's blocks, one after another, are one program. `build.rs` joins them.

include!(concat!(env!("OUT_DIR"), "/tutorial.rs"));

#[test]
fn it_runs_from_start_to_end() {
    main().unwrap();
}
