//! The traits of each new type, those that the compiler derives by itself included, and the names
//! of the Cargo features.

use std::{
    fmt::Debug,
    hash::Hash,
    panic::{RefUnwindSafe, UnwindSafe},
    rc::Rc,
};

use rbt_core::{
    Answers, Budget, Entries, Error, IoBackend, Kind, MemoryBackend, ReadAt, Reader, Result,
    Snapshot, Store, StoreSnapshot, Tree, TreeInfo, Verified,
    merge::{Append, DecimalSum, KeepFirst, Max, Merge, Min, Sum},
};
use rbt_io::FileBackend;
use rbt_pq::{PopBelow, PriorityQueue, Sorted, Sorter};

macro_rules! implement {
    ([$($bounds:tt)*]: $($type:ty),+) => {
        const _: () = {
            const fn holds<T: $($bounds)*>() {}
            $(holds::<$type>();)+
        };
    };
}

trait Data: Send + Sync + Unpin + UnwindSafe + RefUnwindSafe + Debug + Clone + Eq {}
impl<T: Send + Sync + Unpin + UnwindSafe + RefUnwindSafe + Debug + Clone + Eq> Data for T {}

implement!([Data]: TreeInfo);
implement!([Data + Copy + Hash]: Kind);
implement!([Data + Copy + Default]: Sum, DecimalSum, Min, Max, Append, KeepFirst);
implement!([Default]: Verified);
implement!([From<Error>]: std::io::Error);
implement!([ReadAt]: MemoryBackend, FileBackend);
implement!([Debug]: &'static dyn IoBackend);
implement!([Send + Sync]: Box<dyn ReadAt>, Box<dyn Merge<u8>>);

// A handle holds no key or value, so it can be shared whatever they are.
type Unshared = Rc<u8>;
implement!([Send + Sync + Unpin + Debug + Clone + 'static]:
    Budget, Store, StoreSnapshot, Reader<Unshared, Unshared>, Snapshot<Unshared, Unshared>);
implement!([IntoIterator<Item = Result<(u8, u16)>, IntoIter = Entries<'static, u8, u16>>]:
    &'static Snapshot<u8, u16>);
implement!([Sync]: Tree<Unshared, Unshared>, Entries<'static, u8, u16>, Answers<'static, u8, u16>);
implement!([Sync]: PriorityQueue<Unshared, Unshared>, Sorter<u8>, Sorted<u8>, PopBelow<'static, u8, u16>);
implement!([UnwindSafe + RefUnwindSafe]: Budget);

// What `rbt-pq` exports again is the same item.
implement!([rbt_pq::Boxable]: u8);
const _: fn(rbt_pq::Budget, rbt_pq::Kind) -> (Budget, Kind) = |a, b| (a, b);

/// The manifest of these tests can be edited, so it cannot hold the crates to their features.
#[test]
fn features_keep_their_names() {
    let manifests = [
        (include_str!("../../../rbt-core/Cargo.toml"), "derive lz4 serde"),
        (include_str!("../../../rbt-io/Cargo.toml"), "mmap uring"),
        (include_str!("../../../rbt-pq/Cargo.toml"), "derive lz4 mmap serde uring"),
    ];
    for (manifest, features) in manifests {
        let table = manifest.split_once("[features]").unwrap().1.split("\n[").next().unwrap();
        for feature in features.split(' ') {
            assert!(table.contains(&format!("\n{feature} =")), "{feature}");
        }
    }
}
