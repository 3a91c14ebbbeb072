"""`ffrt check --connect`."""

import math

from ffrt.cli.printing import print_table, warn
from ffrt.config.schema import Config
from ffrt.config.values import key_path
from ffrt.config.wiring import Wiring
from ffrt.errors import RunError
from ffrt.model import half_rule
from ffrt.runtime.probe import Probe, probe

HEADROOM = 0.8  # of the period, that the link may use


def check_connection(config: Config, wiring: Wiring) -> None:
    found = probe(config, wiring)
    print_table(
        ("signal", "address", "type", "value", "state"),
        (
            (
                name,
                each.address,
                each.type,
                None if each.value is None else f"{each.value:.7g}",
                each.problem or ("to be written" if each.value is None else "good"),
            )
            for name, each in found.readings.items()
        ),
    )
    warn(found.remarks)
    _print_timing(config, found)
    _print_head_starts(config, found)
    print("Nothing was written.")
    if bad := [f"{name} ({each.problem})" for name, each in found.readings.items() if each.problem]:
        raise RunError(f"These signals are not good: {', '.join(bad)}.")


def _print_timing(config: Config, found: Probe) -> None:
    slow = found.round_trips[int(0.95 * (len(found.round_trips) - 1))]
    cycle = (1 + found.write_cost) * slow
    print(
        f"A read takes {found.typical * 1e3:.3g} ms: 95 % of {len(found.round_trips)} were within {slow * 1e3:.3g} ms, "
        f"and the slowest took {found.round_trips[-1] * 1e3:.3g} ms.\n"
        f"A cycle then needs about {cycle * 1e3:.3g} ms, which is {cycle / config.period:.0%} of the period.\n"
    )
    if cycle > HEADROOM * config.period:
        warn([f"period is too short, so cycles will be missed. Use {math.ceil(cycle / HEADROOM * 1e3)} ms or more."])
    if found.unanswered:
        warn([f"{found.unanswered} read(s) got no answer."])


def _print_head_starts(config: Config, found: Probe) -> None:
    """A sample is half a period old on average, and then travels to ffrt and back."""
    lost = found.typical * max(1.0, (1 + found.write_cost) / 2) + config.period / 2
    starts = {
        (name, signal): half_rule(each.model.model).delay - half_rule(loop.process.model).delay
        for name, loop in config.loops.items()
        for signal, each in loop.disturbances.items()
        if loop.process and each.model and each.feedforward
    }
    if not starts:
        return
    print(f"The link and the sampling delay each move by {lost:.3g} s, not counting the device's own scan.")
    print_table(
        ("loop", "disturbance", "head start in the models, s", "left after the link, s"),
        ((*names, start, start - lost) for names, start in starts.items()),
    )
    for name, loop in config.loops.items():
        dead_time = half_rule(loop.process.model).delay if loop.process else 0.0
        if any(each == name for each, _ in starts) and lost > 0.1 * dead_time:
            key = key_path("loops", name, "process", "delay")
            warn([f"unless {key} already includes those {lost:.3g} s, add them to it and tune again."])
