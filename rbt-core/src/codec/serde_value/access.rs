//! How a probe hands a visitor the parts of a list, a map, a struct or an enum.

use std::any::type_name;

use serde::de::{
    DeserializeSeed, EnumAccess, IntoDeserializer, MapAccess, SeqAccess, VariantAccess, Visitor,
};

use super::{
    probe::{Node, Probe, Step},
    sample::{Run, Stop},
};

pub(super) struct Parts<'a> {
    pub run: &'a mut Run,
    /// The part that the path goes on through, and the rest of it.
    way: Option<(Step, &'a [Step])>,
    depth: usize,
    next: usize,
    end: usize,
}

impl<'a> Parts<'a> {
    pub fn new(run: &'a mut Run, way: Option<(Step, &'a [Step])>, depth: usize) -> Self {
        Self { run, way, depth, next: 0, end: 0 }
    }

    pub fn up_to(self, end: usize) -> Self {
        Self { end, ..self }
    }

    pub fn is_on_path(&self) -> bool {
        self.way.is_some()
    }

    fn path_through(&self, index: usize) -> Option<&'a [Step]> {
        let (Step::Nth(wanted) | Step::Field(wanted), rest) = self.way?;
        (wanted == index).then_some(rest)
    }

    pub fn next(&mut self) -> Probe<'_> {
        self.next += 1;
        Probe { path: self.path_through(self.next - 1), run: self.run, depth: self.depth }
    }

    pub fn visit_fields<'de, V: Visitor<'de>>(
        self,
        count: usize,
        visitor: V,
    ) -> Result<V::Value, Stop> {
        match self.way {
            Some((Step::Field(next), _)) => visitor.visit_map(Self { next, end: next + 1, ..self }),
            _ => visitor.visit_seq(self.up_to(count)),
        }
    }

    pub fn visit_variant<'de, V: Visitor<'de>>(
        self,
        count: usize,
        visitor: V,
    ) -> Result<V::Value, Stop> {
        if let Some((Step::Nth(next), _)) = self.way {
            return visitor.visit_enum(Self { next, ..self });
        }
        let Self { run, depth, .. } = self;
        if run.open_enums.contains(&type_name::<V::Value>()) {
            return Err(Stop);
        }
        let next = run.guess(count)?;
        run.open_enums.push(type_name::<V::Value>());
        let value = visitor.visit_enum(Parts { next, ..Parts::new(run, None, depth) });
        run.open_enums.pop();
        value
    }
}

impl<'de> SeqAccess<'de> for Parts<'_> {
    type Error = Stop;

    fn next_element_seed<S: DeserializeSeed<'de>>(
        &mut self,
        seed: S,
    ) -> Result<Option<S::Value>, Stop> {
        (self.next < self.end).then(|| seed.deserialize(self.next())).transpose()
    }

    fn size_hint(&self) -> Option<usize> {
        Some(self.end.saturating_sub(self.next))
    }
}

impl<'de> MapAccess<'de> for Parts<'_> {
    type Error = Stop;

    fn next_key_seed<S: DeserializeSeed<'de>>(
        &mut self,
        seed: S,
    ) -> Result<Option<S::Value>, Stop> {
        match self.way {
            Some((Step::Field(index), _)) if self.next < self.end => {
                seed.deserialize((index as u64).into_deserializer()).map(Some)
            }
            _ => self.next_element_seed(seed),
        }
    }

    fn next_value_seed<S: DeserializeSeed<'de>>(&mut self, seed: S) -> Result<S::Value, Stop> {
        seed.deserialize(self.next())
    }
}

impl<'de, 'a> EnumAccess<'de> for Parts<'a> {
    type Error = Stop;
    type Variant = Probe<'a>;

    fn variant_seed<S: DeserializeSeed<'de>>(self, seed: S) -> Result<(S::Value, Probe<'a>), Stop> {
        let variant = seed.deserialize((self.next as u32).into_deserializer())?;
        Ok((
            variant,
            Probe { path: self.path_through(self.next), run: self.run, depth: self.depth },
        ))
    }
}

// Variants have no identity: the visitors of one enum's variants share their name.
impl<'de> VariantAccess<'de> for Probe<'_> {
    type Error = Stop;

    fn unit_variant(self) -> Result<(), Stop> {
        self.enter(Node::Scalar(""), None).map(drop)
    }

    fn newtype_variant_seed<S: DeserializeSeed<'de>>(self, seed: S) -> Result<S::Value, Stop> {
        seed.deserialize(self.enter(Node::TupleStruct(1), None)?.next())
    }

    fn tuple_variant<V: Visitor<'de>>(self, len: usize, visitor: V) -> Result<V::Value, Stop> {
        visitor.visit_seq(self.enter(Node::TupleStruct(len), None)?.up_to(len))
    }

    fn struct_variant<V: Visitor<'de>>(
        self,
        fields: &'static [&'static str],
        visitor: V,
    ) -> Result<V::Value, Stop> {
        self.enter(Node::Struct(fields), None)?.visit_fields(fields.len(), visitor)
    }
}
