//! The `triplicate` and `triplicate-relay` commands, as real processes.

mod device;
mod relay;
mod running;

use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::LazyLock;

pub use device::Device;
pub use relay::RelayProcess;
pub use running::{Finished, Running};
use tempfile::TempDir;

/// `TRIPLICATE_BINARIES` names another folder, such as that of a release build.
static BINARIES: LazyLock<PathBuf> =
    LazyLock::new(|| std::env::var_os("TRIPLICATE_BINARIES").map_or_else(build_binaries, PathBuf::from));

/// Cargo builds only a package's own binaries for its tests, so these would otherwise be missing or stale.
fn build_binaries() -> PathBuf {
    let folder = std::env::current_exe().unwrap().ancestors().nth(2).unwrap().to_owned();
    let mut cargo = Command::new(env!("CARGO"));
    cargo.args(["build", "--quiet", "--workspace", "--bin", "triplicate", "--bin", "triplicate-relay"]);
    cargo.args(folder.ends_with("release").then_some("--release")).current_dir(env!("CARGO_MANIFEST_DIR"));
    // Some build scripts watch the variables that Cargo sets for a test, and would run again.
    for (name, _) in std::env::vars_os() {
        if ["CARGO_PKG_", "CARGO_MANIFEST_", "OUT_DIR"].iter().any(|prefix| name.to_string_lossy().starts_with(prefix))
        {
            cargo.env_remove(name);
        }
    }
    assert!(cargo.status().unwrap().success(), "cannot build the commands");
    folder
}

/// Which code a command was built from.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Build {
    /// This checkout.
    Current,
    /// A release, which `tests/suites/released` builds into the folder `TRIPLICATE_RELEASED`.
    Released,
}

impl Build {
    /// One of its binaries, with an empty environment.
    pub fn command(self, binary: &str) -> Command {
        let folder = match self {
            Self::Current => BINARIES.clone(),
            Self::Released => std::env::var_os("TRIPLICATE_RELEASED").expect("use `tests/run released`").into(),
        };
        let mut command = Command::new(folder.join(binary));
        command.env_clear();
        command
    }
}

/// One of this checkout's binaries, with an empty environment.
pub fn command(binary: &str) -> Command {
    Build::Current.command(binary)
}

/// A relay process, and a folder for its files and its devices'.
pub struct Site {
    /// The relay.
    pub relay: RelayProcess,
    folder: TempDir,
}

impl Site {
    /// Starts a relay, and makes `N` devices that have all synced one space. The first is its admin.
    pub fn of<const N: usize>() -> (Self, [Device; N]) {
        let folder = TempDir::new().unwrap();
        let site = Self { relay: RelayProcess::start(&folder.path().join("relay")), folder };
        let devices: [Device; N] = std::array::from_fn(|index| site.device(&index.to_string()));
        if let [admin, others @ ..] = &devices[..] {
            admin.ok(&["create", "--relay", &site.relay.link()]);
            others.iter().for_each(|device| drop(device.ok(&["join", admin.ok(&["invite"]).text()])));
            sync(&devices.each_ref());
        }
        (site, devices)
    }

    /// The folder.
    pub fn folder(&self) -> &Path {
        self.folder.path()
    }

    /// A device with its store in the folder. This does not create the store.
    pub fn device(&self, name: &str) -> Device {
        Device::at(self.folder().join(format!("{name}.db")))
    }

    /// Adds a device, and syncs it and its inviter.
    pub fn join(&self, admin: &Device, name: &str, role: &str) -> Device {
        let device = self.device(name);
        device.ok(&["join", admin.ok(&["invite", "--role", role]).text()]);
        sync(&[admin, &device]);
        device
    }
}

/// Syncs the devices until each has all the others' work, and checks that they agree.
pub fn sync(devices: &[&Device]) {
    devices.iter().chain(&devices[..devices.len() - 1]).for_each(|device| device.sync());
    let digests: Vec<String> = devices.iter().map(|device| device.digest()).collect();
    assert!(digests.iter().all(|digest| *digest == digests[0]), "devices differ after syncing: {digests:?}");
}
