//! Reading another encoding as UTF-8.

use std::io::{self, BufRead, BufReader, Read};

use encoding_rs::{Decoder, DecoderResult, Encoding};

const BUFFER: usize = 32 << 10;

/// Everything before a fault is given first, so that the fault's line can be named.
pub struct Decoded<R> {
    input: BufReader<R>,
    decoder: Decoder,
    state: State,
    text: Vec<u8>,
    given: usize,
}

#[derive(PartialEq)]
enum State {
    Reading,
    Ended,
    Malformed,
}

impl<R: Read> Decoded<R> {
    /// A byte-order mark overrules `encoding`.
    pub fn new(input: R, encoding: &'static Encoding) -> Self {
        let (input, decoder) = (BufReader::with_capacity(BUFFER, input), encoding.new_decoder());
        Self { input, decoder, state: State::Reading, text: Vec::new(), given: 0 }
    }

    fn decode_more(&mut self) -> io::Result<()> {
        let bytes = self.input.fill_buf()?;
        let is_last = bytes.is_empty();
        self.text.resize(BUFFER, 0);
        let (result, read, written) =
            self.decoder.decode_to_utf8_without_replacement(bytes, &mut self.text, is_last);
        self.input.consume(read);
        self.text.truncate(written);
        self.given = 0;
        self.state = match result {
            DecoderResult::Malformed(..) => State::Malformed,
            DecoderResult::InputEmpty if is_last => State::Ended,
            _ => State::Reading,
        };
        Ok(())
    }
}

impl<R: Read> Read for Decoded<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        while self.given == self.text.len() && self.state == State::Reading {
            self.decode_more()?;
        }
        if self.given == self.text.len() && self.state == State::Malformed {
            let name = self.decoder.encoding().name();
            let reason = format!("malformed {name}: the file is damaged, or in another encoding");
            return Err(io::Error::new(io::ErrorKind::InvalidData, reason));
        }
        (&self.text[self.given..]).read(buffer).inspect(|count| self.given += count)
    }
}
