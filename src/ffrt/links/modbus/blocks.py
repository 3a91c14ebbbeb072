"""Grouping neighbouring signals, so that each group takes one request."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from ffrt.config.modbus import ModbusSignal


@dataclass
class Block:
    table: str
    start: int
    end: int
    names: list[str]


def group(
    signals: Mapping[str, ModbusSignal], names: Iterable[str], longest: Mapping[str, int], gap: int
) -> list[Block]:
    """Join signals with at most `gap` unused cells between them. No value is ever split between two requests."""
    blocks: list[Block] = []
    for name in sorted(set(names), key=lambda name: (signals[name].table, signals[name].start, name)):
        table, start, end = signals[name].table, signals[name].start, signals[name].start + signals[name].width
        last = blocks[-1] if blocks else None
        if last and last.table == table and start <= last.end + gap and end - last.start <= longest[table]:
            last.end = max(last.end, end)
            last.names.append(name)
        else:
            blocks.append(Block(table, start, end, [name]))
    return blocks
