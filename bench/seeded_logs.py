"""Seeded logs of a plant with known gains, from well excited to hopeless. They are made without ffrt."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.signal import lfilter

Floats = NDArray[np.float64]

WELL_EXCITED = ("open loop", "closed loop", "second order", "drifting")
BADLY_EXCITED = ("tiny steps", "moving together", "short", "feedback alone", "hidden load", "wandering")


class Seeded(NamedTuple):
    columns: dict[str, Floats]  # time, y, u and d, a second apart
    gains: tuple[float, float]


def seeded_log(kind: str, seed: int, rows: int = 1500) -> Seeded:
    random = np.random.default_rng([seed, (*WELL_EXCITED, *BADLY_EXCITED).index(kind)])
    ku, kd = random.choice([-1, 1], 2) * 10 ** random.uniform(-0.3, 0.3, 2)
    (tu, td), (lu, ld) = random.uniform(8, 40, 2), random.integers(1, 15, 2)
    rows = int(random.uniform(1, 3) * tu) + 30 if kind == "short" else rows

    def levels(hold: float) -> Floats:
        ends = np.cumsum(hold * random.uniform(0.5, 1.5, int(2 * rows / hold) + 2))
        signs = (-1.0) ** np.arange(len(ends))
        return np.asarray((signs * random.uniform(0.4, 1, len(ends)))[np.searchsorted(ends, np.arange(rows))])

    def wander(size: float, lag: float) -> Floats:
        keep = np.exp(-1 / lag)
        return np.asarray(size * lfilter([np.sqrt(1 - keep**2)], [1, -keep], random.standard_normal(rows)))

    hold = rows / 2 if kind == "short" else 110
    u, d, setpoint = levels(hold), levels(hold), ku * levels(1.5 * hold)
    noise = random.uniform(0.03, 0.15) * random.standard_normal(rows)
    match kind:
        case "drifting":
            noise += wander(0.08, 60)
        case "tiny steps":
            u, d = (each * 10 ** random.uniform(-2.2, -0.5) for each in (u, d))
        case "moving together":
            d, td, ld = u + 10 ** random.uniform(-3, -1) * d, tu * random.uniform(0.7, 1.4), lu
        case "feedback alone":
            setpoint, noise = 0 * setpoint, noise + wander(random.uniform(0, 0.2), 50)
        case "hidden load":
            setpoint, d, noise = 0.05 * setpoint, 0.3 * d, noise + wander(1, 80)
        case "wandering":
            u, d, noise = wander(0.5, 400), wander(0.5, 400), noise + wander(random.uniform(0.1, 0.6), 300)

    second = 0.3 if kind == "second order" else 0.0
    top, bottom = _sampled(ku, [tu, second * tu], lu)
    y = lfilter(*_sampled(kd, [td, second * td], ld), d) + noise
    if kind in ("closed loop", "feedback alone", "hidden load"):  # a PI, as polynomials in 1/z
        gain = tu / (ku * (3 * lu + tu / 2))
        pi_top, pi_bottom = gain * np.array([1, 1 / tu - 1]), [1, -1]
        closed = np.polynomial.polynomial.polyadd(np.convolve(bottom, pi_bottom), np.convolve(top, pi_top))
        u = lfilter(np.convolve(pi_top, bottom), closed, setpoint - y)
    y += lfilter(top, bottom, u)
    return Seeded({"time": np.arange(rows, dtype=float), "y": y + 60, "u": u + 40, "d": d + 12}, (ku, kd))


def _sampled(gain: float, lags: list[float], delay: int) -> tuple[Floats, Floats]:
    bottom = np.atleast_1d(np.poly([np.exp(-1 / lag) for lag in lags if lag]))
    return np.append(np.zeros(delay + 1), gain * bottom.sum()), bottom


def write_log(path: Path, columns: dict[str, Floats]) -> Path:
    np.savetxt(path, np.column_stack(list(columns.values())), "%.10g", ",", header=",".join(columns), comments="")
    return path
