"""Turning a column's cells into numbers or times."""

import math
import re
from collections.abc import Sequence
from datetime import UTC, datetime

import numpy as np
from numpy.typing import NDArray

from ffrt.errors import InputError

_NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d+)?", re.ASCII)
_MAY_BE_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_LIKE_A_NUMBER = re.compile(r"[^\w]*\d")
_LIKE_A_DATE = re.compile(r"\d{1,4}[-/.: ]\w{1,9}[-/.: ]\d|\d{1,2}:\d\d|[A-Za-z]{3,9}\.? \d{1,2},? \d{4}")
_SECONDS = re.compile(r"(?<![a-z])(s|secs?|seconds?)(?![a-z])", re.I)
_OTHER_UNIT = re.compile(r"(?<![a-z])(ms|msec|millis\w*|us|min|mins|minutes?|h|hr|hrs|hours?|days?)(?![a-z:])", re.I)


def _plain(cell: str) -> str:
    return cell.removeprefix("'").replace("\u2212", "-")


def is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(_plain(cell)))


def looks_like_time(cell: str) -> bool:
    return is_number(cell) or bool(_LIKE_A_DATE.match(_plain(cell)))


def parse_numbers(cells: Sequence[str], lines: Sequence[int], separator: str) -> NDArray[np.float64]:
    """An empty cell or a state such as "I/O Timeout" is NaN. A number that is not plain is refused."""
    cells = [_plain(cell) for cell in cells]
    numbers = {line: cell for line, cell in zip(lines, cells, strict=True) if _LIKE_A_NUMBER.match(cell)}
    for line, cell in numbers.items():
        if not _NUMBER.fullmatch(cell):
            raise InputError(f'line {line} has "{cell}". Export plain numbers, with no unit or thousands mark.')
    with_comma = {line: cell for line, cell in numbers.items() if "," in cell}
    if with_comma:
        line, cell = next(iter(with_comma.items()))
        is_mixed = any("." in cell for cell in numbers.values())
        if is_mixed or (separator != ";" and all(map(_MAY_BE_GROUPED.fullmatch, with_comma.values()))):
            raise InputError(
                f'line {line} has "{cell}", where the comma may mark decimals or thousands. '
                "Export with a decimal point and no thousands mark."
            )
    return np.array([float(numbers[line].replace(",", ".")) if line in numbers else math.nan for line in lines])


def parse_times(cells: Sequence[str], lines: Sequence[int], separator: str, name: str) -> NDArray[np.float64]:
    """Seconds, from numbers of seconds or from ISO 8601 dates. `name` is the column's heading."""
    if is_number(cells[0]):
        if unit := _OTHER_UNIT.search(name):
            raise InputError(f'the time column "{name}" seems to be in {unit[0]}. Export seconds, or dates.')
        times = parse_numbers(cells, lines, separator)
        for index in np.flatnonzero(~np.isfinite(times)).tolist():
            raise InputError(f'line {lines[index]} has "{cells[index]}" for its time. Remove that line.')
        if not _SECONDS.search(name) and (guess := _other_clock(times)):
            raise InputError(
                f'the time column "{name}" looks like {guess}. Export dates, or if it is in seconds head it "time (s)".'
            )
        return times
    stamps = [_stamp(cell, line) for cell, line in zip(cells, lines, strict=True)]
    for stamp, line in zip(stamps, lines, strict=True):
        if (stamp.tzinfo is None) != (stamps[0].tzinfo is None):
            raise InputError(f"lines {lines[0]} and {line} differ in having a time zone. Give all or none one.")
    stamps = [stamp if stamp.tzinfo else stamp.replace(tzinfo=UTC) for stamp in stamps]
    if sum(map(datetime.__eq__, stamps, stamps[1:])) > len(stamps) / 2:
        raise InputError("most rows repeat the time of the row above. Export date and time as one column.")
    return np.array([(stamp - stamps[0]).total_seconds() for stamp in stamps])


def _other_clock(times: NDArray[np.float64]) -> str:
    if 25_000 < times.min() < times.max() < 75_000 and np.median(abs(np.diff(times))) < 0.5:  # 1968 to 2105
        return "a spreadsheet's day numbers"
    return "milliseconds, or finer, since some epoch" if times.min() > 1e10 else ""


def _stamp(cell: str, line: int) -> datetime:
    try:
        return datetime.fromisoformat(_plain(cell).replace("/", "-"))
    except ValueError:
        raise InputError(
            f'line {line} has "{cell}" for its time. Export seconds, or dates such as 2024-11-27 23:59:00.'
        ) from None
