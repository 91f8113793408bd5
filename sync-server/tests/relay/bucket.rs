//! Attachments in an S3-compatible store.

use std::process::Command;

use tempfile::tempdir;
use triplicate_protocol::wire::AttachmentRequest::{Get, Offer};
use triplicate_protocol::wire::{AttachmentReply, Cursor, Reason, SpaceReply};
use triplicate_relay::{Config, Relay, S3Config};

use crate::support::{
    Client, Cluster, RelayProcess, Sealed, Seaweed, Site, TestSpace, any_port, free_port, run_relay, wait_until,
};

fn flags(s3: &S3Config) -> Vec<&str> {
    let endpoint = s3.endpoint.as_deref().unwrap();
    vec![
        "--s3",
        &s3.url,
        "--s3-endpoint",
        endpoint,
        "--s3-access-key",
        &s3.access_key,
        "--s3-secret-key",
        &s3.secret_key,
    ]
}

fn refusal_to_start(s3: S3Config) -> String {
    let folder = tempdir().unwrap();
    let mut config = Config::new(folder.path(), any_port());
    config.s3 = Some(s3);
    Relay::start(config).unwrap_err().to_string()
}

#[test]
fn settings_that_make_no_sense_stop_the_start() {
    let with = |adjust: fn(&mut S3Config)| {
        let mut s3 = S3Config::new("s3://attachments", "key", "secret");
        s3.endpoint = Some(format!("http://127.0.0.1:{}", free_port()));
        adjust(&mut s3);
        refusal_to_start(s3)
    };
    assert!(with(|s3| s3.url = "attachments".into()).contains("expected s3://BUCKET"));
    assert!(with(|s3| s3.url = "s3://two words".into()).contains("expected s3://BUCKET"));
    assert!(with(|s3| s3.endpoint = Some("127.0.0.1:1".into())).contains("expected an endpoint"));
    assert!(with(|s3| s3.access_key = "key\n".into()).contains("the access key"));
    assert!(with(|s3| s3.access_key.clear()).contains("the access key"));
    assert!(with(|_| {}).contains("http://127.0.0.1"));
}

#[test]
#[ignore = "needs SeaweedFS and PostgreSQL"]
fn two_nodes_share_an_upload_its_lack_and_its_release() {
    let (server, cluster, space, video) = (Seaweed::start(), Cluster::start(), TestSpace::new(), Sealed::new(40));
    let one =
        Site::with(|config| (config.postgres, config.s3) = (Some(cluster.new_database()), Some(server.new_prefix())));
    let other = one.twin();
    Client::create(&one.link(), &space);
    let [mut here, mut there, mut listener] =
        [&one, &other, &one].map(|it| Client::carrier(&it.link(), &space.admin, &space));
    listener.open_for_lacks();

    here.put(&video, &video.all()[..25]);
    assert_eq!(there.absent(&video), video.all()[25..]);
    assert_eq!(listener.reply(), SpaceReply::Lacks(vec![video.id]));
    assert_eq!(there.upload(&video), video.all()[25..]);
    assert!(here.absent(&video).is_empty());
    assert!(!one.config.data_dir.join("attachments").exists());

    there.release(&[&video], Cursor::default()).unwrap();
    wait_until("the bytes go", || one.stored(space.id, [&video]).is_empty());
    assert_eq!(here.upload(&video), video.all());
}

#[test]
#[ignore = "needs SeaweedFS and PostgreSQL"]
fn the_commands_move_attachments_in_and_back_them_up() {
    let (server, cluster, folder) = (Seaweed::start(), Cluster::start(), tempdir().unwrap());
    let (data, backup, space, video) =
        (folder.path().join("data"), folder.path().join("backup"), TestSpace::new(), Sealed::new(20));
    let serve = |data, flags: &[&str]| {
        let relay = RelayProcess::serve(data, any_port(), |command: &mut Command| command.args(flags));
        Client::create(&relay.link(), &space);
        (Client::carrier(&relay.link(), &space.admin, &space), relay)
    };
    serve(&data, &[]).0.upload(&video);

    let (first, second, database) = (server.new_prefix(), server.new_prefix(), cluster.new_database());
    let (first, second) = (flags(&first), [flags(&second), vec!["--postgres", &database.url]].concat());
    for (command, flags) in [("move-to-s3", &first), ("move-to-postgres", &second)] {
        assert_eq!(run_relay(command, &data, flags).0, 0);
        assert_eq!(run_relay("verify", &data, flags).0, 0);
    }
    std::fs::remove_dir_all(data.join("attachments")).unwrap();
    assert_eq!(run_relay("verify", &data, &[]).0, 1);
    assert!([&first, &second].iter().all(|flags| serve(&data, flags).0.absent(&video).is_empty()));

    assert_eq!(run_relay("backup", &data, &[&second[..], &["--to", backup.to_str().unwrap()]].concat()).0, 0);
    assert!(serve(&backup, &[]).0.absent(&video).is_empty());
}

#[test]
#[ignore = "needs SeaweedFS"]
fn a_store_that_is_down_or_refuses_the_key_is_never_taken_for_an_empty_one() {
    let (server, space, photo) = (Seaweed::start(), TestSpace::new(), Sealed::new(1));
    let mut wrong = server.new_prefix();
    wrong.secret_key = "another".into();
    assert!(refusal_to_start(wrong).contains("403"));

    let site = Site::with(|config| config.s3 = Some(server.new_prefix()));
    let (mut admin, mut carrier) =
        (Client::create(&site.link(), &space), Client::carrier(&site.link(), &space.admin, &space));
    carrier.upload(&photo);
    drop(server);
    for reply in carrier.carry_all([Get(photo.id, 1), photo.put(1), Offer(photo.id)]) {
        let AttachmentReply::Refused(refusal) = reply else { panic!("{reply:?}") };
        assert!(refusal.reason == Reason::Unavailable && !refusal.detail.contains("127.0.0.1"), "{refusal:?}");
    }
    admin.push(&space.batch(&space.admin)).unwrap();
}
