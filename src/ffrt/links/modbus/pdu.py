"""Requests and replies, and values in registers, after the Modbus application protocol V1.1b3."""

import struct
from collections.abc import Sequence

READ = {"coil": 1, "discrete": 2, "holding": 3, "input": 4}
WRITE_ONE = {"coil": 5, "holding": 6}
WRITE = {"coil": 15, "holding": 16}
ECHO, IDENTIFY = 8, 17
REFUSAL = 0x80  # set in a reply's function code
RIG_IDENTITY = b"ffrt rig"

BIT_TABLES = ("coil", "discrete")
MOST_READ = {"coil": 2000, "discrete": 2000, "holding": 125, "input": 125}
MOST_WRITTEN = {"coil": 1968, "holding": 123}

ILLEGAL_FUNCTION, ILLEGAL_ADDRESS, ILLEGAL_VALUE, DEVICE_FAILURE = 1, 2, 3, 4
NO_ANSWER_YET = {5, 6, 10, 11}  # busy, or a gateway whose device is silent
_REFUSALS = {1: "illegal function", 2: "illegal address", 3: "illegal value", 4: "device failure"}

_CODES = {"int16": ">h", "uint16": ">H", "int32": ">i", "uint32": ">I", "float32": ">f"}


def refusal_words(code: int) -> str:
    return f"exception {code} ({_REFUSALS.get(code, 'unknown')})"


def read_request(table: str, start: int, count: int) -> bytes:
    return struct.pack(">BHH", READ[table], start, count)


def write_request(table: str, start: int, cells: Sequence[int]) -> bytes:
    data = pack_cells(table, cells)
    return struct.pack(">BHHB", WRITE[table], start, len(cells), len(data)) + data


def write_one_request(table: str, start: int, cell: int) -> bytes:
    return struct.pack(">BHH", WRITE_ONE[table], start, 0xFF00 * cell if table == "coil" else cell)


def data_bytes(table: str, count: int) -> int:
    return (count + 7) // 8 if table in BIT_TABLES else 2 * count


def pack_cells(table: str, cells: Sequence[int]) -> bytes:
    """A cell is one register, or one bit."""
    if table in BIT_TABLES:
        return sum(bit << i for i, bit in enumerate(cells)).to_bytes(data_bytes(table, len(cells)), "little")
    return struct.pack(f">{len(cells)}H", *cells)


def unpack_cells(table: str, data: bytes, count: int) -> list[int]:
    if table in BIT_TABLES:
        return [data[i // 8] >> i % 8 & 1 for i in range(count)]
    return list(struct.unpack(f">{count}H", data))


def answers(request: bytes, reply: bytes) -> bool:
    """Whether a reply has the shape that this request calls for."""
    function = request[0]
    if len(reply) == 2 and reply[0] == function | REFUSAL:
        return True
    if function in READ.values():
        table = next(name for name, code in READ.items() if code == function)
        size = data_bytes(table, int.from_bytes(request[3:5]))
        return reply[:2] == bytes([function, size]) and len(reply) == 2 + size
    return reply[:1] == request[:1] if function == IDENTIFY else reply == request[:5]


def encode(value: float, kind: str | None, order: str) -> list[int]:
    """`order` lists a 32-bit value's bytes as they travel, with A the most significant. A bit has no `kind`."""
    if kind is None:
        return [int(value != 0)]
    data = _reordered(struct.pack(_CODES[kind], value), order)
    return unpack_cells("holding", data, len(data) // 2)


def decode(cells: Sequence[int], kind: str | None, order: str) -> float:
    if kind is None:
        return float(cells[0])
    return float(struct.unpack(_CODES[kind], _reordered(pack_cells("holding", cells), order))[0])


def _reordered(data: bytes, order: str) -> bytes:
    """Each of the four orders is its own inverse."""
    return bytes(data["ABCD".index(letter)] for letter in order) if len(data) == 4 else data
