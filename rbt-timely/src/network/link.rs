//! A connection that never fails in Timely's sight. When it breaks, Timely reads the message that
//! ends a stream in good order, and the workers find the error in the `Network`.

use std::{
    io::{self, ErrorKind, Read, Write},
    net::{Shutdown, TcpStream},
    sync::{Arc, atomic::Ordering::Relaxed},
};

use timely::communication::{allocator::zero_copy::stream::Stream, networking::MessageHeader};

use super::Network;

const READ_AT_ONCE: usize = 64 << 10;
const END: MessageHeader =
    MessageHeader { channel: 0, source: 0, target_lower: 0, target_upper: 0, length: 0, seqno: 0 };

pub(super) struct Link {
    socket: Arc<TcpStream>,
    /// The other process, and its address.
    peer: (usize, String),
    network: Arc<Network>,
    /// Timely has had `..given` of this. Whole messages reach to `whole`, and bytes to `filled`.
    buffer: Vec<u8>,
    given: usize,
    whole: usize,
    filled: usize,
    has_ended: bool,
}

impl Link {
    pub fn new(
        socket: impl Into<Arc<TcpStream>>,
        peer: (usize, String),
        network: Arc<Network>,
    ) -> Self {
        let (socket, buffer) = (socket.into(), Vec::new());
        Self { socket, peer, network, buffer, given: 0, whole: 0, filled: 0, has_ended: false }
    }

    /// Reads until there is a whole message. Timely must not get part of one that never ends.
    fn receive(&mut self) -> io::Result<()> {
        self.buffer.copy_within(self.whole..self.filled, 0);
        (self.filled, self.given, self.whole) = (self.filled - self.whole, 0, 0);
        while self.whole == 0 {
            self.buffer.resize(self.buffer.len().max(self.filled + READ_AT_ONCE), 0);
            self.filled += match (&*self.socket).read(&mut self.buffer[self.filled..]) {
                Ok(0) => return Err(io::Error::new(ErrorKind::UnexpectedEof, "it has gone")),
                Err(error) if error.kind() == ErrorKind::Interrupted => 0,
                read => read?,
            };
            while let Some(header) = MessageHeader::try_read(&self.buffer[self.whole..self.filled])
            {
                self.whole += header.required_bytes();
                self.has_ended |= header.length == 0;
            }
        }
        Ok(())
    }

    fn lose(&self, cause: io::Error) {
        self.network.loss.get_or_init(|| (self.peer.0, self.peer.1.clone(), cause));
        // The thread of the other direction may be waiting on it.
        drop(self.socket.shutdown(Shutdown::Both));
    }
}

impl Read for Link {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        if self.given == self.whole
            && !self.has_ended
            && let Err(cause) = self.receive()
        {
            self.lose(cause);
            self.buffer.clear();
            END.write_to(&mut self.buffer)?;
            (self.whole, self.has_ended) = (self.buffer.len(), true);
        }
        let count = (&self.buffer[self.given..self.whole]).read(out)?;
        self.given += count;
        Ok(count)
    }
}

impl Write for Link {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        match (&*self.socket).write_all(bytes) {
            Ok(()) => drop(self.network.bytes_sent.fetch_add(bytes.len() as u64, Relaxed)),
            Err(cause) => self.lose(cause),
        }
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl Stream for Link {
    fn try_clone(&self) -> io::Result<Self> {
        Ok(Self::new(self.socket.clone(), self.peer.clone(), self.network.clone()))
    }

    /// Timely asks only for a blocking socket, which this is.
    fn set_nonblocking(&self, _: bool) -> io::Result<()> {
        Ok(())
    }

    fn shutdown(&self, how: Shutdown) -> io::Result<()> {
        drop(self.socket.shutdown(how));
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use std::net::TcpListener;

    use super::*;

    #[test]
    fn a_stream_that_is_cut_anywhere_ends_after_its_last_whole_message() {
        let (mut message, mut end) = (Vec::new(), Vec::new());
        MessageHeader { length: 16, ..END }.write_to(&mut message).unwrap();
        message.extend([7; 16]);
        END.write_to(&mut end).unwrap();
        let stream = [&message[..], &message, &end].concat();
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        for cut in 0..=stream.len() {
            let socket = TcpStream::connect(listener.local_addr().unwrap()).unwrap();
            listener.accept().unwrap().0.write_all(&stream[..cut]).unwrap();
            let (network, mut read) = (Arc::new(Network::default()), Vec::new());
            Link::new(socket, (1, "there".into()), network.clone()).read_to_end(&mut read).unwrap();
            assert_eq!(read, [message.repeat(cut / message.len()), end.clone()].concat());
            assert_eq!(network.loss().is_some(), cut < stream.len());
        }
    }
}
