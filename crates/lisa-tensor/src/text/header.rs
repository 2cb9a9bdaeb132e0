//! Telling labels from values where both are numbers.
//!
//! Summing a label gives a wrong result, and taking a value for a label leaves it out of the
//! sum. So a number is a label only on one of these clues, and is refused without one. The
//! writer applies the same rules to see which labels need a guard.

use super::number;

/// Whether a header's `names` after its first cell, `heading`, cannot be a row of values.
pub(super) fn names_columns(heading: &str, names: &[&str]) -> bool {
    let is_word = |text: &str| !number::is_value(text);
    let has_word = names.iter().any(|name| is_word(name));
    match heading {
        "" => has_word || are_years(names) || count_up(names),
        _ if is_word(heading) => has_word || (names.len() > 1 && are_years(names)),
        _ => !names.iter().any(|name| number::is_value(name)),
    }
}

/// Whether the line above a bare column is its header, and not a value such as `about 12`.
pub(super) fn names_bare_column(text: &str) -> bool {
    let is_amount = |word| number::is_number(word) && !are_years(&[word]);
    !number::resembles_value(text) && !text.split_whitespace().any(is_amount)
}

/// Whether the first column of a table, under `heading`, holds row labels.
pub(super) fn labels_rows(heading: &str, cells: &[&str]) -> bool {
    let last_word = heading.rsplit([' ', '_', '-', '.']).next().unwrap_or_default();
    heading.is_empty()
        || KEYS.iter().any(|key| heading.eq_ignore_ascii_case(key))
        // Other keys also end the names of values, as in `mean age` and `visits per year`.
        || ["id", "code"].iter().any(|key| last_word.eq_ignore_ascii_case(key))
        || cells.iter().any(|cell| !number::is_value(cell))
        || (cells.len() > 1 && are_years(cells))
        || (cells.len() > 2 && count_up(cells))
}

/// Whether a column of this name holds labels wherever it stands.
pub(super) fn is_never_summed(name: &str) -> bool {
    ["id", "year"].iter().any(|key| name.eq_ignore_ascii_case(key))
}

const KEYS: [&str; 19] = [
    "age", "bin", "bucket", "category", "class", "code", "date", "day", "group", "hour", "id",
    "index", "key", "label", "month", "name", "quarter", "week", "year",
];

/// Years that rise or fall by at most ten at a time.
fn are_years(cells: &[&str]) -> bool {
    let year = |cell: &&str| cell.parse().ok().filter(|year| (1800..2200).contains(year));
    cells.iter().map(year).collect::<Option<Vec<i32>>>().is_some_and(|years| {
        let steps = || years.windows(2).map(|pair| pair[1] - pair[0]);
        steps().all(|step| (1..=10).contains(&step)) || steps().all(|step| (-10..0).contains(&step))
    })
}

/// 0, 1, 2, … or 1, 2, 3, …
fn count_up(cells: &[&str]) -> bool {
    (0..=1usize).any(|first| cells.iter().zip(first..).all(|(cell, n)| cell.parse() == Ok(n)))
}
