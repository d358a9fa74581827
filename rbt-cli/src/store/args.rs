//! The arguments of the commands on stores. The doc comments here are their help.
#![allow(rustdoc::broken_intra_doc_links, rustdoc::invalid_html_tags, reason = "plain text")]

use std::{ffi::OsString, num::NonZeroU64, path::PathBuf};

use clap::Args;
use encoding_rs::Encoding;

use crate::{args::separator, input::Column};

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
    #[command(flatten)]
    pub text: TextArgs,
    /// Skip the first N lines of each file, such as a title
    #[arg(long, value_name = "N", default_value_t = 0, hide_default_value = true)]
    pub skip: u64,
    /// The first row of each file names the columns, and is not loaded
    #[arg(long)]
    pub header: bool,
    /// The column of the keys: its number from 1, or with --header its name
    #[arg(long, value_name = "COLUMN")]
    pub key: Option<Column>,
    /// The column of the values
    #[arg(long, value_name = "COLUMN", conflicts_with = "keys_only")]
    pub value: Option<Column>,
    /// Remove the spaces around keys and values, unless they are in quotes
    #[arg(long)]
    pub trim: bool,
    /// Each row is a key, with an empty value
    #[arg(long)]
    pub keys_only: bool,
    /// Commit after every N rows, as well as at the end
    #[arg(long, value_name = "N")]
    pub commit_every: Option<NonZeroU64>,
    /// Compress what is written from now on with LZ4; kept in the store
    #[arg(long)]
    pub compress: bool,
}

#[derive(Args)]
pub struct ApplyArgs {
    pub store: PathBuf,
    /// Input file; none, or -, is stdin
    pub file: Option<PathBuf>,
    /// Answer each get at once, not in batches
    #[arg(long)]
    pub immediate: bool,
    /// Compress what is written from now on with LZ4; kept in the store
    #[arg(long)]
    pub compress: bool,
    #[command(flatten)]
    pub text: TextArgs,
}

#[derive(Args)]
pub struct CompactArgs {
    pub store: PathBuf,
    /// Write here, and leave STORE as it is
    #[arg(short, long, value_name = "NEW")]
    pub output: Option<PathBuf>,
    /// Compress with LZ4 [default: as the store does]
    #[arg(long)]
    pub compress: bool,
    /// Do not compress
    #[arg(long, conflicts_with = "compress")]
    pub no_compress: bool,
}

#[derive(Args)]
pub struct TextArgs {
    /// Convert the input to UTF-8 from this encoding, such as windows-1252, shift_jis or utf-16le
    #[arg(long, value_name = "LABEL", value_parser = encoding)]
    pub encoding: Option<&'static Encoding>,
}

fn encoding(label: &str) -> Result<&'static Encoding, &'static str> {
    Encoding::for_label_no_replacement(label.as_bytes()).ok_or(
        "expected a WHATWG label, such as windows-1252, macintosh, shift_jis, gbk or utf-16le",
    )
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
    /// Print CSV, which can hold tabs and newlines
    #[arg(long)]
    pub csv: bool,
}
