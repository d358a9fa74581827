//! `-V`: texts and numbers in turn, as in versions and file names.

/// Sorts before the end of a text, which sorts before letters, and those before all else.
const TILDE: u8 = 1;
const END: u8 = 2;
const RANKS: [u8; 256] = {
    let (mut ranks, mut byte, mut letters, mut others) = ([0; 256], 0, END, END + 52);
    while byte < 256 {
        ranks[byte] = match byte as u8 {
            b'~' => TILDE,
            b'0'..=b'9' => 0,
            b'A'..=b'Z' | b'a'..=b'z' => {
                letters += 1;
                letters
            }
            _ => {
                others += 1;
                others
            }
        };
        byte += 1;
    }
    ranks
};

pub fn put_version(out: &mut Vec<u8>, text: &[u8]) {
    match text {
        b"" | b"." | b".." => return out.push(text.len() as u8),
        [b'.', ..] => out.push(3),
        _ => out.push(4),
    }
    // Extensions count only if the stems are equal. Then the whole texts decide, and these can
    // first differ where a stem ends: `a0.txt` has a number there, and `a.txt` goes on with its text.
    let (stem, extensions) = text.split_at(extensions_start(text));
    put_parts(out, stem);
    if extensions.is_empty() {
        return out.push(0);
    }
    out.push(if stem.last().is_some_and(u8::is_ascii_digit) { 1 } else { 2 });
    put_parts(out, extensions);
}

/// An extension is a dot, a letter or tilde, and any more of these or digits.
fn extensions_start(text: &[u8]) -> usize {
    let is_inner = |byte: &u8| byte.is_ascii_alphanumeric() || *byte == b'~';
    let mut start = text.len();
    while let Some(dot) = text[..start].iter().rposition(|byte| !is_inner(byte))
        && let [b'.', first, ..] = text[dot..start]
        && !first.is_ascii_digit()
    {
        start = dot;
    }
    start
}

/// Each text is followed by a number, which is zero if it is missing.
fn put_parts(out: &mut Vec<u8>, mut rest: &[u8]) {
    loop {
        let count = |bytes: &[u8], counts: fn(&u8) -> bool| {
            bytes.iter().take_while(|byte| counts(byte)).count()
        };
        let (text, number);
        (text, rest) = rest.split_at(count(rest, |byte| !byte.is_ascii_digit()));
        rest = &rest[count(rest, |&byte| byte == b'0')..];
        (number, rest) = rest.split_at(count(rest, u8::is_ascii_digit));
        out.extend(text.iter().map(|&byte| RANKS[usize::from(byte)]));
        out.extend([END, number.len().min(255) as u8]);
        if number.len() >= 255 {
            out.extend((number.len() as u32).to_be_bytes());
        }
        out.extend_from_slice(number);
        if rest.is_empty() {
            return out.push(END);
        }
    }
}
