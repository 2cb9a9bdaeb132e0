//! Showing text that somebody else chose.

use std::fmt::{self, Write};

/// Displays text with control and invisible characters escaped, so that it
/// cannot drive a terminal, forge a log line or reorder its neighbours.
#[derive(Clone, Copy, Debug)]
pub struct Escaped<'a>(pub &'a str);

impl fmt::Display for Escaped<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.chars().try_for_each(|c| match c {
            '\u{61c}' | '\u{200b}' | '\u{200e}' | '\u{200f}' | '\u{2028}'..='\u{202e}' => {
                write!(f, "{}", c.escape_unicode())
            }
            '\u{2060}'..='\u{2069}' | '\u{feff}' => write!(f, "{}", c.escape_unicode()),
            _ if c.is_control() => write!(f, "{}", c.escape_default()),
            _ => f.write_char(c),
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn controls_are_escaped_and_letters_are_not() {
        let shown = Escaped("Zoë\n\u{1b}[2J\u{202e}").to_string();
        assert_eq!(shown, r"Zoë\n\u{1b}[2J\u{202e}");
    }
}
