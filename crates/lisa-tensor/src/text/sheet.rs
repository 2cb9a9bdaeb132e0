//! Finding where a file's table starts, how wide it is, and whether it has a header.

use std::collections::BTreeMap;

use lisa_protocol::InputError;
use lisa_protocol::limits::MAX_TENSORS;

use super::record::{Cell, Record, Records};
use super::{SAMPLE_RECORDS, header, number};
use crate::error::{Cause, Error, limit};

/// A rectangle of cells, without the titles above it and the empty columns beside it.
pub(super) struct Sheet<'a> {
    pub(super) header: Option<Record<'a>>,
    records: Records<'a>,
    first_line: usize,
    margin: usize,
    width: usize,
}

impl<'a> Sheet<'a> {
    pub(super) fn find(records: Records<'a>) -> Result<Self, Error> {
        let sample: Vec<_> = records.clone().take(SAMPLE_RECORDS).collect();
        let width = usual_width(&sample).ok_or(InputError::Empty)?;
        let numeric = || sample.iter().filter(|record| record.has_number());
        let is_column = match numeric().count() {
            0 => width == 1,
            _ => numeric().all(|record| record.width != width || record.margin + 1 == width),
        };
        let start = match is_column {
            true => column_start(&sample, width),
            false => table_start(&sample, width),
        };

        let top = sample[start];
        let margin = sample[start..].iter().map(|record| record.margin).min().unwrap_or_default();
        let mut sheet = Self { header: None, records, first_line: top.line, margin, width };
        let is_header = sheet.is_header(&top);
        // A short first row is no title: skipping it would lose values.
        if !matches!(is_header, Ok(true))
            && let Some(above) = sample[..start].last()
            && !top.after_gap
            && (above.width > above.margin + 1 || above.has_number())
        {
            return Err(above.ragged(width));
        }
        if is_header? {
            sheet.header = Some(top);
            sheet.first_line += 1;
            sheet.width = width.max(top.width);
        }
        Ok(sheet)
    }

    pub(super) fn columns(&self) -> usize {
        self.width - self.margin
    }

    /// The records below the header.
    pub(super) fn rows(&self) -> impl Iterator<Item = Result<Record<'a>, Error>> {
        self.records.clone().skip_while(|record| record.line < self.first_line).map(|record| {
            // Separators count, so that a last cell that is empty is reported as such.
            let is_short = record.width < self.width && record.cells().count() < self.width;
            match is_short || record.width > self.width || record.margin < self.margin {
                true => Err(record.ragged(self.width)),
                false => Ok(record),
            }
        })
    }

    pub(super) fn cells(&self, record: &Record<'a>) -> impl Iterator<Item = Cell<'a>> + use<'a> {
        record.span(self.margin, self.width)
    }

    pub(super) fn cell(&self, record: &Record<'a>, column: usize) -> Cell<'a> {
        record.cell(self.margin + column)
    }

    fn is_header(&self, top: &Record<'a>) -> Result<bool, Error> {
        let cells = || top.span(self.margin, self.width.max(top.width)).map(|cell| cell.text);
        let heading = self.cell(top, 0).text;
        if self.width.max(top.width) - self.margin == 1 {
            return Ok(header::names_bare_column(heading));
        }
        if !heading.is_empty() && cells().all(number::is_value) {
            return Ok(false);
        }
        limit("columns", top.width.saturating_sub(self.margin + 1), MAX_TENSORS)?;
        limit("columns", self.columns() - 1, MAX_TENSORS)?;
        let names: Vec<_> = cells().skip(1).collect();
        if header::names_columns(heading, &names) {
            return Ok(true);
        }
        let doubtful = names.into_iter().find(|name| number::is_value(name));
        match doubtful {
            // A row of numbers with a flaw, which its cell will report.
            _ if number::is_number(heading) => Ok(false),
            name => Err(Cause::AmbiguousHeader(name.unwrap_or(heading).into()).on_line(top.line)),
        }
    }
}

/// The most common width of the records that hold a number, and the larger in a tie.
fn usual_width(sample: &[Record<'_>]) -> Option<usize> {
    let mut counts = BTreeMap::new();
    for record in sample.iter().filter(|record| record.has_number()) {
        *counts.entry(record.width).or_insert(0) += 1;
    }
    let usual = counts.into_iter().max_by_key(|&(width, count)| (count, width));
    usual.map(|(width, _)| width).or(sample.last().map(|record| record.width))
}

/// The line above the first number, unless it is a title of several cells that is set apart.
fn column_start(sample: &[Record<'_>], width: usize) -> usize {
    let is_numeric = |record: &Record<'_>| record.margin + 1 == width && record.has_number();
    match sample.iter().position(is_numeric) {
        None | Some(0) => 0,
        Some(first) if sample[first].after_gap && sample[first - 1].width != width => first,
        Some(first) => first - 1,
    }
}

/// The first record as wide as the table, unless a blank line sets a later header apart.
fn table_start(sample: &[Record<'_>], width: usize) -> usize {
    let is_full = |record: &Record<'_>| record.width >= width;
    let preamble = sample.iter().take_while(|record| !(is_full(record) && record.has_number()));
    let is_header = |record: &Record<'_>| {
        is_full(record) && record.cells().all(|c| c.text.is_empty() || !number::is_value(c.text))
    };
    let set_apart = preamble
        .zip(&sample[1..])
        .position(|(record, next)| record.after_gap && !next.after_gap && is_header(record));
    set_apart.or_else(|| sample.iter().position(is_full)).unwrap_or_default()
}
