"""Writing a recording: CSV with one header row, floats that round-trip, and an empty cell for bad."""

import csv
import math
from collections.abc import Sequence
from typing import TextIO

import numpy as np
from numpy.typing import NDArray

MODES = ("tracking", "manual", "auto", "hold")
FORMULA_MARKS = ("=", "+", "-", "@", "'")


def as_text(name: str) -> str:
    """Keep a spreadsheet from running a name as a formula."""
    return f"'{name}" if name.startswith(FORMULA_MARKS) else name


class Recorder:
    """Rows begin with the time, the Unix time and the missed deadlines. A mode comes as its number."""

    def __init__(self, file: TextIO, columns: Sequence[str], loops: Sequence[str]) -> None:
        self._file = file
        self._modes = {columns.index(f"{loop}.mode") for loop in loops}
        csv.writer(file, lineterminator="\n").writerow(map(as_text, columns))
        file.flush()

    def write(self, rows: NDArray[np.float64]) -> None:
        """Write whole rows and flush them, so that a killed process leaves a file that opens."""
        columns = [self._cells(index, column) for index, column in enumerate(rows.T)]
        self._file.write("".join(",".join(cells) + "\n" for cells in zip(*columns, strict=True)))
        self._file.flush()

    def _cells(self, index: int, column: NDArray[np.float64]) -> list[str]:
        if index == 0:
            column = column.round(9)  # 0.3, not 0.30000000000000004
        elif index == 1:
            stamps = (column * 1e6).round().astype("datetime64[us]")
            return list(np.datetime_as_string(stamps, timezone="UTC"))
        elif index == 2:
            return [str(int(count)) for count in column]
        elif index in self._modes:
            return [MODES[int(mode)] for mode in column]
        return [repr(value) if math.isfinite(value) else "" for value in column.tolist()]
