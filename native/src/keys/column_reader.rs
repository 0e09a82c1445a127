//! Turns the rows of one Arrow key column into ids.

use std::ops::Range;
use std::sync::OnceLock;
use std::sync::atomic::Ordering::Relaxed;

use arrow_array::cast::AsArray;
use arrow_array::{GenericStringArray, OffsetSizeTrait, StringViewArray};
use arrow_buffer::{Buffer, NullBuffer};
use arrow_schema::DataType;

use super::arrays::{check_type, key_at};
use super::dense_ids::DenseIdCache;
use super::interner::{AS_BEFORE, Interned, Interner, UNKNOWN, without_id};
use super::key::{Key, SHORT};
use super::shared_text::SharedTextCache;
use crate::blocks::BLOCK;
use crate::columns::{Column, Piece, raw, with_integers};
use crate::error::Result;
use crate::system::paths::took;
use crate::system::simd::vectorised;

/// One of the interner's two steps.
pub enum Lookup<'a> {
    Find(&'a Interner),
    Add(&'a mut Interner),
}

pub fn all_known(ids: &[u32]) -> bool {
    vectorised!(ids.iter().fold(true, |all, &id| all & (id < AS_BEFORE)))
}

pub struct ColumnReader<'a> {
    pub column: &'a Column,
    integers: DenseIdCache,
    /// Ids by dictionary code, for each chunk.
    codes: Vec<OnceLock<DenseIdCache>>,
    texts: Vec<OnceLock<SharedTextCache>>,
    /// Whether the table had no keys, so that an integer that the cache lacks is surely new.
    fresh: bool,
}

impl<'a> ColumnReader<'a> {
    pub fn new(column: &'a Column, ids: &Interner) -> Result<Self> {
        check_type(column)?;
        Ok(Self {
            column,
            integers: DenseIdCache::for_integers(column),
            codes: column.chunks.iter().map(|_| OnceLock::new()).collect(),
            texts: column.chunks.iter().map(|_| OnceLock::new()).collect(),
            fresh: ids.len() == 0,
        })
    }

    /// At most a block of rows. Only `Lookup::Add` can be refused.
    pub fn read(&self, mut lookup: Lookup, rows: Range<usize>, out: &mut [u32]) -> Interned {
        if self.column.data_type == DataType::Null {
            return lookup.each(|_| Ok(Key::NULL), out);
        }
        self.column.pieces(rows).try_for_each(|piece| {
            let nulls = piece.array.nulls().filter(|nulls| nulls.null_count() > 0);
            self.read_piece(Rows { lookup: &mut lookup, out: &mut out[piece.target.clone()], nulls, piece })
        })
    }

    /// The common types have loops of their own, which agree with `key_at`.
    fn read_piece(&self, rows: Rows) -> Interned {
        let array = rows.piece.array;
        match array.data_type() {
            DataType::Utf8View => {
                let text = array.as_string_view();
                let cache = self.texts[rows.piece.chunk].get_or_init(|| SharedTextCache::new(text));
                rows.each_view(text, cache)
            }
            DataType::Utf8 => rows.each_text(array.as_string::<i32>()),
            DataType::LargeUtf8 => rows.each_text(array.as_string::<i64>()),
            DataType::Float64 => {
                let floats = raw(array);
                rows.each(|row| Ok(Key::float(floats[row])))
            }
            DataType::Dictionary(..) => {
                let dictionary = array.as_any_dictionary();
                let categories = dictionary.values().as_ref();
                let cache = self.codes[rows.piece.chunk]
                    .get_or_init(|| DenseIdCache::for_codes(categories.len(), array.len()));
                with_integers!(
                    dictionary.keys(),
                    codes => rows.each_cached(cache, false, codes, |code| key_at(categories, code as usize)),
                    _ => unreachable!("dictionary codes are integers")
                )
            }
            _ => with_integers!(
                array,
                all => rows.each_cached(&self.integers, self.fresh, all, |integer| Ok(Key::integer(integer))),
                _ => rows.each(|row| key_at(array, row))
            ),
        }
    }
}

impl Lookup<'_> {
    #[inline(always)]
    fn each<'k>(&mut self, key: impl Fn(usize) -> Interned<Key<'k>>, out: &mut [u32]) -> Interned {
        match self {
            Self::Add(ids) => return ids.add_each(key, out),
            Self::Find(ids) => ids.find_each(
                #[inline(always)]
                move |row| key(row).unwrap_or(Key::ABSENT),
                out,
            ),
        }
        Ok(())
    }
}

#[inline(always)]
fn view_key(view: u128, buffers: &[Buffer]) -> Key<'_> {
    let (len, buffer, start) = (view as u32 as usize, (view >> 64) as u32 as usize, (view >> 96) as usize);
    if len <= SHORT { Key::short_view(view) } else { Key::text(&buffers[buffer][start..], len) }
}

/// The rows of one piece, and where their ids go.
struct Rows<'a, 'table> {
    lookup: &'a mut Lookup<'table>,
    piece: Piece<'a>,
    nulls: Option<&'a NullBuffer>,
    out: &'a mut [u32],
}

