//! The commands. The doc comments here are their help.
#![allow(rustdoc::broken_intra_doc_links, rustdoc::invalid_html_tags, reason = "plain text")]

use std::{ffi::OsString, path::PathBuf};

use clap::{Parser, Subcommand};

use crate::{
    args::Common,
    sort::SortArgs,
    store::{ApplyArgs, CompactArgs, LoadArgs, ScanArgs},
};

/// Sort files, and keep ordered key-value stores, that are larger than memory.
#[derive(Parser)]
#[command(name = "rbt", version, args_override_self = true, max_term_width = 100)]
#[command(after_help = "Examples:
  rbt sort -S 64M big.txt -o sorted.txt
  rbt load pages.rbt pages.tsv
  rbt get pages.rbt example.org

Exit status: 0 on success, 1 if `get` finds a key absent or `sort -c` a line out of order, 2 on an
error, and 3 on an error that came after a file had been replaced.")]
pub struct Cli {
    #[command(subcommand)]
    pub command: Command,
    #[command(flatten)]
    pub common: Common,
}

#[derive(Subcommand)]
pub enum Command {
    /// Sort lines, with the output of `LC_ALL=C sort`
    // To sort, `-h` is an order.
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
  rbt load --header --key id --value price prices.rbt prices.csv
  rbt load --encoding windows-1252 --skip 2 --header names.rbt export.csv
  cut -f1 log.tsv | rbt load --keys-only seen.rbt")]
    Load(LoadArgs),
    /// Run lines of put, add, del, delrange, get and pop, creating the store
    #[command(after_help = "The lines are:
  put<TAB>K<TAB>V
  add<TAB>K<TAB>N            adds to a decimal integer; an absent key counts as 0
  del<TAB>K
  delrange<TAB>FROM<TAB>TO   deletes from FROM up to but not including TO
  get<TAB>K
  pop                        removes the smallest entry

Each get and pop prints a line, in order: K<TAB>V; K alone if it is absent; an empty line for a pop
on an empty store.

Example:
  printf 'put\\ta\\t1\\nget\\ta\\npop\\n' | rbt apply jobs.rbt")]
    Apply(ApplyArgs),
    /// Print K<TAB>V for each key, or K alone if it is absent
    #[command(after_help = "Example:\n  rbt get pages.rbt example.org example.com")]
    Get {
        store: PathBuf,
        #[arg(required = true, value_name = "KEY", allow_negative_numbers = true)]
        keys: Vec<OsString>,
    },
    /// Print the entries in key order
    #[command(
        after_help = "Examples:\n  rbt scan pages.rbt --from a --to b --reverse\n  rbt scan pages.rbt --csv >pages.csv"
    )]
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
    Compact(CompactArgs),
    /// Check checksums, key order, heap order and space accounting in the whole store
    #[command(after_help = "Example:\n  rbt verify pages.rbt")]
    Verify { store: PathBuf },
    /// Show the levels of each tree, their fill and their floors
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
