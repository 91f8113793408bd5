use triplicate_tests::trace::Trace;
use triplicate_tests::{Fleet, sync, trace_file};

#[test]
#[ignore = "slow; the traces suite runs it"]
fn trace_of_two_typists_replayed_with_its_real_concurrency_ends_as_it_did() {
    let Some(path) = trace_file("friendsforever.json.gz") else { return };
    let trace = Trace::read(&path).unwrap();
    let (fleet, _) = Fleet::of::<2>();
    // The packer would now and then seal a keystroke before this test does.
    let open = |name| Fleet::options().pack_in_background(false).open(fleet.path(name)).unwrap();
    let devices = ["0", "1"].map(|name| open(name).spaces().unwrap().remove(0));
    trace.replay_together(&devices, ["c", "r", "t"]).unwrap();
    sync(&devices.each_ref());
    for device in &devices {
        assert!(device.text("c", "r", "t").unwrap().read().unwrap().content == trace.end_content);
    }
}
