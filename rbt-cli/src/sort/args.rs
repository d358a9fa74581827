//! The arguments of `rbt sort`. The doc comments here are its help.
#![allow(rustdoc::broken_intra_doc_links, rustdoc::invalid_html_tags, reason = "plain text")]

use std::{
    ffi::OsString,
    num::NonZeroUsize,
    path::{Path, PathBuf},
};

use anyhow::{Result, bail, ensure};
use clap::{ArgAction, Args};

use super::{comparison::Comparison, key_spec::KeySpec};
use crate::args::separator;

const ORDER: &str = "Order";
const TUNING: &str = "Tuning";

// The aliases are those abbreviations of GNU's that rbt's own flags would make ambiguous.
#[derive(Args)]
#[command(version, display_name = "rbt sort", disable_version_flag = true, infer_long_args = true)]
pub struct SortArgs {
    /// Input files; none, or -, is stdin
    #[arg(value_name = "FILE")]
    pub files: Vec<PathBuf>,
    /// Take the names of the input files from this one, each ended by NUL
    #[arg(long, value_name = "FILE", conflicts_with = "files")]
    pub files0_from: Option<PathBuf>,
    /// Write here, which may be an input; it is replaced only on success
    #[arg(short, long = "output", value_name = "FILE")]
    outputs: Vec<OsString>,
    /// Of lines with equal keys, keep the first
    #[arg(short, long)]
    pub unique: bool,
    /// Keep lines with equal keys in input order
    #[arg(short, long, aliases = ["st", "sta"])]
    pub stable: bool,
    /// Lines end with NUL
    #[arg(short, long)]
    pub zero_terminated: bool,
    /// Merge inputs that are already sorted
    #[arg(short, long, alias = "me")]
    pub merge: bool,
    /// Only check the order, and name the first line that is out of it
    #[arg(short = 'c')]
    diagnose: bool,
    /// Only check the order, and say nothing
    #[arg(short = 'C')]
    check_quietly: bool,
    /// As -c; with quiet or silent, as -C
    #[arg(long, value_name = "HOW", num_args = 0..=1, require_equals = true, default_missing_value = "diagnose-first", value_parser = check_word)]
    check: Vec<Check>,
    /// Print help
    #[arg(long, alias = "he", action = ArgAction::Help)]
    help: Option<bool>,
    /// Print the version
    #[arg(long, action = ArgAction::Version)]
    version: Option<bool>,

    /// Sort by FIELD[.CHAR][OPTS][,FIELD[.CHAR][OPTS]], with OPTS from the letters below
    #[arg(short, long = "key", value_name = "KEYDEF", help_heading = ORDER)]
    keys: Vec<KeySpec>,
    /// Fields are parted by this byte, not by blanks
    #[arg(short = 't', long = "field-separator", value_name = "SEP", allow_hyphen_values = true, value_parser = separator(), help_heading = ORDER)]
    separators: Vec<u8>,
    /// Skip the blanks that a key begins with
    #[arg(short = 'b', long, help_heading = ORDER)]
    ignore_leading_blanks: bool,
    /// Compare only blanks, letters and digits
    #[arg(short, long, alias = "di", help_heading = ORDER)]
    dictionary_order: bool,
    /// Compare lower case as upper case
    #[arg(short = 'f', long, help_heading = ORDER)]
    ignore_case: bool,
    /// Compare as floating-point numbers, such as 1e-3
    #[arg(short, long, help_heading = ORDER)]
    general_numeric_sort: bool,
    /// Compare as sizes, such as 2K and 1G
    #[arg(short, long, help_heading = ORDER)]
    human_numeric_sort: bool,
    /// Compare only printable characters
    #[arg(short, long, help_heading = ORDER)]
    ignore_nonprinting: bool,
    /// Compare as months, from JAN to DEC
    #[arg(short = 'M', long, help_heading = ORDER)]
    month_sort: bool,
    /// Compare as decimal numbers
    #[arg(short, long, help_heading = ORDER)]
    numeric_sort: bool,
    /// Shuffle, keeping equal keys together
    #[arg(short = 'R', long, help_heading = ORDER)]
    random_sort: bool,
    /// Reverse the order
    #[arg(short, long, help_heading = ORDER)]
    pub reverse: bool,
    /// Compare as versions, so that 1.9 is before 1.10
    #[arg(short = 'V', long, help_heading = ORDER)]
    version_sort: bool,
    /// general-numeric, human-numeric, month, numeric, random or version
    #[arg(long, value_name = "WORD", value_parser = sort_word, help_heading = ORDER)]
    sort: Vec<char>,
    /// Its first 16 bytes fix the order of -R, as --seed does
    #[arg(long = "random-source", value_name = "FILE", help_heading = ORDER)]
    random_sources: Vec<OsString>,

    /// Folder for the scratch file [default: TMPDIR, or one that is not in RAM]
    #[arg(short = 'T', long, alias = "t", value_name = "DIR", help_heading = TUNING)]
    pub temporary_directory: Option<PathBuf>,
    /// The most threads to use [default: one for each core]
    #[arg(long, value_name = "N", help_heading = TUNING)]
    pub parallel: Option<NonZeroUsize>,
    /// Has no effect, as sorting merges nothing
    #[arg(long, alias = "ba", value_name = "N", value_parser = clap::value_parser!(u64).range(2..), help_heading = TUNING)]
    batch_size: Option<u64>,
    /// Compress the scratch file with LZ4
    #[arg(long, value_name = "IGNORED", num_args = 0..=1, require_equals = true, help_heading = TUNING)]
    compress: Option<Vec<OsString>>,
    /// As --compress; the program is not run
    #[arg(long = "compress-program", aliases = ["co", "com", "comp", "compr", "compre", "compres"], value_name = "PROGRAM", help_heading = TUNING)]
    compress_programs: Vec<OsString>,
    #[arg(long, hide = true)]
    debug: bool,
}

