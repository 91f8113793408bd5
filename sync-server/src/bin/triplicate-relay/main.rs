//! The `triplicate-relay` command.

mod args;

use std::io::{self, Write};
use std::process::ExitCode;

use args::{Cli, Command, LogFormat};
use clap::Parser;
use serde_json::json;
use triplicate_relay::{Config, DataDir, LinkOptions, Operator, Relay, RelayError, SpaceId, StorageError};

#[derive(Debug, thiserror::Error)]
enum Failure {
    #[error(transparent)]
    Relay(#[from] RelayError),
    #[error(transparent)]
    Io(#[from] io::Error),
    #[error("{0}")]
    Found(String),
}

fn main() -> ExitCode {
    let cli = Cli::parse();
    let logs = tracing_subscriber::fmt().with_writer(io::stderr).with_ansi(false).with_max_level(cli.log);
    // Reporting a failure to write a log line would panic, since that goes to standard error too.
    let logs = logs.log_internal_errors(false).with_target(false);
    match cli.log_format {
        LogFormat::Text => logs.init(),
        LogFormat::Json => logs.json().flatten_event(true).init(),
    }
    match run(cli.command) {
        Ok(()) => ExitCode::SUCCESS,
        Err(Failure::Io(error)) if error.kind() == io::ErrorKind::BrokenPipe => ExitCode::SUCCESS,
        Err(error) => {
            let _ = writeln!(io::stderr(), "error: {error}");
            ExitCode::FAILURE
        }
    }
}

fn run(command: Command) -> Result<(), Failure> {
    match command {
        Command::Serve(settings) => serve(settings.config())?,
        Command::Link(args) => {
            let data = DataDir::create(args.data.path)?;
            let options = LinkOptions::new().certificate(args.certificate.files());
            writeln!(
                io::stdout(),
                "{}",
                data.link(&args.address, &options.public(args.public).token(!args.no_token))?
            )?;
        }
        Command::RotateToken(data) => {
            DataDir::existing(data.path)?.rotate_token()?;
            tracing::info!("replaced the token; `link` prints the new link");
        }
        Command::Spaces(database) => {
            let relay = database.open()?;
            relay.spaces()?.into_iter().try_for_each(|space| print(&relay.summary(space)?))?;
        }
        Command::Backup { from, to } => from.open()?.back_up(&to)?,
        Command::Verify(database) => verify(&database.open()?)?,
        Command::Delete { from, space } => from.open()?.delete(space)?,
        Command::MoveToPostgres(database) => copy_all(&Operator::open(&database.data.path, None)?, &database.open()?)?,
        Command::MoveToS3(database) => {
            let (from, to) = (database.open_without_bucket()?, database.open()?);
            from.spaces()?.into_iter().try_for_each(|space| from.copy_attachments_into(&to, space))?;
        }
    }
    Ok(())
}

fn print(line: &impl serde::Serialize) -> Result<(), Failure> {
    Ok(writeln!(io::stdout(), "{}", serde_json::to_string(line).map_err(io::Error::from)?)?)
}

fn verify(relay: &Operator) -> Result<(), Failure> {
    let mut count = 0;
    let mut report = |space: Option<SpaceId>, problems: Vec<String>| {
        count += problems.len();
        // A closed pipe must not turn problems into a success.
        problems.iter().for_each(|problem| drop(print(&json!({"space": space, "problem": problem}))));
    };
    report(None, relay.verify_database()?);
    let spaces = relay.spaces()?;
    for &space in &spaces {
        report(Some(space), relay.verify(space)?);
    }
    if count > 0 {
        return Err(Failure::Found(format!("problems found: {count}")));
    }
    tracing::info!(spaces = spaces.len(), "all is well");
    Ok(())
}

/// One space that cannot be copied does not stop the rest.
fn copy_all(from: &Operator, to: &Operator) -> Result<(), Failure> {
    let mut failed = 0;
    for space in from.spaces()? {
        let line = match from.copy_into(to, space) {
            Ok(copied) => json!({"space": space, "copied": copied}),
            Err(error @ (RelayError::Differs(_) | RelayError::Storage(StorageError::Damaged(_)))) => {
                failed += 1;
                json!({"space": space, "error": error.to_string()})
            }
            Err(error) => return Err(error.into()),
        };
        let _ = print(&line);
    }
    if failed == 0 { Ok(()) } else { Err(Failure::Found(format!("spaces not copied: {failed}"))) }
}

fn serve(config: Config) -> Result<(), Failure> {
    tokio::runtime::Builder::new_current_thread().enable_all().build()?.block_on(async {
        // Installed first, so that a signal sent as soon as the port answers still drains.
        let stop = stop_signal()?;
        let relay = Relay::start(config)?;
        stop.await;
        relay.stop();
        Ok(())
    })
}

#[cfg(unix)]
fn stop_signal() -> io::Result<impl Future<Output = ()>> {
    use tokio::signal::unix::{SignalKind, signal};
    let (mut terminate, mut interrupt) = (signal(SignalKind::terminate())?, signal(SignalKind::interrupt())?);
    // With a handler, a file-size limit is a failed write rather than the end of the process.
    let _file_too_large = signal(SignalKind::from_raw(libc::SIGXFSZ))?;
    Ok(async move {
        tokio::select! {
            _ = terminate.recv() => {}
            _ = interrupt.recv() => {}
        }
    })
}

#[cfg(not(unix))]
fn stop_signal() -> io::Result<impl Future<Output = ()>> {
    Ok(async { drop(tokio::signal::ctrl_c().await) })
}
