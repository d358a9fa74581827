//! `rbt apply`. Lazy answers come in any order, so a sorter puts them back in that of the requests.

use std::thread::available_parallelism;

use anyhow::{Context, Result, ensure};
use rbt_core::{Encoded, Stats, Tree};
use rbt_pq::Sorter;

use super::{ApplyArgs, Store, about, memory, notation::Notation, request::Request};
use crate::{
    args::Common,
    input::{Doubts, Inputs, Text},
    output::{self, Closed, Output},
};

const MEMORY_PER_THREAD: usize = 32 << 20;

/// What a get or a pop prints: a key and perhaps its value. A pop on an empty store has neither.
type Reply<'a> = (&'a [u8], Option<&'a [u8]>);

struct Run {
    store: Store,
    /// Why the store is open only for reading, if it is.
    refusal: Option<anyhow::Error>,
    notation: Notation,
    /// Absent once its reader has gone. The changes are still to be made.
    output: Option<Output>,
    has_popped: bool,
    is_adding: bool,
    /// Absent if gets are immediate.
    late: Option<LateReplies>,
}

/// Search number i has rank 2i + 1. A pop has rank 2i if it comes before that search.
struct LateReplies {
    /// The value is the key's length, whether there is a value, the key, and the value.
    sorter: Sorter<u64, Vec<u8>>,
    first_ticket: Option<u64>,
    searches: u64,
    record: Vec<u8>,
}

impl LateReplies {
    fn push(&mut self, rank: u64, (key, value): Reply) -> Result<()> {
        self.record.clear();
        self.record.extend(((key.len() as u32) << 1 | u32::from(value.is_some())).to_le_bytes());
        self.record.extend_from_slice(key);
        self.record.extend_from_slice(value.unwrap_or_default());
        Ok(self.sorter.push_ref(&rank, &self.record)?)
    }

    fn reply_in(record: &[u8]) -> Option<Reply<'_>> {
        let (head, rest) =
            record.split_first_chunk().map(|(head, rest)| (u32::from_le_bytes(*head), rest))?;
        let (key, value) = rest.split_at_checked(head as usize >> 1)?;
        Some((key, (head & 1 == 1).then_some(value)))
    }

    fn collect_all(&mut self, tree: &mut Tree<Encoded, Encoded>) -> Result<()> {
        if self.searches > 0 {
            tree.flush()?;
        }
        self.collect_answers(tree)
    }

    fn collect_answers(&mut self, tree: &mut Tree<Encoded, Encoded>) -> Result<()> {
        tree.answers().try_for_each(|answer| {
            let answer = answer?;
            let search = u64::from(answer.ticket) - self.first_ticket.unwrap_or(0);
            self.push(2 * search + 1, (&answer.key.0, answer.value.as_ref().map(AsRef::as_ref)))
        })
    }
}

pub fn apply(args: &ApplyArgs, common: &Common) -> Result<Stats> {
    let memory = memory(common)?;
    let inputs = Inputs::new(args.file.as_slice())?
        .hide_progress_if(args.immediate && output::stdout_may_be_shown());
    // The tree and the sorter share the budget. The odd bytes are for what a record gains here.
    let share = if args.immediate { memory } else { memory / 2 + 256 };
    let options = rbt_pq::Options::default().memory(share).backend(common.backend);
    // The allocator keeps memory for each thread, which a small budget cannot spare.
    let threads =
        available_parallelism().map_or(1, usize::from).min(1 + memory / MEMORY_PER_THREAD);
    let options = options.threads(threads).direct(common.direct);
    let sorter = (!args.immediate).then(|| Sorter::new(options)).transpose()?;
    let late = sorter.map(|sorter| LateReplies {
        sorter,
        first_ticket: None,
        searches: 0,
        record: Vec::new(),
    });
    let (store, refusal) = Store::write_if_allowed(&args.store, common, share, args.compress)?;
    let mut run = Run {
        notation: store.notation(common)?,
        store,
        refusal,
        output: Some(Output::stdout()),
        has_popped: false,
        is_adding: false,
        late,
    };

    for input in inputs.open_each() {
        let input = input?;
        let name = input.name.clone();
        let limit = run.notation.line_limit(memory / 16);
        let mut text = Text::new(input, args.text.encoding, limit)
            .with_context(|| format!("cannot read {name}"))?;
        run.perform_all(&mut text, Doubts::new(&name, None))
            .with_context(|| format!("{name}, line {}", text.number()))?;
    }
    drop(inputs);
    about(&args.store, run.print_late_replies())?;
    run.with_output(Output::flush)?;
    ensure!(
        run.output.is_some() || !run.has_popped,
        "the output was closed, so popped entries would be lost; nothing was changed"
    );
    // It comes last, so that a run that fails has changed nothing.
    run.store.finish()
}

