"""Sending and receiving messages on a non-blocking descriptor, for both ends of the line."""

from typing import NamedTuple

import numpy as np

from ffrt.jit import linux
from ffrt.jit.kernel import kernel
from ffrt.jit.records import Bytes, Record
from ffrt.links.serial.framing import CRC_BYTES, INCOMPLETE, Decoder, decode, encode, longest_frame
from ffrt.links.serial.protocol import LONGEST_MESSAGE, get_unsigned

# What `port_receive` returns in place of a length, beside `framing.CORRUPT`.
TIMED_OUT, GONE = 0, -2


class Stream(Record):
    fd: int
    decoder: Decoder
    taken: int  # of the bytes in the chunk
    chunk_length: int
    last_read: int  # when


class Port(NamedTuple):
    stream: Stream
    chunk: Bytes
    received: Bytes  # the last message
    to_send: Bytes
    frame: Bytes


def new_port() -> Port:
    sizes = (4096, LONGEST_MESSAGE + CRC_BYTES, LONGEST_MESSAGE + CRC_BYTES, longest_frame(LONGEST_MESSAGE))
    return Port(Stream.new(), *(np.full(size, 0, np.uint8) for size in sizes))


def port_attach(port: Port, fd: int) -> None:
    port.stream.fd = fd
    port.stream.taken = port.stream.chunk_length = 0
    decode(port.stream.decoder, port.received, 0)


@kernel
def port_send(port: Port, length: int) -> bool:
    """Send the first `length` bytes of `to_send`. A frame that does not fit is cut short, and lost."""
    count = encode(port.to_send, length, port.frame)
    return linux.write(port.stream.fd, port.frame, count) == count


@kernel
def port_receive(port: Port, until: int) -> int:
    """Wait for the next frame, and return its message's length, `CORRUPT`, `TIMED_OUT` or `GONE`.

    It reads once after `until`, so a late caller finds what came in time, but a flood cannot keep it.
    """
    stream = port.stream
    while True:
        while stream.taken < stream.chunk_length:
            stream.taken += 1
            outcome = decode(stream.decoder, port.received, get_unsigned(port.chunk, stream.taken - 1, 1))
            if outcome != INCOMPLETE:
                return outcome
        if stream.last_read > until:
            return TIMED_OUT
        stream.last_read = linux.now()
        if linux.wait_readable(stream.fd, max(0, until - stream.last_read)):
            count = linux.read(stream.fd, port.chunk)
            if count in (0, linux.FAILED):  # readable but empty is how a hang-up shows
                return GONE
            stream.taken, stream.chunk_length = 0, max(0, count)
