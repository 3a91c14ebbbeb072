"""Signals as the simulated plant has them. They are numbered like the scan's."""

import numpy as np

from ffrt.jit.kernel import kernel
from ffrt.jit.records import NONE, Record, Records
from ffrt.plant.noise import gaussian


class Node(Record):
    value: float  # the truth; for an output, where the actuator is
    rest: float
    noise: float
    stream: int
    fault: float  # 0, or the NaN or infinity that the sensor reads while the true value holds
    bias: float  # these four are the sensor's faults
    quantum: float
    is_frozen: bool
    frozen: float
    shortfall: float  # of a sticking valve, from `value`
    first_path: int  # the paths that make this signal
    end_path: int

    # For a signal that ffrt writes.
    register: float  # what stands at its address
    applied: float  # what the device made of that
    driven: bool
    through_plc: bool  # a PLC block stands between the register and the actuator

    # For a signal that reads an output back.
    mirrors: int  # that output, or NONE
    is_echo: bool  # it shows the register


@kernel
def node_read(nodes: Records[Node], signal: int, tick: int) -> float:
    """Return what the signal's sensor shows."""
    node = nodes[signal]
    value = node.value
    if node.mirrors != NONE:
        value = nodes[node.mirrors].register if node.is_echo else nodes[node.mirrors].applied
    if node.noise > 0:
        value += node.noise * gaussian(node.stream, tick)
    value += node.bias
    if node.quantum > 0:
        value = node.quantum * np.rint(value / node.quantum)
    return node.frozen if node.is_frozen else value + node.fault


@kernel
def node_write(node: Node, value: float) -> None:
    node.register, node.driven = value, True
    if not node.through_plc:
        node.value = node.applied = value
