//! Equal-sized pages of memory. Reusing them keeps the allocator from fragmenting the budget.

use crate::backend::IoBuffer;

pub(crate) struct PagePool {
    page_size: usize,
    alignment: usize,
    idle: Vec<IoBuffer>,
    lent: usize,
}

/// Bytes laid over pages.
#[derive(Default)]
pub(crate) struct Paged {
    pub(super) pages: Vec<IoBuffer>,
    pub(super) len: usize,
}

impl PagePool {
    pub fn new(page_size: usize, alignment: usize) -> Self {
        Self { page_size, alignment, idle: Vec::new(), lent: 0 }
    }

    pub fn bytes_lent(&self) -> usize {
        self.lent * self.page_size
    }

    pub fn append(&mut self, paged: &mut Paged, mut bytes: &[u8]) {
        while !bytes.is_empty() {
            let (index, used) = (paged.len / self.page_size, paged.len % self.page_size);
            if used == 0 {
                let fresh = || IoBuffer::new(self.page_size, self.alignment);
                paged.pages.push(self.idle.pop().unwrap_or_else(fresh));
                self.lent += 1;
            }
            let (now, later) = bytes.split_at(bytes.len().min(self.page_size - used));
            paged.pages[index][used..][..now.len()].copy_from_slice(now);
            paged.len += now.len();
            bytes = later;
        }
    }

    /// Frees idle pages until there are at most `bytes` in all, or none is idle.
    pub fn shrink_to(&mut self, bytes: usize) {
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
