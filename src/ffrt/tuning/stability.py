"""Whether a feedback loop is stable on its own model."""

import numpy as np
from numpy.typing import NDArray

from ffrt.config.loops import Integrating, Pid, Ppi
from ffrt.model import Matrix, Model, split_delay, state_space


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
    # What passes straight through the process is not smeared by the hold, but comes whole periods later.
    whole, fraction = split_delay(process.delay, period)
    direct = state_space(process).d
    plant = (process.frequency_response(omega) - direct * np.exp(-s * process.delay)) * hold
    plant += direct * z ** -max(1, whole + (fraction > 0))
    return np.asarray(plant * feedback.gain * controller * (hold if feedback.filter else 1) / smoothing)


def is_stable(process: Model, feedback: Integrating, period: float) -> bool:
    """Nyquist's criterion, for a process that is stable or integrates."""
    slowest = max(period, feedback.ti, process.delay, *map(abs, process.lag + process.lead))
    strength = min(1.0, abs(process.gain * feedback.gain))
    omega = np.geomspace(1e-4 * strength / slowest, np.pi / period, 8000)
    phase = np.unwrap(np.angle(1 + loop_gain(process, feedback, period, omega)))
    start = -np.pi / 2 * (1 + process.integrating)  # what the integrators make it at low frequency
    phase -= 2 * np.pi * np.round((phase[0] - start) / (2 * np.pi))
    return bool(abs(phase[-1]) < np.pi / 2)
