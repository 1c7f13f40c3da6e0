//! The socket to the signalling transfer point. It never blocks.

use crate::config::sigtran::{Sigtran, Transport};
use socket2::{Domain, MsgHdr, Protocol, Socket, Type};
use std::{
    collections::VecDeque,
    io::{self, ErrorKind, IoSlice, Read},
};

/// Messages that may wait for a peer that does not read.
const MAX_BACKLOG: usize = 20_000;

/// The protocol number of SCTP, and M3UA's payload protocol identifier.
const SCTP: i32 = 132;
const M3UA: u32 = 3;

#[cfg(target_os = "linux")]
const SEND_FLAGS: i32 = libc::MSG_NOSIGNAL;
#[cfg(not(target_os = "linux"))]
const SEND_FLAGS: i32 = 0;

pub struct Association {
    socket: Socket,
    transport: Transport,
    backlog: VecDeque<Vec<u8>>,
}

/// A socket of the configured kind, not yet connected.
pub fn socket(config: &Sigtran) -> io::Result<Socket> {
    let protocol = match config.transport {
        Transport::Tcp => Protocol::TCP,
        Transport::Sctp if cfg!(target_os = "linux") => SCTP.into(),
        Transport::Sctp => return Err(ErrorKind::Unsupported.into()),
    };
    let socket = Socket::new(Domain::for_address(config.stp), Type::STREAM, Some(protocol))?;
    socket.set_nonblocking(true)?;
    if config.transport == Transport::Tcp {
        socket.set_tcp_nodelay(true)?;
    }
    if let Some(local) = config.local {
        socket.set_reuse_address(true)?;
        socket.bind(&local.into())?;
    }
    Ok(socket)
}

/// Linux's control message `SCTP_SNDINFO` (RFC 6458 5.3.4) for an M3UA message. DATA may not use
/// stream 0, and the rest must (RFC 4666 1.4.7).
fn send_info(message: &[u8]) -> Vec<u8> {
    const SCTP_SNDINFO: i32 = 2;
    let stream = u16::from(message.get(2) == Some(&1));
    let length = size_of::<usize>() + 2 * size_of::<i32>() + 16;
    let header = [&length.to_ne_bytes()[..], &SCTP.to_ne_bytes(), &SCTP_SNDINFO.to_ne_bytes()];
    [&header.concat()[..], &stream.to_ne_bytes(), &[0; 2], &M3UA.to_be_bytes(), &[0; 8]].concat()
}

fn must_wait(error: &io::Error) -> bool {
    matches!(error.kind(), ErrorKind::WouldBlock | ErrorKind::Interrupted)
}

impl Association {
    /// Starts to connect. If that fails, so does a later call.
    pub fn open(config: &Sigtran) -> io::Result<Self> {
        let socket = socket(config)?;
        match socket.connect(&config.stp.into()) {
            Err(error) if !must_wait(&error) && error.raw_os_error() != Some(libc::EINPROGRESS) => {
                Err(error)
            }
            _ => Ok(Self { socket, transport: config.transport, backlog: VecDeque::new() }),
        }
    }

    pub fn queue(&mut self, message: Vec<u8>) {
        self.backlog.push_back(message);
    }

    fn is_connected(&self) -> io::Result<bool> {
        self.socket.take_error()?.map_or(Ok(self.socket.peer_addr().is_ok()), Err)
    }

    /// Sends as much as the socket takes.
    pub fn flush(&mut self) -> io::Result<()> {
        if self.backlog.len() > MAX_BACKLOG {
            return Err(io::Error::other("it does not read what we send"));
        }
        if self.backlog.is_empty() || !self.is_connected()? {
            return Ok(());
        }
        while let Some(message) = self.backlog.front_mut() {
            let control =
                if self.transport == Transport::Sctp { send_info(message) } else { Vec::new() };
            let buffers = [IoSlice::new(message)];
            match self
                .socket
                .sendmsg(&MsgHdr::new().with_buffers(&buffers).with_control(&control), SEND_FLAGS)
            {
                Ok(sent) if sent == message.len() => drop(self.backlog.pop_front()),
                Ok(sent) => drop(message.drain(..sent)),
                Err(error) if must_wait(&error) => break,
                Err(error) => return Err(error),
            }
        }
        Ok(())
    }

    /// What has arrived, which may be nothing.
    pub fn read<'a>(&mut self, buffer: &'a mut [u8]) -> io::Result<&'a [u8]> {
        match self.socket.read(buffer) {
            Ok(0) => Err(io::Error::other("it has closed the connection")),
            Ok(length) => Ok(&buffer[..length]),
            Err(error) if must_wait(&error) || error.kind() == ErrorKind::NotConnected => Ok(&[]),
            Err(error) => Err(error),
        }
    }
}
