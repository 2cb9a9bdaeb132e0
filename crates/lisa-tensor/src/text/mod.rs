//! CSV and TSV: tables, bare numbers and weights.
//!
//! Bytes become text (`decode`), text becomes records (`record`) once its separator is known
//! (`separator`), and the records below any title are a `sheet`. Every cell borrows from the
//! one erased copy of the text.

mod decode;
mod header;
mod label;
mod number;
pub(crate) mod read;
mod record;
mod separator;
mod sheet;
pub(crate) mod weights;
pub(crate) mod write;

use self::number::Mark;

/// How a text file spells its table.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Dialect {
    pub(crate) extension: &'static str,
    separator: u8,
    mark: Mark,
    line_end: &'static str,
    /// The input was not plain UTF-8, so its program may need a byte-order mark to read it.
    wants_bom: bool,
    vector: Vector,
}

impl Dialect {
    pub(crate) fn csv() -> Self {
        Self {
            extension: "csv",
            separator: b',',
            mark: Mark::Point,
            line_end: "\n",
            wants_bom: false,
            vector: Vector::Column { header: None },
        }
    }

    pub(crate) fn tsv() -> Self {
        Self { extension: "tsv", separator: b'\t', ..Self::csv() }
    }
}

/// How a tensor of one dimension is laid out.
#[derive(Clone, Debug, PartialEq)]
enum Vector {
    Row,
    Column { header: Option<String> },
}

/// The records from which a file's separator and shape are told. All are then held to them.
const SAMPLE_RECORDS: usize = 1000;
