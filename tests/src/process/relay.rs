//! `triplicate-relay serve`.

use std::net::{Ipv4Addr, SocketAddr};
use std::path::{Path, PathBuf};
use std::process::Command;

use super::{Build, Running};

/// A relay that keeps its address when it is started again. Dropping it kills it.
pub struct RelayProcess {
    /// Its data folder.
    pub data: PathBuf,
    /// Where it listens.
    pub address: SocketAddr,
    /// The code that it next starts with.
    pub build: Build,
    /// The URL of its database, if that is not the embedded one.
    pub postgres: Option<String>,
    running: Option<Running>,
}

impl RelayProcess {
    /// Returns once it is listening.
    pub fn start(data: &Path) -> Self {
        let mut relay = Self::stopped(data);
        relay.restart();
        relay
    }

    /// Only chooses the address.
    pub fn stopped(data: &Path) -> Self {
        let address = (Ipv4Addr::LOCALHOST, crate::free_port()).into();
        Self { data: data.to_owned(), address, build: Build::Current, postgres: None, running: None }
    }

    /// The command that serves, to adjust for [`RelayProcess::restart_as`].
    pub fn serve_command(&self) -> Command {
        self.command(&["serve", "--listen", &self.address.to_string()])
    }

    /// Any command on its data folder.
    pub fn command(&self, args: &[&str]) -> Command {
        let mut command = self.build.command("triplicate-relay");
        command.envs(self.postgres.iter().map(|url| ("TRIPLICATE_POSTGRES", url)));
        command.args(args).arg("--data").arg(&self.data);
        command
    }

    /// Kills it if it is running, and starts it.
    pub fn restart(&mut self) {
        self.restart_as(self.serve_command());
    }

    /// Likewise, with another command.
    pub fn restart_as(&mut self, command: Command) {
        self.kill();
        self.running.insert(Running::start(command)).wait_for_message("listening");
    }

    /// As `kill -9` does.
    pub fn kill(&mut self) {
        self.running = None;
    }

    /// Stops it with SIGTERM.
    #[cfg(unix)]
    pub fn terminate(&mut self) -> super::Finished {
        self.running.take().unwrap().terminate()
    }

    /// Its process id.
    pub fn id(&self) -> u32 {
        self.running.as_ref().unwrap().id()
    }

    /// Its link.
    pub fn link(&self) -> String {
        self.link_at(self.address)
    }

    /// Its link for devices that reach it at another address, such as a proxy's.
    pub fn link_at(&self, address: SocketAddr) -> String {
        Running::start(self.command(&["link", "--address", &address.to_string()])).finish().ok().text().to_owned()
    }
}
