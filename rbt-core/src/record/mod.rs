//! Records as bytes: their layout, their order, and sorting them in memory.

mod layout;
pub(crate) mod order;
pub(crate) mod radix;
pub(crate) mod sort;
pub(crate) mod wire;

pub(crate) use layout::{Appending, Field, Layout, Record, SHORT_COPY, copy_record, with_width};
