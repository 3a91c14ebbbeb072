"""A real-time run from start to stop."""

import gc
import time
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ffrt.config.schema import Config
from ffrt.config.wiring import Wiring, missing_guards, wire
from ffrt.control.build import build_scan
from ffrt.control.journal import Journal
from ffrt.control.rows import columns
from ffrt.control.score import Figures, figures
from ffrt.control.state import Scan
from ffrt.errors import InputError, Tell
from ffrt.jit.kernel import interpreted, prepare
from ffrt.jit.linux import SECOND
from ffrt.links.base import Link
from ffrt.links.opening import open_link
from ffrt.plant.operator import build_orders
from ffrt.plant.scenario import read_story
from ffrt.plant.tracks import Tracks
from ffrt.runtime.bump import no_bump
from ffrt.runtime.bump_plan import BumpPlan, build_bump, bump_failure
from ffrt.runtime.cycle import Pacer, Schedule, prepare_parts, run_cycles
from ffrt.runtime.histogram import new_histogram, summary
from ffrt.runtime.outbox import Outbox
from ffrt.runtime.recording import Recording
from ffrt.runtime.rights import choose_cpu
from ffrt.runtime.stopping import Stop
from ffrt.runtime.thread import CHORE_SECONDS, run_in_real_time
from ffrt.simulation import count_cycles

FIRST_CONNECTION_SECONDS = 3.0  # a board that resets on opening needs two; then the cycle starts without it
_LONGEST_RUN = 4e9  # seconds: its nanoseconds fit 64 bits with room to spare


@dataclass(frozen=True)
class Options:
    duration: float | None = None
    record: Path | None = None
    shadow: bool = False
    scenario: bool = False  # play its orders on a real plant too
    bump: BumpPlan | None = None


@dataclass(frozen=True)
class Outcome:
    loops: dict[str, Figures]
    timing: dict[str, Any]  # as in the JSON
    link: dict[str, int]
    recording: dict[str, int]
    reached_plant: bool
    bump_failure: str | None


def run(config: Config, stop: Stop, tell: Tell, options: Options) -> Outcome:
    """Control until `stop` is set or the duration is over.

    With none, a run ends with its scenario on the `sim` link, if that was asked for, or if it is to be judged on a
    device that says it is simulated.
    """
    duration, record, shadow, bump = options.duration, options.record, options.shadow, options.bump
    wiring, is_sim = wire(config), config.link.kind == "sim"
    if not shadow:
        _require_guards(config, wiring)
    story = read_story(config, wiring, plant=is_sim)
    scan, signals = build_scan(config, wiring, loads=is_sim, shadow=shadow), list(wiring.signals(loads=is_sim))
    pacer = build_pacer(config, duration, stop)
    pacer.schedule.plays_anywhere = options.scenario
    if bump:
        pacer = pacer._replace(bump=build_bump(config, scan, bump))
    orders = build_orders(story.orders, config.period)
    journal = Journal(scan, signals, list(config.loops))
    recording = Recording(record, columns(signals, config.loops), list(config.loops), config.period, tell)
    with config.blamed():
        cpu = choose_cpu(config.cpu)

    def tell_news(*, last: bool = False) -> None:
        for entry in journal.news(last=last):
            tell(f"at {entry.time:.3f} s: {entry.text}")

    def chores() -> None:
        tell_news()
        recording.watch()
        link.maintain()

    with closing(open_link(config, wiring, story, scan, tell)) as link:
        cycles = _warmed_up(scan, link, orders, pacer, recording.outbox)
        tell_news()
        with recording:
            give_up = time.monotonic() + FIRST_CONNECTION_SECONDS
            while not link.maintain() and not stop.is_set() and time.monotonic() < give_up:
                time.sleep(CHORE_SECONDS)
            is_played = options.scenario or link.exchange.is_simulated()
            if story.orders and not is_played and not bump:
                tell("the scenario's set points and modes are played only on a simulated device, or with --scenario")
            if not duration and not bump and (is_sim or options.scenario or (is_played and config.scenario.expect)):
                set_duration(pacer.schedule, story.duration, config.period)
            rights = run_in_real_time(cycles, chores, stop, tell, config.priority, cpu)
            tell_news(last=True)

    timing = {
        "cycles": int(pacer.schedule.cycles),
        "missed": int(pacer.schedule.missed),
        "policy": rights.policy,
        "locked": rights.locked,
        "cpu": rights.cpu,
        "wake_us": summary(pacer.wake),
        "response_us": summary(pacer.response),
    }
    reached_plant = bool(pacer.schedule.reached_plant)
    return Outcome(
        figures(scan, config.loops),
        timing,
        link.counts(),
        recording.counts,
        reached_plant,
        bump_failure(pacer.bump, config),
    )


def _require_guards(config: Config, wiring: Wiring) -> None:
    if missing := missing_guards(config, wiring):
        with config.blamed():
            raise InputError(
                f"without {' and '.join(missing)} the PLC could not take its outputs back if ffrt died, so ffrt will "
                "not write. Add the hand-over that `ffrt plc` prints, use --shadow, or set link.unguarded = true."
            )


def _warmed_up(scan: Scan, link: Link, orders: Tracks, pacer: Pacer, outbox: Outbox) -> Callable[[], None]:
    """Return the cycle, with nothing left to compile."""
    arguments = (scan, link.exchange, orders, pacer, outbox)
    if link.is_compiled:
        prepare(run_cycles, *arguments)
        return partial(run_cycles, *arguments)
    prepare_parts(scan, orders, pacer, outbox)
    gc.freeze()  # or a full collection would walk all of Numba in the middle of a cycle
    return partial(interpreted(run_cycles), *arguments)


def build_pacer(config: Config, duration: float | None, stop: Stop) -> Pacer:
    schedule = Schedule.new()
    schedule.period, schedule.spin = round(config.period * SECOND), round(config.spin * SECOND)
    set_duration(schedule, duration, config.period)
    return Pacer(schedule, np.frombuffer(stop.cell, np.int64), new_histogram(), new_histogram(), no_bump())


def set_duration(schedule: Schedule, duration: float | None, period: float) -> None:
    duration = min(duration or _LONGEST_RUN, _LONGEST_RUN)
    schedule.duration, schedule.end_tick = round(duration * SECOND), count_cycles(duration, period)
