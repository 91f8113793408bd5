//! The benchmark: each figure beside its floor from the same run. Start it with `tests/bench/run`.

mod chart;
mod data;
mod device;
mod floor;
mod load;
mod relay;
mod report;
mod rows;

use std::path::{Path, PathBuf};
use std::process::ExitCode;
use std::time::{Duration, Instant};

use clap::Parser;
use report::Report;

type Outcome<T = ()> = Result<T, Box<dyn std::error::Error + Send + Sync>>;

/// Only there to end a hang.
const PATIENCE: Duration = Duration::from_secs(900);

/// Measures Triplicate, durable and encrypted. Files go to TMPDIR, which must be on a real disk.
#[derive(Parser)]
#[command(name = "tests/bench/run", after_help = rows::help())]
struct Args {
    /// The rows to run. By default, all but `soak` and `peers`
    rows: Vec<String>,
    /// Run the peers too, which takes up to ten minutes more
    #[arg(long)]
    peers: bool,
    /// Each figure is the median of this many runs
    #[arg(long, default_value_t = 3, value_parser = clap::value_parser!(u16).range(1..))]
    runs: u16,
    /// Divide every workload by this, for profiling. Targets are then not judged
    #[arg(long, default_value_t = 1, value_parser = clap::value_parser!(u16).range(1..=100))]
    shrink: u16,
    /// Also write every sample to this file
    #[arg(long, value_name = "FILE")]
    json: Option<PathBuf>,
    /// Start from the samples in this file, and measure only the rows named
    #[arg(long, value_name = "FILE")]
    resume: Option<PathBuf>,
    /// Draw the figures that the peers share to this SVG file
    #[arg(long, value_name = "FILE")]
    chart: Option<PathBuf>,
    /// Draw the row `risk` to this SVG file
    #[arg(long, value_name = "FILE")]
    risk_chart: Option<PathBuf>,
    #[arg(long, hide = true)]
    device: Option<String>,
    #[arg(long, hide = true)]
    balance: Option<std::net::SocketAddr>,
}

/// What every row is given.
struct Bench {
    runs: usize,
    shrink: usize,
    report: Report,
}

impl Bench {
    fn sized(&self, full: usize) -> usize {
        (full / self.shrink).max(1)
    }
}

fn main() -> ExitCode {
    let args = Args::parse();
    let outcome = match (&args.device, args.balance) {
        (Some(step), _) => device::act(step),
        (None, Some(address)) => rows::soak::balancer::serve(address),
        (None, None) => run(&args),
    };
    match outcome {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("error: {error}");
            ExitCode::FAILURE
        }
    }
}

fn run(args: &Args) -> Outcome {
    let chosen = rows::choose(&args.rows, args.resume.is_none(), args.peers)?;
    let report = args.resume.as_deref().map(Report::read).transpose()?.unwrap_or_default();
    let mut bench = Bench { runs: args.runs.into(), shrink: args.shrink.into(), report };
    let mut failed = Vec::new();
    for (name, measure) in chosen {
        let started = Instant::now();
        bench.report.start_row(name);
        if let Err(error) = measure(&mut bench) {
            eprintln!("{name}: {error}");
            failed.push(name);
        }
        let load = std::fs::read_to_string("/proc/loadavg")?;
        eprintln!("{name}: {:.0} s, load {}", started.elapsed().as_secs_f64(), &load[..4]);
        args.json.iter().try_for_each(|path| bench.report.write(path))?;
    }
    print!("{}", bench.report.table(bench.shrink == 1));
    if let Some(path) = &args.chart {
        std::fs::write(path, chart::draw(&bench.report)?)?;
    }
    if let Some(path) = &args.risk_chart {
        std::fs::write(path, rows::risk::draw(&bench.report)?)?;
    }
    if failed.is_empty() { Ok(()) } else { Err(format!("these rows failed: {}", failed.join(", ")).into()) }
}

/// A path from the top of the repository.
fn in_repository(path: &str) -> PathBuf {
    std::env::current_dir().unwrap_or_default().join(path)
}

/// One of the project's programs, built with this one.
fn program(name: &str) -> Outcome<PathBuf> {
    Ok(std::env::current_exe()?.with_file_name(name))
}

/// Whether something that is not part of the project is there. Says so if not.
fn is_present(path: &Path) -> bool {
    if !path.exists() {
        eprintln!("skipped: this needs {}", path.display());
    }
    path.exists()
}

/// How many seconds `work` takes.
fn timed<T>(work: impl FnOnce() -> Outcome<T>) -> Outcome<f64> {
    let started = Instant::now();
    let _kept = work()?;
    Ok(started.elapsed().as_secs_f64())
}

fn check(holds: bool, what: &str) -> Outcome {
    if holds { Ok(()) } else { Err(format!("wrong result: {what}").into()) }
}
