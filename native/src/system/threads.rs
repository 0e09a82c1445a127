//! One budget of threads for the whole process.
//!
//! Threads live for one call. There is no pool for a forked child to wait on.

use std::cell::Cell;
use std::panic::resume_unwind;
use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering::Relaxed};
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::thread;
use std::time::Instant;

use super::paths::took;

/// Less than this is done before another thread has started.
pub const ROWS_PER_THREAD: usize = 1 << 17;

/// 0 until it is first needed or set.
static LIMIT: AtomicUsize = AtomicUsize::new(0);
static BUSY: AtomicUsize = AtomicUsize::new(0);

/// For benchmarks: the nanoseconds spent with several threads, and of those, in steps that they cannot share.
pub static TOGETHER: AtomicU64 = AtomicU64::new(0);
pub static ALONE: AtomicU64 = AtomicU64::new(0);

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
pub struct ThreadLease(usize);

impl ThreadLease {
    pub fn acquire(wanted: usize) -> Self {
        let (limit, mut size) = (limit().min(HOST_LIMIT.get()), 1);
        let _ = BUSY.fetch_update(Relaxed, Relaxed, |busy| {
            size = wanted.min(limit.saturating_sub(busy)).max(1);
            Some(busy + size)
        });
        Self(size)
    }

    pub fn threads(&self) -> usize {
        self.0
    }
}

impl Drop for ThreadLease {
    fn drop(&mut self) {
        BUSY.fetch_sub(self.0, Relaxed);
    }
}

/// Adds the time that `work` takes to `total`, if it `counts`.
pub fn timed<R>(total: &AtomicU64, counts: bool, work: impl FnOnce() -> R) -> R {
    let began = counts.then(Instant::now);
    let result = work();
    began.inspect(|began| _ = total.fetch_add(began.elapsed().as_nanos() as u64, Relaxed));
    result
}

/// Calls `work` on each of at most `threads` threads, with its number. The caller's is 0.
///
/// If the system refuses a thread, the others must do its share.
pub fn on_each(threads: usize, work: impl Fn(usize) + Sync) {
    thread::scope(|scope| {
        let work = &work;
        let spawn = |number| thread::Builder::new().spawn_scoped(scope, move || work(number)).ok();
        let others: Vec<_> = (1..threads).filter_map(spawn).inspect(|_| took("shared jobs")).collect();
        timed(&TOGETHER, threads > 1, || {
            work(0);
            // The scope would put a panic of its own in the place of an out-of-memory error.
            others.into_iter().for_each(|other| other.join().unwrap_or_else(|panic| resume_unwind(panic)));
        });
    });
}

/// Does every job, on at most `threads` threads, the caller's included.
pub fn share<J: Send>(threads: usize, jobs: impl Iterator<Item = J> + Send, work: impl Fn(J) + Sync) {
    let jobs = Mutex::new(jobs);
    let next = || jobs.lock().ok()?.next();
    on_each(threads, |_| std::iter::from_fn(next).for_each(&work));
}

/// The lock of something that only one thread at a time is meant to use.
pub fn own<T>(shared: &Mutex<T>) -> MutexGuard<'_, T> {
    shared.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Does `work`, while another thread does what would `help` but is not needed.
pub fn with_helper<R>(help: Option<impl FnOnce() + Send>, work: impl FnOnce() -> R) -> R {
    let Some(help) = help else { return work() };
    thread::scope(|scope| {
        let _ = thread::Builder::new().spawn_scoped(scope, help);
        work()
    })
}
