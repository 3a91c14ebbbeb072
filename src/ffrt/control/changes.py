"""Taking new settings between two scans, whole and with no bump. `staging.py` prepares them, on another thread."""

from typing import NamedTuple

from ffrt.control.law import rest_paths
from ffrt.control.orders import Setting, obey
from ffrt.control.state import Disturbance, Loop, Scan
from ffrt.jit import atomic
from ffrt.jit.kernel import entry, kernel
from ffrt.jit.numbers import clamp
from ffrt.jit.records import Ints, Record, Records


class Change(Record):
    has_feedback: bool
    has_paths: bool  # and models, and limits
    fade_keep: float
    mode: float  # this and the next two are NaN unless they are ordered
    output: float
    setpoint: float


class Staged(NamedTuple):
    """While `is_due` the cycle owns all this, and otherwise the thread that prepares it does."""

    is_due: Ints
    after_tick: Ints  # when it was last taken
    changes: Records[Change]
    loops: Records[Loop]
    disturbances: Records[Disturbance]


@entry
def take_changes(staged: Staged, scan: Scan) -> None:
    if not atomic.load(staged.is_due):
        return
    for i in range(len(staged.changes)):
        change, loop = staged.changes[i], scan.loops[i]
        if change.has_paths:
            _take_paths(scan, loop, staged, i)
        if change.has_feedback:
            _take_feedback(loop, staged.loops[i])
        obey(loop, Setting.MODE.value, change.mode)
        obey(loop, Setting.OUTPUT.value, change.output)
        obey(loop, Setting.SETPOINT.value, change.setpoint)
    staged.after_tick[0] = scan.pulse.tick
    atomic.store(staged.is_due, 0)


@kernel
def _take_feedback(loop: Loop, new: Loop) -> None:
    loop.law, loop.direction, loop.safe = new.law, new.direction, new.safe
    loop.pid = new.pid
    loop.ppi = new.ppi
    loop.gains = new.gains
    loop.needs_refit = loop.was_changed = True


@kernel
def _take_paths(scan: Scan, loop: Loop, staged: Staged, index: int) -> None:
    """The new paths start at rest. Feedback takes over what the old ones would have settled at, and the rest fades."""
    new, settled = staged.loops[index], loop.feedback
    for i in range(loop.first_disturbance, loop.end_disturbance):
        settled -= scan.disturbances[i].gain * scan.disturbances[i].deviation
    for i in range(new.first_disturbance, new.end_disturbance):
        scan.disturbances[i] = staged.disturbances[i]
    loop.end_disturbance, loop.decoupled, loop.modelled = new.end_disturbance, new.decoupled, new.modelled
    loop.residue = new.residue
    loop.limiter = new.limiter
    loop.leftover_keep = new.leftover_keep
    rest_paths(scan, loop)
    if loop.running:
        loop.feedback = clamp(settled, loop.limiter.low, loop.limiter.high)
        loop.limiter.fade, loop.limiter.fade_keep = loop.output - loop.feedback, staged.changes[index].fade_keep
        loop.leftover += loop.decoupler
        loop.feedforward = loop.static = loop.decoupler = 0.0
