//! The weights file: a column of users' names, and a column of their weights.

use std::collections::{BTreeSet, HashMap};

use lisa_protocol::fold_label;
use lisa_protocol::limits::MAX_WEIGHT;

use super::decode::Text;
use super::number::{self, Clues, Mark, Numeral};
use super::record::{Cell, Quoting, Record, Records};
use super::{SAMPLE_RECORDS, label, separator};
use crate::error::{Cause, Error, Quoted};

pub(crate) fn parse(bytes: &[u8], names: &[&str]) -> Result<Vec<u64>, Error> {
    let decoded = Text::decode(bytes)?;
    let text = decoded.as_str();
    let (separator, text) = match separator::declared(text) {
        Some((separator, text)) => (Some(separator), text),
        None => (separator::detect(text), text),
    };
    let users = Users::new(names);
    let records = Records::new(text, separator);
    let header = header(records.clone(), &users);
    let rows = records.filter(|row| header.is_none_or(|header| row.line > header.line));
    let columns = Columns::find(header, rows.clone(), &users)?;

    let mut clues = Clues::default();
    let mut found: HashMap<&str, Record<'_>> = HashMap::new();
    for row in rows {
        let weight = row.cell(columns.weight).text;
        if number::is_number(weight) {
            clues.observe(weight, row.line).map_err(|cause| cause.on_line(row.line))?;
        }
        let Some(user) = users.find(row.cell(columns.name)) else { continue };
        // An unquoted `1,234` would otherwise pass for 1.
        if let Some(header) = header.filter(|header| row.width > header.width) {
            return Err(row.ragged(header.width).at("user", Quoted::from(user)));
        }
        if let Some(Record { line, .. }) = found.insert(user, row) {
            return Err(Cause::Doubled { label: user.into(), line }.on_line(row.line));
        }
    }

    let mark = clues.mark(separator)?;
    let weight_of = |&user: &&str| {
        let row = found.get(user).ok_or_else(|| Cause::MissingWeight(user.into()))?;
        weight(row.cell(columns.weight).text, mark)
            .map_err(|cause| cause.on_line(row.line).at("user", Quoted::from(user)))
    };
    names.iter().map(weight_of).collect()
}

fn weight(text: &str, mark: Mark) -> Result<u64, Cause> {
    // Every allowed weight is exact as a float, and `12.0` is as whole as `12`.
    match Numeral::parse(text, mark).and_then(|numeral| numeral.to_f64()) {
        Ok(value) if value.fract() == 0.0 && (1.0..=MAX_WEIGHT as f64).contains(&value) => {
            Ok(value as u64)
        }
        _ => Err(Cause::Weight(text.into())),
    }
}

/// The line that names a column "weight". Any other header passes for a stranger's row.
fn header<'a>(records: Records<'a>, users: &Users<'_>) -> Option<Record<'a>> {
    let has_user = |record: &Record<'_>| record.cells().any(|cell| users.find(cell).is_some());
    records
        .take(SAMPLE_RECORDS)
        .take_while(|record| !(record.has_number() && has_user(record)))
        .filter(|record| record.width > record.margin + 1 && !record.has_number())
        .filter(|record| record.cells().any(is_weight_heading))
        .last()
}

fn is_weight_heading(cell: Cell<'_>) -> bool {
    ["weight", "weights"].iter().any(|heading| cell.text.eq_ignore_ascii_case(heading))
}

struct Columns {
    name: usize,
    weight: usize,
}

impl Columns {
    fn find<'a>(
        header: Option<Record<'a>>,
        rows: impl Iterator<Item = Record<'a>> + Clone,
        users: &Users<'_>,
    ) -> Result<Self, Error> {
        let mut headed = BTreeSet::new();
        if let Some(header) = header {
            headed.extend(positions(&header, is_weight_heading).take(2));
            if headed.len() > 1 {
                return Err(Cause::DoubledColumn("weight".into()).on_line(header.line));
            }
        }
        // Where users are numbered, weights and pandas' index can pass for their names.
        let index = header.filter(|header| header.margin == 1 && header.width > 2).map(|_| 0);
        let holds_names = |column: &usize| !headed.contains(column) && Some(*column) != index;
        let first_name =
            |row: Record<'a>| positions(&row, |cell| users.find(cell).is_some()).find(holds_names);
        let name =
            rows.clone().filter(|row| row.width > row.margin + 1).filter_map(first_name).min();
        let name = name.unwrap_or_default();
        if let Some(&weight) = headed.first() {
            return Ok(Self { name, weight });
        }

        let mut weight = None;
        for row in rows.filter(|row| users.find(row.cell(name)).is_some()) {
            let mut numeric = positions(&row, |cell| number::is_number(cell.text));
            if numeric.any(|column| column != name && *weight.get_or_insert(column) != column) {
                return Err(Cause::WeightColumn.on_line(row.line));
            }
        }
        Ok(Self { name, weight: weight.unwrap_or(name + 1) })
    }
}

fn positions<'a>(
    record: &Record<'a>,
    matches: impl Fn(Cell<'a>) -> bool,
) -> impl Iterator<Item = usize> {
    record.cells().enumerate().filter_map(move |(column, cell)| matches(cell).then_some(column))
}

/// The users whose weights are wanted, under each spelling of their names.
struct Users<'a> {
    /// One map for each of [`SPELLINGS`]. A spelling that two users share names neither.
    by_spelling: [HashMap<String, Option<&'a str>>; SPELLINGS.len()],
}

/// From the strictest to the loosest.
const SPELLINGS: [fn(&str) -> String; 4] =
    [str::to_owned, folded, |name| stem(name).to_owned(), |name| folded(stem(name))];

impl<'a> Users<'a> {
    fn new(names: &[&'a str]) -> Self {
        let index = |spell: fn(&str) -> String| {
            let mut users = HashMap::new();
            for &name in names {
                let user = users.entry(spell(name)).or_insert(Some(name));
                *user = user.filter(|&user| user == name);
            }
            users
        };
        Self { by_spelling: SPELLINGS.map(index) }
    }

    fn find(&self, cell: Cell<'_>) -> Option<&'a str> {
        // Reading a label tidies it, which a user's name need not survive.
        let verbatim = self.by_spelling[0].get(cell.text).filter(|_| cell.quoting == Quoting::None);
        if let Some(&user) = verbatim {
            return user;
        }
        let name = label::read(cell).ok().filter(|name| !name.is_empty())?;
        SPELLINGS
            .iter()
            .zip(&self.by_spelling)
            .find_map(|(spell, users)| *users.get(&spell(&name))?)
    }
}

fn folded(name: &str) -> String {
    fold_label(&label::tidy(name))
}

/// Only an input's extension goes: `site.1` and `site.2` are different users.
fn stem(name: &str) -> &str {
    const EXTENSIONS: [&str; 7] = ["npy", "npz", "safetensors", "csv", "tsv", "tab", "txt"];
    let is_known = |extension: &str| EXTENSIONS.iter().any(|e| e.eq_ignore_ascii_case(extension));
    name.rsplit_once('.')
        .filter(|(_, extension)| is_known(extension))
        .map_or(name, |(stem, _)| stem)
}
