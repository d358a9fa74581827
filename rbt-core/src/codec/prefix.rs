//! What keys can start with: the first parts of a tuple, or the start of a string or a list.

use super::{Codec, Encoded, borrowed::Part, inference::Pair, list};
use crate::CodecError;

/// A start that keys of the type `K` can share, for [`Tree::prefix`](crate::Tree::prefix).
///
/// | key | prefix |
/// |---|---|
/// | a tuple, or a struct that derives `Codec` | a tuple of its first parts, owned or borrowed. Each must match whole |
/// | `String`, `Vec<u8>` | a string or bytes |
/// | `Vec<T>` | a slice, an array or a `Vec` |
#[diagnostic::on_unimplemented(
    message = "`{Self}` is not a prefix of keys of the type `{K}`",
    note = "for a tuple or a struct, give a tuple of its first parts; one part is `(part,)`",
    note = "for a string or a `Vec`, give a string or a slice; for other keys, use `range`"
)]
pub trait PrefixOf<K> {
    /// Whether it has all the parts, so that only an equal key matches.
    #[doc(hidden)]
    const IS_WHOLE_KEY: bool = false;

    /// Appends the bytes that [`Codec::encode_last`] starts with, for those keys and no others.
    fn encode_prefix(&self, out: &mut Vec<u8>) -> Result<(), CodecError>;
}

macro_rules! start_of_list {
    ($([$($generics:tt)*] $prefix:ty => $key:ty, $item:ty;)*) => {$(
        impl<$($generics)*> PrefixOf<$key> for $prefix {
            fn encode_prefix(&self, out: &mut Vec<u8>) -> Result<(), CodecError> {
                list::encode_start::<$item>(self.as_ref(), out)
            }
        }
    )*};
}

start_of_list! {
    [] str => String, u8;
    [] str => Box<str>, u8;
    [] str => Vec<u8>, u8;
    [] str => Encoded, u8;
    [] String => String, u8;
    [] String => Box<str>, u8;
    [] [u8] => Encoded, u8;
    [] Encoded => Encoded, u8;
    [const N: usize] [u8; N] => Encoded, u8;
    [T: Codec] [T] => Vec<T>, T;
    [T: Codec] [T] => Box<[T]>, T;
    [T: Codec] Vec<T> => Vec<T>, T;
    [T: Codec, const N: usize] [T; N] => Vec<T>, T;
}

macro_rules! by_reference {
    ($([$($generics:tt)*] $prefix:ty;)*) => {$(
        #[diagnostic::do_not_recommend]
        impl<K, $($generics)*> PrefixOf<K> for &$prefix
        where
            $prefix: PrefixOf<K>,
        {
            fn encode_prefix(&self, out: &mut Vec<u8>) -> Result<(), CodecError> {
                <$prefix>::encode_prefix(self, out)
            }
        }
    )*};
}

by_reference! {
    [] str;
    [T] [T];
}

macro_rules! first_parts {
    ([$($done:tt)*]) => {};
    (
        [$($part:ident $given:ident $index:tt)*]
        $last:ident $last_given:ident $last_index:tt $($rest:ident $rest_given:ident $rest_index:tt)*
    ) => {
        #[doc(hidden)]
        #[diagnostic::do_not_recommend]
        impl<$($part, $given,)* $last, $last_given, $($rest),*>
            PrefixOf<($($part,)* $last, $($rest,)*)> for ($($given,)* $last_given,)
        where
            $(Pair<$given, $part>: Part<Given = $given>,)*
            Pair<$last_given, $last>: Part<Given = $last_given>,
        {
            const IS_WHOLE_KEY: bool = <[usize]>::is_empty(&[$($rest_index),*]);

            fn encode_prefix(&self, out: &mut Vec<u8>) -> Result<(), CodecError> {
                let is_last = <[usize]>::is_empty(&[$($rest_index),*]);
                $(<Pair<$given, $part> as Part>::put(&self.$index, false, out)?;)*
                <Pair<$last_given, $last> as Part>::put(&self.$last_index, is_last, out)
            }
        }

        first_parts!(
            [$($part $given $index)* $last $last_given $last_index]
            $($rest $rest_given $rest_index)*
        );
    };
}

for_each_tuple!(first_parts);
