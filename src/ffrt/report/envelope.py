"""Thinning a long run for plotting, without losing its peaks."""

import math
from collections.abc import Sequence

import numpy as np

from ffrt.jit.records import Floats

BUCKETS = 1200


class Envelope:
    """Keeps the lowest and the highest value of each column in each of `BUCKETS` stretches of time."""

    def __init__(self, columns: Sequence[str], rows: int) -> None:
        self._index = {name: i for i, name in enumerate(columns)}
        self._stride, self._seen = math.ceil(rows / BUCKETS), 0
        self._low, self._high = np.full((2, math.ceil(rows / self._stride), len(columns)), np.nan)

    def add(self, rows: Floats) -> None:
        buckets, starts = np.unique((self._seen + np.arange(len(rows))) // self._stride, return_index=True)
        self._low[buckets] = np.fmin(self._low[buckets], np.fmin.reduceat(rows, starts))
        self._high[buckets] = np.fmax(self._high[buckets], np.fmax.reduceat(rows, starts))
        self._seen += len(rows)

    def line(self, column: str) -> tuple[Floats, Floats]:
        """Return times and values that, drawn as one line, cover what the whole run would."""
        low, high = self._low[:, self._index[column]], self._high[:, self._index[column]]
        times = np.column_stack([self._low[:, 0], self._high[:, 0]]).ravel()
        middle = np.concatenate([low[:1], (low + high) / 2, high[-1:]])
        is_rising = (middle[2:] >= middle[:-2])[:, None]
        return times, np.where(is_rising, np.column_stack([low, high]), np.column_stack([high, low])).ravel()
