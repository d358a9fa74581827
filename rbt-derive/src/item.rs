//! The type that is derived for. A struct is taken as an enum of one variant, without a tag.

use proc_macro2::{Group, TokenStream, TokenTree};
use quote::{ToTokens, format_ident, quote, quote_spanned};
use syn::{
    Attribute, Data, DeriveInput, Error, Fields, Generics, Ident, Member, Path, Result, Type,
    spanned::Spanned,
};

use crate::tags::Tags;

pub struct Item {
    /// The crate that has the traits.
    pub library: Path,
    pub ident: Ident,
    pub generics: Generics,
    /// The type with its parameters.
    pub own_type: TokenStream,
    pub variants: Vec<Variant>,
    /// Absent for a struct.
    pub tags: Option<Tags>,
}

pub struct Variant {
    /// Absent for a struct.
    pub ident: Option<Ident>,
    pub fields: Vec<Field>,
}

pub struct Field {
    pub member: Member,
    pub ty: Type,
    /// The variable that a pattern binds it to.
    pub binding: Ident,
}

impl Item {
    pub fn new(input: DeriveInput, mut library: Path) -> Result<Self> {
        let DeriveInput { attrs, ident, generics, data, .. } = input;
        for attribute in attrs.iter().filter(is_ours) {
            attribute.parse_nested_meta(|option| match option.path.is_ident("crate") {
                true => option.value()?.parse().map(|path| library = path),
                false => Err(option.error("the only option is `crate = path`")),
            })?;
        }
        let arguments = generics.split_for_impl().1;
        let own_type = quote!(#ident #arguments);
        let (variants, tags) = match &data {
            Data::Struct(data) => (vec![Variant::new(None, &data.fields, &own_type)?], None),
            Data::Enum(data) => {
                let variants = data.variants.iter().map(|variant| {
                    refuse_options(&variant.attrs)?;
                    Variant::new(Some(variant.ident.clone()), &variant.fields, &own_type)
                });
                (variants.collect::<Result<_>>()?, Some(Tags::new(&ident, &attrs, data)))
            }
            Data::Union(_) => {
                let reason = "a union does not say which field it holds; use an enum, or `Plain`";
                return Err(Error::new(ident.span(), reason));
            }
        };
        Ok(Self { library, ident, generics, own_type, variants, tags })
    }

    pub fn fields(&self) -> impl Iterator<Item = &Field> {
        self.variants.iter().flat_map(|variant| &variant.fields)
    }

    /// `<Type as Codec>`. An error about it points at the field.
    pub fn codec_of(&self, Field { ty, .. }: &Field) -> TokenStream {
        let library = &self.library;
        quote_spanned!(ty.span()=> <#ty as #library::Codec>)
    }
}

impl Variant {
    fn new(ident: Option<Ident>, fields: &Fields, own_type: &TokenStream) -> Result<Self> {
        let field = |(index, (field, member)): (usize, (&syn::Field, Member))| {
            refuse_options(&field.attrs)?;
            let ty = syn::parse2(replace_self(field.ty.to_token_stream(), own_type))?;
            Ok(Field { member, ty, binding: format_ident!("__field{index}") })
        };
        let fields = fields.iter().zip(fields.members()).enumerate().map(field);
        Ok(Self { ident, fields: fields.collect::<Result<_>>()? })
    }

    /// A pattern or an expression, with one of `values` for each field.
    pub fn with(&self, values: impl Iterator<Item = impl ToTokens>) -> TokenStream {
        let (ident, members) = (self.ident.iter(), self.fields.iter().map(|field| &field.member));
        quote!(Self #(::#ident)* { #(#members: #values),* })
    }

    pub fn pattern(&self) -> TokenStream {
        self.with(self.fields.iter().map(|field| &field.binding))
    }
}

fn is_ours(attribute: &&Attribute) -> bool {
    attribute.path().is_ident("rbt")
}

fn refuse_options(attributes: &[Attribute]) -> Result<()> {
    let refusal = |found| Err(Error::new_spanned(found, "`#[rbt]` belongs on the type itself"));
    attributes.iter().find(is_ours).map_or(Ok(()), refusal)
}

/// The tokens are also used where `Self` is another type, or none.
pub fn replace_self(tokens: TokenStream, own_type: &TokenStream) -> TokenStream {
    let replace = |token| match token {
        TokenTree::Ident(ident) if ident == "Self" => own_type.clone(),
        TokenTree::Group(group) => {
            let mut replaced =
                Group::new(group.delimiter(), replace_self(group.stream(), own_type));
            replaced.set_span(group.span());
            replaced.into_token_stream()
        }
        other => other.into(),
    };
    tokens.into_iter().flat_map(replace).collect()
}
