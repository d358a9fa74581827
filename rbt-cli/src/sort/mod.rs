//! `rbt sort`.

mod args;
mod collation;
mod key_spec;

use anyhow::{Context, Result, ensure};
pub use args::SortArgs;
use rbt_pq::{Options, Sorted, Sorter, Stats};

use self::collation::Collation;
use crate::{
    args::Common,
    budget,
    input::{Input, Inputs, Lines, has_utf16_mark},
    output::Output,
    terminal,
};

struct Job {
    collation: Collation,
    terminator: u8,
    line_limit: usize,
    bytes: u64,
}

pub fn run(args: &SortArgs, common: &Common) -> Result<Stats> {
    ensure!(
        !common.hex && common.scheme.is_none(),
        "--hex and --scheme are for stores, not for sort"
    );
    args.check()?;
    // As in GNU sort, a size without a unit is in KiB.
    let memory = budget::resolve(common.memory, 1024)?;
    let inputs = Inputs::new(&args.files)?;
    let mut sorter = Sorter::new(sorter_options(args, common, memory))?;
    let mut output = args.output.as_deref().map_or_else(|| Ok(Output::stdout()), Output::create)?;
    let replaces_input = args.output.as_ref().is_some_and(|output| inputs.includes(output));

    let terminator = if args.zero_terminated { 0 } else { b'\n' };
    let mut job = Job {
        collation: Collation::new(args, terminator),
        terminator,
        line_limit: memory / 8,
        bytes: 0,
    };
    for input in inputs.open_each() {
        job.read(input?, &mut sorter)?;
    }
    drop(inputs);

    let (height, mut sorted) = (sorter.stats().height, sorter.finish());
    output.show_progress((!args.unique).then_some(job.bytes));
    job.write(&mut sorted, args.unique, &mut output)?;
    let mut stats = sorted.stats();
    stats.height = height;
    drop(sorted);
    output.finish(replaces_input).map(|()| stats)
}

fn sorter_options(args: &SortArgs, common: &Common, memory: usize) -> Options {
    let mut options =
        Options::default().memory(memory).backend(common.backend).direct(common.direct);
    if let Some(folder) = &args.temporary_directory {
        options = options.scratch_dir(folder);
    }
    if let Some(threads) = args.parallel {
        options = options.threads(threads.get());
    }
    common.seed.into_iter().fold(options, Options::seed)
}

impl Job {
    fn read(&mut self, input: Input, sorter: &mut Sorter<Vec<u8>, Vec<u8>>) -> Result<()> {
        let name = input.name.clone();
        let mut lines = Lines::new(input, self.terminator, self.line_limit);
        if has_utf16_mark(lines.peek(2).with_context(|| format!("cannot read {name}"))?) {
            terminal::warn(format_args!(
                "{name} looks like UTF-16 and is sorted as bytes, which garbles it; convert it to UTF-8"
            ));
        }
        let mut push_all = || {
            while let Some(line) = lines.next()? {
                self.bytes += line.len() as u64 + 1;
                let (key, value) = self.collation.encode(line);
                sorter.push_ref(key, value).map_err(about_scratch)?;
            }
            anyhow::Ok(())
        };
        push_all().with_context(|| format!("{name}, line {}", lines.number))
    }

    fn write(
        &self,
        sorted: &mut Sorted<Vec<u8>, Vec<u8>>,
        is_unique: bool,
        output: &mut Output,
    ) -> Result<()> {
        let mut last_key: Option<Vec<u8>> = None;
        while let Some((key, value)) = sorted.next_encoded().map_err(about_scratch)? {
            if is_unique {
                if last_key.as_deref() == Some(key) {
                    continue;
                }
                key.clone_into(last_key.get_or_insert_default());
            }
            self.collation.decode(key, value, &mut output.buffer);
            output.end_line(self.terminator)?;
        }
        Ok(())
    }
}

#[cold]
fn about_scratch(error: rbt_pq::Error) -> anyhow::Error {
    match error {
        rbt_pq::Error::RecordTooLarge { .. } => error.into(),
        _ => anyhow::Error::from(error).context("scratch file (see -T)"),
    }
}
