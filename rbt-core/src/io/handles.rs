//! A backend and its duplicates. A call borrows one for itself, and so holds no lock.

use std::sync::Mutex;

use crate::{
    IoBackend,
    base::{process::is_free, sync::lock},
};

pub(super) struct Handles {
    idle: Mutex<Vec<Box<dyn IoBackend>>>,
    /// Calls take turns at it if it has no duplicates. It comes last, so that it is dropped last.
    original: Mutex<Box<dyn IoBackend>>,
}

impl Handles {
    pub fn new(backend: Box<dyn IoBackend>) -> Self {
        Self { idle: Mutex::default(), original: Mutex::new(backend) }
    }

    pub fn with<T>(&self, call: impl FnOnce(&mut dyn IoBackend) -> T) -> T {
        let idle = lock(&self.idle).pop();
        let mut handle = match idle {
            Some(handle) => handle,
            None => {
                let mut original = lock(&self.original);
                let Some(duplicate) = original.duplicate() else { return call(&mut **original) };
                duplicate
            }
        };
        let result = call(&mut *handle);
        lock(&self.idle).push(handle);
        result
    }

    /// Whether a fork has left them usable.
    pub fn are_free(&self) -> bool {
        is_free(&self.idle) && is_free(&self.original)
    }
}
