//! A line of `rbt apply`.

use anyhow::{Error, Result, anyhow};

#[derive(Clone, Copy)]
pub enum Request<'a> {
    Put(&'a [u8], &'a [u8]),
    Add(&'a [u8], i64),
    Delete(&'a [u8]),
    DeleteRange(&'a [u8], &'a [u8]),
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
            (b"add", Some(key), Some(rest)) => {
                let number =
                    last_field(rest).and_then(|text| str::from_utf8(text).ok()?.parse().ok());
                let refusal = || {
                    anyhow!("`add` needs a whole number that fits 64 bits, not {:?}", shown(rest))
                };
                number.map(|number| Self::Add(key, number)).ok_or_else(refusal)
            }
            (b"delrange", Some(from), Some(rest)) => match last_field(rest) {
                Some(to @ [_, ..]) => Ok(Self::DeleteRange(from, to)),
                _ => Err(anyhow!("`delrange` needs the key to stop before, and nothing after it")),
            },
            (b"del", Some(key), _) if is_over() => Ok(Self::Delete(key)),
            (b"get", Some(key), _) if is_over() => Ok(Self::Get(key)),
            (b"pop", None | Some([]), _) if is_over() => Ok(Self::Pop),
            _ => Err(refuse(line, verb)),
        }
    }
}

/// The first field of `rest`, if only padding follows it.
fn last_field(rest: &[u8]) -> Option<&[u8]> {
    let mut fields = rest.split(|&byte| byte == b'\t');
    fields.next().filter(|_| fields.all(<[u8]>::is_empty))
}

fn shown(bytes: &[u8]) -> String {
    format!("{:.40}", String::from_utf8_lossy(bytes).replace('\t', "<TAB>"))
}

#[cold]
fn refuse(line: &[u8], verb: &[u8]) -> Error {
    let cause = match verb {
        [b'"', ..] => "the fields are in quotes; save the file without them".into(),
        [_, _, _, b',' | b';' | b' ', ..] if verb == line => {
            "the fields are not parted by tabs".into()
        }
        _ => format!("the line is {:?}", shown(line)),
    };
    anyhow!(
        "expected put<TAB>KEY<TAB>VALUE, add<TAB>KEY<TAB>N, del<TAB>KEY, \
         delrange<TAB>FROM<TAB>TO, get<TAB>KEY or pop, but {cause}"
    )
}
