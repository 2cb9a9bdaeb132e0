//! Telling what separates a file's cells.

use super::record::{Cell, Quoting, Record, Records};
use super::{SAMPLE_RECORDS, number};
use crate::error::{Cause, Error};

/// Takes off a first line such as `sep=;`, by which Excel is told the separator.
pub(super) fn declared(text: &str) -> Option<(u8, &str)> {
    let end = text.find(['\r', '\n'])?;
    match text[..end].trim_matches('"').as_bytes() {
        [b's', b'e', b'p', b'=', separator] if SEPARATORS.contains(separator) => {
            // The line end stays, so that lines keep their numbers.
            Some((*separator, &text[end..]))
        }
        _ => None,
    }
}

/// The separator, or `None` for a single column.
pub(super) fn detect(text: &str) -> Option<u8> {
    let sample = |separator| Records::new(text, Some(separator)).take(SAMPLE_RECORDS);
    let rows = SEPARATORS.map(|separator| sample(separator).filter(is_row).count());
    // Commas also turn up in numbers and titles, so another separator wins with half as many.
    let most = rows.into_iter().max().unwrap_or_default();
    let with_numbers = SEPARATORS.into_iter().zip(rows).find(|&(_, rows)| rows * 2 >= most.max(1));
    with_numbers.map(|(separator, _)| separator).or_else(|| {
        let splits_last = |&separator: &u8| sample(separator).last().is_some_and(|r| r.width > 1);
        SEPARATORS.into_iter().find(splits_last)
    })
}

/// Whether the commas of lines such as `1,5` lie inside the numbers of a single column.
pub(super) fn commas_are_in_numbers(text: &str, named_tsv: bool) -> Result<bool, Error> {
    let is_one_number = |record: &Record<'_>| number::is_number(record.text.trim());
    let mut records = Records::new(text, Some(b',')).peekable();
    let (mut has_words_above, mut has_columns_above) = (false, false);
    while let Some(record) = records.next_if(|record| !is_one_number(record)) {
        has_words_above = true;
        has_columns_above &= !record.after_gap;
        has_columns_above |= record.cells().nth(1).is_some();
    }
    let Some(&first) = records.peek() else { return Ok(false) };
    if has_columns_above && !(first.after_gap && first.width == 1) {
        return Ok(false);
    }

    let (mut lines, mut has_clue) = (0, named_tsv);
    for record in records {
        if !is_one_number(&record) {
            return Ok(false);
        }
        lines += 1;
        has_clue |= record.width == 1 || record.cells().skip(1).any(|cell| is_padded(cell.text));
    }
    let is_bare_row = lines == 1 && first.width > 2;
    let has_header = has_words_above && !first.after_gap;
    match (has_clue, is_bare_row, has_header) {
        (true, ..) | (false, false, true) => Ok(true),
        (false, true, _) => Ok(false),
        (false, false, false) => {
            Err(Cause::AmbiguousComma(first.text.trim().into()).on_line(first.line))
        }
    }
}

/// In order of preference.
pub(super) const SEPARATORS: [u8; 4] = *b"\t;|,";

/// A quote inside a cell suggests that a quoted label was split at the wrong separator.
fn is_row(record: &Record<'_>) -> bool {
    let is_amount = |cell: Cell<'_>| !cell.text.is_empty() && number::resembles_value(cell.text);
    record.cells().nth(1).is_some()
        && (record.has_number() || record.cells().skip(1).any(is_amount))
        && record.cells().all(|cell| cell.quoting == Quoting::Enclosed || !cell.text.contains('"'))
}

/// No number of its own starts like the `05` of `1,05` or the `000` of `1,000`.
fn is_padded(digits: &str) -> bool {
    matches!(digits.as_bytes(), [b'0', b'0'..=b'9', ..])
}
