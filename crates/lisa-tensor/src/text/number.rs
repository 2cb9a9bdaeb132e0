//! Numbers as people write them, and the decimal mark that a file uses.

use zeroize::Zeroizing;

use crate::error::{Cause, Error};

/// The decimal mark. The other one may separate thousands.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Mark {
    Point,
    Comma,
}

impl Mark {
    fn char(self) -> char {
        match self {
            Self::Point => '.',
            Self::Comma => ',',
        }
    }
}

/// A well-formed number, in its parts.
pub(super) struct Numeral<'a> {
    text: &'a str,
    negative: bool,
    integer: &'a str,
    fraction: Option<&'a str>,
    exponent: Option<&'a str>,
}

impl<'a> Numeral<'a> {
    pub(super) fn parse(text: &'a str, mark: Mark) -> Result<Self, Cause> {
        Self::split(text, mark).ok_or_else(|| not_a_number(text))
    }

    /// Whether it is written with no decimals and no exponent.
    pub(super) fn is_whole(&self) -> bool {
        self.fraction.is_none() && self.exponent.is_none()
    }

    /// The value of a numeral that [`is_whole`](Self::is_whole).
    pub(super) fn to_i64(&self) -> Result<i64, Cause> {
        let sign = if self.negative { -1 } else { 1 };
        self.digits()
            .try_fold(0i64, |value, digit| {
                value.checked_mul(10)?.checked_add(sign * i64::from(digit.to_digit(10)?))
            })
            .ok_or_else(|| Cause::TooLarge(self.text.into(), "int64"))
    }

    pub(super) fn to_f64(&self) -> Result<f64, Cause> {
        let mut plain = Zeroizing::new(String::with_capacity(self.text.len() + 3));
        plain.extend(self.digits());
        plain.extend([".", self.fraction.unwrap_or(""), "e", self.exponent.unwrap_or("0")]);
        match plain.parse::<f64>() {
            Ok(value) if value.is_finite() => Ok(if self.negative { -value } else { value }),
            _ => Err(Cause::TooLarge(self.text.into(), "float64")),
        }
    }

    fn split(text: &'a str, mark: Mark) -> Option<Self> {
        let unsigned = text.strip_prefix(SIGNS).unwrap_or(text);
        let (mantissa, exponent) = split_off(unsigned, &['e', 'E']);
        let (integer, fraction) = split_off(mantissa, &[mark.char()]);
        let mantissa_is_valid = match (integer, fraction) {
            // `.5` and `5.` are numbers, but `,5` and `5,` are a number and an empty cell.
            ("", Some(digits)) | (digits, Some("")) => mark == Mark::Point && is_digits(digits),
            _ => {
                (is_digits(integer) || (exponent.is_none() && is_grouped(integer)))
                    && fraction.is_none_or(is_digits)
            }
        };
        let exponent_is_valid =
            exponent.is_none_or(|text| is_digits(text.strip_prefix(['+', '-']).unwrap_or(text)));
        let negative = text.starts_with(['-', '−']);
        (mantissa_is_valid && exponent_is_valid).then_some(Self {
            text,
            negative,
            integer,
            fraction,
            exponent,
        })
    }

    fn digits(&self) -> impl Iterator<Item = char> {
        self.integer.chars().filter(char::is_ascii_digit)
    }
}

/// What a file's numbers show about its decimal mark.
#[derive(Default)]
pub(super) struct Clues<'a> {
    /// The first number that only one mark explains.
    proof: Option<(Mark, Sighting<'a>)>,
    /// The first numbers like `1.234` and `1,234`.
    open_point: Option<Sighting<'a>>,
    open_comma: Option<Sighting<'a>>,
}

impl<'a> Clues<'a> {
    /// Takes note of a cell, and returns whether it is whole under each mark.
    pub(super) fn observe(&mut self, text: &'a str, line: usize) -> Result<Wholeness, Cause> {
        let whole = |mark| Numeral::split(text, mark).map(|numeral| numeral.is_whole());
        let (point, comma) = (whole(Mark::Point), whole(Mark::Comma));
        let sighting = Sighting { text, line };
        match (point, comma) {
            (None, None) => return Err(not_a_number(text)),
            (Some(_), None) => self.prove(Mark::Point, sighting)?,
            (None, Some(_)) => self.prove(Mark::Comma, sighting)?,
            (Some(false), Some(true)) => _ = self.open_point.get_or_insert(sighting),
            (Some(true), Some(false)) => _ = self.open_comma.get_or_insert(sighting),
            (Some(_), Some(_)) => {}
        }
        Ok(Wholeness { point: point == Some(true), comma: comma == Some(true) })
    }

