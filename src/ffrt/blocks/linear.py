"""Any sampled model with its dead time. The feedforward, H and the simulated plant are made of these.

Inputs and outputs are deviations from rest. A period has two halves: `linear_output` reads, and
changes nothing; `linear_advance` moves on, once the input for the period is known.
"""

import numpy as np

from ffrt.blocks.delay_line import Line, line_push, line_reset, line_setup, line_tap
from ffrt.jit.kernel import kernel
from ffrt.jit.numbers import flush
from ffrt.jit.records import Floats, Pool, Record
from ffrt.model import Model, sample


class Linear(Record):
    """A `model.Sampled`, and its state."""

    inputs: Line
    whole: int
    age: int
    order: int
    integrating: bool
    transition: int  # this and the next five are offsets in the pool
    newer: int
    older: int
    weights: int
    state: int
    next_state: int
    direct: float  # gain from the delayed input straight to the output
    delayed: float  # the input `age` periods ago, if `age` is above 0
    stored: float  # the state's part of the output


def linear_setup(linear: Linear, pool: Pool, model: Model, period: float, history: int = 0) -> None:
    """`history` is the oldest age at which others want to tap the inputs."""
    sampled = sample(model, period)
    line_setup(linear.inputs, pool, max(history, sampled.whole + 1))
    linear.whole, linear.age = sampled.whole, sampled.age
    linear.order, linear.integrating = len(sampled.c), model.integrating
    linear.transition = pool.store(sampled.transition)
    linear.newer, linear.older = pool.store(sampled.newer), pool.store(sampled.older)
    linear.weights, linear.direct = pool.store(sampled.c), sampled.d
    linear.state, linear.next_state = (pool.store(np.zeros_like(sampled.c)) for _ in range(2))


@kernel
def linear_reset(linear: Linear, memory: Floats) -> None:
    line_reset(linear.inputs, 0.0)
    for i in range(linear.order):
        memory[linear.state + i] = 0.0
    linear.delayed = linear.stored = 0.0


@kernel
def linear_delayed(linear: Linear, present: float) -> float:
    """Return the input one dead time ago, given the input at this instant."""
    return present if linear.age == 0 else linear.delayed


@kernel
def linear_output(linear: Linear, present: float) -> float:
    """Return the output at this instant, given the input at this instant."""
    return linear.stored + linear.direct * linear_delayed(linear, present)


@kernel
def linear_advance(linear: Linear, memory: Floats, held: float) -> None:
    """Move on by one period, through which the input is `held`."""
    line_push(linear.inputs, memory, held)
    newer = line_tap(linear.inputs, memory, linear.whole)
    older = line_tap(linear.inputs, memory, linear.whole + 1)
    order, state, next_state = linear.order, linear.state, linear.next_state
    stored = 0.0
    for i in range(order):
        x = memory[linear.newer + i] * newer + memory[linear.older + i] * older
        for j in range(order):
            x += memory[linear.transition + i * order + j] * memory[state + j]
        memory[next_state + i] = flush(x)
        stored += memory[linear.weights + i] * x
    linear.state, linear.next_state, linear.stored = next_state, state, stored
    if linear.age > 0:
        linear.delayed = line_tap(linear.inputs, memory, linear.age - 1)


@kernel
def linear_drain(linear: Linear, memory: Floats) -> float:
    """Empty the model's integrator, if it has one, and return what it added to the output."""
    if not linear.integrating:
        return 0.0
    last = linear.order - 1
    content = float(memory[linear.weights + last] * memory[linear.state + last])
    memory[linear.state + last] = 0.0
    linear.stored -= content
    return content
