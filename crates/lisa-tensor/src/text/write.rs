//! Writing tensors as text that reads back to the same values and labels.

use std::collections::HashSet;
use std::fmt::Write as _;
use std::io::{self, Write};

use lisa_protocol::limits::MAX_LABEL_BYTES;
use lisa_protocol::{InputError, Layout, Rows, Tensors, Values, fold_label};
use zeroize::Zeroizing;

use super::number::{self, Mark};
use super::separator::SEPARATORS;
use super::{Dialect, Vector, header, label};
use crate::error::{Cause, Error};
use crate::file::CHUNK_BYTES;

pub(crate) fn check(layout: &Layout, dialect: &Dialect) -> Result<(), Error> {
    let format = dialect.extension;
    let Some(rows) = layout.rows() else {
        let what = match layout.tensors() {
            // A matrix of one row or column would read back with one dimension.
            [tensor] if matches!(tensor.shape[..], [_] | [(2..), (2..)]) => return Ok(()),
            [tensor] => format!("the shape {:?}", tensor.shape),
            tensors => format!("{} tensors", tensors.len()),
        };
        return Err(Cause::NeedsArchive { format, what }.into());
    };
    if !rows.heading.is_empty() {
        check_labels([&rows.heading], format)?;
    }
    check_labels(layout.tensors().iter().map(|tensor| &tensor.name), format)?;
    check_labels(&rows.labels, format)
}

pub(crate) fn write(out: &mut dyn Write, tensors: &Tensors, dialect: &Dialect) -> io::Result<()> {
    let mut writer = Writer::new(out, dialect);
    match tensors.layout().rows() {
        Some(rows) => writer.table(tensors, rows)?,
        None => tensors.iter().try_for_each(|(spec, values)| writer.bare(&spec.shape, values))?,
    }
    writer.flush()
}

fn check_labels<'a>(
    labels: impl IntoIterator<Item = &'a String>,
    format: &'static str,
) -> Result<(), Error> {
    let mut seen = HashSet::new();
    for name in labels {
        let (tidy, folded) = (label::tidy(name), fold_label(name));
        let is_legible = (1..=MAX_LABEL_BYTES).contains(&tidy.len())
            && !tidy.contains(char::is_control)
            && fold_label(&tidy) == folded;
        if !is_legible {
            return Err(Cause::UnwritableName { format, name: name.as_str().into() }.into());
        }
        if !seen.insert(folded) {
            return Err(InputError::Doubled(name.clone()).into());
        }
    }
    Ok(())
}

/// Room for the longest float, such as `-2.2250738585072014e-308`, and more.
const NUMBER_BYTES: usize = 64;

/// A buffered writer whose buffers never move, and are erased.
struct Writer<'a> {
    out: &'a mut dyn Write,
    dialect: &'a Dialect,
    buffer: Zeroizing<Vec<u8>>,
    number: Zeroizing<String>,
}

impl<'a> Writer<'a> {
    fn new(out: &'a mut dyn Write, dialect: &'a Dialect) -> Self {
        let buffer = Zeroizing::new(Vec::with_capacity(CHUNK_BYTES));
        Self { out, dialect, buffer, number: Zeroizing::new(String::with_capacity(NUMBER_BYTES)) }
    }

    fn table(&mut self, tensors: &Tensors, rows: &Rows) -> io::Result<()> {
        let heading = label::tidy(&rows.heading);
        let heading = label::guard(&heading, number::is_value(&heading));
        let names = tensors.iter().map(|(spec, _)| &spec.name);
        let names = guarded(names, |names| {
            header::names_columns(&heading, names)
                && !names.iter().any(|n| header::is_never_summed(n))
        });
        let labels = guarded(&rows.labels, |labels| header::labels_rows(&heading, labels));
        self.byte_order_mark([&heading].into_iter().chain(&names).chain(&labels))?;

        self.label(&heading)?;
        for name in &names {
            self.put(&[self.dialect.separator])?;
            self.label(name)?;
        }
        self.end_line()?;
        for (row, label) in labels.iter().enumerate() {
            self.label(label)?;
            for (_, values) in tensors.iter() {
                self.put(&[self.dialect.separator])?;
                self.value(values, row, self.dialect.separator == b',')?;
            }
            self.end_line()?;
        }
        Ok(())
    }

