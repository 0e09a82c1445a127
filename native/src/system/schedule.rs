//! Decides which thread does what next, for a batch with keys that is cut into chunks of rows.
//!
//! No thread waits while there is a step that it could take, so a slow or absent one holds up little.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Condvar, Mutex, MutexGuard, PoisonError};
use std::thread::{panicking, yield_now};
use std::time::{Duration, Instant};

use super::threads::{ALONE, on_each, own, timed};

/// Each chunk goes through these in turn.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Step {
    /// Reads the key table. Many chunks at once.
    Find,
    /// Changes the key table. Chunk after chunk, and beside no `Find`. Only if `Find` asked for it.
    Add,
    /// Many chunks at once.
    Split,
    /// Advances one partition of the keys. Many partitions at once, each chunk after chunk.
    Smooth(usize),
    /// Many chunks at once. Only if there are several partitions.
    Join,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Outcome {
    Done,
    NeedsAdd,
    /// Ends the run.
    Stop,
}

#[derive(Clone, Copy)]
pub struct Shape {
    pub threads: usize,
    pub chunks: usize,
    pub partitions: usize,
}

impl Shape {
    /// A chunk starts only when the one this many before it has ended, so they can share buffers.
    pub fn window(self) -> usize {
        2 * self.threads + 4
    }
}

#[derive(Clone, Copy, PartialEq)]
enum Stage {
    Finding,
    NeedsAdd,
    Splitting,
    /// With this many partitions to go.
    Smoothing(usize),
    Ended,
}

struct Board {
    shape: Shape,
    /// Of the chunks that have started.
    stages: Vec<Stage>,
    /// The first chunk that may still add keys, and the first that has not ended.
    next_to_add: usize,
    oldest: usize,
    finding: usize,
    adding: bool,
    /// Each partition's next chunk, or `None` while a thread has it.
    partitions: Vec<Option<usize>>,
    stopped: bool,
    sleepers: usize,
}

type Task = (Step, usize);

impl Board {
    fn is_over(&self) -> bool {
        self.stopped || self.oldest == self.shape.chunks
    }

    /// The steps that cannot run side by side come first. A partition stays in one thread's cache if it can.
    fn pick(&mut self, thread: usize) -> Option<Task> {
        let Shape { threads, partitions, .. } = self.shape;
        let must_add = !self.adding && self.stages.get(self.next_to_add) == Some(&Stage::NeedsAdd);
        if must_add && self.finding == 0 {
            self.adding = true;
            return Some((Step::Add, self.next_to_add));
        }
        self.smooth((thread..partitions).step_by(threads))
            .or_else(|| if must_add { None } else { self.find() })
            .or_else(|| self.smooth(0..partitions))
            .or_else(|| self.find())
    }

    fn smooth(&mut self, partitions: impl Iterator<Item = usize>) -> Option<Task> {
        let waiting = partitions.filter_map(|partition| Some((self.partitions[partition]?, partition)));
        let ready = waiting.filter(|&(chunk, _)| matches!(self.stages.get(chunk), Some(Stage::Smoothing(_))));
        let (chunk, partition) = ready.min()?;
        self.partitions[partition] = None;
        Some((Step::Smooth(partition), chunk))
    }

    fn find(&mut self) -> Option<Task> {
        let chunk = self.stages.len();
        // The first chunks start slowly: what they add to the table, later ones can find.
        let end = self.shape.chunks.min(self.oldest + self.shape.window()).min(2 * self.next_to_add + 1);
        if self.adding || chunk >= end {
            return None;
        }
        self.stages.push(Stage::Finding);
        self.finding += 1;
        Some((Step::Find, chunk))
    }

    /// Returns the step that follows for the same thread, whose cache holds the chunk.
    fn finish(&mut self, (step, chunk): Task, outcome: Outcome) -> Option<Task> {
        self.stopped |= outcome == Outcome::Stop;
        match step {
            Step::Find => self.finding -= 1,
            Step::Add => self.adding = false,
            Step::Smooth(partition) => self.partitions[partition] = Some(chunk + 1),
            Step::Split | Step::Join => {}
        }
        let stage = match (step, self.stages[chunk]) {
            (Step::Find, _) if outcome == Outcome::NeedsAdd => Stage::NeedsAdd,
            (Step::Find | Step::Add, _) => Stage::Splitting,
            (Step::Split, _) => Stage::Smoothing(self.shape.partitions),
            (Step::Smooth(_), Stage::Smoothing(left)) => Stage::Smoothing(left - 1),
            _ => Stage::Ended,
        };
        // Even an empty step between two chunks would let the single partition move to another core.
        let is_last = stage == Stage::Smoothing(0) && self.shape.partitions <= 1;
        let stage = if is_last { Stage::Ended } else { stage };
        self.stages[chunk] = stage;
        let has_its_slots = |stage: &&Stage| !matches!(stage, Stage::Finding | Stage::NeedsAdd);
        self.next_to_add += self.stages[self.next_to_add..].iter().take_while(has_its_slots).count();
        self.oldest += self.stages[self.oldest..].iter().take_while(|&&stage| stage == Stage::Ended).count();
        match stage {
            Stage::Splitting => Some((Step::Split, chunk)),
            Stage::Smoothing(0) => Some((Step::Join, chunk)),
            _ => None,
        }
    }
}

struct Shared {
    board: Mutex<Board>,
    /// Counts the steps that have ended.
    progress: AtomicUsize,
    progressed: Condvar,
}

impl Shared {
    fn announce(&self, board: &Board) {
        self.progress.fetch_add(1, Relaxed);
        if board.sleepers > 0 {
            self.progressed.notify_all();
        }
    }

