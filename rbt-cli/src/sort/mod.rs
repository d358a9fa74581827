//! `rbt sort`.

mod args;
mod blocks;
mod collation;
mod comparison;
mod cuts;
mod file_list;
mod key_spec;
mod order;
mod pipeline;
mod presorted;
mod value;

use std::{
    fs::File,
    hash::{BuildHasher, RandomState},
    io::Read,
    thread::available_parallelism,
};

use anyhow::{Context, Result, ensure};
pub use args::SortArgs;
pub use collation::Collation;
#[cfg(any(test, fuzzing))]
pub use collation::Workspace;
use rbt_pq::{Options, Stats};

use self::{pipeline::Pipeline, value::Value};
use crate::{
    Outcome,
    args::Common,
    budget,
    input::{Inputs, has_utf16_mark},
    output::{Output, stdout_may_be_shown},
    terminal,
};

pub fn run(args: &SortArgs, common: &Common) -> Result<Outcome> {
    ensure!(
        !common.hex && common.scheme.is_none(),
        "--hex and --scheme are for stores, not for sort"
    );
    args.validate()?;
    let collation = Collation::new(args, || shuffle_seed(args, common))?;
    // As in GNU sort, a size without a unit is in KiB.
    let memory = budget::resolve_raising(common.memory, 1024)?;
    let files = args.files0_from.as_deref().map_or(Ok(args.files.clone()), file_list::read)?;
    let inputs = Inputs::new(&files)?;

    if let Some(how) = args.check() {
        ensure!(files.len() <= 1, "-c and -C check one file; `cat` joins several");
        let input = inputs.open_each().next().context("no input")??;
        let is_sorted = presorted::check(input, &collation, how, args.unique, memory)?;
        return Ok(Outcome { stats: Stats::default(), is_negative: !is_sorted });
    }
    let mut output = args.output().map_or_else(|| Ok(Output::stdout()), Output::create)?;
    let replaces_input = args.output().is_some_and(|output| inputs.includes(output));
    // An output that is an input may be written in place, so it has to be read first.
    let stats = if args.merge && !replaces_input && presorted::can_merge(files.len(), memory) {
        let inputs = inputs.hide_progress_if(args.output().is_none() && stdout_may_be_shown());
        presorted::merge(inputs.open_each(), &collation, args.unique, memory, &mut output)?;
        Stats::default()
    } else if collation.is_plain() {
        sort::<()>(args, common, memory, collation, inputs, &mut output)?
    } else {
        sort::<Vec<u8>>(args, common, memory, collation, inputs, &mut output)?
    };
    output.finish(replaces_input).map(|()| stats.into())
}

fn sort<V: Value>(
    args: &SortArgs,
    common: &Common,
    memory: usize,
    collation: Collation,
    inputs: Inputs,
    output: &mut Output,
) -> Result<Stats> {
    let options = sorter_options(args, common, memory);
    let mut pipeline = Pipeline::<V>::new(options, memory, collation, args.unique)?;
    inputs.open_each().try_for_each(|input| pipeline.read(input?))?;
    drop(inputs);
    let height = pipeline.stats().height;
    output.show_progress((!args.unique).then_some(pipeline.bytes_read));
    pipeline.write(output)?;
    let mut stats = pipeline.stats();
    stats.height = height;
    Ok(stats)
}

fn sorter_options(args: &SortArgs, common: &Common, memory: usize) -> Options {
    let mut options = Options::default().backend(common.backend).direct(common.direct);
    if let Some(folder) = &args.temporary_directory {
        options = options.scratch_dir(folder);
    }
    let threads = args.parallel.or_else(|| available_parallelism().ok()).map_or(1, usize::from);
    let threads = budget::thread_limit(memory).map_or(threads, |limit| limit.min(threads));
    let options = options.threads(threads).compress(args.compresses());
    common.seed.into_iter().fold(options, Options::seed)
}

fn shuffle_seed(args: &SortArgs, common: &Common) -> Result<u64> {
    let Some(path) = args.random_source() else {
        return Ok(common.seed.unwrap_or_else(|| RandomState::new().hash_one(())));
    };
    let mut bytes = [0; 16];
    File::open(path)
        .and_then(|mut file| file.read_exact(&mut bytes))
        .with_context(|| format!("cannot read 16 random bytes from {}", path.display()))?;
    Ok(xxhash_rust::xxh3::xxh3_64(&bytes))
}

/// `start` is how the input begins.
fn warn_of_utf16(name: &str, start: &[u8]) {
    if has_utf16_mark(start) {
        terminal::warn(format_args!(
            "{name} looks like UTF-16 and is sorted as bytes, which garbles it; convert it to UTF-8"
        ));
    }
}
