//! A line of `rbt apply`.

use anyhow::{Error, Result, anyhow};

#[derive(Clone, Copy)]
pub enum Request<'a> {
    Put(&'a [u8], &'a [u8]),
    Delete(&'a [u8]),
    Get(&'a [u8]),
    Pop,
}

impl<'a> Request<'a> {
    #[inline]
    pub fn parse(line: &'a [u8]) -> Result<Self> {
        let mut fields = line.splitn(3, |&byte| byte == b'\t');
        let (verb, key, rest) = (fields.next().unwrap_or_default(), fields.next(), fields.next());
        // A spreadsheet pads every row to the widest.
        let is_over = || rest.is_none_or(|rest| rest.iter().all(|&byte| byte == b'\t'));
        match (verb, key, rest) {
            (b"put", Some(key), Some(value)) => Ok(Self::Put(key, value)),
            (b"del", Some(key), _) if is_over() => Ok(Self::Delete(key)),
            (b"get", Some(key), _) if is_over() => Ok(Self::Get(key)),
            (b"pop", None | Some([]), _) if is_over() => Ok(Self::Pop),
            _ => Err(refuse(line, verb)),
        }
    }
}

#[cold]
fn refuse(line: &[u8], verb: &[u8]) -> Error {
    let shown =
        |bytes: &[u8]| format!("{:.40}", String::from_utf8_lossy(bytes).replace('\t', "<TAB>"));
    let cause = match verb {
        [b'"', ..] => "the fields are in quotes; save the file without them".into(),
        [_, _, _, b',' | b';' | b' ', ..] if verb == line => {
            "the fields are not parted by tabs".into()
        }
        _ => format!("the line is {:?}", shown(line)),
    };
    anyhow!("expected put<TAB>KEY<TAB>VALUE, del<TAB>KEY, get<TAB>KEY or pop, but {cause}")
}
