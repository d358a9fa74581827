//! The shape of a `serde` type as text, such as `{id:u32,tags:[string],kind:<A|B(f32)>}`.
//!
//! Each part is found by a probe of its own, which stops as soon as it gets there. So a part that
//! validates its data, or has no end, does not hide the others. Shapes are stored: whatever changes
//! this text for a type makes existing stores refuse it.

use std::panic::{AssertUnwindSafe, catch_unwind};

use serde::de::DeserializeOwned;

use super::{
    probe::{Found, Node, Probe, Step},
    sample::{Guesses, Run},
};

const UNKNOWN: &str = "?";
const DEEPEST: usize = 200;
/// Sets of made-up values to try on the way to one part.
const MOST_TRIES: usize = 100;
/// Calls of a deserializer for one whole type.
const MOST_CALLS: usize = 2_000_000;
/// Rust's own tuples are shorter, so a longer one is an array, and its first item speaks for all.
const LONGEST_TUPLE: usize = 32;

struct Tracer {
    deserialize: fn(Probe),
    path: Vec<Step>,
    /// Of the parts along the path.
    ancestors: Vec<&'static str>,
    /// The structs and enums that have been spelt out.
    named: Vec<&'static str>,
    calls_left: usize,
}

pub(super) fn of<T: DeserializeOwned>() -> String {
    let mut tracer = Tracer {
        deserialize: |probe| drop(T::deserialize(probe)),
        path: Vec::new(),
        ancestors: Vec::new(),
        named: Vec::new(),
        calls_left: MOST_CALLS,
    };
    tracer.here(&mut Guesses::default()).unwrap_or_else(|| UNKNOWN.into())
}

impl Tracer {
    /// Finds the part at the end of the path. It starts with `guesses`, and leaves those that worked.
    fn reach(&mut self, guesses: &mut Guesses) -> Option<Found> {
        let mut run = Run::new(guesses.clone(), self.calls_left);
        for _ in 0..MOST_TRIES {
            // Code that only ever met its own output may unwrap what it parses.
            let probe = Probe::new(&mut run, &self.path);
            let has_panicked =
                catch_unwind(AssertUnwindSafe(|| (self.deserialize)(probe))).is_err();
            self.calls_left = run.calls_left;
            if run.found.is_some() {
                *guesses = run.guesses;
                return run.found;
            }
            if has_panicked || !run.try_others() {
                break;
            }
        }
        None
    }

    fn here(&mut self, guesses: &mut Guesses) -> Option<String> {
        let Found { node, identity } = self.reach(guesses)?;
        if let Some(identity) = identity {
            if let Some(index) = self.named.iter().position(|&other| other == identity) {
                return Some(format!("#{}", index + 1));
            }
            if let Some(up) = self.ancestors.iter().rev().position(|&other| other == identity) {
                return Some(format!("^{}", up + 1));
            }
            if matches!(node, Node::Struct(_) | Node::Enum(_)) {
                self.named.push(identity);
            }
        }
        let depth = self.ancestors.len();
        self.ancestors.extend(identity);
        let text = self.describe(node, &mut guesses.clone());
        self.ancestors.truncate(depth);
        Some(text)
    }

    fn part(&mut self, step: Step, guesses: &mut Guesses) -> Option<String> {
        self.path.push(step);
        let text = if self.path.len() > DEEPEST { None } else { self.here(guesses) };
        self.path.pop();
        text
    }

    fn nth(&mut self, index: usize, guesses: &mut Guesses) -> String {
        self.part(Step::Nth(index), guesses).unwrap_or_else(|| UNKNOWN.into())
    }

    fn describe(&mut self, node: Node, guesses: &mut Guesses) -> String {
        match node {
            Node::Scalar(name) => name.into(),
            Node::Newtype => self.nth(0, guesses),
            Node::Option => format!("Option<{}>", self.nth(0, guesses)),
            Node::List => format!("[{}]", self.nth(0, guesses)),
            Node::Map => format!("[{}:{}]", self.nth(0, guesses), self.nth(1, guesses)),
            Node::Tuple(len) if len > LONGEST_TUPLE => format!("[{};{len}]", self.nth(0, guesses)),
            Node::Tuple(len) | Node::TupleStruct(len) => {
                let parts: Vec<_> = (0..len).map(|index| self.nth(index, guesses)).collect();
                format!("({})", parts.join(","))
            }
            Node::Struct(names) => {
                let (at_start, mut is_blocked) = (guesses.clone(), false);
                let mut field = |index| {
                    let in_turn = (!is_blocked).then(|| self.part(Step::Nth(index), guesses));
                    in_turn.flatten().or_else(|| {
                        is_blocked = true;
                        self.part(Step::Field(index), &mut at_start.clone())
                    })
                };
                let fields = names.iter().enumerate().map(|(index, name)| {
                    format!("{name}:{}", field(index).as_deref().unwrap_or(UNKNOWN))
                });
                format!("{{{}}}", fields.collect::<Vec<_>>().join(","))
            }
            Node::Enum(names) => {
                let variants = names.iter().enumerate().map(|(index, name)| {
                    format!("{name}{}", self.nth(index, &mut guesses.clone()))
                });
                format!("<{}>", variants.collect::<Vec<_>>().join("|"))
            }
        }
    }
}
