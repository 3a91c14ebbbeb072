"""The options of `ffrt run --bump`."""

import shlex
from pathlib import Path
from typing import NamedTuple

from ffrt.cli.options import number, pairs
from ffrt.config.schema import Config
from ffrt.config.values import seconds
from ffrt.config.wiring import wire
from ffrt.errors import InputError, suggestion
from ffrt.runtime.bump_plan import BumpPlan

BUMP_RECORD = Path("ffrt-bump.csv")
_FEWEST_PERIODS = 10


class BumpFlags(NamedTuple):
    sizes: list[str]
    bands: list[str]
    hold: str | None


def bump_plan(config: Config, flags: BumpFlags, *, shadow: bool) -> BumpPlan | None:
    if not any(flags):
        return None
    if not (flags.sizes and flags.bands and flags.hold) or shadow:
        raise InputError(
            "A bump test needs --bump, --band and --hold, and writes to the plant, so it takes no --shadow."
        )
    sizes = {name: number("--bump", text) for name, text in _by_loop("--bump", flags.sizes, "SIZE", config).items()}
    bands = {name: _band(text) for name, text in _by_loop("--band", flags.bands, "LOW:HIGH", config).items()}
    inner = wire(config).inner
    for name, size in sizes.items():
        if not size or name not in bands:
            raise InputError(f"Loop {name} needs a --bump that is not 0, and a --band.")
        if inner.get(name) in sizes:
            raise InputError(
                f"Loop {name} acts through loop {inner[name]}, which must stay in auto. Bump one at a time."
            )
    try:
        hold = seconds(flags.hold if flags.hold[-1].isalpha() else number("--hold", flags.hold))
    except ValueError as error:
        raise InputError(str(error) if isinstance(error, InputError) else f"--hold {error}") from None
    if hold < _FEWEST_PERIODS * config.period:
        raise InputError(f"--hold is {hold:g} s, under {_FEWEST_PERIODS} periods. Hold until the measurement settles.")
    for name, size in sizes.items():
        if (rate := config.loops[name].rate) and abs(size) / rate > hold / 2:
            raise InputError(
                f"At its rate, loop {name} needs {abs(size) / rate:g} s for that step. Hold for twice that or more."
            )
    return BumpPlan(sizes, bands, hold)


def _by_loop(option: str, given: list[str], form: str, config: Config) -> dict[str, str]:
    only, *others = config.loops
    found = pairs(option, [each if others or "=" in each else f"{only}={each}" for each in given], f"LOOP={form}")
    for name in found.keys() - config.loops.keys():
        raise InputError(f'{option} names "{name}", which is not a loop. {suggestion(name, config.loops)}')
    return found


def _band(text: str) -> tuple[float, float]:
    ends = [number("--band", each) for each in text.split(":")]
    if len(ends) != 2 or ends[0] >= ends[1]:
        raise InputError(f'--band is "{text}", but must be LOW:HIGH, such as 55:65.')
    return ends[0], ends[1]


def next_steps(config: Config, plan: BumpPlan, record: Path) -> str:
    name = next(iter(plan.sizes))
    loop, others = config.loops[name], [config.loops[each].output for each in plan.sizes if each != name]
    causes = [word for signal in dict.fromkeys([*loop.disturbances, *others]) for word in ("-d", signal)]
    command = shlex.join(["ffrt", "identify", str(record), "-y", loop.measurement, "-u", loop.output, *causes])
    return f"The bump test is complete. Next: {command}"
