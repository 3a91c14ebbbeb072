"""What makes this box less punctual than it could be, and a load to try it under."""

import os
import subprocess
import sys
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

_WORK = """
import os, sys, time
end, parent, block = time.monotonic() + float(sys.argv[1]), os.getppid(), bytes(2**24)
while time.monotonic() < end and os.getppid() == parent:
    bytearray(block), [os.stat("/") for _ in range(2000)]
"""


@contextmanager
def under_load(most_seconds: float) -> Iterator[None]:
    """Keep every core busy with arithmetic, memory and system calls. The workers also end by themselves."""
    with ExitStack() as undo:
        for _ in range(os.cpu_count() or 1):
            worker = undo.enter_context(subprocess.Popen([sys.executable, "-I", "-c", _WORK, str(most_seconds)]))
            undo.callback(worker.kill)
        yield


def advice(timing: Mapping[str, Any], root: Path = Path("/")) -> Iterator[str]:
    def read(pattern: str) -> dict[Path, str]:
        found = {}
        for path in sorted(root.glob(pattern)):
            with suppress(OSError):
                found[path] = path.read_text().strip()
        return found

    if timing["policy"] == "other":
        yield "Grant real-time priority: `rtprio 80` in /etc/security/limits.conf, or run under `ffrt unit`."
    if not timing["locked"]:
        yield "Let memory be locked: `memlock unlimited` in /etc/security/limits.conf, or run under `ffrt unit`."
    if not any("PREEMPT_RT" in text for text in read("proc/version").values()):
        yield "The kernel is not PREEMPT_RT. One that is shortens the worst wake-ups most."
    if slow := set(read("sys/devices/system/cpu/cpu*/cpufreq/scaling_governor").values()) - {"performance"}:
        yield (
            f"The governor is {', '.join(sorted(slow))}. Write performance to "
            "/sys/devices/system/cpu/cpu*/cpufreq/scaling_governor."
        )
    if not any(read("sys/devices/system/cpu/isolated").values()) and (last := (os.cpu_count() or 1) - 1):
        yield (
            f"No core is set aside. Add isolcpus={last} irqaffinity=0-{last - 1} to the kernel's command line; "
            "ffrt then takes it."
        )
    for path, milliseconds in read("sys/bus/usb-serial/devices/*/latency_timer").items():
        if milliseconds != "1":
            yield (
                f"{path.parent.name} holds replies for {milliseconds} ms. ffrt asks for less on opening; else "
                f"write 1 to /{path.relative_to(root)}."
            )
    if any(" hypervisor" in text for text in read("proc/cpuinfo").values()):
        yield "This is a virtual machine, whose host can stall it at any time. Use real hardware."
