"""Reading one column of a trend export against time. What is ambiguous is refused, never guessed."""

import csv
import io
import re
from collections import Counter
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ffrt.errors import InputError, located, suggestion
from ffrt.logs.cells import is_number, looks_like_time, parse_numbers, parse_times
from ffrt.text import read_text

MOST_MEGABYTES = 1024
MOST_ROWS = 20_000_000
_SEPARATORS = ("\t", ";", "|", ",")  # a comma last, since it may also be a decimal mark
_LINES_SAMPLED = 200


class Row(NamedTuple):
    line: int
    cells: list[str]


def read_trend(
    path: Path, column: str | int, time: str | int | None = None
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Return rising seconds from the first row, and the values, with NaN for a bad one.

    A column is a name, or a number from 1. The time is the column named "time", or else the first.
    """
    with located(f"{path}: "):
        text = read_text(path, MOST_MEGABYTES, fallback="cp1252")
        if "\0" in text[:1000]:
            raise InputError("is not a text file. Save it as CSV.")
        separator = _separator(text)
        headers, rows = _split(_rows(text, separator), time)
        lines = [row.line for row in rows]
        clock, wanted = _time_column(headers, time), _find(headers, column)
        if max(clock, wanted) >= max(len(row.cells) for row in rows):
            raise InputError(f"has no data in column {max(clock, wanted) + 1}.")
        _check_headers(headers, clock, wanted, column)
        _check_widths(headers, rows, separator)
        times = parse_times(_column(rows, clock), lines, separator, _names(headers, clock))
        cells = _column(rows, wanted)
        values = parse_numbers(cells, lines, separator)
        if not np.isfinite(values).any():
            raise InputError(f'column "{column}" holds no numbers: line {lines[0]} has "{cells[0]}".')
        return _in_order(times, values, lines)


def _separator(text: str) -> str:
    """The first candidate that splits most lines into the same number of cells."""
    lines = [line for line in text[:1_000_000].splitlines()[:_LINES_SAMPLED] if line.strip()]
    for separator in _SEPARATORS:
        widths = Counter(len(_cells_of(line, separator)) for line in lines)
        if sum(count for width, count in widths.items() if width > 1) > len(lines) / 2:
            return separator
    raise InputError("has no columns. It needs a time and a value, apart by a comma, semicolon or tab.")


def _cells_of(line: str, separator: str) -> list[str]:
    return next(csv.reader([line[:100_000]], delimiter=separator, skipinitialspace=separator != "\t"))


def _rows(text: str, separator: str) -> list[Row]:
    reader = csv.reader(io.StringIO(text, newline=None), delimiter=separator, skipinitialspace=separator != "\t")
    rows: list[Row] = []
    try:
        for cells in reader:
            cells = [cell.strip().strip("\ufeff\x1a") for cell in cells]
            if any(cells) and not (cells[0].startswith("#") and rows and looks_like_time(rows[-1].cells[0])):
                rows.append(Row(reader.line_num, cells))
            if len(rows) > MOST_ROWS:
                raise InputError(f"has more than the limit of {MOST_ROWS:,} rows.")
    except csv.Error as error:
        raise InputError(f"line {reader.line_num} cannot be read: {error}.") from None
    return rows


def _split(rows: list[Row], time: str | int | None) -> tuple[list[Row], list[Row]]:
    """Return the rows above the data, and the data, which begins at the first row that has a time."""
    for start, row in enumerate(rows):
        if isinstance(time, str) and not _matches(rows[:start], time):
            continue
        clock = _time_column(rows[:start], time)
        if len(row.cells) > max(clock, 1) and looks_like_time(row.cells[clock]):
            headers = [header.cells for header in rows[:start]]
            return rows[:start], [row for row in rows[start:] if row.cells not in headers]
        if start > _LINES_SAMPLED:
            break
    _time_column(rows[:5], time)
    raise InputError("has no rows that start with a time. Name the time column with `time`.")


def _time_column(headers: list[Row], time: str | int | None) -> int:
    return min(_matches(headers, "time"), default=0) if time is None else _find(headers, time)


def _matches(headers: list[Row], name: str) -> set[int]:
    """Columns with exactly this name, or else with this name but for case and spacing."""

    def loose(text: str) -> str:
        return " ".join(text.removeprefix("'").split()).casefold()

    cells = [(index, cell) for header in headers if len(header.cells) > 1 for index, cell in enumerate(header.cells)]
    exact = {index for index, cell in cells if cell == name}
    return exact or {index for index, cell in cells if loose(cell) == loose(name)}


def _find(headers: list[Row], column: str | int) -> int:
    if isinstance(column, int):
        if column < 1:
            raise InputError(f"has no column {column}: they are counted from 1.")
        return column - 1
    found = sorted(_matches(headers, column))
    if not found:
        names = [cell for header in headers for cell in header.cells if cell]
        raise InputError(f'has no column "{column}". {suggestion(column, names)}')
    if len(found) > 1:
        raise InputError(f'has "{column}" as columns {found[0] + 1} and {found[1] + 1}. Give the number.')
    return found[0]


def _names(headers: list[Row], index: int) -> str:
    return " ".join(_column(headers, index))


def _column(rows: list[Row], index: int) -> list[str]:
    return [row.cells[index] if index < len(row.cells) else "" for row in rows]


def _check_headers(headers: list[Row], clock: int, wanted: int, column: str | int) -> None:
    """A first row of data whose time is spoilt must not pass for one more header."""
    if headers and is_number(cell := _column(headers, wanted)[-1]) and cell != column:
        time = _column(headers, clock)[-1]
        if len(headers) > 1 or not time[:1].isalpha():
            raise InputError(f'line {headers[-1].line} has "{time}" for its time. Remove that line.')


def _check_widths(headers: list[Row], rows: list[Row], separator: str) -> None:
    """A surplus cell shifts the columns, as when a decimal comma stands unquoted between commas."""
    width = max((len(header.cells) for header in headers), default=len(rows[0].cells))
    for row in rows:
        if any(row.cells[width:]):
            cure = " Quote numbers that hold a comma." if re.search(r"\d,\d", separator.join(row.cells)) else ""
            raise InputError(f"line {row.line} has {len(row.cells)} cells, but the table has {width} columns.{cure}")


def _in_order(
    times: NDArray[np.float64], values: NDArray[np.float64], lines: list[int]
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    if len(times) < 2 or times[0] == times[-1]:
        raise InputError("needs at least two rows with different times.")
    direction = 1 if times[-1] > times[0] else -1  # some historians list the newest first
    if len(wrong := np.flatnonzero(direction * np.diff(times) < 0)):
        raise InputError(
            f"the time turns back on line {lines[wrong[0] + 1]}. Sort the rows, and export in UTC if the "
            "clocks changed."
        )
    times, values = times[::direction], values[::direction]
    return times - times[0], values
