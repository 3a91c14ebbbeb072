"""Compiled control blocks, each usable alone from Python or from your own Numba code.

Each function checks its arguments and returns a block at rest at zero, with two methods: `step`,
called once a period, and `reset`. Neither allocates or raises. An input that is NaN or infinite
never enters the state: the block carries on from the last good one.

>>> block = lead_lag(0.1, gain=2.0, lead=3.0, lag=1.0)
>>> round(block.step(1.0), 6)
6.0
"""

from ffrt.blocks.decoupling import decoupler
from ffrt.blocks.delay_line import delay
from ffrt.blocks.lead_lag_filter import lead_lag
from ffrt.blocks.low_pass_filter import low_pass
from ffrt.blocks.pid_control import pid
from ffrt.blocks.ppi_control import ppi

__all__ = ["decoupler", "delay", "lead_lag", "low_pass", "pid", "ppi"]
