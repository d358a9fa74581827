//! What a store remembers of a type: its name, and the shapes of the `Serde` values within it.
//!
//! `Codec::name` takes no argument, and names nest through code that is not ours. So what has to
//! pass from one call to another is kept with the thread.

use std::{any::type_name, cell::RefCell, thread::LocalKey};

use xxhash_rust::xxh3::xxh3_64;

type Notes<T> = LocalKey<RefCell<Option<Vec<T>>>>;

thread_local! {
    /// The derived types so far within the outermost one that is being named.
    static SPELT_OUT: RefCell<Option<Vec<&'static str>>> = const { RefCell::new(None) };
    /// The shapes so far, if anybody has asked for them.
    static SHAPES: RefCell<Option<Vec<String>>> = const { RefCell::new(None) };
}

/// Keeps notes for the time of `call`, also if that panics.
fn with_notes<T, R>(notes: &'static Notes<T>, call: impl FnOnce() -> R) -> (R, Vec<T>) {
    struct Restore<T: 'static>(&'static Notes<T>, Option<Vec<T>>);
    impl<T> Drop for Restore<T> {
        fn drop(&mut self) {
            self.0.set(self.1.take());
        }
    }
    let _restore = Restore(notes, notes.replace(Some(Vec::new())));
    (call(), notes.take().unwrap_or_default())
}

/// The name of a derived type. One that comes again is `Ident#n`, for the nth that was spelt out,
/// so the name of a recursive type ends.
#[cfg_attr(not(feature = "derive"), allow(dead_code))]
pub fn derived_name<T>(ident: &str, fields: impl FnOnce() -> String) -> String {
    let name = || {
        // It only tells types apart. Its text is not stored, as that varies with the compiler.
        let identity = type_name::<T>();
        let earlier = SPELT_OUT.with_borrow_mut(|types| {
            let types = types.get_or_insert_default();
            let earlier = types.iter().position(|&other| other == identity);
            types.extend(earlier.is_none().then_some(identity));
            earlier
        });
        match earlier {
            Some(index) => format!("{ident}#{}", index + 1),
            None => format!("{ident}{}", fields()),
        }
    };
    if SPELT_OUT.with_borrow(Option::is_some) { name() } else { with_notes(&SPELT_OUT, name).0 }
}

/// What `name` gives, and the shapes that were noted meanwhile.
pub(crate) fn with_shapes<R>(name: impl FnOnce() -> R) -> (R, String) {
    let (name, shapes) = with_notes(&SHAPES, name);
    (name, shapes.join(" and "))
}

#[cfg(feature = "serde")]
pub(super) fn note_shape(trace: impl FnOnce() -> String) {
    if SHAPES.with_borrow(Option::is_some) {
        let shape = trace();
        SHAPES.with_borrow_mut(|shapes| shapes.get_or_insert_default().push(shape));
    }
}

/// `text` in at most `limit` bytes. If it is longer, its end gives way to a hash of the whole.
pub(crate) fn abridge(mut text: String, limit: usize) -> String {
    if text.len() > limit {
        let hash = format!("...{:016x}", xxh3_64(text.as_bytes()));
        let end = (0..=limit - hash.len()).rfind(|&end| text.is_char_boundary(end));
        text.replace_range(end.unwrap_or(0).., &hash);
    }
    text
}
