//! A notes app on Triplicate, served to the user's browser.
//!
//! To learn the library, read `notes`, and then `tour::tills`. The rest is plumbing that any such app needs.

mod app;
mod error;
mod files;
mod markdown;
mod notes;
mod random;
mod server;
mod tour;

use std::path::PathBuf;
use std::process::ExitCode;

use clap::Parser;

use crate::app::App;
use crate::error::{Error, Result};
use crate::server::{Server, Site};
use crate::tour::Tour;

/// A notes app that works offline and syncs when it can. It prints its address, and opens it in your browser.
#[derive(Parser)]
#[command(version)]
struct Args {
    /// The file that holds the notes [default: triplicate-notes/notes.db in your data folder]
    #[arg(long, value_name = "FILE")]
    db: Option<PathBuf>,
    /// Encrypt the notes with this key: 32 bytes, or 64 hex digits. From then on they open only with it
    #[arg(long, value_name = "FILE", conflicts_with = "tour")]
    key_file: Option<PathBuf>,
    /// Show two devices and a relay side by side, with data that is deleted afterwards
    #[arg(long, conflicts_with = "db")]
    tour: bool,
    /// Do not open a browser
    #[arg(long)]
    no_open: bool,
}

#[tokio::main]
async fn main() -> ExitCode {
    match run(Args::parse()).await {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("triplicate-notes: {error}");
            ExitCode::FAILURE
        }
    }
}

async fn run(args: Args) -> Result<()> {
    let stopped = stop_signal()?;
    let folder = private_folder()?;
    let (site, server) = if args.tour {
        (Tour::start(folder.path()).await?, Server::bind(None).await?)
    } else {
        let app = App::open(args.db.map_or_else(default_db, Ok)?, args.key_file.as_deref())?;
        let server = Server::bind(app.memory.get().berth).await?;
        app.memory.change(|it| it.berth = Some(server.berth()));
        (Site::default().page("", app), server)
    };
    println!("{}", server.url());
    eprintln!("Open that address in a browser on this computer. Press Ctrl+C to stop.");

    if !args.no_open {
        // Other users can read a browser's command line, so the address of real notes reaches it in a private file.
        let target = if args.tour { server.url().into() } else { server.write_launcher(folder.path())? };
        if let Err(error) = open::that_detached(target) {
            eprintln!("No browser could be opened ({error}).");
        }
    }
    tokio::select! {
        outcome = server.serve(site) => outcome,
        () = stopped => Ok(()),
    }
}

fn default_db() -> Result<PathBuf> {
    let folder = dirs::data_local_dir().ok_or(Error::NoDataFolder)?.join("triplicate-notes");
    std::fs::create_dir_all(&folder)?;
    Ok(folder.join("notes.db"))
}

fn private_folder() -> Result<tempfile::TempDir> {
    let mut builder = tempfile::Builder::new();
    #[cfg(unix)]
    builder.permissions(std::os::unix::fs::PermissionsExt::from_mode(0o700));
    Ok(builder.prefix("triplicate-notes-").tempdir()?)
}

/// Every commit is on disk already. Stopping in order only serves to delete the temporary folder.
fn stop_signal() -> Result<impl Future<Output = ()>> {
    #[cfg(unix)]
    let (mut interrupt, mut end) = {
        use tokio::signal::unix::{SignalKind, signal};
        (signal(SignalKind::interrupt())?, signal(SignalKind::terminate())?)
    };
    #[cfg(windows)]
    let (mut interrupt, mut end) = (tokio::signal::windows::ctrl_c()?, tokio::signal::windows::ctrl_close()?);
    Ok(async move {
        tokio::select! {
            _ = interrupt.recv() => {}
            _ = end.recv() => {}
        }
    })
}
