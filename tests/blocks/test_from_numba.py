"""The blocks in a user's own compiled code."""

import doctest

import numba
import numpy as np

from ffrt import Model, blocks
from ffrt.jit import kernel


def make_all():
    return (
        blocks.lead_lag(0.1, lead=2, lag=1, delay=0.25),
        blocks.low_pass(0.1, 0.3),
        blocks.delay(0.1, 0.25),
        blocks.pid(0.1, gain=1, ti=2, td=0.1),
        blocks.ppi(0.1, gain=1, ti=2, delay=0.25),
        blocks.decoupler(0.1, process=Model(2, [1, 1]), disturbance=Model(1, 0.5)),
    )


def users_code(lead_lag, low_pass, delay, pid, ppi, decoupler, inputs):
    lead_lag.reset(1.0)
    pid.reset(0.0, 0.0, 3.0)
    outputs = np.empty((len(inputs), 6))
    for i, x in enumerate(inputs):
        outputs[i, :3] = lead_lag.step(x), low_pass.step(x), delay.step(x)
        outputs[i, 3:] = pid.step(1.0, x), ppi.step(1.0, x), decoupler.step(x, 0.5 * x)
    return outputs


def test_blocks_give_the_same_in_numba_as_in_python():
    inputs = np.random.default_rng(0).normal(size=50)
    assert np.array_equal(numba.njit(users_code)(*make_all(), inputs), users_code(*make_all(), inputs))


def test_an_int_does_not_compile_a_block_again():
    block = blocks.low_pass(0.1, 1)
    block.step(1.0)
    compiled = kernel._methods["step"]["ffrt.blocks.low_pass_filter.LowPass"]
    before = list(compiled.signatures)
    block.step(1)
    block.step(value=np.float32(1))
    assert compiled.signatures == before


def test_the_example_in_the_docstring_runs():
    assert doctest.testmod(blocks) == (0, 2)
