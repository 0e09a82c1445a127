//! Turns the rows of Arrow key columns into slots.

use std::ops::Range;

use arrow_array::cast::AsArray;
use arrow_array::types::Float16Type;
use arrow_array::{Array, GenericStringArray, OffsetSizeTrait};
use arrow_schema::DataType;

use super::KeyTable;
use super::interner::{Interner, Refusal};
use super::key::{Key, SHORT};
use crate::clock::{DAY, NO_TIME};
use crate::columns::{Column, Piece, nanoseconds, raw, with_integers};
use crate::error::{Result, error};
use crate::fast::memo::{Memo, UNKNOWN};
use crate::fast::pages::zeroed;
use crate::pass::{BLOCK, blocks};

type Interned<T = ()> = Result<T, Refusal>;

/// The slot of every row.
pub fn read_slots(table: &mut KeyTable, columns: &[Column], rows: usize) -> Result<Vec<u32>> {
    SlotReader::new(table, columns)?.read(0..rows)
}

pub struct SlotReader<'a> {
    table: &'a mut KeyTable,
    columns: Vec<ColumnReader<'a>>,
}

impl<'a> SlotReader<'a> {
    pub fn new(table: &'a mut KeyTable, columns: &'a [Column]) -> Result<Self> {
        let readers = columns.iter().zip(&table.columns).map(|(column, ids)| ColumnReader::new(column, ids));
        Ok(Self { columns: readers.collect::<Result<_>>()?, table })
    }

    /// How many slots there are by now.
    pub fn known(&self) -> usize {
        self.table.slots()
    }

    /// The slots of `rows`, with their new keys added to the table.
    pub fn read(&mut self, rows: Range<usize>) -> Result<Vec<u32>> {
        let (mut slots, mut parts, table) = (zeroed(rows.len()), [0; BLOCK], &mut *self.table);
        for (rows, slots) in blocks(rows, BLOCK).zip(slots.chunks_mut(BLOCK)) {
            for (n, reader) in self.columns.iter_mut().enumerate() {
                let name = &reader.column.name;
                let outcome = if n == 0 {
                    reader.read(&mut table.columns[0], rows.clone(), slots)
                } else {
                    let read = reader.read(&mut table.columns[n], rows.clone(), &mut parts);
                    read.and_then(|()| combine(&mut table.pairs[n - 1], slots, &parts))
                };
                outcome.map_err(|why| error!(InputType, "the key column '{name}' holds {why}"))?;
            }
        }
        Ok(slots)
    }
}

fn combine(pairs: &mut Interner, slots: &mut [u32], parts: &[u32]) -> Interned {
    for (slot, &part) in slots.iter_mut().zip(parts) {
        *slot = pairs.intern(Key::pair(*slot, part))?;
    }
    Ok(())
}

struct ColumnReader<'a> {
    column: &'a Column,
    /// Ids by integer value, or by the dictionary code of the chunk `memo_chunk`.
    memo: Memo,
    memo_chunk: Option<usize>,
    /// Whether the table had no keys, so that an integer that the memo lacks is surely new.
    fresh: bool,
}

fn is_key_type(data_type: &DataType) -> bool {
    use DataType::*;
    match data_type {
        Null | Boolean | Utf8 | LargeUtf8 | Utf8View => true,
        Date32 | Date64 | Timestamp(..) | Decimal128(_, 0) => true,
        Dictionary(_, values) => !matches!(**values, Dictionary(..)) && is_key_type(values),
        other => other.is_integer() || other.is_floating(),
    }
}

impl<'a> ColumnReader<'a> {
    fn new(column: &'a Column, ids: &Interner) -> Result<Self> {
        if !is_key_type(&column.data_type) {
            return Err(error!(
                InputType,
                "the key column '{}' has the type {}; convert it to text, integers, floats, booleans or dates",
                column.name,
                column.data_type
            ));
        }
        Ok(Self { column, memo: Memo::for_integers(column), memo_chunk: None, fresh: ids.len() == 0 })
    }

    fn read(&mut self, ids: &mut Interner, rows: Range<usize>, out: &mut [u32]) -> Interned {
        if self.column.data_type == DataType::Null {
            out.fill(ids.intern(Key::NULL)?);
            return Ok(());
        }
        for piece in self.column.pieces(rows) {
            self.read_piece(ids, &piece, &mut out[piece.target.clone()])?;
        }
        Ok(())
    }

