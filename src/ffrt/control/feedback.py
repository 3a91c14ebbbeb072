"""A loop's feedback controller, whichever law it follows."""

from ffrt.blocks.pid_control import pid_advance, pid_coast, pid_output, pid_reset
from ffrt.blocks.ppi_control import ppi_advance, ppi_coast, ppi_output, ppi_reset
from ffrt.control.state import Law, Loop
from ffrt.jit.kernel import kernel
from ffrt.jit.records import Floats


@kernel
def feedback_reset(loop: Loop, measurement: float) -> None:
    if loop.law == Law.PID:
        pid_reset(loop.pid, loop.setpoint, measurement, loop.output)
    elif loop.law == Law.PPI:
        ppi_reset(loop.ppi, loop.setpoint, measurement, loop.output)
    loop.feedback = loop.output


@kernel
def feedback_output(loop: Loop, measurement: float) -> float:
    if loop.law == Law.PID:
        return pid_output(loop.pid, loop.setpoint, measurement)
    if loop.law == Law.PPI:
        return ppi_output(loop.ppi, loop.setpoint, measurement)
    return loop.feedback  # with no feedback it stays where the loop took over


@kernel
def feedback_advance(loop: Loop, memory: Floats, integrate: bool) -> None:
    if loop.law == Law.PID and integrate:
        pid_advance(loop.pid, loop.limiter.cut)
    elif loop.law == Law.PID:
        pid_coast(loop.pid)
    elif loop.law == Law.PPI and integrate:
        ppi_advance(loop.ppi, memory, loop.limiter.cut)
    elif loop.law == Law.PPI:
        ppi_coast(loop.ppi, memory, loop.limiter.cut)
