//! One budget of threads for the whole process.
//!
//! Threads live for one call. There is no pool, so a forked child inherits nothing that could hang.

use std::cell::Cell;
use std::sync::Mutex;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::thread;

/// 0 until it is first needed or set.
static LIMIT: AtomicUsize = AtomicUsize::new(0);
static BUSY: AtomicUsize = AtomicUsize::new(0);

thread_local! {
    static HOST_LIMIT: Cell<usize> = const { Cell::new(usize::MAX) };
}

/// 0 goes back to the number of cores.
pub fn set_limit(threads: usize) {
    LIMIT.store(threads, Relaxed);
}

pub fn limit() -> usize {
    if LIMIT.load(Relaxed) == 0 {
        set_limit(thread::available_parallelism().map_or(1, usize::from));
    }
    LIMIT.load(Relaxed)
}

/// Runs `work` within the thread limit of the engine that called us, as well as our own.
pub fn within_host_limit<R>(threads: usize, work: impl FnOnce() -> R) -> R {
    let outer = HOST_LIMIT.replace(threads);
    let result = work();
    HOST_LIMIT.set(outer);
    result
}

/// The calling thread, and as many more as other calls have left free.
pub struct Crew(pub usize);

impl Crew {
    pub fn hire(wanted: usize) -> Self {
        let (limit, mut size) = (limit().min(HOST_LIMIT.get()), 1);
        let _ = BUSY.fetch_update(Relaxed, Relaxed, |busy| {
            size = wanted.min(limit.saturating_sub(busy)).max(1);
            Some(busy + size)
        });
        Self(size)
    }
}

impl Drop for Crew {
    fn drop(&mut self) {
        BUSY.fetch_sub(self.0, Relaxed);
    }
}

/// Does every job, on at most `threads` threads, the caller's included.
pub fn share<J: Send>(threads: usize, jobs: impl Iterator<Item = J> + Send, work: impl Fn(J) + Sync) {
    let jobs = Mutex::new(jobs);
    let next = || jobs.lock().ok()?.next();
    let drain = || std::iter::from_fn(next).for_each(&work);
    thread::scope(|scope| {
        for _ in 1..threads {
            // If the system refuses a thread, the others do its share.
            let _ = thread::Builder::new().spawn_scoped(scope, drain);
        }
        drain();
    });
}
