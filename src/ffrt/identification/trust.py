"""Whether a log supports each path's model. A close fit proves nothing, so the fit is put to several tests.

Each test gives a share by which the path may be wrong, and the largest one counts.
"""

import math
from collections.abc import Iterator
from typing import Literal, NamedTuple

import numpy as np

from ffrt.identification.closed_loop import independent_part
from ffrt.identification.experiment import FEWEST_ROWS, Shape
from ffrt.identification.fitting import Fit, Span, bounds, refine
from ffrt.identification.scatter import noise_in, scatter
from ffrt.identification.search import Found, with_second_lags

Trust = Literal["good", "weak", "none"]

# The largest doubt that each allows. Feedforward does harm once the true gain is under half of the model's.
GOOD, WEAK = 0.15, 0.5
_SURE = 1.645  # standard errors: chance takes a value further off, on a given side, one time in twenty
_TIMES_MATTER = 0.4  # an error in the times, beside the same error in the gain
_RIVAL_WITHIN = 9.0  # variances of the noise, above the best cost
_TELLING_HALF = 0.1  # of what the whole log tells about a gain
_ALIKE = 0.8  # the squared correlation of two inputs' responses
_MOST_ROWS = 100_000  # for the tests that fit again


class Doubt(NamedTuple):
    size: float
    reason: str
    remedy: str


def trust_for(doubt: float) -> Trust:
    return "good" if doubt <= GOOD else "weak" if doubt <= WEAK else "none"


def doubts(found: Found) -> list[list[Doubt]]:
    """Return each path's doubts."""
    trial = _Trial(found)
    return [list(trial.doubts(path)) for path in range(len(found.best.shapes))]


