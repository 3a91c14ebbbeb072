"""The scan. Simulations and every link call this one function, so what was simulated is what runs."""

import math

from ffrt.control.events import Cause, Kind, report
from ffrt.control.law import advance, decide
from ffrt.control.modes import choose_mode, judge, screen_inputs
from ffrt.control.state import Loop, Mode, Scan
from ffrt.jit.kernel import entry, kernel
from ffrt.jit.records import NONE

HEARTBEAT_WRAP = 32768  # fits a PLC's INT


@entry
def scan_once(scan: Scan, sample: int, elapsed: int) -> None:
    """Compute every output from the inputs in `scan.signals`, `elapsed` periods after the last scan."""
    scan.pulse.tick += elapsed
    screen_inputs(scan, sample)

    # Backwards, so that an inner loop comes before the outer loop that is written above it.
    for index in range(len(scan.loops) - 1, -1, -1):
        loop = scan.loops[index]
        if elapsed > loop.timeout:
            loop.evicted = Cause.PAUSED
        elif loop.running:
            advance(scan, loop, elapsed)
        judge(scan, loop, sample, elapsed)
    for index in range(len(scan.loops) - 1, -1, -1):
        choose_mode(scan, index, sample)

    beating = True
    for index in range(len(scan.loops)):
        loop = scan.loops[index]
        if loop.setpoint_signal != NONE:
            loop.setpoint = scan.signals[loop.setpoint_signal].value
        if loop.mode != Mode.TRACKING:
            decide(scan, loop, elapsed)
        if loop.ready_signal != NONE:
            scan.signals[loop.ready_signal].value = 1.0 if loop.ready else 0.0
        else:
            beating &= loop.ready
    scan.pulse.beating = beating
    if beating and scan.pulse.heartbeat_signal != NONE:
        heartbeat = scan.signals[scan.pulse.heartbeat_signal]
        heartbeat.value = heartbeat.value + 1 if heartbeat.value + 1 < HEARTBEAT_WRAP else 0.0


@kernel
def drives(loop: Loop) -> bool:
    """Whether the link should write this loop's output."""
    return loop.mode != Mode.TRACKING and loop.ready and loop.inner == NONE


@kernel
def go_safe(scan: Scan) -> None:
    """Replace this scan's outputs by those of a clean stop."""
    for index in range(len(scan.loops)):
        loop = scan.loops[index]
        if drives(loop) and not math.isnan(loop.safe):
            loop.output = scan.signals[loop.output_signal].value = loop.safe
            loop.mode, loop.running, loop.manual_output = Mode.MANUAL, False, loop.safe
            loop.requested = loop.logged_mode = Mode.MANUAL
            report(scan.log, scan.pulse.tick, Kind.SAFE, index, Cause.NONE, loop.safe)
