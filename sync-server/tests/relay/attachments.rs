//! Attachments in the data folder, under kills and failing disks.

use std::path::{Path, PathBuf};

use tempfile::tempdir;
use triplicate_protocol::wire::AttachmentRequest::Offer;
use triplicate_protocol::wire::{AttachmentReply, Reason};

use crate::support::{Client, RelayProcess, Sealed, Site, TestSpace, any_port, http_get, run_relay};

fn file_of(data: &Path, space: &TestSpace, sealed: &Sealed) -> PathBuf {
    data.join(format!("attachments/{}/{}", space.id, sealed.id))
}

fn serve(data: &Path, space: &TestSpace) -> (RelayProcess, Client) {
    let relay = RelayProcess::serve(data, any_port(), |command| command);
    Client::create(&relay.link(), space);
    let carrier = Client::carrier(&relay.link(), &space.admin, space);
    (relay, carrier)
}

#[test]
fn after_a_kill_only_what_did_not_arrive_is_wanted() {
    let (folder, space, video) = (tempdir().unwrap(), TestSpace::new(), Sealed::new(40));
    let (relay, mut carrier) = serve(folder.path(), &space);
    carrier.put(&video, &video.all()[..30]);
    drop(relay);
    assert_eq!(run_relay("verify", folder.path(), &[]).0, 0);

    let (relay, mut carrier) = serve(folder.path(), &space);
    assert_eq!(carrier.upload(&video), video.all()[30..]);
    drop(relay);
    let (_relay, mut carrier) = serve(folder.path(), &space);
    assert!(carrier.upload(&video).is_empty());
    assert!(carrier.absent(&video).is_empty());
    assert_eq!(run_relay("spaces", folder.path(), &[]).1[0]["attachment_bytes"], video.id.stored_bytes());
}

#[test]
fn a_power_cut_that_keeps_a_mark_and_loses_its_piece_is_noticed_before_the_promise() {
    let (folder, space, photo) = (tempdir().unwrap(), TestSpace::new(), Sealed::new(3));
    let (relay, mut carrier) = serve(folder.path(), &space);
    carrier.put(&photo, &photo.all());
    drop(relay);
    let path = file_of(folder.path(), &space, &photo);
    let mut bytes = std::fs::read(&path).unwrap();
    bytes[photo.id.place(2).unwrap().start as usize..][..4096].fill(0);
    std::fs::write(path, bytes).unwrap();

    assert_eq!(serve(folder.path(), &space).1.upload(&photo), [2]);
}

#[test]
fn a_file_cut_short_is_reported_and_refilled() {
    let (folder, space, photo) = (tempdir().unwrap(), TestSpace::new(), Sealed::new(3));
    let (_relay, mut carrier) = serve(folder.path(), &space);
    carrier.upload(&photo);
    std::fs::File::options().write(true).open(file_of(folder.path(), &space, &photo)).unwrap().set_len(1000).unwrap();
    let (status, problems) = run_relay("verify", folder.path(), &[]);
    assert_eq!((status, problems.len()), (1, 1));
    assert_eq!(carrier.absent(&photo), photo.all());
    assert_eq!(carrier.upload(&photo), photo.all());
    assert_eq!(run_relay("verify", folder.path(), &[]).0, 0);
}

#[test]
#[cfg(target_os = "linux")]
fn a_write_that_fails_is_unavailable_and_loses_nothing() {
    let (folder, space, video) = (tempdir().unwrap(), TestSpace::new(), Sealed::new(8));
    let (relay, mut carrier) = serve(folder.path(), &space);
    let limit_files = |size: &str| {
        let args = [format!("--pid={}", relay.child.id()), format!("--fsize={size}:")];
        assert!(std::process::Command::new("prlimit").args(args).status().unwrap().success());
    };
    carrier.put(&video, &[0, 1, 2]);
    limit_files("1000000");
    assert_eq!(carrier.refused(video.put(4)), Reason::Unavailable);
    limit_files("unlimited");
    assert_eq!(carrier.upload(&video), [3, 4, 5, 6, 7, 8]);
    assert!(carrier.absent(&video).is_empty());
}

#[test]
#[cfg(target_os = "linux")]
fn a_full_disk_is_named() {
    let (site, space, photo) = (Site::start(), TestSpace::new(), Sealed::new(1));
    Client::create(&site.link(), &space);
    let path = file_of(&site.config.data_dir, &space, &photo);
    let mut carrier = Client::carrier(&site.link(), &space.admin, &space);
    carrier.put(&photo, &[0]);
    std::fs::remove_file(&path).unwrap();
    std::os::unix::fs::symlink("/dev/full", &path).unwrap();
    let AttachmentReply::Refused(refusal) = carrier.carry(photo.put(1)) else { panic!("it was stored") };
    assert!(refusal.reason == Reason::Unavailable && refusal.detail.ends_with("is full"), "{refusal:?}");
}

#[test]
fn chunks_count_in_the_metrics_and_not_against_the_rate_of_writes() {
    let site =
        Site::with(|config| (config.admin_listen, config.limits.writes_per_second) = (Some(any_port()), Some(2)));
    let (space, video) = (TestSpace::new(), Sealed::new(20));
    Client::create(&site.link(), &space);
    let mut carrier = Client::carrier(&site.link(), &space.admin, &space);
    carrier.put(&video, &video.all()[..20]);
    assert_eq!(carrier.absent(&video), [20]);
    assert!(matches!(carrier.carry(Offer(video.id)), AttachmentReply::Wanted(_)));

    let metrics = http_get(site.relay.admin_address().unwrap(), "/metrics").1;
    let bytes: usize = video.pieces[..20].iter().map(Vec::len).sum();
    for (name, value) in [("stored_bytes", bytes), ("served_bytes", bytes), ("absent_pieces", 1)] {
        assert!(metrics.contains(&format!("\ntriplicate_attachment_{name}_total {value}\n")), "{name} in {metrics}");
    }
}
