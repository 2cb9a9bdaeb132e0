//! From a file's bytes to its text.

use chardetng::{EncodingDetector, Iso2022JpDetection, Utf8Detection};
use encoding_rs::{DecoderResult, Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};
use zeroize::Zeroizing;

use super::record::line_ends;
use crate::error::{Cause, Error};

pub(super) enum Text<'a> {
    Utf8(&'a str),
    Converted(Zeroizing<String>),
}

impl<'a> Text<'a> {
    pub(super) fn decode(bytes: &'a [u8]) -> Result<Self, Error> {
        if let [0xff, 0xfe, 0, 0, ..] | [0, 0, 0xfe, 0xff, ..] = bytes {
            return Err(Cause::Encoding("UTF-8 or UTF-16").into());
        }
        let encoding = match (marked_encoding(bytes), str::from_utf8(bytes)) {
            (Some(encoding), _) if encoding != UTF_8 => encoding,
            _ if is_binary(bytes) => return Err(Cause::Binary.into()),
            (_, Ok(text)) => return Ok(Self::Utf8(text)),
            (marked, Err(error)) => {
                let refuse =
                    |cause: Cause| cause.on_line(line_after(&bytes[..error.valid_up_to()]));
                if marked.is_some() || is_mostly_utf8(bytes) {
                    return Err(refuse(Cause::Encoding("UTF-8")));
                }
                code_page(bytes).ok_or_else(|| refuse(Cause::CodePage))?
            }
        };
        convert(bytes, encoding).map(Self::Converted)
    }

    /// The text without a byte-order mark, or the end-of-file mark of DOS.
    pub(super) fn as_str(&self) -> &str {
        let text = match self {
            Self::Utf8(text) => text,
            Self::Converted(text) => text.as_str(),
        };
        text.trim_start_matches('\u{feff}').trim_end_matches('\u{1a}')
    }

    pub(super) fn was_plain_utf8(&self) -> bool {
        matches!(self, Self::Utf8(text) if !text.starts_with('\u{feff}'))
    }
}

/// Below this many distinct bytes outside ASCII, code pages are mistaken for each other.
const EVIDENCE_BYTES: usize = 16;

fn marked_encoding(bytes: &[u8]) -> Option<&'static Encoding> {
    if let Some((encoding, _)) = Encoding::for_bom(bytes) {
        return Some(encoding);
    }
    // UTF-16 marks itself: digits and separators have a zero byte, always on the same side.
    let (units, _) = bytes.as_chunks::<2>();
    let units = &units[..units.len().min(4096)];
    let zeros = |side: usize| units.iter().filter(|unit| unit[side] == 0).count();
    [(UTF_16LE, 1), (UTF_16BE, 0)]
        .into_iter()
        .find(|&(_, side)| zeros(side) * 3 > units.len() && zeros(side) > zeros(1 - side) * 8)
        .map(|(encoding, _)| encoding)
}

/// A stray zero byte is left for the cell that holds it to report.
fn is_binary(bytes: &[u8]) -> bool {
    let start = &bytes[..bytes.len().min(4096)];
    start.iter().filter(|&&byte| byte < b'\t').count() > 1 + start.len() / 64
}

fn is_mostly_utf8(bytes: &[u8]) -> bool {
    let (mut valid, mut invalid) = (0, 0);
    for chunk in bytes.utf8_chunks() {
        valid += chunk.valid().chars().filter(|c| !c.is_ascii()).count();
        invalid += chunk.invalid().len();
    }
    valid >= invalid
}

/// The code page, if there is little room for doubt. No number depends on the answer: digits,
/// signs and marks are ASCII in all of them.
fn code_page(bytes: &[u8]) -> Option<&'static Encoding> {
    let mut detector = EncodingDetector::new(Iso2022JpDetection::Deny);
    detector.feed(bytes, true);
    let guess = detector.guess(None, Utf8Detection::Deny);

    let mut seen = [false; 256];
    bytes.iter().for_each(|&byte| seen[usize::from(byte)] = true);
    let foreign: Vec<u8> = (0x80..=0xff).filter(|&byte| seen[usize::from(byte)]).collect();
    if foreign.len() >= EVIDENCE_BYTES {
        return Some(guess);
    }
    // With less evidence, only the most common code page is believed, and only for text that
    // looks Western. A no-break space between thousands is no evidence of any.
    let decode = |encoding: &'static Encoding| encoding.decode_without_bom_handling(&foreign).0;
    let western = decode(WINDOWS_1252);
    let is_western = (decode(guess) == western || western == "\u{a0}")
        && western.chars().all(is_common_in_western_text)
        && !bytes.windows(3).any(|run| run.iter().all(|&byte| byte >= 0xc0));
    is_western.then_some(WINDOWS_1252)
}

/// The rest of Windows-1252 is more often a letter of a Turkish, DOS or Macintosh code page.
fn is_common_in_western_text(c: char) -> bool {
    (matches!(c, 'À'..='ÿ') && !"ÐðÝýÞþ".contains(c)) || "\u{a0}€£’–—«»°±²³µ·ªº½©®œ".contains(c)
}

fn convert(bytes: &[u8], encoding: &'static Encoding) -> Result<Zeroizing<String>, Error> {
    let mut decoder = encoding.new_decoder_without_bom_handling();
    let capacity = decoder.max_utf8_buffer_length_without_replacement(bytes.len());
    let mut text = Zeroizing::new(String::new());
    text.try_reserve_exact(capacity.unwrap_or(usize::MAX)).map_err(std::io::Error::from)?;
    match decoder.decode_to_string_without_replacement(bytes, &mut text, true) {
        (DecoderResult::InputEmpty, _) => Ok(text),
        _ => Err(Cause::Encoding(encoding.name()).on_line(line_after(text.as_bytes()))),
    }
}

fn line_after(before: &[u8]) -> usize {
    1 + line_ends(before)
}
