//! A deserializer that follows a path into a type, and notes what is asked for at its end.

use std::any::type_name;

use serde::de::{Deserializer, Visitor};

use super::{
    access::Parts,
    sample::{BYTES, LENGTHS, NUMBERS, Run, STRINGS, Stop},
};

/// How deep a made-up value may be.
const DEEPEST_SAMPLE: usize = 32;

type Names = &'static [&'static str];

#[derive(Clone, Copy)]
pub(super) enum Step {
    /// To a variant, or to a part by way of those before it, as postcard goes.
    Nth(usize),
    /// Straight to a field of a struct. Only derived code is sure to allow that.
    Field(usize),
}

#[derive(Clone, Copy)]
pub(super) enum Node {
    Scalar(&'static str),
    Newtype,
    Option,
    List,
    Map,
    Tuple(usize),
    TupleStruct(usize),
    Struct(Names),
    Enum(Names),
}

pub(super) struct Found {
    pub node: Node,
    /// It tells when a type comes again. It is never stored, as it varies with the compiler.
    pub identity: Option<&'static str>,
}

pub(super) struct Probe<'a> {
    pub run: &'a mut Run,
    /// The rest of the way. Off the path there is none, and a value is made up.
    pub path: Option<&'a [Step]>,
    /// Counted from where it left the path.
    pub depth: usize,
}

fn identity<'de, V: Visitor<'de>>() -> Option<&'static str> {
    Some(type_name::<(V, V::Value)>())
}

impl<'a> Probe<'a> {
    pub fn new(run: &'a mut Run, path: &'a [Step]) -> Self {
        Self { run, path: Some(path), depth: 0 }
    }

    /// Stops, if the path ends at `node`. Otherwise gives its parts.
    pub fn enter(self, node: Node, identity: Option<&'static str>) -> Result<Parts<'a>, Stop> {
        let Self { run, path, depth } = self;
        run.calls_left = run.calls_left.checked_sub(1).ok_or(Stop)?;
        match path.map(<[Step]>::split_first) {
            Some(None) => {
                run.found.get_or_insert(Found { node, identity });
                Err(Stop)
            }
            Some(Some((&step, rest))) => Ok(Parts::new(run, Some((step, rest)), 0)),
            None if depth < DEEPEST_SAMPLE => Ok(Parts::new(run, None, depth + 1)),
            None => Err(Stop),
        }
    }

    fn scalar(self, name: &'static str) -> Result<&'a mut Run, Stop> {
        self.enter(Node::Scalar(name), None).map(|parts| parts.run)
    }
}

macro_rules! scalars {
    ($($method:ident $name:literal $visit:ident $samples:expr $(, $convert:expr)?;)*) => {$(
        fn $method<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Stop> {
            visitor.$visit(self.scalar($name)?.pick(&$samples)$(.map($convert))??)
        }
    )*};
}

impl<'de> Deserializer<'de> for Probe<'_> {
    type Error = Stop;

    scalars! {
        deserialize_bool "bool" visit_bool [false, true];
        deserialize_u8 "u8" visit_u8 NUMBERS;
        deserialize_u16 "u16" visit_u16 NUMBERS, u16::from;
        deserialize_u32 "u32" visit_u32 NUMBERS, u32::from;
        deserialize_u64 "u64" visit_u64 NUMBERS, u64::from;
        deserialize_u128 "u128" visit_u128 NUMBERS, u128::from;
        deserialize_i8 "i8" visit_i8 NUMBERS, u8::cast_signed;
        deserialize_i16 "i16" visit_i16 NUMBERS, i16::from;
        deserialize_i32 "i32" visit_i32 NUMBERS, i32::from;
        deserialize_i64 "i64" visit_i64 NUMBERS, i64::from;
        deserialize_i128 "i128" visit_i128 NUMBERS, i128::from;
        deserialize_f32 "f32" visit_f32 NUMBERS, f32::from;
        deserialize_f64 "f64" visit_f64 NUMBERS, f64::from;
        deserialize_char "char" visit_char ['a', '1'];
        deserialize_str "string" visit_borrowed_str STRINGS;
        deserialize_string "string" visit_borrowed_str STRINGS;
        deserialize_bytes "[u8]" visit_borrowed_bytes BYTES;
        deserialize_byte_buf "[u8]" visit_borrowed_bytes BYTES;
    }

    fn is_human_readable(&self) -> bool {
        false
    }

    // Postcard cannot do these either.
    fn deserialize_any<V: Visitor<'de>>(self, _: V) -> Result<V::Value, Stop> {
        Err(Stop)
    }

    serde::forward_to_deserialize_any!(identifier ignored_any);

    fn deserialize_unit<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Stop> {
        self.scalar("()").and_then(|_| visitor.visit_unit())
    }

    fn deserialize_unit_struct<V: Visitor<'de>>(
        self,
        _: &str,
        visitor: V,
    ) -> Result<V::Value, Stop> {
        self.deserialize_unit(visitor)
    }

    fn deserialize_option<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Stop> {
        let mut parts = self.enter(Node::Option, identity::<V>())?;
        if parts.is_on_path() { visitor.visit_some(parts.next()) } else { visitor.visit_none() }
    }

    fn deserialize_newtype_struct<V: Visitor<'de>>(
        self,
        _: &str,
        visitor: V,
    ) -> Result<V::Value, Stop> {
        visitor.visit_newtype_struct(self.enter(Node::Newtype, identity::<V>())?.next())
    }

    fn deserialize_seq<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Stop> {
        let parts = self.enter(Node::List, identity::<V>())?;
        let len = if parts.is_on_path() { 1 } else { parts.run.pick(&LENGTHS)? };
        visitor.visit_seq(parts.up_to(len))
    }

    fn deserialize_map<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Stop> {
        let parts = self.enter(Node::Map, identity::<V>())?;
        let len = if parts.is_on_path() { 1 } else { parts.run.pick(&LENGTHS)? };
        visitor.visit_map(parts.up_to(2 * len))
    }

    fn deserialize_tuple<V: Visitor<'de>>(self, len: usize, visitor: V) -> Result<V::Value, Stop> {
        visitor.visit_seq(self.enter(Node::Tuple(len), identity::<V>())?.up_to(len))
    }

    fn deserialize_tuple_struct<V: Visitor<'de>>(
        self,
        _: &str,
        len: usize,
        visitor: V,
    ) -> Result<V::Value, Stop> {
        visitor.visit_seq(self.enter(Node::TupleStruct(len), identity::<V>())?.up_to(len))
    }

    fn deserialize_struct<V: Visitor<'de>>(
        self,
        _: &str,
        fields: Names,
        visitor: V,
    ) -> Result<V::Value, Stop> {
        self.enter(Node::Struct(fields), identity::<V>())?.visit_fields(fields.len(), visitor)
    }

    fn deserialize_enum<V: Visitor<'de>>(
        self,
        _: &str,
        variants: Names,
        visitor: V,
    ) -> Result<V::Value, Stop> {
        self.enter(Node::Enum(variants), identity::<V>())?.visit_variant(variants.len(), visitor)
    }
}
