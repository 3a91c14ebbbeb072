"""Feedforward rules for first-order models with dead time."""

import math
from collections.abc import Callable
from typing import NamedTuple

from ffrt.model import FirstOrder


class LeadLag(NamedTuple):
    """gain (1 + s lead) / ((1 + s lag)(1 + s filter)^2) e^{-s delay}. It may lack a lag or filter."""

    gain: float
    lead: float = 0.0
    lag: float = 0.0
    filter: float = 0.0
    delay: float = 0.0


def static(process: FirstOrder, disturbance: FirstOrder) -> LeadLag:
    """The gain that cancels the disturbance in the end, held back if it would act too early."""
    return LeadLag(disturbance.gain / process.gain, delay=max(0.0, disturbance.delay - process.delay))


def invert(process: FirstOrder, disturbance: FirstOrder) -> LeadLag:
    """Pd / Pu, less any negative dead time. Exact if the disturbance is no quicker than the output."""
    return static(process, disturbance)._replace(lead=process.lag, lag=disturbance.lag)


def ise_optimal(process: FirstOrder, disturbance: FirstOrder) -> LeadLag:
    """The lead-lag with the least open-loop ISE: Hast & Hägglund 2014, eqs 11-14, 22 and 31."""
    tu, td, late = process.lag, disturbance.lag, process.delay - disturbance.delay
    if late <= 0 or td == 0:
        return invert(process, disturbance)
    a = tu / td
    # Eq 31 in logarithms, since exp(late / td) may overflow.
    ceiling = 4 * a - 2 if a >= 1 else 1 + 1 / math.sqrt(a) if a > 0 else math.inf
    if a == 0:
        lag = td
    elif late / td < math.log(ceiling / (a + 1)):
        rho = math.sqrt(1 + 4 * a * (a + 1) * math.exp(late / td))
        lag = max(0.0, td * (4 * a - 1 - rho) / (rho - 3)) if rho != 3 else td
    else:
        lag = 0.0
    lead = (lag + tu) * (1 - ise_constant(process, disturbance) / (td + lag))
    return LeadLag(disturbance.gain / process.gain, max(0.0, lead), lag)


def ise_constant(process: FirstOrder, disturbance: FirstOrder) -> float:
    """The time c in the best lead for a given lag, Tz = (Tp + Tu)(1 - c / (Td + Tp)): eq 13."""
    td, late = disturbance.lag, max(0.0, process.delay - disturbance.delay)
    return 2 * td**2 * math.exp(-late / td) / (process.lag + td) if td else 0.0


RULES: dict[str, Callable[[FirstOrder, FirstOrder], LeadLag]] = {
    "static": static,
    "invert": invert,
    "ise-optimal": ise_optimal,
}
