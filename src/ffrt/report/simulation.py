"""The HTML report of a simulation."""

from collections.abc import Sequence
from dataclasses import dataclass

from ffrt.config.wiring import Role, wire
from ffrt.report.envelope import Envelope
from ffrt.report.pages import render
from ffrt.report.plots import response_picture
from ffrt.simulation import Simulation

MOST_PICTURES = 12
MOST_EVENTS = 200


@dataclass(frozen=True)
class Played:
    """A simulation that has run, and its thinned rows."""

    simulation: Simulation
    envelope: Envelope


def simulation_report(title: str, played: Played, without: Played | None, doubts: Sequence[str]) -> str:
    config = played.simulation.config
    loads, pictures = wire(config).named(Role.LOAD), {}
    for name, loop in list(config.loops.items())[:MOST_PICTURES]:
        felt = [signal for signal in config.plant.get(loop.measurement, {}) if signal in loads]
        pictures[name] = response_picture(
            name, loop, played.envelope.line, without.envelope.line if without else None, felt, "svg"
        )
    return render(
        "simulation.html",
        title=title,
        config=config,
        seconds=played.simulation.cycles * config.period,
        figures=played.simulation.figures(),
        without=without.simulation.figures() if without else None,
        pictures=pictures,
        doubts=doubts,
        events=played.simulation.events,
        most_events=MOST_EVENTS,
    )
