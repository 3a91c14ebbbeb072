"""Whether a feedback loop is stable on its own model."""

import numpy as np
from numpy.typing import NDArray

from ffrt.config.loops import Integrating, Pid, Ppi
from ffrt.model import Matrix, Model


def loop_gain(process: Model, feedback: Integrating, period: float, omega: Matrix) -> NDArray[np.complex128]:
    """P C at the frequencies `omega`. Each hold counts as half a period of dead time."""
    s = 1j * omega
    hold, z = np.exp(-s * period / 2), np.exp(s * period)
    if isinstance(feedback, Ppi):
        controller = 1 / (1 - hold * np.exp(-s * feedback.delay) / (1 + s * feedback.ti))
        smoothing = 1 + s * feedback.filter
    else:
        td = feedback.td if isinstance(feedback, Pid) else 0.0
        controller = 1 + period / (feedback.ti * (z - 1)) + td * (1 - 1 / z) / period
        smoothing = 1 + np.sqrt(2) * s * feedback.filter + (s * feedback.filter) ** 2
    holds = hold**2 if feedback.filter else hold
    return np.asarray(process.frequency_response(omega) * feedback.gain * controller * holds / smoothing)


def is_stable(process: Model, feedback: Integrating, period: float) -> bool:
    """Nyquist's criterion, for a process that is stable or integrates."""
    slowest = max(period, feedback.ti, process.delay, *map(abs, process.lag + process.lead))
    strength = min(1.0, abs(process.gain * feedback.gain))
    omega = np.geomspace(1e-4 * strength / slowest, np.pi / period, 8000)
    phase = np.unwrap(np.angle(1 + loop_gain(process, feedback, period, omega)))
    start = -np.pi / 2 * (1 + process.integrating)  # what the integrators make it at low frequency
    phase -= 2 * np.pi * np.round((phase[0] - start) / (2 * np.pi))
    return bool(abs(phase[-1]) < np.pi / 2)
