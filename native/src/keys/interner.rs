//! Numbers the distinct values of one key column.
//!
//! Rows are looked up in two steps. `find_each` only reads, so many threads can be in it at once.
//! `add_each` then gives an id to the rows that it left without one.

use super::index::{Index, Tag};
use super::key::{Key, SHORT};
use super::text::{KeyHasher, starts_with};
use super::types::{KeyTypeSet, Refusal};
use crate::blocks::BLOCK;
use crate::system::pages::reserve;
use crate::system::paths::{forced_plan, took};
use crate::system::simd::prefetch;

/// In place of an id: the key was not found.
pub const UNKNOWN: u32 = u32::MAX;
/// In place of an id: the key was not found, and is that of the row before.
pub const AS_BEFORE: u32 = u32::MAX - 1;

/// More keys than this do not stay in a core's own cache.
const CACHED_KEYS: usize = 4096;
/// The rows whose cache misses are waited for together.
const GROUP: usize = 16;

pub type Interned<T = ()> = Result<T, Refusal>;

/// The rows of a block that have no id yet. They come at random, so this takes no branch on them.
pub fn without_id<'a>(ids: &[u32], places: &'a mut [usize; BLOCK]) -> &'a [usize] {
    let mut count = 0;
    for (row, &id) in ids.iter().enumerate() {
        places[count] = row;
        count += usize::from(id >= AS_BEFORE);
    }
    &places[..count]
}

pub struct Mark {
    words: usize,
    text: usize,
    width: usize,
    types: KeyTypeSet,
}

#[derive(Clone, Default)]
struct Keys {
    /// By id. For long text, the high half is its offset in `text`.
    words: Vec<u128>,
    text: Vec<u8>,
    /// If every key is long text of one length, that length, which spares a look at `words`. Else 0.
    width: usize,
}

impl Keys {
    #[inline(always)]
    fn get(&self, id: u32) -> Key<'_> {
        let word = self.words[id as usize];
        let len = word as u32 as usize;
        if len <= SHORT || len > i32::MAX as usize {
            return Key::from_word(word);
        }
        Key::text(&self.text[(word >> 64) as usize..], len)
    }

    #[inline(always)]
    fn is(&self, id: u32, key: Key) -> bool {
        let start = if self.width > 0 {
            (key.long.len() == self.width).then_some(id as usize * self.width)
        } else {
            let Some(&word) = self.words.get(id as usize) else { return false };
            if key.long.is_empty() {
                return word == key.word;
            }
            (word as u64 == key.word as u64).then_some((word >> 64) as usize)
        };
        start.and_then(|start| self.text.get(start..)).is_some_and(|stored| starts_with(stored, key.long))
    }

    /// Asks for what `is` reads first.
    #[inline(always)]
    fn prefetch(&self, id: u32) {
        let id = if id == UNKNOWN { 0 } else { id as usize };
        match self.width {
            0 => prefetch(&self.words, id),
            width => prefetch_text(&self.text, id * width, width),
        }
    }

    /// Asks for what `is` reads next, if there is more.
    #[inline(always)]
    fn prefetch_further(&self, ids: &[u32]) {
        if self.width == 0 && !self.text.is_empty() {
            for &word in ids.iter().filter_map(|&id| self.words.get(id as usize)) {
                prefetch_text(&self.text, (word >> 64) as usize, word as u32 as usize);
            }
        }
    }
}

#[inline(always)]
fn prefetch_text(text: &[u8], start: usize, len: usize) {
    prefetch(text, start);
    prefetch(text, start.wrapping_add(len).wrapping_sub(1));
}

#[derive(Clone, Default)]
pub struct Interner {
    /// The first ids, by hash. Those from `add_new` may be left to come.
    index: Index,
    keys: Keys,
    hasher: KeyHasher,
    types: KeyTypeSet,
}

#[inline(always)]
fn tag(hasher: &KeyHasher, key: Key) -> Tag {
    Tag::of(hasher.hash(key))
}

#[inline(always)]
fn are_equal(key: &Key, other: &Key) -> bool {
    key.word == other.word && (key.long.is_empty() || starts_with(other.long, key.long))
}

impl Interner {
    pub fn len(&self) -> usize {
        self.keys.words.len()
    }

    /// Whether `find_each` would find nothing.
    pub fn is_unindexed(&self) -> bool {
        self.index.len() == 0
    }

