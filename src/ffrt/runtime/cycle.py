"""The real-time cycle: sleep, read, scan, write.

With a compiled link it runs compiled, from the first deadline to the last. With any other, the interpreter
runs the same source.
"""

import math
from typing import NamedTuple

from ffrt.control.events import Cause, Kind, report
from ffrt.control.rows import fill_row
from ffrt.control.scan import go_safe, scan_once
from ffrt.control.score import keep_score
from ffrt.control.state import Sample, Scan
from ffrt.jit import atomic, linux
from ffrt.jit.kernel import entry, kernel, prepare
from ffrt.jit.records import NONE, Ints, Record
from ffrt.links.base import Exchange
from ffrt.plant.operator import give_orders
from ffrt.plant.tracks import Tracks
from ffrt.runtime.histogram import tally
from ffrt.runtime.outbox import Outbox, is_recording, post_row, send_batch

LONGEST_NAP = 50 * linux.MILLISECOND  # so that a stop is noticed whatever the period
STOP_ATTEMPTS = 3
STOP_PATIENCE = 300 * linux.MILLISECOND  # for each attempt's sample


class Schedule(Record):
    period: int  # nanoseconds
    spin: int
    duration: int
    end_tick: int  # the first that is not within the duration
    cycles: int
    missed: int
    first_command_tick: int  # where a rig's scenario starts; NONE until then


class Pacer(NamedTuple):
    schedule: Schedule
    stop: Ints
    wake: Ints  # histograms
    response: Ints


@entry
def run_cycles(scan: Scan, link: Exchange, orders: Tracks, pacer: Pacer, outbox: Outbox) -> None:
    schedule, start, tick = pacer.schedule, linux.now() + linux.MILLISECOND, 0
    while True:
        deadline = start + min(tick * schedule.period, schedule.duration)
        link.idle(deadline, pacer.stop)
        woke = wait_for(deadline, schedule.spin, pacer.stop)
        if woke == NONE:
            break
        # Deadlines that have passed are skipped, not made up: the phase stays, and there is no burst.
        skipped = min((woke - deadline) // schedule.period, schedule.end_tick - tick)
        tick += skipped
        schedule.missed += skipped
        if tick >= schedule.end_tick:
            break

        until = reply_deadline(start + tick * schedule.period, woke, schedule.period)
        sample, elapsed = link.read(scan, tick, until), tick - scan.pulse.tick
        if link.is_simulated() and schedule.first_command_tick != NONE:
            give_orders(orders, scan, tick - schedule.first_command_tick)
        if scan_once(scan, sample, elapsed):
            if not scan.pulse.shadow:
                link.write(scan)
            tally(pacer.response, linux.now() - deadline)
            if schedule.first_command_tick == NONE:
                schedule.first_command_tick = tick

        tally(pacer.wake, woke - deadline)
        if skipped:
            report(scan.log, tick, Kind.LATE_CYCLE, NONE, Cause.NONE, float(skipped))
        keep_score(scan, elapsed)
        record(scan, outbox, elapsed)
        schedule.cycles += 1
        tick += 1

    if has_safe_outputs(scan) and not scan.pulse.shadow:
        # A command must answer a sample, and authority must be known, so this takes a whole cycle.
        for _ in range(STOP_ATTEMPTS):
            tick = max(scan.pulse.tick + 1, (linux.now() - start) // schedule.period)
            sample, elapsed = link.read(scan, tick, linux.now() + STOP_PATIENCE), tick - scan.pulse.tick
            if scan_once(scan, sample, elapsed):
                go_safe(scan)
                link.write(scan)
            record(scan, outbox, elapsed)
            if sample != Sample.MISSED:
                break
    send_batch(outbox)


def prepare_parts(scan: Scan, orders: Tracks, pacer: Pacer, outbox: Outbox) -> None:
    """Compile all that `run_cycles` calls, for when it is itself interpreted."""
    prepare(linux.now)
    prepare(wait_for, 0, 0, pacer.stop)
    prepare(reply_deadline, 0, 0, 0)
    prepare(give_orders, orders, scan, 0)
    prepare(scan_once, scan, 0, 0)
    prepare(tally, pacer.wake, 0)
    prepare(report, scan.log, 0, Kind.LATE_CYCLE, NONE, Cause.NONE, 0.0)
    prepare(keep_score, scan, 0)
    prepare(record, scan, outbox, 0)
    prepare(has_safe_outputs, scan)
    prepare(go_safe, scan)
    prepare(send_batch, outbox)


@kernel
def wait_for(deadline: int, spin: int, stop: Ints) -> int:
    """Return the time of waking, or NONE if a stop came first."""
    while not atomic.load(stop):
        time = linux.now()
        if time >= deadline:
            return time
        if time < deadline - spin:
            linux.sleep_until(min(deadline - spin, time + LONGEST_NAP))
    return NONE


@kernel
def reply_deadline(deadline: int, woke: int, period: int) -> int:
    """A sample may take most of the period. After a late start it still gets half of one."""
    return max(deadline + period // 10 * 9, woke + period // 2)


@kernel
def has_safe_outputs(scan: Scan) -> bool:
    found = False
    for i in range(len(scan.loops)):
        found |= scan.loops[i].ready and not math.isnan(scan.loops[i].safe)
    return found


@kernel
def record(scan: Scan, outbox: Outbox, elapsed: int) -> None:
    if is_recording(outbox):
        fill_row(scan, outbox.batch[outbox.tally.filled], linux.unix_time(), elapsed)
        post_row(outbox)
