//! Connecting each pair of processes. The later one calls, and both say what flags they have.

use std::{
    io::{self, ErrorKind, Read, Write},
    net::{TcpListener, TcpStream, ToSocketAddrs},
    thread,
    time::{Duration, Instant},
};

use rbt_core::Codec;
use socket2::{SockRef, TcpKeepalive};

use super::{Layout, failure};
use crate::{Error, Result};

/// It changes with whatever the processes send each other.
const PROTOCOL: [u8; 12] = *b"rbt-timely 2";
const RETRY_AFTER: Duration = Duration::from_millis(10);
/// How long one call may take. Also how long to go on after a mismatch, for others to see it too.
const PATIENCE: Duration = Duration::from_secs(2);
/// After so long a silence the system asks whether the other machine is still there.
const KEEPALIVE: Duration = Duration::from_secs(10);

type Greeting = ([u8; 12], usize, usize, usize);

/// A socket for each process but this one.
pub(super) fn to_all(
    own: Layout,
    addresses: &[String],
    timeout: Duration,
) -> Result<Vec<Option<TcpStream>>> {
    let failed = |process: usize, source| failure(process, &addresses[process], source);
    let listeners = listen(&addresses[own.process]).map_err(|error| failed(own.process, error))?;
    let mut sockets: Vec<Option<TcpStream>> = addresses.iter().map(|_| None).collect();
    let (began, mut timeout, mut mismatch) = (Instant::now(), timeout, None);
    let is_awaited = |sockets: &[Option<_>], peer: usize| {
        peer != own.process && sockets.get(peer).is_some_and(Option::is_none)
    };
    while let Some(next) = (0..own.processes).find(|peer| is_awaited(&sockets, *peer)) {
        // An earlier process answers only once it has made its own calls.
        let greeted = match next < own.process {
            true => call(&addresses[next]).and_then(|socket| {
                greet(socket, own, timeout.saturating_sub(began.elapsed()).max(PATIENCE))
            }),
            false => answer(&listeners).and_then(|socket| greet(socket, own, PATIENCE)),
        };
        let error = match greeted {
            Ok((socket, peer)) => {
                let is_expected = is_awaited(&sockets, peer.process)
                    && (next > own.process || next == peer.process);
                if let Some(problem) = disagreement(own, peer, is_expected) {
                    mismatch.get_or_insert(problem);
                    timeout = timeout.min(began.elapsed() + PATIENCE);
                }
                if is_expected {
                    sockets[peer.process] = Some(socket);
                    continue;
                }
                ErrorKind::InvalidData.into()
            }
            Err(error) => error,
        };
        if began.elapsed() >= timeout {
            return Err(mismatch.map_or_else(|| failed(next, error), Error::config));
        }
        thread::sleep(RETRY_AFTER);
    }
    mismatch.map_or(Ok(sockets), |problem| Err(Error::config(problem)))
}

fn disagreement(own: Layout, peer: Layout, is_expected: bool) -> Option<String> {
    let flags = |of: Layout| format!("-p {} -n {} -w {}", of.process, of.processes, of.threads);
    let problem = match (own.processes, own.threads) == (peer.processes, peer.threads) {
        true if is_expected => return None,
        true => "each process needs a number of its own, and all the same list of addresses",
        false => "all processes need the same number of processes and of workers",
    };
    Some(format!("this process has {} and another {}; {problem}", flags(own), flags(peer)))
}

/// As in Timely, a process's own line may list several addresses.
fn listen(addresses: &str) -> io::Result<Vec<TcpListener>> {
    let bind = |address| {
        let listener = TcpListener::bind(address)?;
        listener.set_nonblocking(true).map(|()| listener)
    };
    addresses.split_whitespace().map(bind).collect()
}

fn answer(listeners: &[TcpListener]) -> io::Result<TcpStream> {
    let caller = listeners.iter().find_map(|listener| listener.accept().ok());
    caller.map(|(socket, _)| socket).ok_or_else(|| no_call(listeners))
}

/// Listening on more than it was told to would expose the process, so this only gives the remedy.
fn no_call(listeners: &[TcpListener]) -> io::Error {
    let own: Vec<_> = listeners.iter().filter_map(|listener| listener.local_addr().ok()).collect();
    let cause = match own.first() {
        Some(first) if own.iter().all(|address| address.ip().is_loopback()) => format!(
            "it has not called, and from another machine it cannot: this process listens only on \
             the loopback address {first}. Debian gives a machine's own name such an address; in \
             the list of hosts, give this machine's address on the network"
        ),
        _ => "it has not called".into(),
    };
    io::Error::new(ErrorKind::TimedOut, cause)
}

fn call(address: &str) -> io::Result<TcpStream> {
    let mut outcome = Err(ErrorKind::AddrNotAvailable.into());
    for address in address.trim().to_socket_addrs()? {
        outcome = outcome.or_else(|_| TcpStream::connect_timeout(&address, PATIENCE));
    }
    outcome
}

fn greet(mut socket: TcpStream, own: Layout, wait: Duration) -> io::Result<(TcpStream, Layout)> {
    // With nobody listening yet, a socket can be connected to itself.
    if socket.local_addr()? == socket.peer_addr()? {
        return Err(ErrorKind::ConnectionRefused.into());
    }
    let stranger = || io::Error::new(ErrorKind::InvalidData, "another program has answered");
    let (greeting, mut bytes) = ((PROTOCOL, own.process, own.processes, own.threads), Vec::new());
    greeting.encode(&mut bytes).map_err(|_| stranger())?;
    socket.set_nonblocking(false)?;
    socket.set_nodelay(true)?;
    SockRef::from(&socket).set_tcp_keepalive(&TcpKeepalive::new().with_time(KEEPALIVE))?;
    socket.set_read_timeout(Some(wait))?;
    socket.write_all(&bytes)?;
    socket.read_exact(&mut bytes)?;
    socket.set_read_timeout(None)?;
    match Greeting::decode_last(&bytes) {
        Ok((PROTOCOL, process, processes, threads)) => {
            Ok((socket, Layout { process, processes, threads }))
        }
        _ => Err(stranger()),
    }
}
