"""A loop's feedback controller, whichever law it follows."""

from ffrt.blocks.pid_control import pid_advance, pid_coast, pid_output, pid_reset, pid_scale
from ffrt.blocks.ppi_control import ppi_advance, ppi_coast, ppi_output, ppi_reset, ppi_scale
from ffrt.control.scheduling import table_follow
from ffrt.control.state import Law, Loop
from ffrt.jit.kernel import kernel
from ffrt.jit.records import Floats


@kernel
def feedback_reset(loop: Loop, measurement: float) -> None:
    if loop.law == Law.PID:
        pid_reset(loop.pid, loop.setpoint, measurement, loop.output)
    elif loop.law == Law.PPI:
        ppi_reset(loop.ppi, loop.setpoint, measurement, loop.output)
    loop.feedback, loop.bias, loop.needs_refit = loop.output, 0.0, False


@kernel
def feedback_refit(loop: Loop, measurement: float) -> None:
    """Start a new controller from the present feedback. A predictive PI keeps what is on its way to the plant."""
    if loop.law == Law.PID:
        pid_reset(loop.pid, loop.setpoint, measurement, loop.feedback - loop.bias)
    elif loop.law == Law.PPI:
        filled, rest = loop.ppi.outputs.filled, loop.ppi.outputs.rest
        ppi_reset(loop.ppi, loop.setpoint, measurement, loop.feedback - loop.bias)
        loop.ppi.outputs.filled, loop.ppi.outputs.rest = filled, rest
    loop.needs_refit = False


@kernel
def feedback_schedule(loop: Loop, memory: Floats, value: float) -> None:
    before = loop.gains.factor
    table_follow(loop.gains, memory, value)
    if loop.law == Law.PID:
        pid_scale(loop.pid, loop.gains.factor / before)
    elif loop.law == Law.PPI:
        ppi_scale(loop.ppi, loop.gains.factor / before)


@kernel
def feedback_output(loop: Loop, measurement: float) -> float:
    if loop.law == Law.PID:
        return pid_output(loop.pid, loop.setpoint, measurement) + loop.bias
    if loop.law == Law.PPI:
        return ppi_output(loop.ppi, loop.setpoint, measurement) + loop.bias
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
