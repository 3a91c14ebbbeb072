"""Histograms of nanoseconds in fixed memory, with bins at most 1/64 of their value wide."""

import numpy as np

from ffrt.jit.kernel import kernel
from ffrt.jit.records import Ints

_STEPS = 64  # bins in each doubling
_BINS = 58 * _STEPS
_PERCENTILES = {"p50": 0.5, "p99": 0.99, "p999": 0.999}


def new_histogram() -> Ints:
    """The counts, then the largest value, then the sum."""
    return np.full(_BINS + 2, 0, np.int64)


@kernel
def tally(histogram: Ints, nanoseconds: int) -> None:
    shift = 0
    while nanoseconds >> shift >= 2 * _STEPS:
        shift += 1
    histogram[shift * _STEPS + (nanoseconds >> shift)] += 1
    histogram[_BINS] = max(histogram[_BINS], nanoseconds)
    histogram[_BINS + 1] += nanoseconds


def summary(histogram: Ints) -> dict[str, object]:
    """Percentiles in microseconds, and the counts below each of 1, 2, 5, 10, ... microseconds."""
    counts, largest = histogram[:_BINS].copy(), histogram[_BINS] / 1e3
    if not counts.any():
        return {**dict.fromkeys([*_PERCENTILES, "max"]), "sum": 0.0, "histogram": []}
    shift = np.maximum(0, np.arange(_BINS) // _STEPS - 1)
    middles = np.minimum(((np.arange(_BINS) - shift * _STEPS + 0.5) * 2.0**shift - 0.5) / 1e3, largest)
    ranks = np.array(list(_PERCENTILES.values())) * counts.sum()
    percentiles = middles[np.searchsorted(counts.cumsum(), ranks)].round(3).tolist()

    edges = [step * 10**decade for decade in range(16) for step in (1, 2, 5)]
    coarse, _ = np.histogram(middles, [0, *edges], weights=counts)
    used = np.flatnonzero(coarse)
    bars = [{"below": edges[i], "count": int(coarse[i])} for i in range(used[0], used[-1] + 1)]
    totals = {"max": float(largest), "sum": float(histogram[_BINS + 1] / 1e3)}
    return {**dict(zip(_PERCENTILES, percentiles, strict=True)), **totals, "histogram": bars}
