//! The arguments that commands share. The doc comments here are their help.

use std::ffi::OsString;

use clap::{
    Args, ValueEnum,
    builder::{OsStringValueParser, TypedValueParser},
};
use rbt_io::{Backend, OpenOptions};

use crate::budget::Size;

#[derive(Args)]
#[command(next_help_heading = "Common options")]
pub struct Common {
    /// Memory budget, such as 64M, 2G or 25% [default: a quarter of what the machine, container
    /// or ulimit allows, up to 512M]
    #[arg(short = 'S', long, alias = "buffer-size", value_name = "SIZE", global = true)]
    pub memory: Option<Size>,
    /// auto, file, mmap or uring
    #[arg(long, default_value = "auto", global = true)]
    pub backend: Backend,
    /// Bypass the page cache (O_DIRECT)
    #[arg(long, global = true)]
    pub direct: bool,
    /// The tree to work on, in a store that has several [default: the one without a name]
    #[arg(long, value_name = "NAME", global = true)]
    pub tree: Option<String>,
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
    /// Show no progress and no warnings
    #[arg(short, long, global = true)]
    pub quiet: bool,
}

impl Common {
    pub fn tree_name(&self) -> &str {
        self.tree.as_deref().unwrap_or_default()
    }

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

pub fn separator() -> impl TypedValueParser<Value = u8> {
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
        match flags.filter(|flags| {
            !is_past_options && flags.chars().all(|flag| "bcCdfghimMnrRsuVz".contains(flag))
        }) {
            Some(flags) => vec![format!("-{flags}t").into(), "=".into()],
            None => vec![arg],
        }
    })
}
