use triplicate_tests::trace::Trace;
use triplicate_tests::{Fleet, simulation, sync, trace_file};

/// Before each keystroke, its typist's device is given exactly those of the other's that the typist had seen.
#[test]
#[ignore = "slow; the traces suite runs it"]
fn trace_of_two_typists_replayed_with_its_real_concurrency_ends_as_it_did() {
    let Some(path) = trace_file("friendsforever.json.gz") else { return };
    let trace = Trace::read(&path).unwrap();
    let (fleet, _) = Fleet::of::<2>();
    // The packer would now and then seal a keystroke before this test does.
    let open = |name| Fleet::options().pack_in_background(false).open(fleet.path(name)).unwrap();
    let devices = ["0", "1"].map(|name| open(name).spaces().unwrap().remove(0));
    let mut typed: [Vec<Vec<u8>>; 2] = Default::default();
    let mut delivered = [0; 2];
    // For each transaction, how many of each typist's it follows, itself included.
    let mut follows: Vec<[usize; 2]> = Vec::new();
    for keystroke in &trace.txns {
        let (me, other) = (keystroke.agent, 1 - keystroke.agent);
        let mut seen = [0, 1].map(|agent| keystroke.parents.iter().map(|it| follows[*it][agent]).max().unwrap_or(0));
        assert_eq!(seen[me], typed[me].len());
        simulation::deliver(&devices[me], &typed[other][delivered[other]..seen[other]]).unwrap();
        delivered[other] = seen[other];
        devices[me].commit(&keystroke.operation("c", "r", "t")).unwrap();
        typed[me].extend(simulation::seal(&devices[me]).unwrap());
        seen[me] += 1;
        follows.push(seen);
    }
    sync(&devices.each_ref());
    for device in &devices {
        assert!(device.text("c", "r", "t").unwrap().read().unwrap().content == trace.end_content);
    }
}
