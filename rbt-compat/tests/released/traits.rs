//! The traits of each type, those that the compiler derives by itself included.

use std::{
    fmt::{Debug, Display},
    hash::Hash,
    iter::FusedIterator,
    panic::{RefUnwindSafe, UnwindSafe},
    rc::Rc,
    str::FromStr,
};

use rbt_adapt::{Bitner, Decay, Seidel};
use rbt_core::{
    Access, Answer, Answers, Batch, Codec, CodecError, Direction, Encoded, Entries, Error,
    Estimate, Fault, IoBackend, Key, MemoryBackend, NodeInfo, Options, Part, Plain, PriorityScheme,
    Progress, Quantiles, Result, Serde, Stats, StoreInfo, Ticket, Tree, Uniform, Verified,
};
use rbt_io::{
    Backend, FaultyBackend, FileBackend, Loss, MmapBackend, OpenOptions, Replacement,
    UnknownBackend, UringBackend,
};
use rbt_pq::{PopBelow, PriorityQueue, Sorted, Sorter};

macro_rules! implement {
    ([$($bounds:tt)*]: $($type:ty),+) => {
        const _: () = {
            const fn holds<T: $($bounds)*>() {}
            $(holds::<$type>();)+
        };
    };
}

trait Data: Send + Sync + Unpin + UnwindSafe + RefUnwindSafe + Debug + Clone + PartialEq {}
impl<T: Send + Sync + Unpin + UnwindSafe + RefUnwindSafe + Debug + Clone + PartialEq> Data for T {}

implement!([Data]: NodeInfo, Quantiles<u8>);
implement!([Data + Eq]: Answer<u8, u8>, StoreInfo, Verified, CodecError, UnknownBackend);
implement!([Data + Eq + Default]: Stats);
implement!([Data + Eq + Copy]: Estimate);
implement!([Data + Eq + Copy + Default]: Access, Uniform, Seidel, Bitner, Decay, OpenOptions);
implement!([Data + Eq + Copy + Hash]: Direction, Loss);
implement!([Data + Eq + Copy + Hash + Display]: Part, Fault);
implement!([Data + Eq + Copy + Hash + Display + Default + FromStr<Err = UnknownBackend>]: Backend);
implement!([Data + Ord + Copy + Hash + Into<u64>]: Ticket);
implement!([Data + Ord + Copy + Hash + Default + Codec]: Plain<u8>, Serde<u8>);
implement!([Data + Ord + Hash + Default + Key + AsRef<[u8]>]: Encoded);
implement!([std::error::Error + Send + Sync + Unpin + 'static]: Error, CodecError, UnknownBackend);
implement!([From<CodecError>]: Error);

implement!([Send + Sync + Unpin + Debug + Clone + Default]: Options, rbt_pq::Options);
implement!([Send + Sync + Unpin + Debug]: Batch, Progress, Replacement);
implement!([IoBackend + Sync + Unpin + Debug + Clone + Default]: MemoryBackend, FaultyBackend);
implement!([IoBackend + Sync + Unpin + Debug + UnwindSafe + RefUnwindSafe]: FileBackend, MmapBackend);
implement!([IoBackend + Unpin + Debug]: UringBackend, Box<dyn IoBackend>, Box<FileBackend>);
implement!([PriorityScheme]: Uniform, Seidel, Bitner, Decay);
implement!([Send + Sync]: Box<dyn PriorityScheme>);

// A handle holds no key or value, so it can be sent whatever they are.
implement!([Send + Unpin + Debug + 'static]: Tree<Rc<u8>, Rc<u8>>, PriorityQueue<Rc<u8>, Rc<u8>>);
implement!([Send + Unpin + Debug + 'static]: PriorityQueue<u8>, Sorter<u8>, Sorted<u8>);
implement!([Send + Debug + FusedIterator<Item = Result<(u8, u16)>>]:
    Entries<'static, u8, u16>, PopBelow<'static, u8, u16>, Sorted<u8, u16>);
implement!([DoubleEndedIterator]: Entries<'static, u8, u16>);
implement!([Send + Debug + FusedIterator<Item = Result<Answer<u8, u16>>>]: Answers<'static, u8, u16>);
implement!([IntoIterator<IntoIter = Entries<'static, u8, u16>>]: &'static mut Tree<u8, u16>);

// What `rbt-pq` exports again is the same item.
implement!([rbt_pq::Key + rbt_pq::Codec + rbt_pq::EncodeAs<Encoded>]: Encoded);
implement!([rbt_pq::IoBackend]: MemoryBackend);
const _: fn(rbt_pq::Batch, rbt_pq::Direction, rbt_pq::Progress) -> (Batch, Direction, Progress) =
    |a, b, c| (a, b, c);
const _: fn(rbt_pq::Error, rbt_pq::Part, rbt_pq::Fault) -> (Error, Part, Fault) =
    |a, b, c| (a, b, c);
const _: fn(rbt_pq::Backend, rbt_pq::UnknownBackend) -> (Backend, UnknownBackend) = |a, b| (a, b);
const _: fn(rbt_pq::Plain<u8>, rbt_pq::Serde<u8>) -> (Plain<u8>, Serde<u8>) = |a, b| (a, b);
const _: fn(rbt_pq::Result<rbt_pq::Stats, rbt_pq::CodecError>) -> Result<Stats, CodecError> = |a| a;
