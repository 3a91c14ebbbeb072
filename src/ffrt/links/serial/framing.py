"""Frames: a zero byte, the COBS encoding of a message and its CRC, and another zero byte.

COBS (Cheshire & Baker 1999) leaves no zero inside a frame, so a receiver finds the next frame after
any damage.
"""

from ffrt.jit.kernel import kernel
from ffrt.jit.records import Bytes, Record
from ffrt.links.serial.protocol import HEADER_BYTES, get_unsigned, put_unsigned

CRC_BYTES = 2
INCOMPLETE, CORRUPT = 0, -1
_FULL_BLOCK = 0xFF  # the code of a block of 254 bytes, which no zero follows


def longest_frame(message_bytes: int) -> int:
    return message_bytes + CRC_BYTES + (message_bytes + CRC_BYTES) // 254 + 3


@kernel
def crc16(message: Bytes, length: int) -> int:
    """CRC-16/CCITT-FALSE: polynomial 0x1021, starting from 0xFFFF."""
    crc = 0xFFFF
    for i in range(length):
        x = (crc >> 8) ^ get_unsigned(message, i, 1)
        x ^= x >> 4
        crc = ((crc << 8) ^ (x << 12) ^ (x << 5) ^ x) & 0xFFFF  # eight shifts of the register at once
    return crc


@kernel
def encode(message: Bytes, length: int, frame: Bytes) -> int:
    """Frame a message, which must have room for its CRC behind it. Return the frame's length."""
    put_unsigned(message, length, CRC_BYTES, crc16(message, length))
    frame[0] = 0
    code_at, end = 1, 2
    for i in range(length + CRC_BYTES):
        if end - code_at == _FULL_BLOCK:
            frame[code_at], code_at, end = _FULL_BLOCK, end, end + 1
        if message[i] == 0:
            frame[code_at], code_at = end - code_at, end
        else:
            frame[end] = message[i]
        end += 1
    frame[code_at], frame[end] = end - code_at, 0
    return end + 1


class Decoder(Record):
    length: int  # of the message so far; beyond the buffer's, the frame is too long
    block_left: int
    zero_due: bool
    begun: bool


@kernel
def decode(decoder: Decoder, message: Bytes, byte: int) -> int:
    """Take one byte. Return the length of a sound message that it ends, `INCOMPLETE` or `CORRUPT`."""
    if byte == 0:
        return _finish(decoder, message)
    decoder.begun = True
    if decoder.block_left > 0:
        _append(decoder, message, byte)
        decoder.block_left -= 1
    else:
        if decoder.zero_due:
            _append(decoder, message, 0)
        decoder.block_left, decoder.zero_due = byte - 1, byte != _FULL_BLOCK
    return INCOMPLETE


@kernel
def _append(decoder: Decoder, message: Bytes, byte: int) -> None:
    if decoder.length < len(message):
        message[decoder.length] = byte
    decoder.length += 1


@kernel
def _finish(decoder: Decoder, message: Bytes) -> int:
    length, begun = decoder.length - CRC_BYTES, decoder.begun
    is_whole = decoder.block_left == 0 and length >= HEADER_BYTES and decoder.length <= len(message)
    decoder.length, decoder.block_left, decoder.zero_due, decoder.begun = 0, 0, False, False
    if not begun:
        return INCOMPLETE
    return length if is_whole and crc16(message, length) == get_unsigned(message, length, CRC_BYTES) else CORRUPT
