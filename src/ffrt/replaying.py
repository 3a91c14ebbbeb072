"""A recording's inputs through the scan again."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ffrt.config.schema import Config
from ffrt.config.wiring import TIME_COLUMNS, Role, wire
from ffrt.control.build import build_scan
from ffrt.control.events import Cause
from ffrt.control.journal import Entry, Journal
from ffrt.control.outside import drives
from ffrt.control.rows import FLAGS, RESOLUTION, SETPOINT, columns, fill_row, loop_column
from ffrt.control.scan import go_safe, scan_once
from ffrt.control.state import Flag, Mode, Scan
from ffrt.errors import InputError, located
from ffrt.jit.kernel import entry, kernel
from ffrt.jit.records import NONE, Floats, Ints
from ffrt.logs.recorded import recorded_rows

_GAPS_KEPT = 100


@dataclass
class Difference:
    """Between one signal as it was recorded, and as it is replayed."""

    rows: int = 0
    first: float | None = None  # the time
    largest: float = 0.0  # infinite where only one of the two is a number


class Replay:
    def __init__(self, config: Config) -> None:
        self._config, wiring = config, wire(config)
        signals = list(wiring.signals(loads=False))
        self.columns = columns(signals, config.loops)
        written = wiring.named(Role.OUTPUT, Role.CASCADE, Role.STATUS)
        self.differences = {name: Difference() for name in written}
        self.rows = self.dropped = 0
        self.gaps: list[float] = []  # the times of the rows before which some are missing
        self.events: list[Entry] = []
        self._scan = build_scan(config, wiring)
        self._journal = Journal(self._scan, signals, list(config.loops))
        self._last_outputs = np.full(len(config.loops), math.nan)  # as recorded

    def play(self, path: Path, sinks: Sequence[Callable[[Floats], None]] = ()) -> None:
        with located(f"{path}: "):
            for recorded in recorded_rows(path, self.columns, list(self._config.loops)):
                replayed = np.empty_like(recorded)
                _replay(self._scan, recorded, self._elapsed(recorded), self._last_outputs, replayed)
                self._compare(recorded, replayed)
                self.events += self._journal.news()
                for sink in sinks:
                    sink(replayed)
        self.events += self._journal.news(last=True)

    def _elapsed(self, recorded: Floats) -> Ints:
        times, missed, period = recorded[:, 0], recorded[:, TIME_COLUMNS.index("missed")], self._config.period
        ticks = np.round(times / period)
        elapsed = np.diff(ticks, prepend=self._scan.pulse.tick)
        is_off = ~(np.abs(ticks * period - times) <= 1e-9 + 1e-14 * times) | ~(elapsed > missed)
        if is_off.any() or (len(times) > 10 and (elapsed > missed + 1)[1:].all()):
            row = int(is_off.argmax())
            raise InputError(
                f"has a row at {times[row]:g} s that does not fit a period of {period:g} s. Give the run's own."
            )
        lost = elapsed - missed - 1
        self.rows, self.dropped = self.rows + len(times), self.dropped + int(lost.sum())
        self.gaps += times[lost > 0][: _GAPS_KEPT - len(self.gaps)].tolist()
        return np.asarray(elapsed, np.int64)

    def _compare(self, recorded: Floats, replayed: Floats) -> None:
        for name, difference in self.differences.items():
            old, new = (each[:, self.columns.index(name)] for each in (recorded, replayed))
            differs = (old != new) & (np.isfinite(old) | np.isfinite(new))
            if differs.any():
                difference.rows += int(differs.sum())
                difference.first = (
                    float(recorded[differs.argmax(), 0]) if difference.first is None else difference.first
                )
                sizes = np.nan_to_num(np.abs(old - new)[differs], nan=math.inf, posinf=math.inf)
                difference.largest = max(difference.largest, float(sizes.max()))


@entry
def _replay(scan: Scan, recorded: Floats, elapsed: Ints, last_outputs: Floats, replayed: Floats) -> None:
    for i in range(len(recorded)):
        row, is_stopping = recorded[i], False
        for signal in range(len(scan.signals)):
            if scan.signals[signal].is_input:
                scan.signals[signal].value = row[len(TIME_COLUMNS) + signal]
        for index in range(len(scan.loops)):
            is_stopping |= _tell_loop(scan, index, row, last_outputs)
        scan_once(scan, int(row[len(row) - 1]), elapsed[i])
        if is_stopping:
            go_safe(scan)
        fill_row(scan, replayed[i], row[1], elapsed[i])


@kernel
def _tell_loop(scan: Scan, index: int, row: Floats, last_outputs: Floats) -> bool:
    """Give a loop what the operator and the link gave it. Return whether it was stopped at its safe output."""
    loop, flags = scan.loops[index], int(row[loop_column(scan, index, FLAGS)])
    output = row[len(TIME_COLUMNS) + loop.output_signal]
    is_manual, is_stopped = flags & Flag.MANUAL.value != 0, flags & Flag.SAFE.value != 0
    scan.pulse.shadow = flags & Flag.SHADOW.value != 0
    loop.requested, loop.manual_output = Mode.MANUAL if is_manual else Mode.AUTO, math.nan if is_stopped else output
    loop.refused, loop.safe = flags & Flag.REFUSED.value != 0, output if is_stopped else math.nan
    if flags & Flag.FELL_BACK.value:
        loop.evicted = Cause.FELL_BACK
    loop.resolution = row[loop_column(scan, index, RESOLUTION)]
    if loop.setpoint_signal == NONE:
        loop.setpoint = row[loop_column(scan, index, SETPOINT)]
    # Under other settings the recorded read-back would pass for a limit in the device, so it moves with the output.
    if drives(loop) and not scan.pulse.shadow and math.isfinite(loop.output - last_outputs[index]):
        scan.signals[loop.readback_signal].value += loop.output - last_outputs[index]
    last_outputs[index] = output
    return is_stopped
