"""A rig from start to stop."""

from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from pathlib import Path

from ffrt.config.links import SerialLink
from ffrt.config.schema import Config
from ffrt.config.wiring import wire
from ffrt.errors import InputError, Tell
from ffrt.jit.kernel import prepare
from ffrt.jit.records import NONE
from ffrt.links.serial.channels import map_channels
from ffrt.links.serial.port import port_attach
from ffrt.rig import serial_device
from ffrt.rig.bench import build_bench, recorded_columns
from ffrt.rig.pty import pty_at
from ffrt.runtime.recording import Recording
from ffrt.runtime.stopping import Stop
from ffrt.runtime.thread import run_in_real_time


def serve_rig(
    config: Config,
    stop: Stop,
    tell: Tell,
    announce: Callable[[], None],
    duration: float | None = None,
    record: Path | None = None,
) -> None:
    """Serve the plant on the config's link, and call `announce` once a host can connect."""
    if not isinstance(config.link, SerialLink):
        with config.blamed():
            raise InputError('link.kind is "sim", which needs no rig. Use `ffrt run`, or a serial link.')
    wiring = wire(config)
    recording = Recording(record, recorded_columns(wiring), [], config.period, tell)
    bench = build_bench(config, wiring, duration, recording.outbox, stop)
    device = serial_device.build_device(config, map_channels(config, config.link, wiring), bench.plant)
    prepare(serial_device.serve, device, bench)
    fallbacks = 0

    def chores() -> None:
        nonlocal fallbacks
        if device.memory.fallbacks > fallbacks:
            fallbacks = device.memory.fallbacks
            tell("the watchdog ran out, so an output fell back to its safe value")
        recording.watch()

    with ExitStack() as undo:
        with config.blamed():
            port_attach(device.port, undo.enter_context(pty_at(config.resolve(config.link.port))))
        undo.enter_context(recording)
        announce()
        work = partial(serial_device.serve, device, bench)
        run_in_real_time(work, chores, stop, tell, max(0, config.priority - 1), None)
    if bench.timer.started_at == NONE:
        tell("no command came, so the scenario never started")
    if recording.counts.get("lost"):
        tell(f"{recording.counts['lost']} of {recording.counts['rows']} rows were not recorded")
