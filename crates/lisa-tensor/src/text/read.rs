//! From a sheet's cells to tensors.

use std::collections::{HashMap, HashSet};
use std::mem;

use lisa_protocol::limits::{MAX_ROWS, MAX_VALUES};
use lisa_protocol::{InputError, Rows, Tensor, Tensors, Values, fold_label};

use super::decode::Text;
use super::number::{self, Clues, Mark, Numeral, Wholeness};
use super::record::{Record, Records};
use super::sheet::Sheet;
use super::{Dialect, Vector, header, label, separator};
use crate::error::{Cause, Error, Quoted, limit};
use crate::file::with_room;

/// Reads a table or bare numbers. `dialect` starts as the extension's, and ends as the file's.
pub(crate) fn read(bytes: &[u8], dialect: &mut Dialect) -> Result<Tensors, Error> {
    let decoded = Text::decode(bytes)?;
    let text = decoded.as_str();
    let (separator, text) = match separator::declared(text) {
        Some((separator, text)) => (Some(separator), text),
        None => match separator::detect(text) {
            Some(b',') if separator::commas_are_in_numbers(text, dialect.separator == b'\t')? => {
                (None, text)
            }
            separator => (separator, text),
        },
    };
    let sheet = Sheet::find(Records::new(text, separator))?;
    let separator = separator.filter(|_| sheet.columns() > 1);

    dialect.separator = separator.unwrap_or(dialect.separator);
    dialect.line_end = if text.contains("\r\n") { "\r\n" } else { "\n" };
    dialect.wants_bom = !decoded.was_plain_utf8();
    match (sheet.header, separator) {
        (Some(header), Some(_)) => table(&sheet, &header, dialect),
        _ => bare(&sheet, separator, dialect),
    }
}

fn table<'a>(
    sheet: &Sheet<'a>,
    header: &Record<'a>,
    dialect: &mut Dialect,
) -> Result<Tensors, Error> {
    let mut rows = 0;
    for row in sheet.rows() {
        rows += 1;
        row?;
    }
    limit("rows", rows, MAX_ROWS)?;
    if rows == 0 {
        return Err(InputError::Empty.into());
    }

    let label_column = label_column(sheet, header)?;
    let (heading, names) = column_names(sheet, header, label_column)?;
    let labels = row_labels(sheet, label_column)?;
    let body = Body { sheet, table: Some((label_column, &names)) };
    let (columns, _) = body.read(Some(dialect.separator), &mut dialect.mark)?;
    let column = |(name, values)| Tensor { name, shape: vec![rows as u64], values };
    let columns = names.into_iter().zip(columns).map(column).collect();
    Ok(Tensors::table(columns, Rows { heading, labels })?)
}

fn bare(sheet: &Sheet<'_>, separator: Option<u8>, dialect: &mut Dialect) -> Result<Tensors, Error> {
    let (values, rows) = Body { sheet, table: None }.read(separator, &mut dialect.mark)?;
    let shape = match (rows as u64, sheet.columns() as u64) {
        (rows, 1) => {
            let header = sheet.header.map(|header| {
                label::read(sheet.cell(&header, 0)).map_err(|cause| cause.on_line(header.line))
            });
            dialect.vector = Vector::Column { header: header.transpose()? };
            vec![rows]
        }
        (1, columns) => {
            dialect.vector = Vector::Row;
            vec![columns]
        }
        (rows, columns) => vec![rows, columns],
    };
    let tensor = |values| Tensor { name: String::new(), shape: shape.clone(), values };
    Ok(Tensors::new(values.into_iter().map(tensor).collect())?)
}

/// The first column, or the last if only that shows signs of labels.
fn label_column<'a>(sheet: &Sheet<'a>, header: &Record<'a>) -> Result<usize, Error> {
    let column = |index| sheet.rows().flatten().map(move |row| sheet.cell(&row, index).text);
    let (heading, last) = (sheet.cell(header, 0).text, sheet.columns() - 1);
    if header::labels_rows(heading, &column(0).collect::<Vec<_>>()) {
        Ok(0)
    } else if header::is_never_summed(sheet.cell(header, last).text)
        || !column(last).any(number::resembles_value)
    {
        Ok(last)
    } else if let Some(row) = sheet.rows().flatten().find(|row| sheet.cell(row, 0).text.is_empty())
    {
        Err(Cause::MissingLabel("row").on_line(row.line))
    } else {
        Err(Cause::AmbiguousLabels(heading.into()).on_line(header.line))
    }
}

