//! Tuples with borrowed parts as arguments: `("fig", 7)` for a `(String, u32)`.

use std::marker::PhantomData;

use super::{
    Codec, EncodeAs, Encoded,
    inference::{Known, Pair},
    list,
};
use crate::CodecError;

/// Holds for `Pair<&B, T>` if a `&B` can stand in for a `T`.
// An associated type, as in `Part`, would let the compiler infer `B` before it asks for `Known`.
pub trait Lent {
    fn put(self, is_last: bool, out: &mut Vec<u8>) -> Result<(), CodecError>;
}

/// Holds for `Pair<P, T>` if `P` is a `T`, or a reference that can stand in for one.
pub trait Part {
    /// `P`.
    type Given;

    fn put(given: &Self::Given, is_last: bool, out: &mut Vec<u8>) -> Result<(), CodecError>;
}

impl<T: Codec> Lent for Pair<&T, T> {
    #[inline]
    fn put(self, is_last: bool, out: &mut Vec<u8>) -> Result<(), CodecError> {
        if is_last { self.0.encode_last(out) } else { self.0.encode(out) }
    }
}

macro_rules! lent_as_list {
    ($([$($generics:tt)*] $given:ty => $type:ty, $item:ty;)*) => {$(
        impl<$($generics)*> Lent for Pair<&$given, $type> {
            #[inline]
            fn put(self, is_last: bool, out: &mut Vec<u8>) -> Result<(), CodecError> {
                let items: &[$item] = self.0.as_ref();
                if is_last { list::encode_last(items, out) } else { list::encode(items, out) }
            }
        }
    )*};
}

lent_as_list! {
    [] str => String, u8;
    [] str => Box<str>, u8;
    [] str => Vec<u8>, u8;
    [] str => Encoded, u8;
    [] [u8] => Encoded, u8;
    [T: Codec] [T] => Vec<T>, T;
    [T: Codec] [T] => Box<[T]>, T;
    [T: Codec, const N: usize] [T; N] => Vec<T>, T;
}

impl<T: Codec> Part for Pair<T, T> {
    type Given = T;

    #[inline]
    fn put(given: &T, is_last: bool, out: &mut Vec<u8>) -> Result<(), CodecError> {
        Pair::<&T, T>::of(given).put(is_last, out)
    }
}

impl<'a, B: ?Sized, T> Part for Pair<&'a B, T>
where
    Self: Lent,
{
    type Given = &'a B;

    #[inline]
    fn put(given: &&'a B, is_last: bool, out: &mut Vec<u8>) -> Result<(), CodecError> {
        Self::of(given).put(is_last, out)
    }
}

/// One implementation for each place that the first borrowed part can have. A single one for all
/// tuples would overlap with that for a type itself.
macro_rules! borrowed {
    ([$($done:tt)*]) => {};
    (
        [$($owned:ident $owned_index:tt)*]
        $first:ident $borrowed:ident $index:tt $($rest:ident $given:ident $rest_index:tt)*
    ) => {
        #[doc(hidden)]
        #[diagnostic::do_not_recommend]
        impl<'a, $($owned: Codec,)* $first, $borrowed: ?Sized, $($rest, $given),*>
            EncodeAs<($($owned,)* $first, $($rest,)*)> for ($($owned,)* &'a $borrowed, $($given,)*)
        where
            PhantomData<$borrowed>: Known,
            Pair<&'a $borrowed, $first>: Lent,
            $(Pair<$given, $rest>: Part<Given = $given>,)*
        {
            #[inline]
            fn encode_as(&self, out: &mut Vec<u8>) -> Result<(), CodecError> {
                const LAST: usize = [$($owned_index,)* $index, $($rest_index),*].len() - 1;
                $(self.$owned_index.encode(out)?;)*
                Pair::<_, $first>::of(self.$index).put($index == LAST, out)?;
                $(<Pair<$given, $rest> as Part>::put(&self.$rest_index, $rest_index == LAST, out)?;)*
                Ok(())
            }
        }

        borrowed!([$($owned $owned_index)* $first $index] $($rest $given $rest_index)*);
    };
}

for_each_tuple!(borrowed);
