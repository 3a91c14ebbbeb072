"""A loop's numbers in the forms that a PLC's standard blocks take."""

import math
from typing import NamedTuple

from ffrt.config.loops import Feedforward, Integrating, Pid


class Block(NamedTuple):
    name: str
    gain: float | None = None
    lead: float | None = None
    lag: float | None = None
    delay: float | None = None


def feedforward_branches(feedforward: Feedforward) -> list[list[Block]]:
    """Chains of blocks, each fed the disturbance. Their sum is added to the output, so the gains change sign."""
    first, *others = sorted(time for time in (feedforward.lag, feedforward.filter, feedforward.filter) if time)[
        ::-1
    ] or [0.0]
    main = [
        Block("lead-lag", -feedforward.gain, feedforward.lead, first) if first else Block("gain", -feedforward.gain)
    ]
    main += [Block("lag", lag=lag) for lag in others]
    branches = [[*_dead_time(feedforward.delay), *main]]
    if pulse := feedforward.pulse:
        branches.append([*_dead_time(pulse.start), Block("gain", -pulse.height)])
        branches.append([*_dead_time(pulse.end), Block("gain", pulse.height)])
    return branches


def _dead_time(seconds: float) -> list[Block]:
    return [Block("dead time", delay=seconds)] if seconds else []


def pid_forms(controller: Integrating) -> dict[str, dict[str, float]]:
    """Vendors differ. Gains are positive: the sign is the controller's action."""
    gain, ti, td = abs(controller.gain), controller.ti, controller.td if isinstance(controller, Pid) else 0.0
    forms = {
        "Standard (ISA)": {"gain": gain, "Ti, s": ti, "Td, s": td},
        "Independent gains": {"Kp": gain, "Ki, 1/s": gain / ti, "Kd, s": gain * td},
    }
    if 0 < 4 * td <= ti:
        share = (1 + math.sqrt(1 - 4 * td / ti)) / 2
        forms["Series (interacting)"] = {"gain": gain * share, "Ti, s": ti * share, "Td, s": td / share}
    return forms
