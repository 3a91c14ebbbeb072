"""How much a config's feedforward helps, or would have, by a log of the plant."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from functools import partial
from os import PathLike
from pathlib import Path
from typing import NamedTuple, Unpack

import numpy as np

from ffrt.config.links import SimLink
from ffrt.config.schema import Config
from ffrt.config.values import key_path
from ffrt.config.wiring import wire
from ffrt.errors import InputError, suggestion
from ffrt.identification.drift import Drift, refit
from ffrt.identification.drpi import drpi
from ffrt.identification.history import History, read_histories
from ffrt.identification.prediction import Replay
from ffrt.logs.hints import Column, HintKeywords, Hints
from ffrt.logs.series import Floats, Window
from ffrt.plant.truth import actuator_of
from ffrt.tuning.estimates import index
from ffrt.tuning.frequency import is_stable


class Errors(NamedTuple):
    history: History
    feedback_only: Floats
    with_config: Floats


@dataclass(frozen=True)
class Benefit:
    """One loop's. The two predictions are for the log's own disturbances, and None if the loop would be unstable."""

    iae: float
    iae_feedback_only: float | None
    iae_with_config: float | None
    index: float | None  # of the log, against feedback alone
    index_with_config: float | None
    drpi: float | None
    process: Drift
    disturbances: dict[str, Drift]
    notes: tuple[str, ...]
    _errors: Errors = field(repr=False, compare=False)


@dataclass(frozen=True)
class Assessment:
    loops: dict[str, Benefit]
    reading: str


def assess(
    log: str | PathLike[str],
    config: Config,
    *,
    loops: Collection[str] = (),
    columns: Mapping[str, Column] | None = None,
    window: Window = (None, None),
    **hints: Unpack[HintKeywords],
) -> Assessment:
    """Judge a config's loops, or the named ones, by a recording or a trend export, as `ffrt assess` does."""
    return assess_with(Path(log), config, loops, columns or {}, window, Hints(**hints))


def assess_with(
    path: Path, config: Config, loops: Collection[str], columns: Mapping[str, Column], window: Window, hints: Hints
) -> Assessment:
    config = _chosen(config, loops)
    wiring = wire(config)
    histories, reading = read_histories(path, config, wiring, columns, window, hints)
    replay, fits = Replay(config, histories), {}
    for name, loop in config.loops.items():
        assert loop.process
        history, process = histories[name], loop.process.model
        models = {signal: each.model.model for signal, each in loop.disturbances.items() if each.model}
        fit = refit(history, process, models, partial(replay.respond, name), replay.interpolate)
        fits[name] = process, models, fit
        sources = {actuator_of(config, wiring, name): history.actuator} | {
            each: history.disturbances[each] for each in models
        }
        replay.paths.setdefault(loop.measurement, {}).update(
            zip(sources, zip(sources.values(), fit.models, strict=True), strict=True)
        )

    alone, helped = replay.errors()
    benefits = {}
    for name, (process, models, fit) in fits.items():
        history, controller = histories[name], config.loops[name].controller
        notes = _notes(history, replay, is_refitted=fit.models != [process, *models.values()])
        iae, before, after = (history.iae(each) for each in (history.error, alone[name], helped[name]))
        can_predict = np.isfinite(before + after) and (
            not controller or is_stable(fit.models[0], controller, config.period)
        )
        if not can_predict:
            notes.append("The config's feedback would be unstable on this plant, so nothing is predicted.")
        benefits[name] = Benefit(
            iae=iae,
            iae_feedback_only=before if can_predict else None,
            iae_with_config=after if can_predict else None,
            index=index(iae, before) if can_predict and before else None,
            index_with_config=index(after, before) if can_predict and before else None,
            drpi=drpi(history, process, models),
            process=fit.drifts[0],
            disturbances=dict(zip(models, fit.drifts[1:], strict=True)),
            notes=tuple(notes),
            _errors=Errors(history, alone[name], helped[name]),
        )
    return Assessment(benefits, reading)


def _chosen(config: Config, names: Collection[str]) -> Config:
    with config.blamed():
        for name in set(names) - config.loops.keys():
            raise InputError(f'has no loop "{name}". {suggestion(name, config.loops)}')
        loops = {name: loop for name, loop in config.loops.items() if name in names or not names}
        for name, loop in loops.items():
            key = key_path("loops", name)
            if not loop.process:
                raise InputError(
                    f"{key}.process is missing, so nothing can be predicted. Add it, or choose loops with --loop."
                )
            if loop.is_external and not loop.controller:
                raise InputError(f"{key}.feedback needs the gain and ti of the PLC's PID, for the predictions.")
        for outer, inner in wire(config).inner.items():
            if outer in loops and inner not in loops:
                raise InputError(f"loop {outer} acts through loop {inner}. Choose both.")
    return config.model_copy(update={"loops": loops, "link": SimLink(), "plant": {}})


def _notes(history: History, replay: Replay, *, is_refitted: bool) -> list[str]:
    notes = []
    if is_refitted:
        notes.append(
            "The predictions take the plant to be as fitted to this log, which suits it better than the config."
        )
    if (left_out := np.ptp(history.measurement.times) - history.weights.sum()) > 2 * history.measurement.spacing:
        notes.append(f"The figures leave out {left_out:.4g} s of gaps and manual control.")
    if replay.period > replay.config.period:
        notes.append(f"So long a log is played every {replay.period:.3g} s, and not at the config's period.")
    quickest = min(model.span for paths in replay.paths.values() for _, model in paths.values())
    if replay.interpolate and history.measurement.spacing > quickest / 3:
        notes.append("The rows are far apart for this plant, so the predictions are rough. Log more often.")
    return notes
