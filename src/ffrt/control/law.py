"""The control law of one loop: u = feedback - F d, within limits.

`decide` computes the output from this period's sample. `advance` moves the blocks on at the start
of the next, when it is known how long the output stood and what the device made of it.
"""

import math

from ffrt.blocks.decoupling import residue_advance, residue_advance_path, residue_output, residue_reset
from ffrt.blocks.linear import linear_advance, linear_delayed, linear_output, linear_reset
from ffrt.control.events import Cause, Kind, report
from ffrt.control.feedback import feedback_advance, feedback_output, feedback_reset
from ffrt.control.saturation import excess, limit, limiter_advance, limiter_reset, reachable
from ffrt.control.state import NEVER, Disturbance, Loop, Mode, Scan
from ffrt.jit.kernel import kernel
from ffrt.jit.numbers import is_good
from ffrt.jit.records import NONE

FLOAT32_ROUNDING = 2.0**-23


@kernel
def decide(scan: Scan, loop: Loop, elapsed: int) -> None:
    """Set the output of a loop that has authority."""
    loop.previous_output, loop.earlier_output = loop.output, loop.previous_output
    if loop.mode == Mode.MANUAL and is_good(loop.manual_output) and not loop.taking_over:
        loop.output = reachable(loop.limiter, loop.manual_output, loop.output)
    elif loop.mode == Mode.AUTO and not loop.running:
        _start(scan, loop, elapsed)
    elif loop.running:
        _feed_forward(scan, loop, elapsed)
        if loop.mode == Mode.AUTO:
            _control(scan, loop)
        else:
            loop.held_for += elapsed
    scan.signals[loop.output_signal].value = loop.output


@kernel
def _start(scan: Scan, loop: Loop, elapsed: int) -> None:
    """Start at rest: on this sample, and at the present output."""
    for i in range(loop.first_disturbance, loop.end_disturbance):
        path = scan.disturbances[i]
        linear_reset(path.feedforward, scan.memory)
        linear_reset(path.model, scan.memory)
        path.deviation = path.acting = 0.0
        path.bad_for = NEVER  # so that the first good value becomes the origin
    residue_reset(loop.residue, scan.memory)
    limiter_reset(loop.limiter)
    _feed_forward(scan, loop, elapsed)
    measurement = scan.signals[loop.measurement_signal].value
    feedback_reset(loop, measurement)
    feedback_output(loop, measurement)
    loop.applied, loop.unapplied, loop.held_for, loop.running = 0.0, 0.0, 0, True


@kernel
def _feed_forward(scan: Scan, loop: Loop, elapsed: int) -> None:
    feedforward, static, decoupler = 0.0, 0.0, residue_output(loop.residue)
    for i in range(loop.first_disturbance, loop.end_disturbance):
        path = scan.disturbances[i]
        _read_disturbance(scan, path, loop.timeout, elapsed)
        feedforward -= linear_output(path.feedforward, path.deviation)
        static -= path.gain * linear_delayed(path.feedforward, path.deviation)
        if path.decoupled:
            decoupler += linear_output(path.model, path.acting)
    loop.feedforward, loop.static, loop.decoupler = feedforward, static, decoupler


@kernel
def _read_disturbance(scan: Scan, path: Disturbance, timeout: int, elapsed: int) -> None:
    value = scan.signals[path.signal].value
    if not is_good(value):
        path.bad_for += elapsed
        return
    if path.bad_for > timeout:  # feedback has dealt with whatever happened meanwhile
        path.origin = value - path.deviation
        if path.bad_for < NEVER:
            report(scan.log, scan.pulse.tick, Kind.REBASED, path.signal, Cause.NONE, value)
    path.bad_for, path.deviation = 0, value - path.origin
    if not path.is_output:  # an output does not reach the plant until after this sample
        path.acting = path.deviation


