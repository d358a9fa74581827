//! Equal-sized pages of memory. A queue keeps those that it has had, and so seldom locks the pool.

use std::{collections::VecDeque, sync::Arc};

use crate::{
    memory::{Buffer, Pool},
    sched::{JobKind, Promise, Workers},
};

/// The first touch of fresh memory costs more than filling it. Once the pool is this large, other
/// threads take that cost, for this many bytes at a time.
const LARGE_POOL: usize = 32 << 20;
const PREPARED_TOGETHER: usize = 1 << 20;
const MOST_PREPARING: usize = 4;

pub(crate) struct PagePool {
    memory: Arc<Pool>,
    page_size: usize,
    alignment: usize,
    idle: Vec<Buffer>,
    lent: usize,
    preparing: VecDeque<Promise<Vec<Buffer>>>,
}

/// Bytes laid over pages.
#[derive(Default)]
pub(crate) struct Paged {
    pub(super) pages: Vec<Buffer>,
    pub(super) len: usize,
}

impl PagePool {
    pub fn new(memory: Arc<Pool>, page_size: usize, alignment: usize) -> Self {
        Self { memory, page_size, alignment, idle: Vec::new(), lent: 0, preparing: VecDeque::new() }
    }

    pub fn bytes_lent(&self) -> usize {
        self.lent * self.page_size
    }

    pub fn append(&mut self, paged: &mut Paged, mut bytes: &[u8]) {
        while !bytes.is_empty() {
            let (index, used) = (paged.len / self.page_size, paged.len % self.page_size);
            if used == 0 {
                paged.pages.push(self.idle.pop().unwrap_or_else(|| self.fresh_page()));
                self.lent += 1;
            }
            let (now, later) = bytes.split_at(bytes.len().min(self.page_size - used));
            paged.pages[index][used..][..now.len()].copy_from_slice(now);
            paged.len += now.len();
            bytes = later;
        }
    }

    fn fresh_page(&mut self) -> Buffer {
        self.idle.extend(self.preparing.pop_front().into_iter().flat_map(Promise::wait));
        self.idle.pop().unwrap_or_else(|| self.memory.take(self.page_size, self.alignment))
    }

    /// Has pages made ahead, if the pool is large and growing, and may grow to `limit` bytes.
    pub fn prepare(&mut self, workers: &Workers, limit: usize) {
        let (page_size, alignment) = (self.page_size, self.alignment);
        let (idle, count) = (self.idle.len() * page_size, PREPARED_TOGETHER.div_ceil(page_size));
        let is_growing = self.bytes_lent() >= LARGE_POOL && idle <= PREPARED_TOGETHER;
        let has_room = self.bytes_lent() + idle + MOST_PREPARING * count * page_size <= limit;
        while is_growing
            && has_room
            && workers.is_enabled()
            && self.preparing.len() < MOST_PREPARING
        {
            let memory = self.memory.clone();
            let touched = move |_| {
                let mut page = memory.take(page_size, alignment);
                page.iter_mut().step_by(4096).for_each(|byte| *byte = 1);
                page
            };
            self.preparing.push_back(
                workers.spawn(JobKind::Short, move || (0..count).map(touched).collect()),
            );
        }
    }

    /// Frees idle pages until there are at most `bytes` in all, or none is idle.
    pub fn shrink_to(&mut self, bytes: usize) {
        self.preparing.retain(|_| bytes > 0);
        self.idle.truncate((bytes / self.page_size).saturating_sub(self.lent));
    }

    pub fn give_back(&mut self, paged: Paged) {
        self.lent -= paged.len.div_ceil(self.page_size);
        self.idle.extend(paged.pages);
    }
}

impl Paged {
    pub fn len(&self) -> usize {
        self.len
    }

    pub fn pieces(&self) -> impl Iterator<Item = &[u8]> {
        self.pages.iter().scan(self.len, |left, page| {
            let piece = &page[..page.len().min(*left)];
            *left -= piece.len();
            Some(piece)
        })
    }

    /// Copies the bytes to the start of `target`.
    pub fn copy_to(&self, target: &mut [u8]) {
        let mut at = 0;
        for piece in self.pieces() {
            target[at..][..piece.len()].copy_from_slice(piece);
            at += piece.len();
        }
    }
}