impl Rows<'_, '_> {
    /// `key` takes a row of the chunk that is not null.
    #[inline(always)]
    fn each<'k>(self, key: impl Fn(usize) -> Interned<Key<'k>>) -> Interned {
        let (start, nulls) = (self.piece.source.start, self.nulls);
        self.lookup.each(
            #[inline(always)]
            move |at| {
                if nulls.is_some_and(|nulls| nulls.is_null(start + at)) {
                    Ok(Key::NULL)
                } else {
                    key(start + at)
                }
            },
            self.out,
        )
    }

    fn each_text<Offset: OffsetSizeTrait>(self, text: &GenericStringArray<Offset>) -> Interned {
        let (offsets, bytes) = (text.value_offsets(), text.value_data());
        self.each(
            #[inline(always)]
            move |row| {
                let (start, end) = (offsets[row].as_usize(), offsets[row + 1].as_usize());
                Ok(Key::text(&bytes[start..], end - start))
            },
        )
    }

    fn each_view(self, text: &StringViewArray, cache: &SharedTextCache) -> Interned {
        let (all, buffers) = (&text.views()[..], &text.data_buffers()[..]);
        let (Lookup::Find(ids), None, false) = (&*self.lookup, self.nulls, cache.is_empty()) else {
            return self.each(
                #[inline(always)]
                move |row| Ok(view_key(all[row], buffers)),
            );
        };
        let (views, out) = (&all[self.piece.source], self.out);
        let (first, last) = (views[0], views[views.len() - 1]);
        if first == last && views.iter().all(|&view| view == first) {
            took("runs of one view");
            let (id, rest) = out.split_at_mut(1);
            ids.find_each(|_| view_key(first, buffers), id);
            rest.fill(id[0].min(AS_BEFORE));
            return Ok(());
        }
        cache.recall(views, out);
        if all_known(out) {
            took("shared text");
            return Ok(());
        }
        let (mut places, mut found) = ([0; BLOCK], [UNKNOWN; BLOCK]);
        let wanted = without_id(out, &mut places);
        ids.find_each(|n| view_key(views[wanted[n]], buffers), &mut found[..wanted.len()]);
        for (n, (&at, &id)) in wanted.iter().zip(&found).enumerate() {
            if id < AS_BEFORE {
                cache.note(views[at], id);
            }
            if id != AS_BEFORE || wanted[n - 1] + 1 == at {
                out[at] = id;
            }
        }
        Ok(())
    }

    /// As `each`, for numbers that `cache` may know. With `fresh`, it knows all of its own that the table has.
    #[inline(never)]
    fn each_cached<'k, T: Copy + Into<i128>>(
        self,
        cache: &DenseIdCache,
        fresh: bool,
        all: &[T],
        key: impl Fn(i128) -> Interned<Key<'k>>,
    ) -> Interned {
        if cache.is_empty() {
            return self.each(move |row| key(all[row].into()));
        }
        let Self { lookup, piece, nulls, out } = self;
        let numbers = &all[piece.source.clone()];
        let number = |at: usize| match nulls {
            Some(nulls) if nulls.is_null(piece.source.start + at) => None,
            _ => Some(numbers[at].into()),
        };
        let (key, entry) = (|at| number(at).map_or(Ok(Key::NULL), &key), |at| cache.entry(number(at)?));
        // Before `Add` too, since most of what `Find` lacked has come with the rows in between.
        cache.recall(numbers, out);
        piece.fill_nulls(out, UNKNOWN);
        if all_known(out) {
            took("dense ids");
            return Ok(());
        }
        match lookup {
            Lookup::Find(ids) if ids.is_unindexed() => {}
            Lookup::Find(ids) => {
                let wanted = |&at: &usize| out[at] == UNKNOWN && !(fresh && entry(at).is_some());
                let (wanted, mut found): (Vec<_>, _) =
                    ((0..out.len()).filter(wanted).collect(), [UNKNOWN; BLOCK]);
                ids.find_each(|n| key(wanted[n]).unwrap_or(Key::ABSENT), &mut found[..wanted.len()]);
                for (&at, id) in wanted.iter().zip(found).filter(|&(_, id)| id < AS_BEFORE) {
                    out[at] = id;
                    entry(at).inspect(|entry| entry.store(id, Relaxed));
                }
            }
            Lookup::Add(ids) => {
                for (at, id) in out.iter_mut().enumerate().filter(|(_, id)| **id == UNKNOWN) {
                    let entry = entry(at);
                    *id = match entry.map(|entry| entry.load(Relaxed)) {
                        Some(UNKNOWN) if fresh => ids.add_new(key(at)?)?,
                        Some(UNKNOWN) | None => ids.intern(key(at)?)?,
                        Some(known) => known,
                    };
                    entry.inspect(|entry| entry.store(*id, Relaxed));
                }
            }
        }
        Ok(())
    }
}
