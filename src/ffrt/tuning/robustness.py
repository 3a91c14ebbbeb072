"""The robustness and noise measures of Larsson & Hägglund 2012, eqs 1-3."""

from typing import NamedTuple

import numpy as np

from ffrt.config.loops import Integrating, Pid, Ppi
from ffrt.model import Matrix, Model
from ffrt.tuning.frequency import controller_response, encloses_nothing, frequencies, sampled_response

_BANDS = 30  # with one constraint for each, two equal peaks make no corner for the optimiser


class Measures(NamedTuple):
    ms: float  # these two are the worst over all dead times
    mt: float
    eta_u: float  # the output's noise over the measurement's, times |Ku|
    eta_du: float  # the same for the output's steps


class Gauge:
    """Measures controllers that are about as quick as `near`, on one process."""

    def __init__(
        self, process: Model, period: float, delay_error: tuple[float, float], near: Integrating, per_decade: int
    ) -> None:
        omega = frequencies(process, near, period, per_decade)
        self._process, self._period, self._omega = process, period, omega
        self._response = sampled_response(process, period, omega)
        self._turn = omega * (delay_error[0] + delay_error[1]) / 2
        # Where the grid cannot follow the dead time's phase, any phase in between is taken to occur.
        stride = np.gradient(omega) * process.delay
        self._slack = np.maximum(omega * (delay_error[1] - delay_error[0]) / 2, np.where(stride > 0.2, stride, 0))
        self._weights = np.diff([0, *(omega[1:] + omega[:-1]) / 2, omega[-1]]) * period / np.pi
        self._step_weights = self._weights * (2 * np.sin(omega * period / 2)) ** 2
        self._edges = np.linspace(0, len(omega), _BANDS, endpoint=False).astype(int)

    def bands(self, feedback: Integrating) -> tuple[Matrix, Matrix, float, float]:
        """The four measures, with the first two for each band of frequencies."""
        controller = controller_response(feedback, self._period, self._omega)
        gain = self._response * controller
        size = np.abs(gain)
        from_critical = np.abs((np.angle(gain) - self._turn) % (2 * np.pi) - np.pi)
        nearest = np.maximum(0, from_critical - self._slack)
        distance = np.sqrt((1 - size) ** 2 + 4 * size * np.sin(nearest / 2) ** 2) + 1e-12
        power = np.abs(self._process.gain * controller / (1 + gain)) ** 2
        return (
            np.maximum.reduceat(1 / distance, self._edges),
            np.maximum.reduceat(size / distance, self._edges),
            float(np.sqrt(power @ self._weights)),
            float(np.sqrt(power @ self._step_weights)),
        )

    def measures(self, feedback: Integrating) -> Measures:
        return Measures(*(float(np.max(each)) for each in self.bands(feedback)))

    def is_stable(self, feedback: Integrating) -> bool:
        gain = self._response * controller_response(feedback, self._period, self._omega)
        return encloses_nothing(gain, self._process.integrating)


def longest_filter(feedback: Integrating) -> float:
    """The filter time up to which the filter only takes noise away, and does not shape the loop."""
    if isinstance(feedback, Ppi):
        return 1 / _first_rise(feedback.ti, feedback.delay)
    if isinstance(feedback, Pid):
        return float(1 / np.abs(np.roots([feedback.ti * feedback.td, feedback.ti, 1])).max())
    return feedback.ti


def _first_rise(ti: float, delay: float) -> float:
    """The lowest frequency at which the gain of a predictive PI starts to rise."""
    logs = np.linspace(np.log(0.1 / (ti + delay)), np.log(2 * np.pi / delay), 300)
    s = 1j * np.exp(logs)
    slopes = np.diff(-np.log(np.abs(1 - np.exp(-s * delay) / (1 + s * ti))))
    rising = max(1, int((slopes > 0).argmax()))
    middles = (logs[1:] + logs[:-1]) / 2
    return float(np.exp(np.interp(0, slopes[rising - 1 : rising + 1], middles[rising - 1 : rising + 1])))