    /// The mark, given the separator between the file's columns if it has several.
    pub(super) fn mark(&self, separator: Option<u8>) -> Result<Mark, Error> {
        if let Some((mark, _)) = self.proof {
            return Ok(mark);
        }
        // Locales with a decimal comma do not separate their columns by commas.
        let open_point = self.open_point.filter(|_| separator != Some(b','));
        match self.open_comma.or(open_point) {
            Some(Sighting { text, line }) => Err(Cause::AmbiguousMark(text.into()).on_line(line)),
            None if separator == Some(b';') => Ok(Mark::Comma),
            None => Ok(Mark::Point),
        }
    }

    fn prove(&mut self, mark: Mark, sighting: Sighting<'a>) -> Result<(), Cause> {
        match *self.proof.get_or_insert((mark, sighting)) {
            (proven, _) if proven == mark => Ok(()),
            (_, Sighting { text, line }) => {
                Err(Cause::MixedMarks { cell: sighting.text.into(), other: text.into(), line })
            }
        }
    }
}

/// Whether some numbers are all written as whole numbers, under each mark.
#[derive(Clone, Copy)]
pub(super) struct Wholeness {
    point: bool,
    comma: bool,
}

impl Wholeness {
    pub(super) const WHOLE: Self = Self { point: true, comma: true };

    pub(super) fn and(self, other: Self) -> Self {
        Self { point: self.point && other.point, comma: self.comma && other.comma }
    }

    pub(super) fn under(self, mark: Mark) -> bool {
        match mark {
            Mark::Point => self.point,
            Mark::Comma => self.comma,
        }
    }
}

/// Whether `text` is a number under either mark.
pub(super) fn is_number(text: &str) -> bool {
    Numeral::split(text, Mark::Point).is_some() || Numeral::split(text, Mark::Comma).is_some()
}

/// Whether `text` is one number under one mark, and another under the other.
pub(super) fn is_ambiguous(text: &str) -> bool {
    text.contains(['.', ','])
        && Numeral::split(text, Mark::Point).is_some()
        && Numeral::split(text, Mark::Comma).is_some()
}

/// Whether `text` is a number, or what programs write where a number is missing.
pub(super) fn is_value(text: &str) -> bool {
    const MISSING: [&str; 10] =
        ["", ".", "?", "na", "n/a", "nan", "inf", "infinity", "null", "none"];
    let unsigned = text.trim_start_matches(SIGNS);
    let is_spreadsheet_error =
        text == "#N/A" || (text.starts_with('#') && text.ends_with(['!', '?']));
    is_number(text)
        || is_spreadsheet_error
        || MISSING.iter().any(|word| unsigned.eq_ignore_ascii_case(word))
}

/// Whether `text` is a value, or starts like one, as `12 kg`, `$5` and `(3.5)` do.
pub(super) fn resembles_value(text: &str) -> bool {
    is_value(text)
        || text.trim_start_matches(|c: char| !c.is_alphanumeric()).starts_with(char::is_numeric)
}

const SIGNS: [char; 3] = ['+', '-', '−'];
const GROUP_MARKS: [char; 8] = [',', '.', '\'', '’', ' ', '\u{a0}', '\u{2009}', '\u{202f}'];

#[derive(Clone, Copy)]
struct Sighting<'a> {
    text: &'a str,
    line: usize,
}

fn not_a_number(text: &str) -> Cause {
    if text.is_empty() { Cause::EmptyCell } else { Cause::NotANumber(text.into()) }
}

fn split_off<'a>(text: &'a str, marks: &[char]) -> (&'a str, Option<&'a str>) {
    text.split_once(marks).map_or((text, None), |(head, tail)| (head, Some(tail)))
}

fn is_digits(text: &str) -> bool {
    !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit())
}

fn is_grouped(text: &str) -> bool {
    let Some(mark) = text.chars().find(|c| !c.is_ascii_digit()) else { return false };
    let mut groups = text.split(mark);
    GROUP_MARKS.contains(&mark)
        && groups
            .next()
            .is_some_and(|first| matches!(first.len(), 1..=3) && !first.starts_with('0'))
        && groups.all(|group| group.len() == 3 && is_digits(group))
}
