//! Takes a batch's chunks through the key table on several threads, and hands on their slots.

use std::ops::Range;
use std::sync::{Mutex, PoisonError, RwLock};

use super::partitions::Partitions;
use crate::batch::Input;
use crate::blocks::BLOCK;
use crate::error::{Error, Result};
use crate::keys::{KeyTable, SlotReader};
use crate::system::pages::zeroed;
use crate::system::paths;
use crate::system::schedule::{self, Outcome, Shape, Step};
use crate::system::threads::{ROWS_PER_THREAD, ThreadLease, own};

/// The size of a chunk, unless there are many threads.
const CHUNK_ROWS: usize = 32 * BLOCK;

/// The threads of one pass, and how they cut up its rows.
pub struct Pipeline {
    pub threads: usize,
    pub chunk_rows: usize,
    rows: usize,
    _lease: ThreadLease,
}

pub struct Chunk<'a> {
    pub number: usize,
    /// Below `Pipeline::buffers`, and no other chunk's until this one has ended.
    pub buffer: usize,
    pub rows: Range<usize>,
    pub slots: &'a [u32],
}

#[derive(Clone, Copy, PartialEq)]
pub enum Threads {
    One,
    /// As many as are free, and worth starting.
    Any,
}

impl Threads {
    pub fn wanted(self, input: &Input) -> usize {
        match paths::forced_plan() {
            _ if self == Self::One => 1,
            Some(plan) => plan.threads.max(1),
            None if input.batch.keys.is_empty() => 1,
            None => (input.rows / ROWS_PER_THREAD).max(1),
        }
    }
}

impl Pipeline {
    pub fn new(input: &Input, threads: Threads) -> Self {
        let wanted = threads.wanted(input);
        let lease = ThreadLease::acquire(wanted);
        // Each thread's share of a chunk must outweigh the cost of handing it over.
        let chunk_rows = (4 * BLOCK * lease.threads()).clamp(CHUNK_ROWS, 4 * CHUNK_ROWS);
        let (threads, chunk_rows) =
            paths::forced_plan().map_or((lease.threads(), chunk_rows), |plan| (wanted, plan.block));
        Self { threads, chunk_rows, rows: input.rows, _lease: lease }
    }

    /// One for each thread, unless copying the stored keys would cost more than smoothing the rows.
    pub fn partitions(&self, stored_keys: usize) -> Partitions {
        Partitions::new(if stored_keys <= self.rows { self.threads } else { 1 })
    }

    fn shape(&self, partitions: usize) -> Shape {
        Shape { threads: self.threads, chunks: self.rows.div_ceil(self.chunk_rows), partitions }
    }

    pub fn buffers(&self) -> usize {
        self.shape(0).window()
    }

    /// Calls `work` for the steps from `Split` on. If several steps fail, any one's error is returned.
    pub fn run<E: From<Error> + Send>(
        &self,
        table: &mut KeyTable,
        input: &Input,
        partitions: usize,
        work: impl Fn(Step, Chunk) -> Result<(), E> + Sync,
    ) -> Result<(), E> {
        let keys = SlotReader::new(table, &input.batch.keys, input.batch.first_row)?;
        // The schedule sees to it that no thread ever waits for one of these locks.
        let (table, stop) = (RwLock::new(table), Mutex::new(None));
        let buffers: Vec<_> = (0..self.buffers()).map(|_| RwLock::new(Vec::new())).collect();
        let take_step = |step, number: usize| -> Result<_, E> {
            let (start, buffer) = (number * self.chunk_rows, number % buffers.len());
            let rows = start..self.rows.min(start + self.chunk_rows);
            if !matches!(step, Step::Find | Step::Add) {
                let slots = buffers[buffer].read().unwrap_or_else(PoisonError::into_inner);
                return work(step, Chunk { number, buffer, rows, slots: &slots }).map(|()| Outcome::Done);
            }
            let mut slots = buffers[buffer].write().unwrap_or_else(PoisonError::into_inner);
            slots.resize(rows.len(), 0);
            if step == Step::Add {
                keys.add(&mut table.write().unwrap_or_else(PoisonError::into_inner), rows, &mut slots)?;
            } else if !keys.find(&table.read().unwrap_or_else(PoisonError::into_inner), rows, &mut slots) {
                return Ok(Outcome::NeedsAdd);
            }
            Ok(Outcome::Done)
        };
        schedule::run(self.shape(partitions), |step, number| {
            take_step(step, number).unwrap_or_else(|why| {
                *own(&stop) = Some(why);
                Outcome::Stop
            })
        });
        own(&stop).take().map_or(Ok(()), Err)
    }

    /// The slot of every row.
    pub fn read_slots(&self, table: &mut KeyTable, input: &Input) -> Result<Vec<u32>> {
        let mut slots = zeroed(input.rows);
        if input.batch.keys.is_empty() {
            return Ok(slots);
        }
        let places: Vec<_> = slots.chunks_mut(self.chunk_rows).map(Mutex::new).collect();
        self.run(table, input, 0, |step, chunk| -> Result<()> {
            if step == Step::Split {
                own(&places[chunk.number]).copy_from_slice(chunk.slots);
            }
            Ok(())
        })?;
        Ok(slots)
    }
}
