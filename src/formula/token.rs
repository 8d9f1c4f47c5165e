//! Cuts a formula into tokens.

use super::{Error, MAX_LENGTH};

const SYMBOLS: [&str; 16] = ["<=", ">=", "==", "!=", "<", ">", "+", "-", "*", "/", "^", "(", ")", "[", "]", ","];

#[derive(Debug, Clone, Copy)]
pub struct Token<'a> {
    /// Empty at the end of the source.
    pub text: &'a str,
    pub offset: usize,
}

/// The tokens of `source`, and one for its end.
pub fn split(source: &str) -> Result<Vec<Token<'_>>, Error> {
    if source.len() > MAX_LENGTH {
        return Err(Error::at(source, 0, format!("the text is longer than {MAX_LENGTH} bytes")));
    }
    let mut tokens = Vec::new();
    let mut rest = source.trim_start();
    while let Some(first) = rest.chars().next() {
        let offset = source.len() - rest.len();
        let length = if first.is_ascii_alphanumeric() || matches!(first, '_' | '.' | '$') {
            word_length(rest)
        } else if let Some(symbol) = SYMBOLS.iter().find(|s| rest.starts_with(**s)) {
            symbol.len()
        } else {
            let hint = match first {
                '&' => "; write `and`",
                '|' => "; write `or`",
                '!' => "; write `not`",
                '=' => "; write `==`",
                _ => "",
            };
            return Err(Error::at(source, offset, format!("unexpected character {first:?}{hint}")));
        };
        tokens.push(Token { text: &rest[..length], offset });
        rest = rest[length..].trim_start();
    }
    tokens.push(Token { text: "", offset: source.len() });
    Ok(tokens)
}

pub fn starts_name(c: char) -> bool {
    c.is_ascii_alphabetic() || c == '_' || c == '$'
}

/// The length of the name or number that `text` starts with.
fn word_length(text: &str) -> usize {
    let bytes = text.as_bytes();
    let numeric = !text.starts_with(|c: char| starts_name(c));
    let belongs = |i: usize| match bytes[i] {
        b'.' => numeric || text[..i].rfind(['{', '}']).is_some_and(|at| bytes[at] == b'{'),
        b'$' | b'{' | b'}' => !numeric,
        b'+' | b'-' => numeric && matches!(bytes[i - 1], b'e' | b'E'),
        other => other.is_ascii_alphanumeric() || other == b'_',
    };
    (1..bytes.len()).find(|&i| !belongs(i)).unwrap_or(bytes.len())
}