    fn bare(&mut self, shape: &[u64], values: &Values) -> io::Result<()> {
        let count = shape.iter().product::<u64>() as usize;
        let columns = match (shape, &self.dialect.vector) {
            ([_, columns], _) => *columns as usize,
            (_, Vector::Row) => count,
            (_, Vector::Column { header }) => {
                if let Some(header) = header {
                    self.byte_order_mark([header])?;
                    self.label(&label::guard(header, true))?;
                    self.end_line()?;
                }
                1
            }
        };
        let plain = [self.dialect.separator];
        let separator: &[u8] = match plain == *b"," && self.first_row_is_one_number(values, columns)
        {
            true => b", ",
            false => &plain,
        };
        // A single column has no separator to show that its commas are not separators.
        let quote_commas = plain == *b"," || columns == 1;
        for offset in 0..count {
            self.value(values, offset, quote_commas)?;
            match (offset + 1) % columns {
                0 => self.end_line()?,
                _ => self.put(separator)?,
            }
        }
        Ok(())
    }

    /// Whether the row, joined by commas, would read as `1,5` or `1,234,567` does.
    fn first_row_is_one_number(&mut self, values: &Values, columns: usize) -> bool {
        // If a row is one number, so are its first few values.
        const FEW: usize = 4;
        let mut row = Zeroizing::new(String::with_capacity(FEW * NUMBER_BYTES));
        for offset in 0..columns.min(FEW) {
            self.spell(values, offset);
            row.extend([if offset == 0 { "" } else { "," }, &self.number]);
        }
        number::is_number(&row)
    }

    fn value(&mut self, values: &Values, offset: usize, quote_commas: bool) -> io::Result<()> {
        self.spell(values, offset);
        let has_comma = self.dialect.mark == Mark::Comma && self.number.contains('.');
        let quote: &[u8] = if has_comma && quote_commas { b"\"" } else { b"" };
        self.make_room(NUMBER_BYTES)?;
        self.buffer.extend_from_slice(quote);
        let marked = |byte| if has_comma && byte == b'.' { b',' } else { byte };
        self.buffer.extend(self.number.bytes().map(marked));
        self.buffer.extend_from_slice(quote);
        Ok(())
    }

    fn spell(&mut self, values: &Values, offset: usize) {
        self.number.clear();
        // `Debug` gives the shortest digits that read back, and never a float that looks whole.
        // Writing to a `String` cannot fail.
        let _ = match values {
            Values::Float32(values) => write!(self.number, "{:?}", f64::from(values[offset])),
            Values::Float64(values) => write!(self.number, "{:?}", values[offset]),
            Values::Integer(values) => write!(self.number, "{}", values[offset]),
        };
        if number::is_ambiguous(&self.number) {
            self.number.push('0');
        }
    }

    fn label(&mut self, label: &str) -> io::Result<()> {
        match label.bytes().any(|byte| byte == b'"' || SEPARATORS.contains(&byte)) {
            true => self.put(format!("\"{}\"", label.replace('"', "\"\"")).as_bytes()),
            false => self.put(label.as_bytes()),
        }
    }

    /// Left out where all is ASCII, because it trips up programs that do not expect it.
    fn byte_order_mark<'l>(
        &mut self,
        labels: impl IntoIterator<Item = &'l String>,
    ) -> io::Result<()> {
        match self.dialect.wants_bom && labels.into_iter().any(|label| !label.is_ascii()) {
            true => self.put("\u{feff}".as_bytes()),
            false => Ok(()),
        }
    }

    fn end_line(&mut self) -> io::Result<()> {
        self.put(self.dialect.line_end.as_bytes())
    }

    fn put(&mut self, bytes: &[u8]) -> io::Result<()> {
        self.make_room(bytes.len())?;
        self.buffer.extend_from_slice(bytes);
        Ok(())
    }

    fn make_room(&mut self, bytes: usize) -> io::Result<()> {
        match self.buffer.len() + bytes > self.buffer.capacity() {
            true => self.flush(),
            false => Ok(()),
        }
    }

    fn flush(&mut self) -> io::Result<()> {
        self.out.write_all(&self.buffer)?;
        self.buffer.clear();
        Ok(())
    }
}

/// Labels as they are to be written. Numbers among them are guarded only if they would not
/// otherwise be read as labels.
fn guarded<'a>(
    labels: impl IntoIterator<Item = &'a String>,
    are_read_as_labels: impl Fn(&[&str]) -> bool,
) -> Vec<String> {
    let tidy: Vec<_> = labels.into_iter().map(|name| label::tidy(name)).collect();
    let guard = |as_words| tidy.iter().map(|name| label::guard(name, as_words)).collect::<Vec<_>>();
    let plain = guard(false);
    match are_read_as_labels(&plain.iter().map(String::as_str).collect::<Vec<_>>()) {
        true => plain,
        false => guard(true),
    }
}