impl Run {
    fn perform_all(&mut self, text: &mut Text, mut doubts: Doubts) -> Result<()> {
        while let Some(line) = text.next_row()? {
            if !line.bytes.trim_ascii().is_empty() {
                let request = Request::parse(line.bytes)?;
                match request {
                    Request::Put(key, value) => doubts.check_put(line.number, key, value),
                    Request::Add(key, _)
                    | Request::Delete(key)
                    | Request::DeleteRange(key, _)
                    | Request::Get(key) => doubts.check_encoding(line.number, key),
                    Request::Pop => {}
                }
                self.perform(request)?;
            }
            // Whoever writes the requests may be waiting for the replies.
            if text.buffered().is_empty() {
                self.with_output(Output::flush)?;
            }
        }
        doubts.conclude();
        Ok(())
    }

    fn perform(&mut self, request: Request) -> Result<()> {
        let notation = self.notation;
        match request {
            Request::Put(key, value) => {
                self.writable()?.insert(&*notation.key(key)?, &*notation.value(value)?)?
            }
            Request::Delete(key) => self.writable()?.delete(&*notation.key(key)?)?,
            Request::Add(key, number) => self.add(&notation.key(key)?, number)?,
            Request::DeleteRange(from, to) => {
                let (from, to) = (notation.key(from)?, notation.key(to)?);
                self.writable()?.delete_range(Encoded(from.into())..Encoded(to.into()))?
            }
            Request::Get(key) => self.get(&notation.key(key)?)?,
            Request::Pop => self.pop()?,
        }
        self.late.as_mut().map_or(Ok(()), |late| late.collect_answers(&mut self.store.tree))
    }

    fn writable(&mut self) -> Result<&mut Tree<Encoded, Encoded>> {
        match self.refusal.take() {
            Some(refusal) => Err(refusal.context("only `get` works without writing")),
            None => Ok(&mut self.store.tree),
        }
    }

    fn add(&mut self, key: &[u8], number: i64) -> Result<()> {
        self.writable()?;
        if !std::mem::replace(&mut self.is_adding, true) {
            // The tree is opened anew, and searches do not outlive its handle.
            if let Some(late) = &mut self.late {
                late.collect_all(&mut self.store.tree)?;
            }
            self.store.start_adding()?;
        }
        Ok(self.store.tree.merge(key, number.to_string().as_bytes())?)
    }

    fn get(&mut self, key: &[u8]) -> Result<()> {
        let Some(late) = &mut self.late else {
            let value = self.store.tree.get(key)?;
            return self.print((key, value.as_ref().map(AsRef::as_ref)));
        };
        late.first_ticket.get_or_insert(self.store.tree.search(key)?.into());
        late.searches += 1;
        Ok(())
    }

    fn pop(&mut self) -> Result<()> {
        let least = self.writable()?.pop_min()?;
        self.has_popped |= least.is_some();
        let reply: Reply =
            least.as_ref().map_or((&[], None), |(key, value)| (&key.0, Some(&value.0)));
        match &mut self.late {
            Some(late) => late.push(2 * late.searches, reply),
            None => self.print(reply),
        }
    }

    fn print_late_replies(&mut self) -> Result<()> {
        let Some(mut late) = self.late.take() else { return Ok(()) };
        late.collect_all(&mut self.store.tree)?;
        let mut replies = late.sorter.finish();
        while let Some(reply) =
            replies.next_encoded()?.and_then(|(_, record)| LateReplies::reply_in(record))
        {
            self.print(reply)?;
        }
        Ok(())
    }

    fn print(&mut self, (key, value): Reply) -> Result<()> {
        let notation = self.notation;
        self.with_output(|output| notation.print(output, key, value))
    }

    fn with_output(&mut self, write: impl FnOnce(&mut Output) -> Result<()>) -> Result<()> {
        match self.output.as_mut().map_or(Ok(()), write) {
            Err(error) if error.is::<Closed>() => self.output = None,
            result => result?,
        }
        Ok(())
    }
}
