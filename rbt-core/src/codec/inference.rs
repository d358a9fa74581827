//! Keeps borrowed arguments out of the way of type inference.
//!
//! In `tree.get(&("fig".into(), 7))` the first part could be a `String` or a `&str`, if both fitted.
//! Programs written for the first release count on the `String`. So the implementations for
//! borrowed parts ask for [`Known`], which fails while the compiler has yet to infer the part. That
//! leaves the owned one as the only candidate.
//!
//! It fails because rustc does not put off a projection under `for<'a>`, but compares it as it is.
//! That is no promise of the language: `-Znext-solver` asks for `String::from("fig")` there. Borrowed
//! arguments work either way, and `rbt-compat` notices if a compiler changes.

use std::marker::PhantomData;

/// Two types as one that only this crate can implement traits for. So the compiler can tell that
/// the implementations for borrowed parts do not overlap with that for a type itself.
#[derive(Debug)]
pub struct Pair<A, B>(pub(super) A, PhantomData<B>);

impl<A, B> Pair<A, B> {
    #[inline]
    pub(super) fn of(value: A) -> Self {
        Self(value, PhantomData)
    }
}

/// Holds for a [`Pair`] of one type.
pub trait Same {}

impl<T> Same for Pair<T, T> {}

/// Has an associated type that can be looked up only once `Self` is known.
pub trait Lookup<'a> {
    type Found;
}

impl<'a, T: ?Sized> Lookup<'a> for T {
    type Found = &'a ();
}

/// Holds for `PhantomData<T>` once `T` has been inferred, whatever it is.
pub trait Known {}

impl<T: ?Sized> Known for PhantomData<T> where
    Pair<for<'a> fn(<T as Lookup<'a>>::Found), for<'a> fn(&'a ())>: Same
{
}
