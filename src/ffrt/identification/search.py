"""Finding the best of a fit's many minima, and the kind of model that suits the log."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.ndimage import minimum_filter

from ffrt.identification.experiment import Experiment, Shape
from ffrt.identification.fitting import Fit, Span, bounds, path_rows, refine

_ROWS_SEARCHED = 3000  # the best minimum is then refined on all rows
_LAG_RATIO, _DELAY_RATIO = 2.2, 1.22  # between neighbours in the grid
_STARTS, _ROUNDS, _RIVALS = 4, 3, 8


class Found(NamedTuple):
    best: Fit
    rivals: list[tuple[Shape, ...]]  # other minima


def search(experiment: Experiment, *, order: int = 1, integrating: bool | None = None) -> Found:
    """With `integrating` None, the log decides. Either all paths integrate or none does."""
    thin = experiment.thinned(_ROWS_SEARCHED)
    minima = _minima(thin, bool(integrating))
    slowest = minima[0].shapes[0].lags[0]
    if integrating is None and slowest > experiment.span / 10:
        others = _minima(thin, integrating=True)
        # A lag as long as the log was never seen to settle, so an integrator that does about as well says the same.
        if others[0].rmse < minima[0].rmse * (1.1 if slowest > experiment.span else 0.8):
            minima = others
    starts = [each.shapes for each in minima if each.cost <= 1.01 * minima[0].cost][: 1 if thin is experiment else 2]
    rough = min((refine(experiment, shapes, steps=12, finish=1e-4, broad=True) for shapes in starts), key=_cost)
    best = refine(experiment, rough.shapes, steps=25, finish=1e-7)
    rivals = [each.shapes for each in minima[:_RIVALS]]
    return Found(with_second_lags(best) if order == 2 else best, rivals)


def clear_of_gaps(experiment: Experiment) -> Experiment:
    """Leave out the rows that still show, through a dead time, what an input did while nobody looked."""
    times = experiment.times
    if not (ends := [each for each in experiment.restarts if each > times[0]]):
        return experiment
    best = _minima(experiment.thinned(_ROWS_SEARCHED), integrating=False)[0]
    blind = 1.5 * max(shape.delay for shape in best.shapes) + experiment.spacing
    is_clear = ~np.any([(times >= end) & (times < end + blind) for end in ends], axis=0)
    return experiment.rows(np.flatnonzero(is_clear)) if is_clear.mean() > 0.5 else experiment


def with_second_lags(fit: Fit) -> Fit:
    """Each path's second lag starts as a small and as a large part of its dead time."""
    thin = fit.experiment.thinned(_ROWS_SEARCHED)

    def split(shape: Shape, share: float) -> Shape:
        second = min(share * shape.delay + fit.experiment.spacing / 10, shape.lags[0] / 2)
        return shape._replace(lags=(shape.lags[0] - share * second / 2, second), delay=max(0.0, shape.delay - second))

    best = min((refine(thin, [split(each, share) for each in fit.shapes]) for share in (0.05, 0.5, 0.95)), key=_cost)
    return best if thin is fit.experiment else refine(fit.experiment, best.shapes, steps=12, finish=1e-5)


def _cost(fit: Fit) -> float:
    return fit.cost


def _minima(experiment: Experiment, integrating: bool) -> list[Fit]:
    """Search each path's whole grid in turn, with the others near where they are. Return the best first."""
    count = len(experiment.inputs)
    guess = Shape((math.sqrt(experiment.spacing * experiment.span),), 0.0, integrating)
    minima = [refine(experiment, [guess] * count, steps=15)]
    for _ in range(_ROUNDS if count > 1 else 1):
        before = minima[0].cost
        for path in range(count):
            best = minima[0]
            for shape in _grid_minima(best, path):
                found = refine(
                    experiment, [*best.shapes[:path], shape, *best.shapes[path + 1 :]], steps=25, finish=1e-5
                )
                minima = list(_distinct(sorted([*minima, found], key=_cost)))
        if minima[0].cost > 0.99 * before:
            break
    return minima


def _grid_minima(fit: Fit, path: int) -> list[Shape]:
    experiment, shape = fit.experiment, fit.shapes[path]
    # The other paths may move a little, which to first order is along their slopes.
    others = [np.delete(fit.span.rows, fit.part(path), 0), np.delete(fit.slopes, [2 * path, 2 * path + 1], 0)]
    lags = _grid(experiment.spacing / 3, bounds(experiment, shape)[1].lags[0], _LAG_RATIO)
    delays = _grid(2 * experiment.spacing, experiment.longest_delay + 2 * experiment.spacing, _DELAY_RATIO)
    delays = (delays - delays[0]).tolist()
    costs = np.empty((len(lags), len(delays)))
    for i, lag in enumerate(lags.tolist()):
        shape = shape._replace(lags=(lag,))
        span = Span(np.vstack([*others, path_rows(experiment, path, shape)[1:]]))
        responses = np.array(
            [experiment.inputs[path].response(shape._replace(delay=each), experiment.times) for each in delays]
        )
        floor = 1e-12 * np.einsum("ij,ij->i", responses, responses) + 1e-300
        left, responses = span.remainder(experiment.centred), span.remainder(responses)
        costs[i] = left @ left - (responses @ left) ** 2 / (np.einsum("ij,ij->i", responses, responses) + floor)
    # A valley may run across the grid, so its lowest point for each delay counts as well.
    profile = costs.min(axis=0)
    is_low = costs == minimum_filter(costs, 3, mode="nearest")
    is_low[costs.argmin(axis=0), np.arange(len(delays))] |= profile == minimum_filter(profile, 3, mode="nearest")
    places = sorted(np.argwhere(is_low).tolist(), key=lambda place: costs[place[0], place[1]])
    return [shape._replace(lags=(float(lags[i]),), delay=delays[j]) for i, j in places[:_STARTS]]


def _grid(first: float, last: float, ratio: float) -> np.ndarray:
    return np.geomspace(first, last, max(2, math.ceil(math.log(last / first) / math.log(ratio)) + 1))


def _distinct(fits: Sequence[Fit]) -> Iterator[Fit]:
    seen: list[list[float]] = []
    for fit in fits:
        times = [time + fit.experiment.spacing for shape in fit.shapes for time in (*shape.lags, shape.delay)]
        if not any(np.allclose(times, other, rtol=0.05, atol=0) for other in seen):
            seen.append(times)
            yield fit
