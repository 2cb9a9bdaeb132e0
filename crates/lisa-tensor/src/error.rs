//! Why a file cannot be read or written.

use std::fmt;
use std::io;
use std::path::{Path, PathBuf};

use lisa_protocol::limits::MAX_WEIGHT;
use lisa_protocol::{Escaped, InputError};

/// A file cannot be used. The message may quote one of its values: show it to the file's
/// owner, and keep it out of logs.
#[derive(Debug)]
pub struct Error(Box<Details>);

impl Error {
    /// The way out, where the message does not make it plain.
    pub fn help(&self) -> Option<&str> {
        self.0.cause.help()
    }

    pub(crate) fn in_file(mut self, path: &Path) -> Self {
        self.0.file = Some(path.to_owned());
        self
    }

    pub(crate) fn in_tensor(mut self, name: &str) -> Self {
        self.0.place = Some(format!("tensor {}", Quoted::from(name)));
        self
    }

    /// Narrows the place, as in `line 3, column "beds"`.
    pub(crate) fn at(mut self, what: &str, which: impl fmt::Display) -> Self {
        let wider = self.0.place.take().map(|place| place + ", ").unwrap_or_default();
        self.0.place = Some(format!("{wider}{what} {which}"));
        self
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let Some(file) = &self.0.file {
            write!(f, "{}: ", Escaped(&file.to_string_lossy()))?;
        }
        if let Some(place) = &self.0.place {
            write!(f, "{place}: ")?;
        }
        self.0.cause.fmt(f)
    }
}

impl std::error::Error for Error {}

impl From<Cause> for Error {
    fn from(cause: Cause) -> Self {
        Self(Box::new(Details { file: None, place: None, cause }))
    }
}

impl From<InputError> for Error {
    fn from(error: InputError) -> Self {
        Cause::Input(error).into()
    }
}

impl From<io::Error> for Error {
    fn from(error: io::Error) -> Self {
        match error.kind() {
            io::ErrorKind::UnexpectedEof => Cause::Truncated.into(),
            _ => Cause::Io(error).into(),
        }
    }
}

#[derive(Debug)]
struct Details {
    file: Option<PathBuf>,
    place: Option<String>,
    cause: Cause,
}

