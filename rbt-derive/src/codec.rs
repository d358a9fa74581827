//! The implementation of `Codec`: the tag, if there is one, and then the fields in turn.

use proc_macro2::TokenStream;
use quote::quote;

use crate::{
    bounds::bounded,
    item::{Item, Variant},
    name, prefix,
};

/// Whether other bytes may follow a value. Only a last field passes `Last` on.
#[derive(Clone, Copy, PartialEq)]
enum Form {
    Delimited,
    Last,
}

pub fn implement(item: &Item) -> TokenStream {
    let Item { library, own_type, .. } = item;
    let generics = bounded(item, &quote!(#library::Codec));
    let (parameters, _, bounds) = generics.split_for_impl();
    let tags = item.tags.as_ref().map(|tags| &tags.definitions);
    let (width, name, prefixes) = (width(item), name::body(item), prefix::implement(item));
    let forms = [Form::Delimited, Form::Last];
    let [encode, encode_last] = forms.map(|form| encode(item, form));
    let [decode, decode_last] = forms.map(|form| by_tag(item, |it| decode(item, it, form)));
    let [reuse, reuse_last] = forms.map(|form| by_tag(item, |it| decode_over(item, it, form)));
    let (result, bytes) = (quote!(#library::derived::Result), quote!(::std::vec::Vec<u8>));
    quote! {
        const _: () = {
            #tags

            #[automatically_derived]
            impl #parameters #library::Codec for #own_type #bounds {
                const WIDTH: ::std::option::Option<usize> = #width;

                fn name() -> ::std::string::String { #name }

                #[inline]
                fn encode(&self, __out: &mut #bytes) -> #result<()> { #encode }

                #[inline]
                fn encode_last(&self, __out: &mut #bytes) -> #result<()> { #encode_last }

                #[inline]
                fn decode(__input: &mut &[u8]) -> #result<Self> { #decode }

                #[inline]
                fn decode_last(mut __bytes: &[u8]) -> #result<Self> {
                    let __input = &mut __bytes;
                    #decode_last
                }

                #[inline]
                fn decode_over(__input: &mut &[u8], __place: &mut Self) -> #result<()> { #reuse }

                #[inline]
                fn decode_last_over(mut __bytes: &[u8], __place: &mut Self) -> #result<()> {
                    let __input = &mut __bytes;
                    #reuse_last
                }
            }

            #prefixes
        };
    }
}

/// An enum's does not look at its fields, whose widths may depend on its own.
fn width(item: &Item) -> TokenStream {
    let (library, codecs) = (&item.library, item.fields().map(|field| item.codec_of(field)));
    match item.tags.as_ref().map(|tags| &tags.integer) {
        None => quote!(#library::derived::total_width(&[#(#codecs::WIDTH),*])),
        Some(tag) if item.fields().next().is_none() => quote!(<#tag as #library::Codec>::WIDTH),
        Some(_) => quote!(::std::option::Option::None),
    }
}

/// For each field: its `Codec`, its variable and its form.
fn steps(
    item: &Item,
    variant: &Variant,
    form: Form,
) -> impl Iterator<Item = (TokenStream, syn::Ident, Form)> {
    variant.fields.iter().enumerate().map(move |(index, field)| {
        let form = if index + 1 == variant.fields.len() { form } else { Form::Delimited };
        (item.codec_of(field), field.binding.clone(), form)
    })
}

fn encode(item: &Item, form: Form) -> TokenStream {
    let library = &item.library;
    let arms = item.variants.iter().enumerate().map(|(index, variant)| {
        let tag = item.tags.iter().map(|tags| &tags.constants[index]);
        let fields = steps(item, variant, form).map(|(codec, field, form)| match form {
            Form::Delimited => quote!(#codec::encode(#field, __out)),
            Form::Last => quote!(#codec::encode_last(#field, __out)),
        });
        let pattern = variant.pattern();
        quote!(#pattern => {
            #(#library::Codec::encode(&#tag, __out)?;)*
            #(#fields?;)*
            ::std::result::Result::Ok(())
        })
    });
    // A reference to an enum without variants cannot be matched.
    if item.variants.is_empty() { quote!(match *self {}) } else { quote!(match self { #(#arms)* }) }
}

/// Reads the tag, and goes on as `then` says for its variant.
fn by_tag(item: &Item, then: impl Fn(&Variant) -> TokenStream) -> TokenStream {
    let (library, arms) = (&item.library, item.variants.iter().map(then));
    let Some(tags) = &item.tags else { return arms.collect() };
    let (integer, constants, ident) = (&tags.integer, &tags.constants, item.ident.to_string());
    quote! {
        match <#integer as #library::Codec>::decode(__input)? {
            #(#constants => #arms,)*
            #[allow(unreachable_patterns)]
            __tag => ::std::result::Result::Err(#library::derived::no_variant(#ident, __tag)),
        }
    }
}

fn decode(item: &Item, variant: &Variant, form: Form) -> TokenStream {
    let value = variant.with(steps(item, variant, form).map(|(codec, _, form)| match form {
        Form::Delimited => quote!(#codec::decode(__input)?),
        Form::Last => quote!(#codec::decode_last(__input)?),
    }));
    let library = &item.library;
    match form == Form::Last && variant.fields.is_empty() {
        // No field is there to notice bytes that are left over.
        true => quote!(<() as #library::Codec>::decode_last(__input).map(|()| #value)),
        false => quote!(::std::result::Result::Ok(#value)),
    }
}

fn decode_over(item: &Item, variant: &Variant, form: Form) -> TokenStream {
    let (pattern, anew) = (variant.pattern(), decode(item, variant, form));
    let anew = quote!(#anew.map(|__value| *__place = __value));
    if variant.fields.is_empty() {
        return anew;
    }
    let fields = steps(item, variant, form).map(|(codec, field, form)| match form {
        Form::Delimited => quote!(#codec::decode_over(__input, #field)),
        Form::Last => quote!(#codec::decode_last_over(__input, #field)),
    });
    let other_variant = (item.variants.len() > 1).then(|| quote!(_ => #anew));
    quote! {
        match __place {
            #pattern => {
                #(#fields?;)*
                ::std::result::Result::Ok(())
            }
            #other_variant
        }
    }
}
