//! Records as bytes: their layout, their order, sorting them in memory, and routing them.

mod layout;
pub(crate) mod order;
pub(crate) mod radix;
pub(crate) mod sort;
mod splitters;

pub(crate) use layout::{Appending, Field, Layout, Record, SHORT_COPY, copy_record, with_width};
pub(crate) use splitters::{ROUTED_TOGETHER, Splitter, Splitters};