#[derive(Debug, thiserror::Error)]
pub(crate) enum Cause {
    #[error("{0}")]
    Io(io::Error),
    #[error("{0}")]
    Input(InputError),
    #[error("its extension is not .npy, .npz, .safetensors, .csv or .tsv")]
    Extension,
    #[error("it is {0}, which LiSA does not read")]
    Foreign(&'static str),
    #[error("it is a spreadsheet workbook, which LiSA does not read")]
    Workbook,
    #[error("it is a Python pickle, which can run code when it is loaded")]
    Pickle,
    #[error("it is a Git LFS pointer, not the file that it stands for")]
    LfsPointer,

    #[error("it is not a valid {format} file: {}", Escaped(reason))]
    Malformed { format: &'static str, reason: String },
    #[error("it ends before all the data that it announces")]
    Truncated,
    #[error("more data follows the values that it announces")]
    Trailing,
    #[error("it is an object array, which is stored as a pickle")]
    ObjectArray,
    #[error("it is a structured array")]
    StructuredArray,
    #[error("its type is {0}, and only real numbers of 8 to 64 bits can be summed")]
    ElementType(Quoted),
    #[error("it holds {0}, which int64 cannot hold")]
    Unsigned(u64),

    #[error("it is not text, nor a .npy, .npz or .safetensors file")]
    Binary,
    #[error("it is not valid {0}")]
    Encoding(&'static str),
    #[error("it is not UTF-8, and its code page cannot be told")]
    CodePage,
    #[error("a quoted cell is not closed, or goes on after its closing quote")]
    Quote,
    #[error("it has {found} cell{}, and the table has {expected}", if *found == 1 { "" } else { "s" })]
    Ragged { found: usize, expected: usize },
    #[error("the cell is empty")]
    EmptyCell,
    #[error("{0} is not a number")]
    NotANumber(Quoted),
    #[error("{0} is too large for {1}")]
    TooLarge(Quoted, &'static str),
    #[error("{0} is ambiguous: its mark could start the decimals or separate thousands")]
    AmbiguousMark(Quoted),
    #[error("{0} is ambiguous: it could be one number or several")]
    AmbiguousComma(Quoted),
    #[error("{0} is ambiguous: it could be one number or several")]
    AmbiguousSpace(Quoted),
    #[error("{cell} and {other} on line {line} disagree about the decimal mark")]
    MixedMarks { cell: Quoted, other: Quoted, line: usize },
    #[error("{0} is ambiguous: it could be a value or the name of a column")]
    AmbiguousHeader(Quoted),
    #[error("the first column, {0}, is ambiguous: its numbers could be row labels or values")]
    AmbiguousLabels(Quoted),
    #[error("the column {0} looks like a second column of row labels")]
    SecondLabels(Quoted),
    #[error("a {0} has no label")]
    MissingLabel(&'static str),
    #[error("the label {0} holds a control character")]
    ControlInLabel(Quoted),
    #[error("the column {0} appears twice")]
    DoubledColumn(Quoted),
    #[error("{label} is also on line {line}")]
    Doubled { label: Quoted, line: usize },

    #[error("it has no weight for the user {0}")]
    MissingWeight(Quoted),
    #[error("the weight is {0}, and must be a whole number from 1 to {MAX_WEIGHT}")]
    Weight(Quoted),
    #[error("several columns could hold the weights")]
    WeightColumn,

    #[error("a .{0} file cannot hold a table's row labels")]
    NeedsText(&'static str),
    #[error("a .{format} file cannot hold {what}")]
    NeedsArchive { format: &'static str, what: String },
    #[error("the name {0} could escape its folder when the .npz file is unzipped")]
    PathName(Quoted),
    #[error("the name {name} would not read back from a .{format} file")]
    UnwritableName { format: &'static str, name: Quoted },
}

impl Cause {
    pub(crate) fn on_line(self, line: usize) -> Error {
        Error::from(self).at("line", line)
    }

    pub(crate) fn malformed(format: &'static str, reason: impl ToString) -> Error {
        Self::Malformed { format, reason: shortened(&reason.to_string(), 200) }.into()
    }

    fn help(&self) -> Option<&'static str> {
        Some(match self {
            Self::Input(error) => return error.help(),
            Self::Foreign(_) | Self::Binary => "save it as .safetensors, .npz, .npy or .csv",
            Self::Workbook => "save the sheet as \"CSV UTF-8\"",
            Self::Pickle => {
                "convert it in Python: safetensors.torch.save_file({k: v.contiguous().clone() \
                 for k, v in torch.load(\"in.pt\", weights_only=True).items()}, \
                 \"out.safetensors\")"
            }
            Self::ObjectArray => {
                "if you trust the file, convert it in Python: numpy.savez(\"out.npz\", \
                 *numpy.load(\"in.npy\", allow_pickle=True))"
            }
            Self::StructuredArray => {
                "convert it in Python: a = numpy.load(\"in.npy\"); \
                 numpy.savez(\"out.npz\", **{name: a[name] for name in a.dtype.names})"
            }
            Self::ElementType(_) => "leave it out, or convert it to float32, float64 or int64",
            Self::LfsPointer => "fetch the file with `git lfs pull`",
            Self::Truncated => "copy or save the file again",
            Self::Trailing => "to keep several arrays in one file, use numpy.savez",
            Self::Encoding(_) | Self::CodePage => {
                "save it as UTF-8 (\"CSV UTF-8\" in a spreadsheet)"
            }
            Self::Ragged { .. } => {
                "give each row one cell a column, and quote a cell that holds the separator"
            }
            Self::EmptyCell => "write 0 if there is nothing to add",
            Self::NotANumber(_) => "write a finite number with no unit or note, such as -1234.5",
            Self::AmbiguousMark(_) => {
                "write thousands with no mark (1234), or give a decimal one more digit (1.2340)"
            }
            Self::AmbiguousComma(_) => {
                "put a space after a comma between values, or write one number as 1234.5"
            }
            Self::AmbiguousSpace(_) => "put commas between values, and no space inside one",
            Self::MixedMarks { .. } => "use one decimal mark in the whole file",
            Self::AmbiguousHeader(_) => {
                "the table must start with a line that names each column, with a letter in each name"
            }
            Self::AmbiguousLabels(_) => {
                "for labels, head the column \"id\"; for values, add a first column of row names \
                 or remove the header"
            }
            Self::SecondLabels(_) => {
                "join the labels in one column, as in \"North 2024\"; to sum this column, rename it"
            }
            Self::MissingWeight(_) => "add a line with the user's name and weight",
            Self::WeightColumn => "head one column \"weight\"",
            Self::NeedsText(_) => "write it as .csv or .tsv",
            Self::NeedsArchive { .. } => "write it as .npz or .safetensors",
            Self::PathName(_) => "write it as .safetensors",
            _ => return None,
        })
    }
}

/// Text from a file, made safe and short enough to show.
#[derive(Debug)]
pub(crate) struct Quoted(String);

impl From<&str> for Quoted {
    fn from(text: &str) -> Self {
        Self(shortened(text, 100))
    }
}

impl fmt::Display for Quoted {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "\"{}\"", Escaped(&self.0))
    }
}

/// Refuses a count before anything is allocated for it.
pub(crate) fn limit(what: &'static str, found: usize, limit: usize) -> Result<(), InputError> {
    match found <= limit {
        true => Ok(()),
        false => Err(InputError::Limit { what, found: found as u64, limit: limit as u64 }),
    }
}

fn shortened(text: &str, characters: usize) -> String {
    match text.char_indices().nth(characters) {
        Some((end, _)) => format!("{}…", &text[..end]),
        None => text.to_owned(),
    }
}
