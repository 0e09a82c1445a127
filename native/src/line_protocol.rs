//! Finds the pieces of InfluxDB line protocol, by the grammar of Telegraf's parser.
//!
//! The published parsers keep no positions, which are needed to write a line back as it came.

use std::str::{FromStr, from_utf8};

/// Rows of offsets, flattened. `spfilter/_native.pyi` has their columns.
#[derive(Default)]
pub struct Scan {
    pub lines: Vec<i64>,
    pub fields: Vec<i64>,
}

enum NoPoint {
    Bad,
    /// The text ends inside a string field, which may hold line breaks.
    Unfinished,
}

const LINE_COLUMNS: usize = 6;
/// A quote that is never closed must not hold a pipe's later lines back for ever.
const MOST_UNFINISHED: usize = 1 << 20;

/// Stops at a last line that has no end or, unless this `is_last`, ends inside a string.
pub fn scan(text: &[u8], is_last: bool) -> Scan {
    let (mut found, mut start) = (Scan::default(), 0);
    while start < text.len() {
        let (mut cursor, before) = (Cursor { text, at: start }, found.fields.len());
        match cursor.point(&mut found) {
            Ok(()) => start = cursor.at,
            Err(cause) => {
                found.fields.truncate(before);
                let may_go_on =
                    matches!(cause, NoPoint::Unfinished) && !is_last && text.len() - start < MOST_UNFINISHED;
                match text[start..].iter().position(|&byte| byte == b'\n') {
                    Some(length) if !may_go_on => start += length + 1,
                    _ => break,
                }
                found.lines.extend([start as i64, 0, 0, 0, 0, 0]);
            }
        }
    }
    found
}

struct Cursor<'a> {
    text: &'a [u8],
    at: usize,
}

impl<'a> Cursor<'a> {
    fn point(&mut self, found: &mut Scan) -> Result<(), NoPoint> {
        self.run(|byte| matches!(byte, b' ' | b'\t'));
        let series_start = self.at;
        require(!self.take(b'#') && self.name(false))?;
        while self.take(b',') {
            require(self.name(true) && self.take(b'=') && self.name(true))?;
        }
        let (series_end, line) = (self.at, found.lines.len() / LINE_COLUMNS);
        require(!self.run(|byte| byte == b' ').is_empty())?;
        loop {
            let key_start = self.at;
            require(self.name(true) && self.take(b'='))?;
            let value_start = self.at;
            self.value()?;
            found.fields.extend([line, key_start, value_start, self.at].map(|at| at as i64));
            if !self.take(b',') {
                break;
            }
        }
        let fields_end = self.at;
        let is_apart = !self.run(|byte| byte == b' ').is_empty();
        let stamp = self.run(|byte| is_apart && matches!(byte, b'-' | b'0'..=b'9'));
        let time = parse::<i64>(stamp);
        self.run(|byte| matches!(byte, b' ' | b'\t' | b'\r'));
        require((time.is_some() || stamp.is_empty()) && self.take(b'\n'))?;
        found.lines.extend([self.at, series_start, series_end, fields_end].map(|at| at as i64));
        found.lines.extend([time.unwrap_or(0), time.is_some().into()]);
        Ok(())
    }

    /// A delimiter after a backslash is text, however many backslashes there are.
    fn name(&mut self, ends_at_equals: bool) -> bool {
        let mut previous = 0;
        let name = self.run(|byte| {
            let is_delimiter = matches!(byte, b' ' | b',') || (ends_at_equals && byte == b'=');
            let is_escaped = std::mem::replace(&mut previous, byte) == b'\\';
            byte != b'\n' && (is_escaped || !is_delimiter)
        });
        !name.is_empty()
    }

    fn value(&mut self) -> Result<(), NoPoint> {
        if self.take(b'"') {
            let mut is_escaped = false;
            self.run(|byte| {
                let is_inside = is_escaped || byte != b'"';
                is_escaped = !is_escaped && byte == b'\\';
                is_inside
            });
            return if self.take(b'"') { Ok(()) } else { Err(NoPoint::Unfinished) };
        }
        require(match self.run(|byte| !matches!(byte, b' ' | b',' | b'\r' | b'\n')) {
            b"t" | b"T" | b"true" | b"True" | b"TRUE" | b"f" | b"F" | b"false" | b"False" | b"FALSE" => true,
            [b'+', ..] => false,
            [digits @ .., b'i'] => parse::<i64>(digits).is_some(),
            [digits @ .., b'u'] => parse::<u64>(digits).is_some(),
            number => parse::<f64>(number).is_some_and(f64::is_finite),
        })
    }

    fn take(&mut self, byte: u8) -> bool {
        let is_next = self.text.get(self.at) == Some(&byte);
        self.at += usize::from(is_next);
        is_next
    }

    fn run(&mut self, mut belongs: impl FnMut(u8) -> bool) -> &'a [u8] {
        let rest = &self.text[self.at..];
        let length = rest.iter().position(|&byte| !belongs(byte)).unwrap_or(rest.len());
        self.at += length;
        &rest[..length]
    }
}

fn parse<Number: FromStr>(text: &[u8]) -> Option<Number> {
    from_utf8(text).ok()?.parse().ok()
}

fn require(holds: bool) -> Result<(), NoPoint> {
    if holds { Ok(()) } else { Err(NoPoint::Bad) }
}
