//! The arguments of `rbt sort`. The doc comments here are its help.
#![allow(rustdoc::broken_intra_doc_links, rustdoc::invalid_html_tags, reason = "plain text")]

use std::{num::NonZeroUsize, path::PathBuf};

use anyhow::{Result, ensure};
use clap::{ArgAction, Args};

use super::key_spec::KeySpec;
use crate::args::separator;

#[derive(Args)]
pub struct SortArgs {
    /// Input files; none, or -, is stdin
    #[arg(value_name = "FILE")]
    pub files: Vec<PathBuf>,
    /// Write here, which may be an input; it is replaced only on success
    #[arg(short, long, value_name = "FILE")]
    pub output: Option<PathBuf>,
    /// Reverse the order
    #[arg(short, long)]
    pub reverse: bool,
    /// Of lines with equal keys, keep the first
    #[arg(short, long)]
    pub unique: bool,
    /// Keep lines with equal keys in input order
    #[arg(short, long)]
    pub stable: bool,
    /// Compare as decimal numbers
    #[arg(short, long)]
    pub numeric_sort: bool,
    /// Lines end with NUL
    #[arg(short, long)]
    pub zero_terminated: bool,
    /// Fields are parted by this byte, not by blanks
    #[arg(short = 't', long = "field-separator", value_name = "SEP", allow_hyphen_values = true, value_parser = separator())]
    separators: Vec<u8>,
    /// Sort by FIELD[.CHAR][OPTS][,FIELD[.CHAR][OPTS]], with OPTS from b, f, n and r
    #[arg(short, long = "key", value_name = "KEYDEF")]
    pub keys: Vec<KeySpec>,
    /// Folder for the scratch file [default: TMPDIR, or one that is not in RAM]
    #[arg(short = 'T', long, value_name = "DIR")]
    pub temporary_directory: Option<PathBuf>,
    /// Threads to use, of which two are used at most
    #[arg(long, value_name = "N")]
    pub parallel: Option<NonZeroUsize>,
    /// Print help
    #[arg(long, action = ArgAction::Help)]
    help: Option<bool>,
}

impl SortArgs {
    /// Refuses arguments that contradict one another.
    pub fn check(&self) -> Result<()> {
        ensure!(
            self.separators.iter().all(|&separator| Some(separator) == self.separator()),
            "-t is given with different separators; choose one"
        );
        Ok(())
    }

    pub fn separator(&self) -> Option<u8> {
        self.separators.first().copied()
    }
}
