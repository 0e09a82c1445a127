//! Numbers the distinct values of one key column.

use std::fmt;
use std::hash::BuildHasher;

use foldhash::fast::RandomState;
use hashbrown::HashTable;

use super::export::Profile;
use super::key::{Key, SHORT};

/// Why a new key cannot join the others, worded to follow "the column holds".
pub struct Refusal(pub Box<str>);

impl fmt::Display for Refusal {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

pub struct Mark {
    words: usize,
    text: usize,
    profile: Profile,
}

#[derive(Clone, Default)]
struct Keys {
    /// By id. For long text, the high half is its offset in `text`.
    words: Vec<u128>,
    text: Vec<u8>,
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
}

#[derive(Clone, Default)]
pub struct Interner {
    ids: HashTable<u32>,
    keys: Keys,
    hasher: RandomState,
    profile: Profile,
}

#[inline(always)]
fn hash(hasher: &RandomState, key: Key) -> u64 {
    match key.long_text() {
        Some(text) => hasher.hash_one(text),
        None => hasher.hash_one(key.word),
    }
}

impl Interner {
    pub fn len(&self) -> usize {
        self.keys.words.len()
    }

    pub fn get(&self, id: u32) -> Key<'_> {
        self.keys.get(id)
    }

    pub fn profile(&self) -> Profile {
        self.profile
    }

    #[inline(always)]
    pub fn intern(&mut self, key: Key) -> Result<u32, Refusal> {
        let (hash, keys) = (hash(&self.hasher, key), &self.keys);
        let found = match key.long_text() {
            Some(text) => self.ids.find(hash, |&id| keys.get(id).long == text),
            None => self.ids.find(hash, |&id| keys.words[id as usize] == key.word),
        };
        match found {
            Some(&id) => Ok(id),
            None => self.insert(hash, key.word, key.long),
        }
    }

    #[inline(never)]
    fn insert(&mut self, key_hash: u64, word: u128, long: &[u8]) -> Result<u32, Refusal> {
        let id = self.len() as u32;
        if id == u32::MAX - 1 {
            let problem = "more than 4 billion keys; split them between several filters";
            return Err(Refusal(problem.into()));
        }
        self.profile = self.profile.with(Key { word, long })?;
        let offset = if long.is_empty() { 0 } else { self.keys.text.len() };
        self.keys.words.push(word | (offset as u128) << 64);
        self.keys.text.extend_from_slice(long);
        let (keys, hasher) = (&self.keys, &self.hasher);
        let rehash = |&id: &u32| hash(hasher, keys.get(id));
        if self.ids.len() == self.ids.capacity() {
            // Growing by id reads the keys in order, where the table's own way reads them at random.
            self.ids = HashTable::with_capacity(2 * id as usize + 1);
            for old in 0..id {
                self.ids.insert_unique(rehash(&old), old, rehash);
            }
        }
        self.ids.insert_unique(key_hash, id, rehash);
        Ok(id)
    }

    pub fn mark(&self) -> Mark {
        Mark { words: self.len(), text: self.keys.text.len(), profile: self.profile }
    }

    pub fn roll_back(&mut self, mark: &Mark) {
        for id in mark.words as u32..self.len() as u32 {
            let hash = hash(&self.hasher, self.get(id));
            if let Ok(entry) = self.ids.find_entry(hash, |&other| other == id) {
                entry.remove();
            }
        }
        self.keys.words.truncate(mark.words);
        self.keys.text.truncate(mark.text);
        self.profile = mark.profile;
    }
}
