//! Derived types, and random values that often tie or lie at an edge.

use std::{
    cmp::Reverse,
    marker::PhantomData,
    net::IpAddr,
    time::{Duration, SystemTime, UNIX_EPOCH},
};

use rand::{RngExt, rngs::SmallRng};
use rbt_core::{Codec, Key};

#[derive(Clone, Debug, Default, PartialEq, PartialOrd, Codec, Key)]
pub struct Sale {
    pub country: String,
    pub revenue: Reverse<f64>,
    pub note: String,
}

#[derive(Clone, Debug, PartialEq, PartialOrd, Codec, Key)]
pub enum Term<T> {
    Nil,
    Pair(Box<Self>, Box<Term<T>>),
    Leaf { r#type: T, unit: PhantomData<T> },
    List(Vec<Self>),
}

#[derive(Clone, Copy, Debug, PartialEq, PartialOrd, Codec, Key)]
pub enum Level {
    High = 1 << 9,
    Higher,
    Low = -3,
    Middle,
}

#[derive(Clone, Debug, PartialEq, PartialOrd, Codec, Key)]
#[repr(u8)]
pub enum Signal {
    Late(String) = 200,
    Later,
    Early { level: Level } = 3,
}

pub trait Random {
    fn random(rng: &mut SmallRng) -> Self;
}

fn pick<T: Clone>(rng: &mut SmallRng, values: &[T]) -> T {
    values[rng.random_range(0..values.len())].clone()
}

pub fn any<T: Random>(rng: &mut SmallRng) -> T {
    T::random(rng)
}

macro_rules! random {
    ($rng:ident; $($type:ty $(where $($part:ident),+)? => $value:expr;)*) => {$(
        impl$(<$($part: Random),+>)? Random for $type {
            fn random($rng: &mut SmallRng) -> Self {
                $value
            }
        }
    )*};
}

random! {
    rng;
    () => { let _ = rng; };
    u8 => pick(rng, &[0, 1, 254, 255]);
    i16 => pick(rng, &[i16::MIN, -1, 0, 1, 256, i16::MAX]);
    String => {
        let long = "x".repeat(pick(rng, &[61, 62, 63, 600]));
        (0..rng.random_range(0..3)).map(|_| pick(rng, &["\0", "a", "é", "\u{1}", &long])).collect()
    };
    Box<str> => any::<String>(rng).into();
    Duration => Duration::new(pick(rng, &[0, 1, u64::MAX]), pick(rng, &[0, 1, 999_999_999]));
    SystemTime => {
        let distance = Duration::new(pick(rng, &[0, 1, 2, 1 << 32]), pick(rng, &[0, 100, 999_999_900]));
        pick(rng, &[UNIX_EPOCH + distance, UNIX_EPOCH - distance])
    };
    IpAddr => match rng.random() {
        true => [any(rng), 0, 0, any::<u8>(rng)].into(),
        false => [any::<u8>(rng); 16].into(),
    };
    Vec<T> where T => (0..rng.random_range(0..3)).map(|_| any(rng)).collect();
    Box<[T]> where T => any::<Vec<T>>(rng).into();
    [T; 2] where T => [any(rng), any(rng)];
    Option<T> where T => rng.random::<bool>().then(|| any(rng));
    Reverse<T> where T => Reverse(any(rng));
    (A, B) where A, B => (any(rng), any(rng));
    Sale => Sale {
        country: any(rng),
        revenue: Reverse(pick(rng, &[f64::NEG_INFINITY, -1.5, 0.0, 2.0])),
        note: any(rng),
    };
    Term<T> where T => match rng.random_range(0..5) {
        0 => Term::Nil,
        1 => Term::Pair(Box::new(any(rng)), Box::new(any(rng))),
        2 => Term::List(any(rng)),
        _ => Term::Leaf { r#type: any(rng), unit: PhantomData },
    };
    Level => pick(rng, &[Level::High, Level::Higher, Level::Low, Level::Middle]);
    Signal => {
        let all = [Signal::Late(any(rng)), Signal::Later, Signal::Early { level: any(rng) }];
        pick(rng, &all)
    };
}