    /// Returns once another step has ended. Waking a thread takes longer than most steps, so it polls first.
    fn wait<'a>(&'a self, board: MutexGuard<'a, Board>) -> MutexGuard<'a, Board> {
        const POLLING: Duration = Duration::from_micros(200);
        let (seen, began) = (self.progress.load(Relaxed), Instant::now());
        drop(board);
        while self.progress.load(Relaxed) == seen && began.elapsed() < POLLING {
            yield_now();
        }
        let mut board = own(&self.board);
        board.sleepers += 1;
        let woken = self.progressed.wait_while(board, |_| self.progress.load(Relaxed) == seen);
        let mut board = woken.unwrap_or_else(PoisonError::into_inner);
        board.sleepers -= 1;
        board
    }
}

/// Keeps the other threads from waiting for one that has panicked.
struct StopOnPanic<'a>(&'a Shared);

impl Drop for StopOnPanic<'_> {
    fn drop(&mut self) {
        if panicking() {
            let mut board = own(&self.0.board);
            board.stopped = true;
            self.0.announce(&board);
        }
    }
}

/// Calls `work` with each step of each chunk, until one of them says to stop.
pub fn run(shape: Shape, work: impl Fn(Step, usize) -> Outcome + Sync) {
    let board = Board {
        shape,
        stages: Vec::with_capacity(shape.chunks),
        next_to_add: 0,
        oldest: 0,
        finding: 0,
        adding: false,
        partitions: vec![Some(0); shape.partitions],
        stopped: false,
        sleepers: 0,
    };
    let shared =
        Shared { board: Mutex::new(board), progress: AtomicUsize::new(0), progressed: Condvar::new() };
    on_each(shape.threads, |thread| {
        let _guard = StopOnPanic(&shared);
        let (mut board, mut next) = (own(&shared.board), None);
        while !board.is_over() {
            let Some(task) = next.or_else(|| board.pick(thread)) else {
                board = shared.wait(board);
                continue;
            };
            drop(board);
            let outcome = timed(&ALONE, task.0 == Step::Add && shape.threads > 1, || work(task.0, task.1));
            board = own(&shared.board);
            next = board.finish(task, outcome);
            shared.announce(&board);
        }
    });
}

#[cfg(test)]
mod tests {
    use std::panic::catch_unwind;

    use super::*;

    fn needs_add(chunk: usize) -> bool {
        chunk % 3 != 1
    }

    /// When each step began and ended, in one order.
    fn log_of(shape: Shape) -> Vec<(Task, bool)> {
        let log = Mutex::new(Vec::new());
        run(shape, |step, chunk| {
            own(&log).push(((step, chunk), false));
            yield_now();
            own(&log).push(((step, chunk), true));
            if step == Step::Find && needs_add(chunk) { Outcome::NeedsAdd } else { Outcome::Done }
        });
        log.into_inner().unwrap()
    }

    #[test]
    fn each_step_runs_once_and_after_all_that_it_needs() {
        for (threads, partitions) in [(1, 1), (2, 0), (2, 1), (3, 4), (8, 8), (32, 32)] {
            let shape = Shape { threads, chunks: 90, partitions };
            let log = log_of(shape);
            let at = |task, ended| log.iter().position(|&entry| entry == (task, ended)).unwrap();
            let follows =
                |later, earlier| assert!(at(later, false) > at(earlier, true), "{later:?} {earlier:?}");
            let last_lookup = |chunk| (if needs_add(chunk) { Step::Add } else { Step::Find }, chunk);
            let last = *[Step::Split, Step::Smooth(0)].get(partitions).unwrap_or(&Step::Join);
            assert_eq!(log.len(), 2 * (90 * (2 + partitions + usize::from(partitions > 1)) + 60));
            for chunk in 0..90 {
                follows((Step::Split, chunk), last_lookup(chunk));
                if needs_add(chunk) {
                    follows((Step::Add, chunk), (Step::Find, chunk));
                    (chunk.saturating_sub(3)..chunk)
                        .for_each(|old| follows((Step::Add, chunk), last_lookup(old)));
                }
                for smooth in (0..partitions).map(Step::Smooth) {
                    follows((smooth, chunk), (Step::Split, chunk));
                    if partitions > 1 {
                        follows((Step::Join, chunk), (smooth, chunk));
                    }
                    chunk.checked_sub(1).inspect(|&old| follows((smooth, chunk), (smooth, old)));
                }
                chunk.checked_sub(shape.window()).inspect(|&old| follows((Step::Find, chunk), (last, old)));
            }
            let (mut finding, mut adding) = (0, 0);
            for ((step, _), ended) in log {
                let change = if ended { -1 } else { 1 };
                finding += if step == Step::Find { change } else { 0 };
                adding += if step == Step::Add { change } else { 0 };
                assert!(adding == 0 || (adding, finding) == (1, 0));
            }
        }
    }

    #[test]
    fn a_stop_or_a_panic_ends_every_thread() {
        let shape = Shape { threads: 4, chunks: 50, partitions: 4 };
        let furthest = AtomicUsize::new(0);
        run(shape, |_, chunk| {
            furthest.fetch_max(chunk, Relaxed);
            if chunk == 20 { Outcome::Stop } else { Outcome::Done }
        });
        assert!((20..20 + shape.window()).contains(&furthest.into_inner()));
        let fail =
            |_, chunk| if chunk == 20 { std::panic::resume_unwind(Box::new(7)) } else { Outcome::Done };
        assert_eq!(catch_unwind(|| run(shape, fail)).unwrap_err().downcast_ref(), Some(&7));
    }
}