@kernel
def _control(scan: Scan, loop: Loop) -> None:
    limiter = loop.limiter
    loop.feedback = feedback_output(loop, scan.signals[loop.measurement_signal].value - loop.decoupler)
    base, total = loop.feedback + loop.static, loop.feedback + loop.feedforward
    if not math.isfinite(base + total + limiter.debt):
        loop.evicted = Cause.OVERFLOW
        return
    loop.output = limit(limiter, base, total, loop.output, loop.held_for)
    loop.held_for = 0
    if limiter.withheld == 0:  # the general form would round, and leave a trace in the debt
        loop.applied = loop.feedforward + limiter.payback + limiter.cut
    else:
        loop.applied = loop.output - (loop.feedback - limiter.cut)


@kernel
def advance(scan: Scan, loop: Loop, periods: int) -> None:
    """Let `periods` pass with the output held. The integral counts one of them at most."""
    integrate = loop.mode == Mode.AUTO
    if integrate and scan.pulse.shadow and loop.modelled:
        _follow_shadow(scan, loop)
    elif integrate and not (scan.pulse.shadow and loop.external):
        _respect_outside_limits(scan, loop)
        integrate = loop.modelled or not _is_held_back(scan, loop)
    for _ in range(periods):
        feedback_advance(loop, scan.memory, integrate)
        _advance_models(scan, loop)
        integrate = False


@kernel
def _advance_models(scan: Scan, loop: Loop) -> None:
    wanted = 0.0
    for i in range(loop.first_disturbance, loop.end_disturbance):
        path = scan.disturbances[i]
        wanted -= linear_output(path.feedforward, path.deviation)
        linear_advance(path.feedforward, scan.memory, path.deviation)
        if path.is_output and path.bad_for == 0 and is_good(scan.signals[path.signal].value):
            # F saw an old value if the other loop is scanned later. H knows what the plant got.
            path.acting = scan.signals[path.signal].value - path.origin
        if path.decoupled:
            residue_advance_path(loop.residue, path.model, scan.memory, path.acting)
    limiter_advance(loop.limiter, wanted - loop.applied)
    # The classical scheme has no H. It hides only what limits did, which the payback is already undoing.
    move = loop.applied if loop.decoupled else loop.applied - wanted
    residue_advance(loop.residue, scan.memory, move - loop.unapplied)


@kernel
def _follow_shadow(scan: Scan, loop: Loop) -> None:
    """Note how the plant's real input differs from the output.

    H takes that through the process model, so feedback sees the plant as it would have been under
    ffrt. Left in open loop, the integral would only drift.
    """
    signal = loop.readback_signal if loop.inner == NONE else scan.loops[loop.inner].measurement_signal
    if not loop.external and is_good(scan.signals[signal].value):
        loop.unapplied = loop.output - scan.signals[signal].value


@kernel
def _respect_outside_limits(scan: Scan, loop: Loop) -> None:
    """If the output did not take full effect, book the period as if that limit had been ffrt's own."""
    achieved = _achieved(scan, loop)
    if achieved != loop.output:
        low, high = (loop.limiter.low, achieved) if achieved < loop.output else (achieved, loop.limiter.high)
        loop.limiter.cut = excess(loop.feedback + loop.static, loop.feedback + loop.feedforward, low, high)
        loop.applied = achieved - (loop.feedback - loop.limiter.cut)


@kernel
def _achieved(scan: Scan, loop: Loop) -> float:
    if loop.inner != NONE:
        inner = scan.loops[loop.inner]
        reached = scan.signals[inner.measurement_signal].value
        is_stuck = inner.limiter.cut * inner.direction * (loop.output - reached) > 0
        return reached if is_stuck else loop.output
    # A read-back that is merely rounded, or a cycle or two old, shows no limit.
    readback = scan.signals[loop.readback_signal].value
    slack = loop.resolution + FLOAT32_ROUNDING * abs(loop.output)
    lowest = min(loop.output, loop.previous_output, loop.earlier_output) - slack
    highest = max(loop.output, loop.previous_output, loop.earlier_output) + slack
    return readback if readback < lowest or readback > highest else loop.output


@kernel
def _is_held_back(scan: Scan, loop: Loop) -> bool:
    """Whether integrating would push against a rate limit. With a model, H prevents that instead."""
    error = loop.setpoint - scan.signals[loop.measurement_signal].value
    return loop.limiter.cut == 0 and loop.limiter.withheld * loop.direction * error > 0
