//! Splitting text into records and cells, as RFC 4180 does, with any line end.
//!
//! The `csv` crate copies cells into buffers that it does not erase, reads `"1"2` as 12, keeps
//! the quotes of a cell that follows a space, and counts no lines in a file of bare CRs.

use std::iter;

use super::number;
use crate::error::{Cause, Error};

/// The records of a text that are not blank.
#[derive(Clone)]
pub(super) struct Records<'a> {
    rest: &'a str,
    separator: Option<u8>,
    line: usize,
}

impl<'a> Records<'a> {
    /// With no separator, each record is one cell.
    pub(super) fn new(text: &'a str, separator: Option<u8>) -> Self {
        Self { rest: text, separator, line: 1 }
    }

    fn next_even_if_blank(&mut self) -> Record<'a> {
        let mut cells = Cells::new(self.rest, self.separator);
        let (mut margin, mut width) = (None, 0);
        for (index, cell) in cells.by_ref().enumerate() {
            // `""` is how a single column spells a missing value.
            if !cell.text.is_empty() || (self.separator.is_none() && cell.quoting != Quoting::None)
            {
                margin.get_or_insert(index);
                width = index + 1;
            }
        }
        let (text, rest) = self.rest.split_at(self.rest.len() - cells.rest.len());
        let line = self.line;
        self.line += 1 + line_ends(text.as_bytes());
        self.rest = rest.strip_prefix("\r\n").or(rest.get(1..)).unwrap_or_default();
        let margin = margin.unwrap_or_default();
        Record { text, separator: self.separator, line, margin, width, after_gap: false }
    }
}

impl<'a> Iterator for Records<'a> {
    type Item = Record<'a>;

    fn next(&mut self) -> Option<Record<'a>> {
        let mut after_gap = false;
        while !self.rest.is_empty() {
            let record = self.next_even_if_blank();
            if record.width > 0 {
                return Some(Record { after_gap, ..record });
            }
            after_gap = true;
        }
        None
    }
}

#[derive(Clone, Copy)]
pub(super) struct Record<'a> {
    pub(super) text: &'a str,
    separator: Option<u8>,
    pub(super) line: usize,
    /// The empty cells before the first that is filled.
    pub(super) margin: usize,
    /// The cells up to the last that is filled.
    pub(super) width: usize,
    /// Whether a blank record comes just before.
    pub(super) after_gap: bool,
}

impl<'a> Record<'a> {
    pub(super) fn cells(&self) -> impl Iterator<Item = Cell<'a>> + use<'a> {
        Cells::new(self.text, self.separator)
    }

    /// The cells in `start..end`. Those that the record lacks are empty.
    pub(super) fn span(
        &self,
        start: usize,
        end: usize,
    ) -> impl Iterator<Item = Cell<'a>> + use<'a> {
        self.cells().chain(iter::repeat(Cell::EMPTY)).take(end).skip(start)
    }

    pub(super) fn cell(&self, index: usize) -> Cell<'a> {
        self.cells().nth(index).unwrap_or(Cell::EMPTY)
    }

    pub(super) fn has_number(&self) -> bool {
        self.cells().any(|cell| number::is_number(cell.text))
    }

    pub(super) fn ragged(&self, expected: usize) -> Error {
        match self.cells().any(|cell| cell.quoting == Quoting::Broken) {
            true => Cause::Quote.on_line(self.line),
            false => Cause::Ragged { found: self.width, expected }.on_line(self.line),
        }
    }
}

#[derive(Clone, Copy)]
pub(super) struct Cell<'a> {
    /// Without padding and enclosing quotes. Quotes inside it are still doubled.
    pub(super) text: &'a str,
    pub(super) quoting: Quoting,
}

impl Cell<'_> {
    const EMPTY: Self = Self { text: "", quoting: Quoting::None };
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Quoting {
    None,
    Enclosed,
    /// The cell opens a quote that does not close at its end. Only a title may do that.
    Broken,
}

pub(super) fn line_ends(text: &[u8]) -> usize {
    let ends_line = |&(at, &byte): &(usize, &u8)| {
        byte == b'\n' || (byte == b'\r' && text.get(at + 1) != Some(&b'\n'))
    };
    text.iter().enumerate().filter(ends_line).count()
}

/// White space, and the invisible characters that copying from a web page leaves behind.
pub(super) fn is_padding(c: char) -> bool {
    c.is_whitespace() || matches!(c, '\u{200b}' | '\u{200e}' | '\u{200f}' | '\u{feff}')
}

/// The cells up to the first line end outside quotes, at which `rest` then starts.
struct Cells<'a> {
    rest: &'a str,
    separator: Option<u8>,
    ended: bool,
}

impl<'a> Cells<'a> {
    fn new(text: &'a str, separator: Option<u8>) -> Self {
        Self { rest: text, separator, ended: false }
    }

    fn split_unquoted(&self, text: &'a str) -> (&'a str, &'a str) {
        let ends_cell = |byte| matches!(byte, b'\r' | b'\n') || Some(byte) == self.separator;
        text.split_at(text.bytes().position(ends_cell).unwrap_or(text.len()))
    }

    fn split_quoted(&self) -> Option<(&'a str, &'a str)> {
        let (_, inside) = self.rest.split_once('"')?;
        let mut close = inside.find('"')?;
        while inside[close + 1..].starts_with('"') {
            close += 2 + inside[close + 2..].find('"')?;
        }
        let (tail, rest) = self.split_unquoted(&inside[close + 1..]);
        tail.chars().all(is_padding).then(|| (&inside[..close], rest))
    }
}

impl<'a> Iterator for Cells<'a> {
    type Item = Cell<'a>;

    fn next(&mut self) -> Option<Cell<'a>> {
        if self.ended {
            return None;
        }
        let unquoted = self.split_unquoted(self.rest);
        let ((text, rest), quoting) = match unquoted.0.trim_start_matches(is_padding) {
            text if !text.starts_with('"') => (unquoted, Quoting::None),
            _ => match self.split_quoted() {
                Some(quoted) => (quoted, Quoting::Enclosed),
                None => (unquoted, Quoting::Broken),
            },
        };
        self.ended = rest.is_empty() || rest.starts_with(['\r', '\n']);
        self.rest = if self.ended { rest } else { &rest[1..] };
        Some(Cell { text: text.trim_matches(is_padding), quoting })
    }
}
