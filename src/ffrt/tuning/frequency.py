"""A feedback loop in the frequency domain, sampled exactly as the scan runs it."""

import cmath
from typing import NamedTuple

import numpy as np

from ffrt.config.loops import Integrating, Pid, Ppi
from ffrt.model import Matrix, Model, Spectrum, sample


def sampled_response(model: Model, period: float, omega: Matrix) -> Spectrum:
    """From a held input to the samples of the output. Each sample is taken before the input changes."""
    sampled, shift = sample(model, period), np.expm1(1j * omega * period)  # z - 1
    response = np.zeros_like(shift)
    if sampled.d:
        response += sampled.d * np.exp(-1j * omega * period * max(1, sampled.age))
    if not (order := len(sampled.c)):
        return response
    upper, basis = _triangular(sampled.transition - np.eye(order))
    states = np.outer(basis.conj().T @ sampled.newer, np.ones_like(shift))
    states += np.outer(basis.conj().T @ sampled.older, 1 / (1 + shift))
    for row in reversed(range(order)):
        states[row] = (states[row] + upper[row, row + 1 :] @ states[row + 1 :]) / (shift - upper[row, row])
    late = np.exp(-1j * omega * period * sampled.whole) if sampled.whole else 1.0
    return np.asarray(response + sampled.c @ basis @ states * late)


def _triangular(matrix: Matrix) -> tuple[Spectrum, Spectrum]:
    """Return U and Q of matrix = Q U Q*, with U upper triangular."""
    if not np.triu(matrix, 1).any():  # a chain of real lags: spare SciPy's import
        return matrix[::-1, ::-1].astype(complex), np.eye(len(matrix), dtype=complex)[::-1]
    from scipy.linalg import schur

    upper, basis = schur(matrix, output="complex")
    return upper, basis


def controller_response(feedback: Integrating, period: float, omega: Matrix) -> Spectrum:
    """C Fm: the controller with its measurement filter."""
    filter: tuple[complex, ...] = (feedback.filter,)
    if isinstance(feedback, Ppi):
        response = 1 / (1 - sampled_response(Model(1.0, feedback.ti, delay=feedback.delay), period, omega))
    else:
        shift, td = np.expm1(1j * omega * period), feedback.td if isinstance(feedback, Pid) else 0.0
        response = 1 + period / (feedback.ti * shift) + td / period * shift / (1 + shift)
        butterworth = cmath.rect(feedback.filter, np.pi / 4)
        filter = (butterworth, butterworth.conjugate())
    if feedback.filter:
        response *= sampled_response(Model(1.0, filter), period, omega)
    return np.asarray(feedback.gain * response)


def feedback_time(process: Model, feedback: Integrating) -> float:
    """About the slowest time constant that the controller gives the closed loop."""
    reset = feedback.ti + (feedback.delay if isinstance(feedback, Ppi) else 0.0)
    closing = reset / abs(feedback.gain * process.gain)
    return max(reset, 2 * closing / feedback.ti if process.integrating else closing)


def frequencies(process: Model, feedback: Integrating, period: float, per_decade: int) -> Matrix:
    """From well below the slowest of the loop's dynamics up to half the sampling rate."""
    knee, highest = 0.05 / max(period, process.span, feedback_time(process, feedback)), np.pi / period
    below = np.geomspace(knee / 100, knee, per_decade // 10, endpoint=False)  # where only integrators act
    return np.concatenate([below, np.geomspace(knee, highest, round(per_decade * np.log10(highest / knee)))])


def loop_gain(
    process: Model, feedback: Integrating, period: float, omega: Matrix | None = None
) -> tuple[Matrix, Spectrum]:
    """Return frequencies, and P C Fm at each."""
    omega = frequencies(process, feedback, period, 800) if omega is None else omega
    return omega, sampled_response(process, period, omega) * controller_response(feedback, period, omega)


def is_stable(process: Model, feedback: Integrating, period: float) -> bool:
    """Nyquist's criterion, for a process that is stable or integrates."""
    return encloses_nothing(loop_gain(process, feedback, period)[1], process.integrating)


def encloses_nothing(gain: Spectrum, integrating: bool) -> bool:
    phase = np.unwrap(np.angle(1 + gain))
    start = -np.pi / 2 * (1 + integrating)  # what the integrators make it at low frequency
    phase -= 2 * np.pi * np.round((phase[0] - start) / (2 * np.pi))
    # Where the grid cannot follow a dead time's phase, only a gain below 1 proves anything.
    is_blurred = (np.abs(np.angle(gain[1:] * gain[:-1].conj())) > 2.5) & (np.abs(gain[1:]) > 1)
    return bool(abs(phase[-1]) < np.pi / 2 and is_blurred.sum() < 8)


class Margins(NamedTuple):
    """Those that do not exist are infinite."""

    gain: float  # by which factor the loop's gain may rise
    phase: float  # degrees
    delay: float  # seconds of dead time that may be added
    crossover: float  # rad/s: the highest frequency with a loop gain of 1
    ms: float
    mt: float


def margins(process: Model, feedback: Integrating, period: float) -> Margins:
    """Of a loop that is stable."""
    omega, gain = loop_gain(process, feedback, period)
    size = np.abs(gain)
    at_one = _at_zeros(np.log(size + 1e-300), gain)
    crossovers = _at_zeros(np.log(size + 1e-300), omega.astype(complex)).real
    on_axis = np.append(_at_zeros(gain.imag, gain).real, gain[-1].real)
    opposed = -on_axis[(on_axis < 0) & (on_axis > -1)]
    lags = np.angle(-at_one)
    return Margins(
        gain=1 / float(opposed.max()) if len(opposed) else np.inf,
        phase=float(np.degrees(np.abs(lags)).min(initial=np.inf)),
        delay=float((lags % (2 * np.pi) / crossovers).min(initial=np.inf)),
        crossover=float(crossovers[-1]) if len(crossovers) else np.pi / period,
        ms=float(1 / np.abs(1 + gain).min()),
        mt=float((size / np.abs(1 + gain)).max()),
    )


def _at_zeros(signal: Matrix, values: Spectrum) -> Spectrum:
    """Interpolate `values` to where `signal` changes its sign."""
    (before,) = np.nonzero((signal[:-1] > 0) != (signal[1:] > 0))
    share = signal[before] / (signal[before] - signal[before + 1])
    return np.asarray(values[before] + share * (values[before + 1] - values[before]))
