"""The picture of `ffrt latency`."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ffrt.report.drawing import WITH, WITHOUT, drawing, label_plainly, legend_above, saved


def latency_picture(timings: Mapping[str, Mapping[str, Any]]) -> bytes:
    counts = {
        name: {bar["below"]: bar["count"] for bar in each["wake_us"]["histogram"]} for name, each in timings.items()
    }
    edges = sorted({edge for each in counts.values() for edge in each})
    with drawing(3.8) as figure:
        axes, places = figure.subplots(), np.arange(len(edges))
        for (name, each), colour, shift in zip(counts.items(), (WITH, WITHOUT), (-0.2, 0.2), strict=True):
            wake = timings[name]["wake_us"]
            label = f"{name}: median {wake['p50']:.0f} µs, worst {wake['max']:.0f} µs"
            axes.bar(places + shift, [each.get(edge, 0) for edge in edges], 0.4, color=colour, label=label, zorder=2)
        axes.set(yscale="log", ylabel="cycles", xlabel="wake-up after the deadline: under this many µs")
        axes.set_ylim(bottom=0.7)
        axes.set_xticks(places, list(map(str, edges)))
        label_plainly(axes.yaxis, (1,))
        legend_above(axes)
        return saved(figure, "png")
