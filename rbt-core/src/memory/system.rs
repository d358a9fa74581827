//! Pages from the system, and back to it. Where there is no mmap, the allocator stands in.
#![allow(unsafe_code)]

use std::{
    alloc::{Layout, handle_alloc_error},
    ptr::NonNull,
};

pub(super) use calls::page_size;

/// Fewer bytes are not worth a system call.
const LEAST_DISCARDED: usize = 16 << 10;

/// Zeroed pages, which take no memory until they are touched.
pub(super) struct Region {
    pub start: NonNull<u8>,
    layout: Layout,
}

// SAFETY: it owns its pages, and gives no access to them itself.
unsafe impl Send for Region {}

impl Region {
    /// Like a `Vec`, it ends the process if there is no memory.
    pub fn new(len: usize) -> Self {
        let layout = Layout::from_size_align(len.max(1), page_size());
        let layout = layout.unwrap_or_else(|_| handle_alloc_error(Layout::new::<u8>()));
        Self { start: calls::map(layout).unwrap_or_else(|| handle_alloc_error(layout)), layout }
    }

    pub fn len(&self) -> usize {
        self.layout.size()
    }
}

impl Drop for Region {
    fn drop(&mut self) {
        // SAFETY: this is what `map` gave, and a buffer keeps its region's pool alive.
        unsafe { calls::unmap(self.start, self.layout) }
    }
}

/// Gives the system the whole pages among `len` bytes. They stay usable, with any contents.
///
/// # Safety
///
/// The caller owns the bytes, and nothing refers to them.
pub(super) unsafe fn release(start: *mut u8, len: usize) {
    let skipped = start.align_offset(page_size()).min(len);
    let whole = (len - skipped) / page_size() * page_size();
    // SAFETY: these pages lie among the caller's bytes.
    unsafe { calls::release(start.add(skipped), whole) }
}

/// Frees a vector so that its pages are gone, whatever the allocator would do with them. It is for
/// large buffers that cannot come from the pool, as codecs write to vectors.
pub(crate) fn discard<T>(vector: &mut Vec<T>) {
    vector.clear();
    shrink(vector);
}

/// Gives a vector room for `capacity` in all, and [discards](discard) the room that it had.
pub(crate) fn enlarge<T: Copy>(vector: &mut Vec<T>, capacity: usize) {
    if capacity > vector.capacity() {
        let mut larger = Vec::with_capacity(capacity);
        larger.extend_from_slice(vector);
        discard(&mut std::mem::replace(vector, larger));
    }
}

/// As [`discard`], for the room that a vector does not use.
pub(crate) fn shrink<T>(vector: &mut Vec<T>) {
    let spare = vector.spare_capacity_mut();
    if size_of_val(spare) >= LEAST_DISCARDED {
        // SAFETY: the room is the vector's own, and holds nothing.
        unsafe { release(spare.as_mut_ptr().cast(), size_of_val(spare)) }
    }
    vector.shrink_to_fit();
}

#[cfg(all(unix, not(miri)))]
mod calls {
    use std::{
        alloc::Layout,
        ptr::{self, NonNull},
        sync::atomic::{AtomicUsize, Ordering::Relaxed},
    };

    #[inline]
    pub fn page_size() -> usize {
        static KNOWN: AtomicUsize = AtomicUsize::new(0);
        if KNOWN.load(Relaxed) == 0 {
            // SAFETY: it takes no pointer.
            KNOWN.store(unsafe { libc::sysconf(libc::_SC_PAGESIZE) } as usize, Relaxed);
        }
        KNOWN.load(Relaxed)
    }

    pub fn map(layout: Layout) -> Option<NonNull<u8>> {
        let (access, kind) =
            (libc::PROT_READ | libc::PROT_WRITE, libc::MAP_PRIVATE | libc::MAP_ANON);
        // SAFETY: it makes a new mapping, at an address of the system's choice.
        let start = unsafe { libc::mmap(ptr::null_mut(), layout.size(), access, kind, -1, 0) };
        let start = Some(start).filter(|&start| start != libc::MAP_FAILED)?;
        // A huge page would bring back the small ones that have been released around it.
        #[cfg(target_os = "linux")]
        // SAFETY: the advice changes no contents.
        unsafe {
            libc::madvise(start, layout.size(), libc::MADV_NOHUGEPAGE)
        };
        NonNull::new(start.cast())
    }

    pub unsafe fn unmap(start: NonNull<u8>, layout: Layout) {
        // SAFETY: the caller has done with the mapping.
        unsafe { libc::munmap(start.as_ptr().cast(), layout.size()) };
    }

    pub unsafe fn release(start: *mut u8, len: usize) {
        // SAFETY: the caller owns these pages, and needs nothing in them.
        unsafe { libc::madvise(start.cast(), len, libc::MADV_DONTNEED) };
    }
}

#[cfg(not(all(unix, not(miri))))]
mod calls {
    use std::{
        alloc::{self, Layout},
        ptr::NonNull,
    };

    pub fn page_size() -> usize {
        4096
    }

    pub fn map(layout: Layout) -> Option<NonNull<u8>> {
        // SAFETY: a region is never empty.
        NonNull::new(unsafe { alloc::alloc_zeroed(layout) })
    }

    pub unsafe fn unmap(start: NonNull<u8>, layout: Layout) {
        // SAFETY: the caller has done with what `map` gave for this layout.
        unsafe { alloc::dealloc(start.as_ptr(), layout) }
    }

    pub unsafe fn release(_: *mut u8, _: usize) {}
}
