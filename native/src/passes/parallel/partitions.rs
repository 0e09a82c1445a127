//! Deals the keys out to threads, each of which gets a store of its own.

use std::slice;

use crate::store::Store;
use crate::system::pages::zeroed;
use crate::system::threads::share;

/// Slots are dealt in turn, and numbered anew in each partition.
#[derive(Clone, Copy)]
pub struct Partitions {
    pub count: usize,
    reciprocal: u64,
}

impl Partitions {
    pub fn new(count: usize) -> Self {
        Self { count, reciprocal: u64::MAX / count as u64 }
    }

    /// A slot's partition, and its number there. A division would take several times as long.
    #[inline(always)]
    pub fn locate(self, slot: u32) -> (usize, u32) {
        let local = ((u128::from(self.reciprocal) * u128::from(u64::from(slot) + 1)) >> 64) as u32;
        (slot as usize - local as usize * self.count, local)
    }

    /// A bit for each of up to 64 slots, set if it is in `partition`. Unlike `locate`, this vectorises.
    #[inline(always)]
    pub fn members(self, partition: usize, slots: &[u32]) -> u64 {
        let (factor, shift) = (self.reciprocal.wrapping_add(1), (self.count - partition) as u64);
        // A multiple of the count leaves the product with almost no fraction.
        let is_member = |slot: u32| (u64::from(slot) + shift).wrapping_mul(factor) <= self.reciprocal;
        slots.iter().enumerate().fold(0, |bits, (bit, &slot)| bits | u64::from(is_member(slot)) << bit)
    }

    pub fn slot(self, partition: usize, local: usize) -> usize {
        local * self.count + partition
    }

    /// Gives `work` a store for each partition. If there are several, they are copies, which
    /// replace `store` only if it succeeds.
    pub fn with_stores<R, E>(
        self,
        store: &mut Store,
        work: impl FnOnce(&mut [Store]) -> Result<R, E>,
    ) -> Result<R, E> {
        if self.count == 1 {
            return work(slice::from_mut(store));
        }
        let mut parts = vec![store.select([]); self.count];
        share(self.threads_for(store.len()), parts.iter_mut().enumerate(), |(partition, part)| {
            *part = store.select((partition..store.len()).step_by(self.count));
            part.floors = store.floors.iter().copied().skip(partition).step_by(self.count).collect();
        });
        let done = work(&mut parts)?;
        let (keys, stride) = (parts.iter().map(Store::len).sum::<usize>(), store.stride());
        store.cells = zeroed(keys * stride);
        let jobs = store.cells.chunks_mut(KEYS_PER_JOB * stride).enumerate();
        share(self.threads_for(keys), jobs, |(job, cells)| {
            for (at, key) in cells.chunks_exact_mut(stride).enumerate() {
                let (partition, local) = self.locate((job * KEYS_PER_JOB + at) as u32);
                key.copy_from_slice(parts[partition].key(local as usize));
            }
        });
        Ok(done)
    }

    fn threads_for(self, keys: usize) -> usize {
        self.count.min(keys / KEYS_PER_JOB)
    }
}

const KEYS_PER_JOB: usize = 1 << 15;

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_slot_is_located_as_by_division() {
        for count in (1..70).chain([1000, 4096]) {
            for slot in (0..5000).chain(u32::MAX - 5000..=u32::MAX) {
                let expected = ((slot % count) as usize, slot / count);
                let partitions = Partitions::new(count as usize);
                assert_eq!(partitions.locate(slot), expected);
                assert_eq!(partitions.members(expected.0, &[slot]), 1);
                assert_eq!(
                    partitions.members((expected.0 + 1) % count as usize, &[slot]),
                    u64::from(count == 1)
                );
            }
        }
    }
}
