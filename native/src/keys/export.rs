//! The one Arrow type that holds all the keys of a column exactly, and the keys as that type.

use std::sync::Arc;

use arrow_array::builder::LargeStringBuilder;
use arrow_array::types::{
    Date32Type, Float64Type, Int64Type, TimestampMicrosecondType, TimestampNanosecondType, UInt64Type,
};
use arrow_array::{ArrayRef, ArrowPrimitiveType, BooleanArray, NullArray, PrimitiveArray};

use super::interner::Refusal;
use super::key::{Key, Value};
use crate::clock::DAY;
use crate::error::{Result, error};

const TEXT: u16 = 1;
const BOOLEAN: u16 = 1 << 1;
const INT64: u16 = 1 << 2;
const UINT64: u16 = 1 << 3;
const FLOAT64: u16 = 1 << 4;
const DATE: u16 = 1 << 5;
const NAIVE_US: u16 = 1 << 6;
const NAIVE_NS: u16 = 1 << 7;
const ZONED_US: u16 = 1 << 8;
const ZONED_NS: u16 = 1 << 9;
const ANY: u16 = u16::MAX;

/// The set of types that can hold every key so far. The lowest is the one used.
#[derive(Clone, Copy)]
pub struct Profile(u16);

impl Default for Profile {
    fn default() -> Self {
        Self(ANY)
    }
}

impl Profile {
    fn of(value: Value) -> Self {
        let when = |fits: bool, types: u16| if fits { types } else { 0 };
        Self(match value {
            Value::Null => ANY,
            Value::Text(_) => TEXT,
            Value::Boolean(_) => BOOLEAN,
            Value::Float(_) => FLOAT64,
            Value::Integer(n) => {
                let size = n.unsigned_abs();
                let digits = (128 - size.leading_zeros()).saturating_sub(size.trailing_zeros());
                when(i64::try_from(n).is_ok(), INT64)
                    | when(u64::try_from(n).is_ok(), UINT64)
                    | when(digits <= f64::MANTISSA_DIGITS, FLOAT64)
            }
            Value::Datetime { ns, zoned } => {
                let day = i128::from(DAY);
                let date = !zoned && ns % day == 0 && i32::try_from(ns / day).is_ok();
                let micro = ns % 1000 == 0 && i64::try_from(ns / 1000).is_ok();
                let nano = i64::try_from(ns).is_ok();
                when(date, DATE)
                    | when(micro, if zoned { ZONED_US } else { NAIVE_US })
                    | when(nano, if zoned { ZONED_NS } else { NAIVE_NS })
            }
        })
    }

    fn first(self) -> u16 {
        self.0 & self.0.wrapping_neg()
    }

    fn family(self) -> &'static str {
        match self.first() {
            TEXT => "text",
            BOOLEAN => "booleans",
            INT64 | UINT64 | FLOAT64 => "numbers",
            ZONED_US | ZONED_NS => "zoned datetimes",
            _ => "dates",
        }
    }

    /// Narrows the set to the types that also hold `key`.
    pub fn with(self, key: Key) -> Result<Self, Refusal> {
        let own = key.inspect(Self::of);
        if self.0 & own.0 != 0 {
            return Ok(Self(self.0 & own.0));
        }
        let (new, old) = (own.family(), self.family());
        let problem = if new != old && self.0 != ANY {
            format!("{new} (such as {key}), but the filter's keys are {old}; convert them to {old}")
        } else {
            format!("{key}, which no 64-bit type holds along with the other keys; use text keys")
        };
        Err(Refusal(problem.into()))
    }
}

pub fn key_array<'a>(keys: impl Iterator<Item = Key<'a>>, profile: Profile) -> Result<ArrayRef> {
    let zone = (profile.first() >= ZONED_US).then_some("UTC");
    Ok(match profile.first() {
        _ if profile.0 == ANY => Arc::new(NullArray::new(keys.count())),
        TEXT => text_array(keys)?,
        BOOLEAN => Arc::new(BooleanArray::from_iter(keys.map(|key| {
            key.inspect(|value| match value {
                Value::Boolean(flag) => Some(flag),
                _ => None,
            })
        }))),
        FLOAT64 => Arc::new(PrimitiveArray::<Float64Type>::from_iter(keys.map(|key| {
            key.inspect(|value| match value {
                Value::Float(number) => Some(number),
                Value::Integer(number) => Some(number as f64),
                _ => None,
            })
        }))),
        INT64 => Arc::new(counts::<Int64Type>(keys, 1)),
        UINT64 => Arc::new(counts::<UInt64Type>(keys, 1)),
        DATE => Arc::new(counts::<Date32Type>(keys, DAY.into())),
        NAIVE_US | ZONED_US => {
            Arc::new(counts::<TimestampMicrosecondType>(keys, 1000).with_timezone_opt(zone))
        }
        _ => Arc::new(counts::<TimestampNanosecondType>(keys, 1).with_timezone_opt(zone)),
    })
}

/// Integer or datetime keys, divided by `unit`.
fn counts<'a, T>(keys: impl Iterator<Item = Key<'a>>, unit: i128) -> PrimitiveArray<T>
where
    T: ArrowPrimitiveType<Native: TryFrom<i128>>,
{
    let count = |value: Value| match value {
        Value::Integer(number) => number.try_into().ok(),
        Value::Datetime { ns, .. } => (ns / unit).try_into().ok(),
        _ => None,
    };
    keys.map(|key| -> Option<T::Native> { key.inspect(count) }).collect()
}

fn text_array<'a>(keys: impl Iterator<Item = Key<'a>>) -> Result<ArrayRef> {
    let mut array = LargeStringBuilder::new();
    for key in keys {
        let added = key.inspect(|value| match value {
            Value::Text(text) => str::from_utf8(text).map(|text| array.append_value(text)),
            _ => {
                array.append_null();
                Ok(())
            }
        });
        added.map_err(|_| error!(Data, "the key {key} is not UTF-8; correct its encoding"))?;
    }
    Ok(Arc::new(array.finish()))
}
