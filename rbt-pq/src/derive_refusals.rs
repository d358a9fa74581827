//! Derives that must not compile. Each case differs from this one, which does, in one point.
//!
//! ```
//! #[derive(rbt_pq::Codec, rbt_pq::Key)]
//! #[rbt(crate = rbt_pq)]
//! struct Id<T>(T, u32);
//! assert_eq!(<Id<u8> as rbt_pq::Codec>::WIDTH, Some(5));
//! let _: fn(_) -> _ = rbt_pq::Sorter::<Id<u8>>::new;
//! ```
//!
//! A field that cannot be stored:
//!
//! ```compile_fail,E0277
//! #[derive(rbt_pq::Codec)]
//! struct Id<T>(T, std::fs::File);
//! ```
//!
//! A field that is no key:
//!
//! ```compile_fail,E0277
//! #[derive(rbt_pq::Codec, rbt_pq::Key)]
//! struct Id<T>(T, rbt_pq::Plain<u32>);
//! ```
//!
//! A parameter that is no key:
//!
//! ```compile_fail,E0277
//! #[derive(rbt_pq::Codec, rbt_pq::Key)]
//! struct Id<T>(T, u32);
//! let _: fn(_) -> _ = rbt_pq::Sorter::<Id<rbt_pq::Plain<u8>>>::new;
//! ```
//!
//! An option that does not exist:
//!
//! ```compile_fail
//! #[derive(rbt_pq::Codec)]
//! struct Id<T>(T, #[rbt(skip)] u32);
//! ```
