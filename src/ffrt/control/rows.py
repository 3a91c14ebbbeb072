"""A scan as one row of a recording."""

import math
from collections.abc import Iterable

from ffrt.config.wiring import LOOP_COLUMNS, SAMPLE_COLUMN, TIME_COLUMNS
from ffrt.control.modes import shown_mode
from ffrt.control.state import Mode, Scan
from ffrt.jit.kernel import kernel
from ffrt.jit.records import Floats

SETPOINT, FLAGS, RESOLUTION = map(LOOP_COLUMNS.index, ("setpoint", "flags", "resolution"))


def columns(signals: Iterable[str], loops: Iterable[str]) -> list[str]:
    return [*TIME_COLUMNS, *signals, *(f"{loop}.{column}" for loop in loops for column in LOOP_COLUMNS), SAMPLE_COLUMN]


@kernel
def loop_column(scan: Scan, loop: int, which: int) -> int:
    return len(TIME_COLUMNS) + len(scan.signals) + loop * len(LOOP_COLUMNS) + which


@kernel
def fill_times(row: Floats, time: float, utc: float, missed: int) -> int:
    """Fill the columns that begin every row, and return the index of the next."""
    row[0], row[1], row[2] = time, utc, missed
    return len(TIME_COLUMNS)


@kernel
def fill_row(scan: Scan, row: Floats, utc: float, elapsed: int) -> None:
    at = fill_times(row, scan.pulse.tick * scan.pulse.period, utc, elapsed - 1)
    for index in range(len(scan.signals)):
        row[at + index] = scan.signals[index].value
    at += len(scan.signals)
    for index in range(len(scan.loops)):
        loop = scan.loops[index]
        shown = 1.0 if loop.mode == Mode.AUTO else math.nan  # in other modes the parts explain nothing
        row[at], row[at + 1] = loop.setpoint, shown_mode(scan, loop)
        row[at + 2], row[at + 3] = shown * loop.feedback, shown * loop.feedforward
        row[at + 4], row[at + 5] = shown * loop.decoupler, shown * loop.limiter.payback
        row[at + 6] = shown * loop.limiter.withheld
        row[at + FLAGS], row[at + RESOLUTION] = loop.told, loop.resolution
        at += len(LOOP_COLUMNS)
    row[at] = scan.pulse.sample
