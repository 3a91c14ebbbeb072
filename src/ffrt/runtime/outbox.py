"""Rows on their way to the station. The cycle never waits: what does not fit is dropped and counted."""

from typing import NamedTuple

import numpy as np

from ffrt.jit import linux
from ffrt.jit.kernel import kernel
from ffrt.jit.records import NONE, Floats, Record

BATCH_SECONDS = 0.05  # one system call, and one wake-up of the station, serves this long
BATCH_BYTES = 32768


class Tally(Record):
    fd: int  # NONE if nothing is recorded
    filled: int
    rows: int
    dropped: int


class Outbox(NamedTuple):
    tally: Tally
    batch: Floats  # rows by columns


def new_outbox(width: int, period: float) -> Outbox:
    height = max(1, min(int(BATCH_SECONDS / period), BATCH_BYTES // (8 * width)))
    outbox = Outbox(Tally.new(), np.full((height, width), 0.0))
    outbox.tally.fd = NONE
    return outbox


@kernel
def is_recording(outbox: Outbox) -> bool:
    return outbox.tally.fd != NONE


@kernel
def post_row(outbox: Outbox) -> None:
    """Count the row `batch[tally.filled]` as filled."""
    outbox.tally.rows += 1
    outbox.tally.filled += 1
    if outbox.tally.filled == len(outbox.batch):
        send_batch(outbox)


@kernel
def send_batch(outbox: Outbox) -> None:
    tally = outbox.tally
    if tally.filled and not linux.send_now(tally.fd, outbox.batch, tally.filled * outbox.batch.shape[1]):
        tally.dropped += tally.filled
    tally.filled = 0