    /// The common types have loops of their own, which agree with `key_at`.
    fn read_piece(&mut self, ids: &mut Interner, piece: &Piece, out: &mut [u32]) -> Interned {
        let (array, memo) = (piece.array, &mut self.memo);
        match array.data_type() {
            DataType::Utf8View => {
                let text = array.as_string_view();
                let views = &text.views()[..];
                each(ids, piece, out, |ids, row| match views[row] {
                    view if view as u32 as usize <= SHORT => ids.intern(Key::short_view(view)),
                    _ => ids.intern(whole_text(text.value(row))),
                })
            }
            DataType::Utf8 => each_text(ids, piece, out, array.as_string::<i32>()),
            DataType::LargeUtf8 => each_text(ids, piece, out, array.as_string::<i64>()),
            DataType::Float64 => {
                let floats = raw(array);
                each(ids, piece, out, |ids, row| ids.intern(Key::float(floats[row])))
            }
            DataType::Dictionary(..) => {
                let dictionary = array.as_any_dictionary();
                let categories = dictionary.values().as_ref();
                if self.memo_chunk.replace(piece.chunk) != Some(piece.chunk) {
                    *memo = Memo::for_codes(categories.len(), array.len());
                }
                with_integers!(dictionary.keys(), codes => {
                    each_remembered(ids, memo, piece, out, codes, |ids, code, _| {
                        ids.intern(key_at(categories, code as usize)?)
                    })
                }, _ => unreachable!("dictionary codes are integers"))
            }
            _ => {
                with_integers!(array, integers => each_remembered(ids, memo, piece, out, integers, |ids, integer, covered| {
                let key = Key::integer(integer);
                if covered && self.fresh { ids.add_new(key) } else { ids.intern(key) }
            }), _ => each(ids, piece, out, |ids, row| ids.intern(key_at(array, row)?)))
            }
        }
    }
}

/// Fills `out` with the null key's id for null rows, and with `id(row)` for the others.
#[inline(never)]
fn each(
    ids: &mut Interner,
    piece: &Piece,
    out: &mut [u32],
    mut id: impl FnMut(&mut Interner, usize) -> Interned<u32>,
) -> Interned {
    let nulls = piece.array.nulls().filter(|nulls| nulls.null_count() > 0);
    for (out, row) in out.iter_mut().zip(piece.source.clone()) {
        *out = match nulls {
            Some(nulls) if nulls.is_null(row) => ids.intern(Key::NULL)?,
            _ => id(ids, row)?,
        };
    }
    Ok(())
}

/// As `each`, for numbers that `memo` may know. `id` is also told whether it covers the number.
#[inline(never)]
fn each_remembered<T: Copy + Into<i128>>(
    ids: &mut Interner,
    memo: &mut Memo,
    piece: &Piece,
    out: &mut [u32],
    numbers: &[T],
    id: impl Fn(&mut Interner, i128, bool) -> Interned<u32>,
) -> Interned {
    let numbers = &numbers[piece.source.clone()];
    let nulls = piece.array.nulls().filter(|nulls| nulls.null_count() > 0);
    if memo.recall(numbers, out) && nulls.is_none() {
        return Ok(());
    }
    piece.fill_nulls(out, UNKNOWN);
    for ((out, &number), row) in out.iter_mut().zip(numbers).zip(piece.source.clone()) {
        if *out == UNKNOWN {
            *out = match nulls {
                Some(nulls) if nulls.is_null(row) => ids.intern(Key::NULL)?,
                _ => memo.id(number, |covered| id(ids, number.into(), covered))?,
            };
        }
    }
    Ok(())
}

fn each_text<Offset: OffsetSizeTrait>(
    ids: &mut Interner,
    piece: &Piece,
    out: &mut [u32],
    text: &GenericStringArray<Offset>,
) -> Interned {
    let (offsets, bytes) = (text.value_offsets(), text.value_data());
    each(ids, piece, out, |ids, row| {
        let (start, end) = (offsets[row].as_usize(), offsets[row + 1].as_usize());
        ids.intern(Key::text(&bytes[start..], end - start))
    })
}

#[inline(always)]
fn whole_text(text: &str) -> Key<'_> {
    Key::text(text.as_bytes(), text.len())
}

/// One key of any type but a dictionary.
fn key_at(array: &dyn Array, row: usize) -> Interned<Key<'_>> {
    let datetime = |scale: i64, zoned| match raw::<i64>(array)[row] {
        NO_TIME => Key::NULL,
        count => Key::datetime(i128::from(count) * i128::from(scale), zoned),
    };
    Ok(match array.data_type() {
        DataType::Null => Key::NULL,
        _ if array.is_null(row) => Key::NULL,
        DataType::Utf8 => whole_text(array.as_string::<i32>().value(row)),
        DataType::LargeUtf8 => whole_text(array.as_string::<i64>().value(row)),
        DataType::Utf8View => whole_text(array.as_string_view().value(row)),
        DataType::Boolean => Key::boolean(array.as_boolean().value(row)),
        DataType::Float64 => Key::float(raw(array)[row]),
        DataType::Float32 => Key::float(raw::<f32>(array)[row].into()),
        DataType::Float16 => Key::float(array.as_primitive::<Float16Type>().value(row).into()),
        DataType::Date32 => Key::datetime(i128::from(raw::<i32>(array)[row]) * i128::from(DAY), false),
        DataType::Date64 => datetime(1_000_000, false),
        DataType::Timestamp(unit, zone) => datetime(nanoseconds(*unit), zone.is_some()),
        DataType::Decimal128(..) => match raw::<i128>(array)[row] {
            wide if (i64::MIN.into()..=u64::MAX.into()).contains(&wide) => Key::integer(wide),
            wide => {
                let problem = format!("{wide}, which needs more than 64 bits; convert it to text");
                return Err(Refusal(problem.into()));
            }
        },
        _ => with_integers!(
            array,
            integers => Key::integer(integers[row].into()),
            _ => unreachable!("the type was checked")
        ),
    })
}
