"""Asking Linux for what makes a thread punctual. Whatever is refused, the run goes on."""

import ctypes
import os
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from pathlib import Path

from ffrt.errors import InputError

_MCL_CURRENT, _MCL_ONFAULT = 1, 4
_PR_SET_TIMERSLACK = 29
_POLICIES = {os.SCHED_FIFO: "fifo", os.SCHED_RR: "rr"}


@dataclass(frozen=True)
class Rights:
    policy: str
    locked: bool
    cpu: int | None
    refusals: tuple[str, ...]  # each says what is missing, and how to grant it


def choose_cpu(wanted: int | None) -> int:
    """The wanted core; or else the last one set aside with isolcpus; or else the last one allowed."""
    if wanted is not None:
        if wanted >= (count := os.cpu_count() or 1):
            raise InputError(f"cpu is {wanted}, but this machine has cores 0 to {count - 1}.")
        return wanted
    allowed = os.sched_getaffinity(0)
    with suppress(OSError, ValueError):
        isolated = Path("/sys/devices/system/cpu/isolated").read_text()
        return int(isolated.replace("-", ",").split(",")[-1])
    return max(allowed)


def claim(priority: int, cpu: int | None, undo: ExitStack) -> Rights:
    """Give the calling thread real-time priority and a core, and lock the process's memory."""
    libc, refusals = ctypes.CDLL(None, use_errno=True), []
    libc.prctl(_PR_SET_TIMERSLACK, ctypes.c_ulong(1), 0, 0, 0)  # or ordinary sleeps end 50 µs late

    # Only pages in use are locked: all of LLVM and BLAS would double the memory. Later mappings are
    # left alone, since under a limit locking them would make allocations fail.
    locked = libc.mlockall(_MCL_CURRENT | _MCL_ONFAULT) == 0
    if locked:
        undo.callback(libc.munlockall)
    else:
        refusals.append(
            "memory is not locked, so paging may delay a cycle. Grant it with `memlock unlimited` in "
            "/etc/security/limits.conf, or LimitMEMLOCK=infinity in a systemd unit"
        )
    if cpu is not None:
        try:
            os.sched_setaffinity(0, {cpu})
        except OSError:
            refusals.append(f"core {cpu} is not allowed, so the loop is not pinned. Set `cpu` to one that is")
            cpu = None
    if priority:
        try:
            os.sched_setscheduler(0, os.SCHED_FIFO, os.sched_param(priority))
        except OSError:
            refusals.append(
                f"no real-time priority, so other programs may delay a cycle. Grant it with `rtprio {priority}` "
                f"in /etc/security/limits.conf, or LimitRTPRIO={priority} in a systemd unit"
            )
        with suppress(OSError):  # keeps the processor out of deep sleep for as long as it is open
            latency = os.open("/dev/cpu_dma_latency", os.O_WRONLY)
            undo.callback(os.close, latency)
            os.write(latency, bytes(4))
    return Rights(_POLICIES.get(os.sched_getscheduler(0), "other"), locked, cpu, tuple(refusals))
