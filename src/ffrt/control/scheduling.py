"""Gains that follow a signal: a table of factors, with straight lines between its points and flat beyond them."""

from collections.abc import Sequence

import numpy as np

from ffrt.jit.kernel import kernel
from ffrt.jit.numbers import clamp, is_good
from ffrt.jit.records import Floats, Pool, Record


class GainTable(Record):
    count: int  # 0: there is none
    signal: int
    points: int  # this and the next are offsets in the pool
    factors: int
    place: float  # the signal's last good value, or NaN
    factor: float  # there


def table_setup(table: GainTable, pool: Pool, signal: int, points: Sequence[float], factors: Sequence[float]) -> None:
    table.count, table.signal, table.place, table.factor = len(points), signal, np.nan, 1.0
    table.points, table.factors = pool.store(np.array(points, float)), pool.store(np.array(factors, float))


@kernel
def table_follow(table: GainTable, memory: Floats, value: float) -> float:
    """Move to `value`, unless that is bad. Return the mean factor on the way, so that there and back adds up to 0."""
    if not is_good(value) or value == table.place:
        return table.factor
    start, table.place, table.factor = table.place, value, _factor_at(table, memory, value)
    if not is_good(start):
        return table.factor
    low, high, area = min(start, value), max(start, value), 0.0
    left = low
    for i in range(table.count + 1):
        right = clamp(memory[table.points + i], low, high) if i < table.count else high
        if right > left:
            area, left = area + (right - left) * _factor_at(table, memory, (left + right) / 2), right
    return area / (high - low)


@kernel
def _factor_at(table: GainTable, memory: Floats, value: float) -> float:
    i = 1
    while i < table.count - 1 and memory[table.points + i] < value:
        i += 1
    left, right = memory[table.points + i - 1], memory[table.points + i]
    share = clamp((value - left) / (right - left), 0.0, 1.0)
    return float((1 - share) * memory[table.factors + i - 1] + share * memory[table.factors + i])
