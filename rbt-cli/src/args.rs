//! The command line. The doc comments here are its help.
#![allow(rustdoc::broken_intra_doc_links, rustdoc::invalid_html_tags, reason = "plain text")]

use std::{
    ffi::OsString,
    num::{NonZeroU64, NonZeroUsize},
    path::PathBuf,
};

use clap::{
    ArgAction, Args, Parser, Subcommand, ValueEnum,
    builder::{OsStringValueParser, TypedValueParser},
};
use rbt_io::{Backend, OpenOptions};

use crate::{budget::Size, sort::KeySpec};

/// Sort files, and keep ordered key-value stores, that are larger than memory.
#[derive(Parser)]
#[command(name = "rbt", version, args_override_self = true, max_term_width = 100)]
#[command(after_help = "Examples:
  rbt sort -S 64M big.txt -o sorted.txt
  rbt load pages.rbt pages.tsv
  rbt get pages.rbt example.org

Exit status: 0 on success, 1 if `get` finds a key absent, 2 on an error.")]
pub struct Cli {
    #[command(subcommand)]
    pub command: Command,
    #[command(flatten)]
    pub common: Common,
}

#[derive(Args)]
#[command(next_help_heading = "Common options")]
pub struct Common {
    /// Memory budget, such as 64M, 2G or 25% [default: a quarter of what the machine or container
    /// allows, up to 512M]
    #[arg(short = 'S', long, alias = "buffer-size", value_name = "SIZE", global = true)]
    pub memory: Option<Size>,
    /// auto, file, mmap or uring
    #[arg(long, default_value = "auto", global = true)]
    pub backend: Backend,
    /// Bypass the page cache (O_DIRECT)
    #[arg(long, global = true)]
    pub direct: bool,
    /// How reads promote records; kept in the store
    #[arg(long, global = true)]
    pub scheme: Option<Scheme>,
    /// Seed of the priorities, for a new or compacted store [default: random]
    #[arg(long, value_name = "N", global = true)]
    pub seed: Option<u64>,
    /// Read and print keys and values as hexadecimal
    #[arg(long, global = true)]
    pub hex: bool,
    /// End stderr with a line of JSON that counts the I/O
    #[arg(long, global = true)]
    pub stats: bool,
}

impl Common {
    pub fn file_options(&self) -> OpenOptions {
        OpenOptions::default().backend(self.backend).direct(self.direct)
    }
}

#[derive(Clone, Copy, ValueEnum)]
pub enum Scheme {
    Uniform,
    Seidel,
    Bitner,
    Decay,
}

#[derive(Subcommand)]
pub enum Command {
    /// Sort lines, with the output of `LC_ALL=C sort`
    // To sort, `-h` is an order that rbt does not have. It must not pass for a request for help.
    #[command(
        disable_help_flag = true,
        after_help = "Examples:
  rbt sort -S 64M big.txt -o big.txt
  rbt sort -t, -k3,3nr -k1,1 sales.csv
  find . -print0 | rbt sort -zu"
    )]
    Sort(SortArgs),
    /// Insert KEY<TAB>VALUE lines or CSV rows, creating the store
    #[command(after_help = "Examples:
  rbt load pages.rbt pages.tsv
  rbt load --header prices.rbt prices.csv
  cut -f1 log.tsv | rbt load --keys-only seen.rbt")]
    Load(LoadArgs),
    /// Run lines of put, del, get and pop, creating the store
    #[command(
        after_help = "The lines are put<TAB>K<TAB>V, del<TAB>K, get<TAB>K and pop. Each get and pop prints a line, in
order: K<TAB>V; K alone if it is absent; an empty line for a pop on an empty store.

Example:
  printf 'put\\ta\\t1\\nget\\ta\\npop\\n' | rbt apply jobs.rbt"
    )]
    Apply(ApplyArgs),
    /// Print K<TAB>V for each key, or K alone if it is absent
    #[command(after_help = "Example:\n  rbt get pages.rbt example.org example.com")]
    Get {
        store: PathBuf,
        #[arg(required = true, value_name = "KEY", allow_negative_numbers = true)]
        keys: Vec<OsString>,
    },
    /// Print the entries in key order
    #[command(after_help = "Example:\n  rbt scan pages.rbt --from a --to b --reverse")]
    Scan(ScanArgs),
    /// Print N uniform random entries, in key order
    #[command(
        after_help = "The same store gives the same sample. Another --seed gives another, by reading the whole store.\n\nExample:\n  rbt sample pages.rbt 100"
    )]
    Sample {
        store: PathBuf,
        #[arg(value_name = "N")]
        count: u64,
    },
    /// Print the N-1 keys that cut the store into N about even parts
    #[command(after_help = "Example:\n  rbt quantiles pages.rbt 10")]
    Quantiles {
        store: PathBuf,
        #[arg(value_name = "N", value_parser = clap::value_parser!(u32).range(1..=1_000_000))]
        parts: u32,
    },
    /// Rewrite a store densely, in a form that shows nothing of its history
    #[command(
        after_help = "Examples:\n  rbt compact pages.rbt\n  rbt compact pages.rbt --seed 1 -o release.rbt"
    )]
    Compact {
        store: PathBuf,
        /// Write here, and leave STORE as it is
        #[arg(short, long, value_name = "NEW")]
        output: Option<PathBuf>,
    },
    /// Check checksums, key order, heap order and space accounting
    #[command(after_help = "Example:\n  rbt verify pages.rbt")]
    Verify { store: PathBuf },
    /// Show the levels of the tree, their fill and their floors
    #[command(after_help = "Example:\n  rbt inspect pages.rbt --svg tree.svg")]
    Inspect {
        store: PathBuf,
        /// Also draw the tree
        #[arg(long, value_name = "FILE")]
        svg: Option<PathBuf>,
    },
    /// Print a completion script for a shell
    #[command(after_help = "Example:\n  source <(rbt completions bash)")]
    Completions { shell: clap_complete::Shell },
}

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
    #[arg(short = 't', long, value_name = "SEP", allow_hyphen_values = true, value_parser = separator())]
    pub field_separator: Option<u8>,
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

fn separator() -> impl TypedValueParser<Value = u8> {
    OsStringValueParser::new().try_map(|text| match text.as_encoded_bytes() {
        [byte] => Ok(*byte),
        br"\0" => Ok(0),
        br"\t" => Ok(b'\t'),
        _ => Err("a separator is one byte"),
    })
}

/// clap reads `-t=` as `-t` with an empty value, but to sort's users it means the separator `=`.
pub fn protect_equals_sign(args: impl Iterator<Item = OsString>) -> impl Iterator<Item = OsString> {
    let mut is_past_options = false;
    args.flat_map(move |arg| {
        is_past_options |= arg == "--";
        let flags = arg.to_str().and_then(|arg| arg.strip_prefix('-')?.strip_suffix("t="));
        match flags
            .filter(|flags| !is_past_options && flags.chars().all(|flag| "nrsuz".contains(flag)))
        {
            Some(flags) => vec![format!("-{flags}t").into(), "=".into()],
            None => vec![arg],
        }
    })
}