    pub fn get(&self, id: u32) -> Key<'_> {
        self.keys.get(id)
    }

    pub fn types(&self) -> KeyTypeSet {
        self.types
    }

    #[inline(always)]
    fn find(&self, key: Key, tag: Tag) -> Option<u32> {
        self.index.find(tag, |id| self.keys.is(id, key))
    }

    #[inline(never)]
    fn find_slowly(&self, key: &Key) -> u32 {
        self.find(*key, tag(&self.hasher, *key)).unwrap_or(UNKNOWN)
    }

    /// Writes the id of each row's key, or else `UNKNOWN` or `AS_BEFORE`. At most a block of rows.
    #[inline(never)]
    pub fn find_each<'a>(&self, key: impl Fn(usize) -> Key<'a>, out: &mut [u32]) {
        let runs_on = |row: usize| are_equal(&key(row), &key(row + 1));
        if out.len() >= 4 && [0, out.len() / 2, out.len() - 2].into_iter().all(runs_on) {
            took("runs of one key");
            let (mut before, mut next) = (Key::ABSENT, UNKNOWN);
            for (row, out) in out.iter_mut().enumerate() {
                let key = key(row);
                if row > 0 && are_equal(&key, &before) {
                    *out = next;
                } else {
                    before = key;
                    *out = self.find_slowly(&key);
                    next = (*out).min(AS_BEFORE);
                }
            }
            return;
        }
        let mut keys = Vec::with_capacity(out.len());
        keys.extend((0..out.len()).map(key));
        if self.index.len() > CACHED_KEYS || forced_plan().is_some_and(|plan| plan.lanes) {
            took("prefetched lookups");
            self.find_in_stages::<true>(&keys, out);
        } else {
            self.find_in_stages::<false>(&keys, out);
        }
    }

    /// A lookup is a chain of loads, each of which may miss the cache. So every link has a loop of
    /// its own, which asks for the memory of the next, and runs a group of rows ahead of it.
    #[inline(never)]
    fn find_in_stages<const PREFETCH: bool>(&self, keys: &[Key], out: &mut [u32]) {
        let (len, size, mut tags) = (keys.len(), if PREFETCH { GROUP } else { BLOCK }, [Tag::ANY; BLOCK]);
        let (tags, out) = (&mut tags[..len], &mut out[..len]);
        for front in (0..len + 4 * size).step_by(size) {
            let group = |lag: usize| {
                front.saturating_sub(lag * size).min(len)..(front + size).saturating_sub(lag * size).min(len)
            };
            if PREFETCH {
                keys[group(0)]
                    .iter()
                    .filter_map(|key| key.long_text())
                    .for_each(|text| prefetch_text(text, 0, text.len()));
            }
            for (own, &key) in tags[group(1)].iter_mut().zip(&keys[group(1)]) {
                *own = tag(&self.hasher, key);
                if PREFETCH {
                    self.index.prefetch(*own);
                }
            }
            for (id, &tag) in out[group(2)].iter_mut().zip(&tags[group(2)]) {
                *id = self.index.candidate(tag).unwrap_or(UNKNOWN);
                if PREFETCH {
                    self.keys.prefetch(*id);
                }
            }
            if PREFETCH {
                self.keys.prefetch_further(&out[group(3)]);
            }
            for (id, key) in out[group(4)].iter_mut().zip(&keys[group(4)]) {
                if *id != UNKNOWN && !self.keys.is(*id, *key) {
                    *id = self.find_slowly(key);
                }
            }
        }
    }

    /// Gives an id to each row of a block that has none. On a refusal, that row is the first still without.
    #[inline(never)]
    pub fn add_each<'a>(&mut self, key: impl Fn(usize) -> Interned<Key<'a>>, out: &mut [u32]) -> Interned {
        let mut places = [0; BLOCK];
        let wanted = without_id(out, &mut places);
        if self.index.len() > CACHED_KEYS {
            let keys = wanted.iter().filter_map(|&row| key(row).ok());
            keys.for_each(|key| self.index.prefetch(tag(&self.hasher, key)));
        }
        for &row in wanted {
            out[row] = if out[row] == UNKNOWN { self.intern(key(row)?)? } else { out[row - 1] };
        }
        Ok(())
    }

    #[inline(always)]
    pub fn intern(&mut self, key: Key) -> Interned<u32> {
        let tag = tag(&self.hasher, key);
        self.find(key, tag).map_or_else(|| self.intern_unindexed(key.word, key.long, tag), Ok)
    }

    #[inline(never)]
    fn intern_unindexed(&mut self, word: u128, long: &[u8], own: Tag) -> Interned<u32> {
        let key = Key { word, long };
        if self.index.len() < self.len() {
            for id in self.index.len()..self.len() {
                self.index.push(tag(&self.hasher, self.keys.get(id as u32)));
            }
            if let Some(id) = self.find(key, own) {
                return Ok(id);
            }
        }
        self.add_new(key).inspect(|_| self.index.push(own))
    }

    /// Adds a key that is known not to be here. It is hashed only if a later search needs that.
    #[inline]
    pub fn add_new(&mut self, key: Key) -> Interned<u32> {
        let id = self.len() as u32;
        if id == AS_BEFORE {
            let problem = "more than 4 billion keys; split them between several filters";
            return Err(Refusal(problem.into()));
        }
        self.types = self.types.with(key)?;
        let Keys { words, text, width } = &mut self.keys;
        *width = if id == 0 || *width == key.long.len() { key.long.len() } else { 0 };
        let offset = if key.long.is_empty() { 0 } else { text.len() };
        reserve(words, id as usize + 1);
        reserve(text, offset + key.long.len());
        words.push(key.word | (offset as u128) << 64);
        text.extend_from_slice(key.long);
        Ok(id)
    }

    pub fn mark(&self) -> Mark {
        Mark { words: self.len(), text: self.keys.text.len(), width: self.keys.width, types: self.types }
    }

    pub fn roll_back(&mut self, mark: &Mark) {
        self.index.truncate(mark.words, |id| tag(&self.hasher, self.keys.get(id)));
        self.keys.words.truncate(mark.words);
        self.keys.text.truncate(mark.text);
        (self.keys.width, self.types) = (mark.width, mark.types);
    }
}
