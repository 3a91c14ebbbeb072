"""The HTML report of a simulation: one file, with nothing to fetch and no scripts."""

import warnings
from base64 import b64encode
from collections.abc import Sequence
from dataclasses import dataclass

import jinja2

from ffrt.config.values import Table
from ffrt.config.wiring import Role, wire
from ffrt.report.envelope import Envelope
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
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph")  # the reader's browser picks the fonts
            svg = response_picture(
                name, loop, played.envelope.line, without.envelope.line if without else None, felt, "svg"
            )
        pictures[name] = b64encode(svg).decode()
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader("ffrt.report"), autoescape=True, undefined=jinja2.StrictUndefined
    )
    templates.filters.update(number=lambda value: "n/a" if value is None else f"{value:.4g}", settings=_settings)
    return templates.get_template("simulation.html").render(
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


def _settings(table: Table | None) -> str:
    def spelt(value: object) -> str:
        if isinstance(value, list):
            return spelt(value[0]) if len(value) == 1 else f"[{', '.join(map(spelt, value))}]"
        return f"{value:.4g}" if isinstance(value, float) else str(value).lower()

    pairs = table.model_dump(exclude_unset=True).items() if table else []
    return ", ".join(f"{key} = {spelt(value)}" for key, value in pairs) or "none"
