"""The kinds of number that a PLC's variables hold."""

import math
from typing import NamedTuple

import numpy as np


class Format(NamedTuple):
    name: str
    low: float
    high: float

    @property
    def is_whole(self) -> bool:
        return not self.name.startswith("float")

    def within(self, low: float, high: float) -> "Format":
        """Narrow the range to values of this format from `low` to `high`, so that rounding never passes a limit."""
        low, high = max(low, self.low), min(high, self.high)
        if self.is_whole:
            return self._replace(low=math.ceil(low - 1e-9), high=math.floor(high + 1e-9))
        if self.name == "float32":
            return self._replace(low=-_float32_below(-low), high=_float32_below(high))
        return self._replace(low=low, high=high)

    def fit(self, raw: float) -> float:
        """The nearest value in range."""
        raw = min(max(raw, self.low), self.high)
        return round(raw) if self.is_whole else raw


def _float32_below(value: float) -> float:
    nearest = np.float32(value)
    return float(nearest if float(nearest) <= value else np.nextafter(nearest, np.float32(-np.inf)))


FORMATS = {
    "bool": Format("bool", 0, 1),
    **{f"int{bits}": Format(f"int{bits}", -(2 ** (bits - 1)), 2 ** (bits - 1) - 1) for bits in (8, 16, 32, 64)},
    **{f"uint{bits}": Format(f"uint{bits}", 0, 2**bits - 1) for bits in (8, 16, 32, 64)},
    **{name: Format(name, float(np.finfo(name).min), float(np.finfo(name).max)) for name in ("float32", "float64")},
}
