//! LiSA's hot steps, timed beside their primitives and their peers.
//! `docs/performance.md` gives the commands and the figures.

mod processes;
mod scale;
mod stage;
mod steps;
mod table;
mod uploads;

use std::path::PathBuf;

use clap::Parser;

type Result<T> = std::result::Result<T, Box<dyn std::error::Error + Send + Sync>>;

#[derive(Parser)]
enum Command {
    /// Each step beside its primitives and its peers
    Steps {
        /// A Python that has Flower, to time its masking step too
        #[arg(long)]
        python: Option<PathBuf>,
    },
    /// Today's commands beside the first release's
    Release {
        /// A folder with that release's `lisa` and `lisa-verify`
        folder: PathBuf,
        /// Values in the receipts to verify
        #[arg(long, value_delimiter = ',', default_value = "100000,2000000,11700000")]
        lengths: Vec<u64>,
    },
    /// Two threads beside one, and ten times the size beside once
    Growth,
    /// The server taking uploads, beside a bare QUIC transfer to the same disk
    Uploads,
    /// A whole round, with the server and one user in processes of their own
    Scale(scale::Scale),
    #[command(hide = true)]
    ScaleServer { folder: PathBuf, lose_every: u32 },
    #[command(hide = true)]
    NewUser { folder: PathBuf },
}

fn main() -> Result<()> {
    let runtime = tokio::runtime::Runtime::new;
    match Command::parse() {
        Command::Steps { python } => steps::steps(python.as_deref()),
        Command::Release { folder, lengths } => processes::against_release(&folder, &lengths),
        Command::NewUser { folder } => processes::new_user(&folder),
        Command::Growth => steps::growth(),
        Command::Uploads => runtime()?.block_on(uploads::run()),
        Command::Scale(scale) => runtime()?.block_on(scale.run()),
        Command::ScaleServer { folder, lose_every } => {
            runtime()?.block_on(scale::serve(&folder, lose_every))
        }
    }
}