/// What to do about a line that is out of order.
#[derive(Clone, Copy, PartialEq)]
pub enum Check {
    Diagnose,
    Quiet,
}

/// The meaning of the one word that begins with `text`.
fn abbreviated<T: Copy>(text: &str, words: &[(&str, T)]) -> Result<T, String> {
    let mut matches = words.iter().filter(|(word, _)| word.starts_with(text));
    match (matches.next(), matches.next()) {
        (Some(&(_, meaning)), None) => Ok(meaning),
        _ => {
            Err(format!("expected {}", Vec::from_iter(words.iter().map(|word| word.0)).join(", ")))
        }
    }
}

fn check_word(text: &str) -> Result<Check, String> {
    let words =
        [("diagnose-first", Check::Diagnose), ("quiet", Check::Quiet), ("silent", Check::Quiet)];
    abbreviated(text, &words)
}

fn sort_word(text: &str) -> Result<char, String> {
    let words = [
        ("general-numeric", 'g'),
        ("human-numeric", 'h'),
        ("month", 'M'),
        ("numeric", 'n'),
        ("random", 'R'),
        ("version", 'V'),
    ];
    abbreviated(text, &words)
}

fn all_equal(values: impl IntoIterator<Item: PartialEq>) -> bool {
    let mut values = values.into_iter();
    values.next().is_none_or(|first| values.all(|value| value == first))
}

impl SortArgs {
    /// Refuses arguments that contradict one another, or that are not supported.
    pub fn validate(&self) -> Result<()> {
        let programs = self.compress.iter().flatten().chain(&self.compress_programs);
        for (flag, what, agree) in [
            ("-t", "separators", all_equal(&self.separators)),
            ("-o", "files", all_equal(&self.outputs)),
            ("--random-source", "files", all_equal(&self.random_sources)),
            ("--compress-program", "programs", all_equal(programs)),
        ] {
            ensure!(agree, "{flag} is given with different {what}; choose one");
        }
        ensure!(all_equal(self.checks()), "choose one of -c and -C");
        ensure!(
            self.check().is_none() || self.outputs.is_empty(),
            "-c and -C write nothing; leave out -o"
        );
        ensure!(
            !self.debug,
            "--debug is not supported; `LC_ALL=C sort --debug` on a few lines shows the keys that rbt uses too"
        );
        let is_old_key = |name: &str| {
            name.strip_prefix('+')
                .is_some_and(|rest| rest.starts_with(|c: char| c.is_ascii_digit()))
        };
        match self.files.iter().find(|file| file.to_str().is_some_and(is_old_key) && !file.exists())
        {
            Some(file) => bail!(
                "{} is no file; keys of the form +POS are not supported, and +1 is now -k2",
                file.display()
            ),
            None => Ok(()),
        }
    }

    pub fn output(&self) -> Option<&Path> {
        self.outputs.first().map(Path::new)
    }

    pub fn random_source(&self) -> Option<&Path> {
        self.random_sources.first().map(Path::new)
    }

    pub fn compresses(&self) -> bool {
        self.compress.is_some() || !self.compress_programs.is_empty()
    }

    pub fn separator(&self) -> Option<u8> {
        self.separators.first().copied()
    }

    pub fn check(&self) -> Option<Check> {
        self.checks().next()
    }

    fn checks(&self) -> impl Iterator<Item = Check> {
        let short =
            [self.diagnose.then_some(Check::Diagnose), self.check_quietly.then_some(Check::Quiet)];
        short.into_iter().flatten().chain(self.check.iter().copied())
    }

    /// The keys, with the options that they inherit. None if whole lines compare as bytes.
    pub fn keys(&self) -> Result<Vec<KeySpec>> {
        let flags = [
            (self.dictionary_order, 'd'),
            (self.ignore_case, 'f'),
            (self.general_numeric_sort, 'g'),
            (self.human_numeric_sort, 'h'),
            (self.ignore_nonprinting, 'i'),
            (self.month_sort, 'M'),
            (self.numeric_sort, 'n'),
            (self.random_sort, 'R'),
            (self.version_sort, 'V'),
        ];
        let given = flags.into_iter().filter(|flag| flag.0).map(|flag| flag.1);
        let mut letters: String = given.chain(self.sort.iter().copied()).collect();
        let orders_lines = self.ignore_leading_blanks || !letters.is_empty();
        letters.extend(self.reverse.then_some('r'));
        let whole_line = (self.keys.is_empty() && orders_lines).then(KeySpec::default);
        let inherit = |key: KeySpec| match key.has_options() {
            true => Ok(key),
            false => Comparison::of(&letters)
                .map(|global| key.with_options(global, self.ignore_leading_blanks))
                .map_err(anyhow::Error::msg),
        };
        self.keys.iter().copied().chain(whole_line).map(inherit).collect()
    }
}
