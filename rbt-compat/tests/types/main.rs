//! Keys and values: their bytes, their names, and their use as arguments.
#![allow(clippy::unwrap_used)]

mod arguments;
mod changes;
mod names;
mod order;
mod scans;
mod shapes;
mod specimens;

use rbt_core::{Codec, Key, MemoryBackend, Options, Result, Tree};

fn options() -> Options {
    Options::default().memory(1 << 20).threads(1).seed(1)
}

fn open<K: Key, V: Codec>(disk: &MemoryBackend) -> Result<Tree<K, V>> {
    Tree::open(disk.clone(), options())
}

fn empty<K: Key, V: Codec>() -> Tree<K, V> {
    open(&MemoryBackend::new()).unwrap()
}

fn last_form(value: &impl Codec) -> Vec<u8> {
    let mut bytes = Vec::new();
    value.encode_last(&mut bytes).unwrap();
    bytes
}
