//! Runs the examples in the README and in `docs/` as tests.

#[cfg(doctest)]
#[doc = include_str!("../../README.md")]
#[doc = include_str!("../../docs/library.md")]
#[doc = include_str!("../../docs/stores.md")]
#[doc = include_str!("../../docs/backends.md")]
#[doc = include_str!("../../docs/schemes.md")]
#[doc = include_str!("../../docs/timely.md")]
pub struct Manual;

#[cfg(doctest)]
#[doc = include_str!("../../docs/recipes.md")]
pub struct Recipes;
