//! The arguments of the commands on stores. The doc comments here are their help.
#![allow(rustdoc::broken_intra_doc_links, rustdoc::invalid_html_tags, reason = "plain text")]

use std::{ffi::OsString, num::NonZeroU64, path::PathBuf};

use clap::Args;

use crate::args::separator;

#[derive(Args)]
pub struct LoadArgs {
    pub store: PathBuf,
    /// Input files; none, or -, is stdin
    #[arg(value_name = "FILE")]
    pub files: Vec<PathBuf>,
    /// The byte between key and value [default: a tab; for CSV, what the file uses]
    #[arg(short = 't', long, value_name = "SEP", allow_hyphen_values = true, value_parser = separator())]
    pub field_separator: Option<u8>,
    /// Read CSV whatever the name; files named .csv always are
    #[arg(long)]
    pub csv: bool,
    /// Skip the first row of each file
    #[arg(long)]
    pub header: bool,
    /// Each row is a key, with an empty value
    #[arg(long)]
    pub keys_only: bool,
    /// Commit after every N rows, as well as at the end
    #[arg(long, value_name = "N")]
    pub commit_every: Option<NonZeroU64>,
}

#[derive(Args)]
pub struct ApplyArgs {
    pub store: PathBuf,
    /// Input file; none, or -, is stdin
    pub file: Option<PathBuf>,
    /// Answer each get at once, not in batches
    #[arg(long)]
    pub immediate: bool,
}

#[derive(Args)]
pub struct ScanArgs {
    pub store: PathBuf,
    /// Start at this key
    #[arg(long, value_name = "KEY", allow_negative_numbers = true)]
    pub from: Option<OsString>,
    /// Stop before this key
    #[arg(long, value_name = "KEY", allow_negative_numbers = true)]
    pub to: Option<OsString>,
    /// Print the same entries, last first
    #[arg(long)]
    pub reverse: bool,
}
