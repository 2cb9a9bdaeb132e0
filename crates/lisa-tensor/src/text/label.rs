//! The names of rows and columns, and the apostrophe that keeps one text.

use lisa_protocol::limits::MAX_LABEL_BYTES;
use unicode_normalization::UnicodeNormalization;

use super::record::{Cell, Quoting, is_padding};
use super::{header, number};
use crate::error::{Cause, limit};

pub(super) fn read(cell: Cell<'_>) -> Result<String, Cause> {
    // Doubled quotes and separate accents make a label longer in the file, but not this much.
    if cell.text.len() > 4 * MAX_LABEL_BYTES {
        limit("bytes in a name", cell.text.len(), MAX_LABEL_BYTES).map_err(Cause::Input)?;
    }
    let label = match cell.quoting {
        Quoting::None => tidy(cell.text),
        Quoting::Enclosed => tidy(&cell.text.replace("\"\"", "\"")),
        Quoting::Broken => return Err(Cause::Quote),
    };
    if label.contains(char::is_control) {
        return Err(Cause::ControlInLabel(cell.text.into()));
    }
    let label = if is_guarded(&label) { &label[1..] } else { &label };
    limit("bytes in a name", label.len(), MAX_LABEL_BYTES).map_err(Cause::Input)?;
    Ok(label.to_owned())
}

/// One line with single spaces, and accents composed: macOS stores them apart.
pub(super) fn tidy(label: &str) -> String {
    let words: Vec<_> = label.trim_matches(is_padding).split_whitespace().collect();
    words.join(" ").nfc().collect()
}

/// Puts an apostrophe before a tidy label that a spreadsheet would run, or that `read` would
/// take one from. If `as_word`, also before one that a header's rules could mistake.
pub(super) fn guard(label: &str, as_word: bool) -> String {
    match is_formula(label) || is_guarded(label) || (as_word && is_mistakable(label)) {
        true => format!("'{label}"),
        false => label.to_owned(),
    }
}

/// An apostrophe before any other text belongs to it, as in `'s-Hertogenbosch`.
fn is_guarded(label: &str) -> bool {
    let bare = label.trim_start_matches('\'');
    bare.len() < label.len() && (is_formula(bare) || is_mistakable(bare))
}

fn is_formula(label: &str) -> bool {
    label.starts_with(['=', '+', '-', '@', '＝', '＋', '－', '＠'])
}

fn is_mistakable(label: &str) -> bool {
    !label.is_empty() && (number::is_value(label) || header::is_never_summed(label))
}
