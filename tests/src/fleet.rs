//! Devices that share a space through a real relay in this process.

use std::path::PathBuf;

use tempfile::TempDir;
use triplicate::{Options, Role, Space};
use triplicate_relay::Relay;

use crate::{PATIENCE, simulation};

/// A relay, and a folder for devices' files.
pub struct Fleet {
    /// The relay.
    pub relay: Relay,
    folder: TempDir,
}

impl Fleet {
    /// Starts a relay, and `N` devices on files that have all synced one space. The first is its admin.
    ///
    /// They are paused, so each is offline except during [`sync`] and confirming.
    pub fn of<const N: usize>() -> (Self, [Space; N]) {
        let fleet = Self { relay: Relay::ephemeral().unwrap(), folder: TempDir::new().unwrap() };
        let first = Self::options().open(fleet.path("0")).unwrap().create_space(Some(&fleet.relay.link())).unwrap();
        let devices = std::array::from_fn(|index| match index {
            0 => first.clone(),
            _ => fleet.join(&first, &index.to_string(), Role::Writer),
        });
        sync(&devices.each_ref());
        (fleet, devices)
    }

    /// Paused, and without waiting for the disk.
    pub fn options() -> Options {
        Options::new().paused(true).durable(false)
    }

    /// The file of the device with this name. Those from [`Fleet::of`] are "0", "1" and so on.
    pub fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(format!("{name}.db"))
    }

    /// Adds a device, and syncs it and its inviter.
    pub fn join(&self, admin: &Space, name: &str, role: Role) -> Space {
        let space = Self::options().open(self.path(name)).unwrap().join(&admin.invite(role).unwrap()).unwrap();
        sync(&[admin, &space]);
        space
    }

    /// Opens a device's file again.
    pub fn open(&self, name: &str) -> Space {
        Self::options().open(self.path(name)).unwrap().spaces().unwrap().remove(0)
    }
}

/// Syncs the devices through their relay until each has all the others' work, and checks that they agree.
pub fn sync(devices: &[&Space]) {
    for device in devices.iter().chain(&devices[..devices.len() - 1]) {
        device.sync(PATIENCE).wait().unwrap();
    }
    assert_agree(devices);
}

/// Gives each device all the others' batches with no relay, and checks that they agree.
pub fn exchange(devices: &[&Space]) {
    let batches: Vec<_> = devices.iter().flat_map(|device| simulation::batches(device, usize::MAX).unwrap()).collect();
    devices.iter().for_each(|device| simulation::deliver(device, &batches).unwrap());
    assert_agree(devices);
}

fn assert_agree(devices: &[&Space]) {
    for device in devices {
        assert_eq!(device.digest().unwrap(), devices[0].digest().unwrap(), "devices differ after syncing");
    }
}