class _Trial:
    def __init__(self, found: Found) -> None:
        self.fit = fit = found.best
        rivals = (Fit(fit.experiment, each) for each in found.rivals)
        self.rivals = [(rival.cost, rival.gains, rival.shapes) for rival in rivals]
        thin = Fit(fit.experiment.thinned(_MOST_ROWS), fit.shapes)
        self.richer = thin if len(fit.shapes[0].lags) == 2 else with_second_lags(thin)
        self.scatter = scatter(thin, self.richer.residual)
        self.information, self.halves = _information(thin), []
        for half in thin.experiment.halves() if len(thin.residual) >= 2 * FEWEST_ROWS * len(fit.shapes) else ():
            part = Fit(half, fit.shapes)
            self.halves.append((part.gains, scatter(part, part.residual), _information(part)))
        self.thin, own_moves = thin, independent_part(thin)
        error = thin.rmse * math.sqrt(self.scatter[0].inflation / max(own_moves, 1e-300))
        self.pull = min(abs(fit.gains[0]), _SURE * error)
        self.whitened = self.richer
        for _ in range(2):
            noise = noise_in(self.whitened.error)
            self.whitened = refine(self.richer.experiment, self.whitened.shapes, noise.whiten, steps=15, finish=1e-4)

    def doubts(self, path: int) -> Iterator[Doubt]:
        name = f'"{self.fit.experiment.inputs[path].series.name}"'
        step = f"Step {name} up and down by itself, from rest, {self._hold(self.fit.shapes[path])}."
        yield self._excitation(path, name, step)
        yield from self._limits(path, step)
        yield from sorted(self._rivals(path, step))[-1:]
        yield from sorted(self._halves(path))[-1:]
        yield from sorted(self._twins(path, name, step))[-1:]
        yield self._feedback(path)
        yield Doubt(
            self._off(path, self.richer.gains[path]),
            f"Second-order models give a gain of {self.richer.gains[path]:.3g}, so this one partly makes up for "
            "what a lag and a dead time miss.",
            f"{step} Or try --order 2.",
        )
        yield Doubt(
            self._off(path, self.whitened.gains[path]) if self._off(path, self.richer.gains[path]) <= GOOD else 0.0,
            f"The quick movements alone give a gain of {self.whitened.gains[path]:.3g}, so something that is not "
            "in the fit moves the measurement, and feedback may be answering it.",
            f"Add any other measured disturbance with -d. {step}",
        )

    def _off(self, path: int, other: float) -> float:
        gain = self.fit.gains[path]
        return float(abs(other / gain - 1)) if gain else math.inf

    def _rivals(self, path: int, step: str) -> Iterator[Doubt]:
        within = _RIVAL_WITHIN * self.scatter[path].inflation / len(self.richer.residual)
        for cost, gains, shapes in self.rivals:
            if cost <= (1 + within) * self.fit.cost:
                times = abs(shapes[path].residence_time - self.fit.shapes[path].residence_time) / self._pace(path)
                yield Doubt(
                    max(self._off(path, gains[path]), _TIMES_MATTER * min(1.0, times)),
                    f"Another model fits about as well, with a gain of {gains[path]:.3g}, a lag of "
                    f"{shapes[path].lags[0]:.3g} s and a dead time of {shapes[path].delay:.3g} s.",
                    step,
                )

    def _halves(self, path: int) -> Iterator[Doubt]:
        """Only what a half's own noise cannot explain counts."""
        gain = self.fit.gains[path]
        for half, (gains, errors, information) in zip(("first", "second"), self.halves, strict=False):
            if information[path] > _TELLING_HALF * self.information[path]:
                yield Doubt(
                    self._off(path, gain + max(0.0, abs(gains[path] - gain) - _SURE * errors[path].gain)),
                    f"The log's {half} half alone gives a gain of {gains[path]:.3g}: the plant changed, or "
                    "is not linear.",
                    "Fit one operating point at a time, with --from and --to.",
                )

    def _twins(self, path: int, name: str, step: str) -> Iterator[Doubt]:
        """Of two inputs that move alike, one may take the effect of both, and leave the other to fit the noise."""
        fit, row = self.thin, self.thin.firsts[path]
        for other, twin in enumerate(fit.experiment.inputs):
            if other != path and self._likeness(path, other) > _ALIKE:
                span = Span(np.vstack([fit.span.rows, twin.response(fit.shapes[path], fit.experiment.times)]))
                error = _SURE * fit.rmse * math.sqrt(self.scatter[path].inflation / span.own_part(row))
                yield Doubt(
                    max(
                        self._off(path, span.weights(fit.experiment.centred)[row]),
                        self._off(path, fit.gains[path] + error),
                    ),
                    f'{name} moves so much like "{twin.series.name}" that its gain may hold the effect of both.',
                    step,
                )

    def _likeness(self, path: int, other: int) -> float:
        """The squared correlation between this path's response and what it would make of another input."""
        fit = self.thin
        own = fit.span.rows[fit.firsts[path]]
        theirs = fit.experiment.inputs[other].response(fit.shapes[path], fit.experiment.times)
        return float((own @ theirs) ** 2 / max((own @ own) * theirs.var() * len(theirs), 1e-300))

    def _feedback(self, path: int) -> Doubt:
        """A disturbance's gain is tied to the process's as far as the output follows that disturbance."""
        return Doubt(
            self._off(0, self.fit.gains[0] + self.pull) * min(1.0, 2 * math.sqrt(self._likeness(path, 0))),
            f'"{self.fit.experiment.inputs[0].series.name}" does little but answer the measurement and the '
            "disturbances, so the fit may show the controller as much as the plant.",
            "Step the set point, or the output in manual, while the disturbances are quiet.",
        )

    def _pace(self, path: int) -> float:
        return self.fit.shapes[path].residence_time + self.fit.experiment.spacing

    def _hold(self, shape: Shape) -> str:
        if shape.integrating:
            return "holding each level until the measurement ramps steadily"
        if shape.residence_time > self.fit.experiment.span / 2:
            return "holding each level until the measurement has settled"
        return f"holding each level for {float(f'{4 * sum(shape.lags) + shape.delay:.2g}'):g} s or more"

    def _excitation(self, path: int, name: str, step: str) -> Doubt:
        fit, errors = self.fit, self.scatter[path]
        gain = _SURE * errors.gain / abs(fit.gains[path]) if fit.gains[path] else math.inf
        times = _SURE * errors.time / self._pace(path)
        size = max(gain, _TIMES_MATTER * min(1.0, times))
        known = (
            f"the gain is known to {_percent(gain)}" if size == gain else f"the times are known to {_percent(times)}"
        )
        responses = fit.span.rows[fit.firsts[:-1]]
        if len(responses) > 1:
            alone = Span(np.delete(responses, path, 0)).remainder(responses[path])
            if alone @ alone < 0.2 * (responses[path] @ responses[path]):
                likeness = np.abs(responses @ responses[path]) / fit.span.sizes[fit.firsts[:-1]]
                likeness[path] = -1
                other = fit.experiment.inputs[likeness.argmax()].series.name
                return Doubt(
                    size, f'{name} moves together with "{other}", so {known} only.', f"{step} Or step the set point."
                )
        return Doubt(
            size,
            f"{name} moves too little, or too briefly, against all else: {known} only.",
            f"{step} Make the steps larger.",
        )

    def _limits(self, path: int, step: str) -> Iterator[Doubt]:
        experiment, shape = self.fit.experiment, self.fit.shapes[path]
        longest, slowest = bounds(experiment, shape)[1], max(shape.lags)
        longer = step if shape.integrating else f"{step} If it never does, as a level, give --integrating."
        if slowest > 0.98 * longest.lags[0]:
            yield Doubt(math.inf, "The lag ran to its limit, so the log does not show where the response ends.", longer)
        elif slowest > experiment.span / 2:
            yield Doubt(
                WEAK * min(2.0, slowest / experiment.span), "The log is too short to see the response settle.", longer
            )
        if shape.delay > 0.98 * longest.delay:
            yield Doubt(math.inf, "The dead time ran to its limit, a quarter of the log.", f"Log for longer. {step}")
        if shape.residence_time < 2 * experiment.spacing and not shape.integrating:
            yield Doubt(
                2 * GOOD,
                "The response is over within about two samples, so the lag and the dead time are rough.",
                f"Log at least five times as often as every {experiment.spacing:.3g} s.",
            )


def _information(fit: Fit) -> list[float]:
    """For each path, how much of its response nothing else in the fit could stand in for."""
    return [fit.span.own_part(row) for row in fit.firsts[:-1]]


def _percent(share: float) -> str:
    return f"±{100 * share:.0f} %" if share < 10 else "its order of size"
