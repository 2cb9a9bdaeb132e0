//! Writes every target's seeds to `FOLDER/TARGET/`.

use std::path::PathBuf;
use std::{env, fs, io};

// An instrumented build calls into libFuzzer.
#[cfg(fuzzing)]
use libfuzzer_sys as _;

fn main() -> io::Result<()> {
    let root = env::args_os().nth(1).ok_or_else(|| io::Error::other("usage: seeds FOLDER"))?;
    for target in lisa_fuzz::TARGETS {
        let folder = PathBuf::from(&root).join(target.name);
        fs::create_dir_all(&folder)?;
        for (number, seed) in (target.seeds)().iter().enumerate() {
            fs::write(folder.join(format!("seed-{number}")), &seed.input)?;
        }
    }
    Ok(())
}
