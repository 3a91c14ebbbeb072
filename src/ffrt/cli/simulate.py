"""`ffrt simulate`."""

from collections.abc import Callable, Sequence
from contextlib import ExitStack
from pathlib import Path

from rich.progress import Progress

from ffrt.cli.check import all_doubts
from ffrt.cli.files import check_destinations, write_whole
from ffrt.cli.printing import console, log, loops_json, print_figures, print_json, warn
from ffrt.errors import RunError
from ffrt.jit.records import Floats
from ffrt.loading import load
from ffrt.logs.recording import Recorder, create
from ffrt.report.envelope import Envelope
from ffrt.simulation import Simulation

_EVENTS_SHOWN = 20
_UNTIMED: dict[str, object] = {"p50": None, "p99": None, "p999": None, "max": None, "histogram": []}


def simulate_config(
    path: Path, duration: float | None, record: Path | None, report: Path | None, as_json: bool
) -> None:
    config = load(path)
    check_destinations(path, config, record=record, report=report)
    simulation = Simulation(config, duration)
    warn(doubts := all_doubts(config))
    envelope = Envelope(simulation.columns, simulation.cycles) if report else None
    with ExitStack() as files:
        sinks: list[Callable[[Floats], None]] = [envelope.add] if envelope else []
        if record:
            sinks.append(Recorder(files.enter_context(create(record)), simulation.columns, list(config.loops)).write)
        try:
            _play(simulation, sinks, "Simulating")
        except OSError as error:
            raise RunError(f"{record} cannot be written: {error.strerror}.") from None
    news = [entry for entry in simulation.events if entry.time > 0 or not entry.text.endswith("is in auto")]
    for entry in news[:_EVENTS_SHOWN]:
        log.info(f"at {entry.time:.3f} s: {entry.text}")
    if len(news) > _EVENTS_SHOWN:
        log.info(f"and {len(news) - _EVENTS_SHOWN} more events")

    if report and envelope:
        _write_report(report, path.name, simulation, envelope, duration, doubts)
    if as_json:
        timing = {
            "cycles": simulation.cycles,
            "missed": 0,
            "policy": "none",
            "wake_us": _UNTIMED,
            "response_us": _UNTIMED,
        }
        print_json({"loops": loops_json(simulation.figures()), "timing": timing})
    else:
        print_figures(simulation.figures())


def _play(simulation: Simulation, sinks: Sequence[Callable[[Floats], None]], label: str) -> None:
    terminal = console(stderr=True)
    with Progress(console=terminal, transient=True, disable=not terminal.is_terminal) as progress:
        task = progress.add_task(label, total=simulation.cycles)
        for rows in simulation.chunks():
            for sink in sinks:
                sink(rows)
            progress.advance(task, len(rows))


def _write_report(
    path: Path,
    title: str,
    simulation: Simulation,
    envelope: Envelope,
    duration: float | None,
    doubts: list[str],
) -> None:
    from ffrt.report.simulation import Played, simulation_report  # Matplotlib is slow to import

    without = None
    if simulation.config.has_feedforward:
        alone = Simulation(simulation.config.without_feedforward(), duration)
        without = Played(alone, Envelope(alone.columns, alone.cycles))
        _play(alone, [without.envelope.add], "Simulating feedback alone")
    write_whole(path, simulation_report(title, Played(simulation, envelope), without, doubts).encode())
    log.info(f"Wrote {path}.")
