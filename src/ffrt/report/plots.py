"""A loop's response, with and without feedforward."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from io import BytesIO

import matplotlib as mpl
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ffrt.config.loops import Loop
from ffrt.jit.records import Floats

Lines = Callable[[str], tuple[Floats, Floats]]  # a column's name -> its times and values

WITH, WITHOUT, DISTURBANCE, QUIET = "#0b62b5", "#e07b28", "#2e7d4f", "#555555"


@contextmanager
def _style() -> Iterator[None]:
    with mpl.rc_context():
        mpl.rcdefaults()
        mpl.rcParams["text.parse_math"] = False  # a $ in a signal's name is just a $
        mpl.rcParams["svg.fonttype"] = "none"  # text stays text, in any script
        mpl.rc("axes", grid=True)
        mpl.rc("axes.formatter", useoffset=False)
        mpl.rc("axes.spines", top=False, right=False)
        mpl.rc("grid", color="#e6e6e6")
        mpl.rc("lines", linewidth=1.3)
        yield


def response_picture(
    name: str,
    loop: Loop,
    lines: Lines,
    without: Lines | None,
    loads: Sequence[str],
    kind: str,
    title: str = "",
) -> bytes:
    """Draw the measurement, the output, and each disturbance and load, as "png" or "svg"."""
    causes = [*loop.disturbances, *loads]
    with _style():
        heights = [2.6, 1.8, *[1.0] * len(causes)]
        figure = Figure(figsize=(9, sum(heights) + 0.7), layout="constrained")
        top, middle, *rest = figure.subplots(len(heights), sharex=True, height_ratios=heights)
        for axes, signal in ((top, loop.measurement), (middle, loop.output)):
            if without:
                axes.plot(*without(signal), color=WITHOUT, label="feedback alone")
            axes.plot(*lines(signal), color=WITH, label="with feedforward" if without else "measurement")
            axes.set_ylabel(signal)
        top.plot(*lines(f"{name}.setpoint"), "--", color=QUIET, linewidth=1, label="set point")
        top.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=3, frameon=False)
        _mark_limits(middle, loop.limits)
        for axes, signal in zip(rest, causes, strict=True):
            axes.plot(*lines(signal), color=DISTURBANCE)
            axes.set_ylabel(signal if signal in loop.disturbances else f"{signal}\n(unmeasured)")
        figure.axes[-1].set_xlabel("seconds")
        figure.axes[-1].margins(x=0)
        figure.align_ylabels()
        if title:
            figure.suptitle(title, x=0.01, ha="left", weight="bold")
        picture = BytesIO()
        figure.savefig(picture, format=kind, dpi=110, metadata={"Date": None} if kind == "svg" else None)
    return picture.getvalue()


def _mark_limits(axes: Axes, limits: tuple[float, float]) -> None:
    low, high = axes.get_ylim()
    for limit in limits:
        if low <= limit <= high:
            axes.axhline(limit, color=QUIET, linestyle=":", linewidth=1)