/// The heading of the labels, and the name of each other column.
fn column_names<'a>(
    sheet: &Sheet<'a>,
    header: &Record<'a>,
    label_column: usize,
) -> Result<(String, Vec<String>), Error> {
    let (mut heading, mut names, mut seen) = (String::new(), Vec::new(), HashSet::new());
    for (index, cell) in sheet.cells(header).enumerate() {
        let refuse = |cause: Cause| cause.on_line(header.line).at("column", index + 1);
        let name = label::read(cell).map_err(refuse)?;
        if index == label_column {
            heading = name;
        } else if name.is_empty() {
            return Err(refuse(Cause::MissingLabel("column")));
        } else if header::is_never_summed(cell.text) {
            return Err(refuse(Cause::SecondLabels(cell.text.into())));
        } else if !seen.insert(fold_label(&name)) {
            return Err(refuse(Cause::DoubledColumn(cell.text.into())));
        } else {
            names.push(name);
        }
    }
    Ok((heading, names))
}

fn row_labels(sheet: &Sheet<'_>, column: usize) -> Result<Vec<String>, Error> {
    let mut lines = HashMap::new();
    let mut read = |row: &Record<'_>, cell| {
        let label = label::read(cell)?;
        match lines.insert(fold_label(&label), row.line) {
            _ if label.is_empty() => Err(Cause::MissingLabel("row")),
            Some(line) => Err(Cause::Doubled { label: label.as_str().into(), line }),
            None => Ok(label),
        }
    };
    let rows = sheet.rows().flatten();
    rows.map(|row| read(&row, sheet.cell(&row, column)).map_err(|cause| cause.on_line(row.line)))
        .collect()
}

/// The cells that hold values: a table has one tensor a column, and bare numbers are one tensor.
struct Body<'s, 'a> {
    sheet: &'s Sheet<'a>,
    /// The column of labels, and the names of the others.
    table: Option<(usize, &'s [String])>,
}

impl<'a> Body<'_, 'a> {
    /// Returns each tensor's values, and the number of rows. The first pass settles the decimal
    /// mark, types and sizes, so that the second fills buffers that never move.
    fn read(&self, separator: Option<u8>, mark: &mut Mark) -> Result<(Vec<Values>, usize), Error> {
        let tensors = self.table.map_or(1, |(_, names)| names.len());
        let mut wholeness = vec![Wholeness::WHOLE; tensors];
        let (mut clues, mut count) = (Clues::default(), 0);
        let rows = self.visit(|tensor, text, line| {
            // With nothing else between cells, `100 200` may well be two of them.
            if separator.is_none() && text.contains(' ') && number::is_number(text) {
                return Err(Cause::AmbiguousSpace(text.into()));
            }
            wholeness[tensor] = wholeness[tensor].and(clues.observe(text, line)?);
            count += 1;
            Ok(())
        })?;
        limit("values", count, MAX_VALUES as usize)?;
        *mark = clues.mark(separator)?;

        let mut values = Vec::with_capacity(tensors);
        for wholeness in wholeness {
            values.push(match wholeness.under(*mark) {
                true => Values::Integer(mem::take(&mut *with_room(count / tensors)?)),
                false => Values::Float64(mem::take(&mut *with_room(count / tensors)?)),
            });
        }
        self.visit(|tensor, text, _| {
            let numeral = Numeral::parse(text, *mark)?;
            match &mut values[tensor] {
                Values::Integer(values) => values.push(numeral.to_i64()?),
                Values::Float64(values) => values.push(numeral.to_f64()?),
                Values::Float32(_) => unreachable!("text is read as int64 or float64"),
            }
            Ok(())
        })?;
        Ok((values, rows))
    }

    /// Calls `visitor` with each value's tensor, text and line, and returns the number of rows.
    fn visit(
        &self,
        mut visitor: impl FnMut(usize, &'a str, usize) -> Result<(), Cause>,
    ) -> Result<usize, Error> {
        let label_column = self.table.map(|(column, _)| column);
        let mut rows = 0;
        for row in self.sheet.rows() {
            let row = row?;
            let cells = self.sheet.cells(&row).enumerate();
            for (index, (_, cell)) in cells.filter(|&(at, _)| Some(at) != label_column).enumerate()
            {
                let tensor = if self.table.is_some() { index } else { 0 };
                visitor(tensor, cell.text, row.line)
                    .map_err(|cause| self.in_column(cause.on_line(row.line), index))?;
            }
            rows += 1;
        }
        Ok(rows)
    }

    fn in_column(&self, error: Error, index: usize) -> Error {
        match self.table {
            Some((_, names)) => error.at("column", Quoted::from(names[index].as_str())),
            None if self.sheet.columns() > 1 => error.at("column", index + 1),
            None => error,
        }
    }
}
