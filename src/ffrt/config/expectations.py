"""What `scenario.expect` may name, and its verdict on a run's JSON."""

import math
from collections.abc import Collection, Mapping
from typing import Any, Literal, NamedTuple

from ffrt.config.scenario import Bounds
from ffrt.config.schema import Config
from ffrt.config.values import key_path
from ffrt.errors import InputError, suggestion

_MOST_UNMEASURED = 0.1  # of the run
_OF_LOOPS = ("iae", "ise", "peak", "u_peak", "u_travel", "unmeasured")
_OF_LINKS = ("connections", "no_reply", "not_sent", "bad_frames", "refused")
_OF_RUNS = [
    *(("timing", key) for key in ("cycles", "missed")),
    *(("timing", series, key) for series in ("wake_us", "response_us") for key in ("p50", "p99", "p999", "max")),
    *(("link", key) for key in _OF_LINKS),
    *(("recording", key) for key in ("rows", "lost")),
]


class Finding(NamedTuple):
    key: str
    bounds: Bounds
    value: float | None
    outcome: Literal["passed", "failed", "skipped"]
    words: str


def figure_paths(config: Config) -> dict[str, tuple[str, ...]]:
    """Where in the JSON each expected figure is."""
    known: dict[str, tuple[str, ...]] = {".".join(path): path for path in _OF_RUNS}
    known |= {f"{name}.{key}": ("loops", name, key) for name in config.loops for key in _OF_LOOPS}
    paths = {}
    for key in config.scenario.expect:
        if not (path := known.get(key) or known.get(key.removeprefix("loops."))):
            raise InputError(f"{key_path('scenario', 'expect', key)} is not a figure. {suggestion(key, known)}")
        paths[key] = path
    return paths


def judge(config: Config, result: Mapping[str, Any], *, is_whole: bool = True) -> list[Finding]:
    """A figure that this kind of run does not have is skipped. So is every figure of a run that was cut short."""
    findings, scenario, paths = [], config.scenario, figure_paths(config)
    seconds = (result["timing"]["cycles"] + result["timing"]["missed"]) * config.period
    last = max([0.0, *(each.at for each in scenario.steps), *(each.at for each in scenario.faults)])
    for key, path in paths.items():
        bounds, value = config.scenario.expect[key], _at(result, path)
        if not is_whole:
            findings.append(Finding(key, bounds, value, "skipped", "the run was stopped early"))
        elif value is None and (
            path[0] in ("link", "recording") or (path[0], result["timing"]["policy"]) == ("timing", "none")
        ):
            findings.append(Finding(key, bounds, None, "skipped", "this kind of run has no such figure"))
        elif value is None:
            findings.append(Finding(key, bounds, None, "failed", "it was never measured"))
        elif (blind := _unmeasured(result, path, paths.values())) > _MOST_UNMEASURED * seconds:
            words = f"{blind:.4g} s were not measured. If that is meant, also expect {path[1]}.unmeasured"
            findings.append(Finding(key, bounds, value, "failed", words))
        elif bounds.low <= value <= bounds.high and seconds < last:
            findings.append(
                Finding(
                    key, bounds, value, "skipped", f"the run ended before the scenario's step or fault at {last:g} s"
                )
            )
        else:
            is_met = math.isfinite(value) and bounds.low <= value <= bounds.high
            words = f"{value:.6g} is {'' if is_met else 'not '}{bounds.in_words}"
            findings.append(Finding(key, bounds, value, "passed" if is_met else "failed", words))
    return findings


def _unmeasured(result: Mapping[str, Any], path: tuple[str, ...], expected: Collection[tuple[str, ...]]) -> float:
    """The seconds that an error figure leaves out, unless those have bounds of their own."""
    if path[-1] not in ("iae", "ise", "peak") or (*path[:2], "unmeasured") in expected:
        return 0.0
    return float(result["loops"][path[1]]["unmeasured"])


def _at(content: Any, path: tuple[str, ...]) -> float | None:
    for key in path:
        content = (content or {}).get(key)
    return None if content is None else float(content)
