"""The published examples: designs from a config, and responses through the real scan at 1 ms."""

import tomllib

import numpy as np
import pytest

import ffrt

from support.configs import ROOT
from support.references import polynomial

CASES = tomllib.loads((ROOT / "tests/reference/papers.toml").read_text(encoding="utf-8"))["case"]


def config_for(case):
    loop = {"measurement": "y", "output": "u", "setpoint": 0, "process": case["process"]}
    loop["scheme"] = case.get("scheme", "decoupled")
    if "feedback_design" in case:
        loop["design"] = case["feedback_design"]
    else:
        loop["feedback"] = case.get("feedback", {"kind": "none"})
    loop["disturbances"] = {"d": {key: case[key] for key in ("model", "design", "feedforward") if key in case}}
    plant = {"y": {"u": case["true_process"], "d": case["true_model"]}} if "true_process" in case else {}
    scenario = {"duration": 40 * max(2.5, case["process"]["lag"]), "steps": [{"at": 0, "d": 1}]}
    return ffrt.load({"period": "1ms", "loops": {"a": loop}, "plant": plant, "scenario": scenario})


def results(case):
    config = config_for(case)
    loop = config.loops["a"]
    if not (numbers := loop.disturbances["d"].feedforward):
        return loop.feedback.model_dump()
    s = 1j * np.geomspace(0.01, 1000, 200_000)
    den = polynomial([numbers.lag, numbers.filter, numbers.filter])
    result, alone = ffrt.simulate(config), ffrt.simulate(config.without_feedforward()).loops["a"]
    figures, gain = result.loops["a"], case["model"]["gain"]
    return {
        **numbers.model_dump(),
        **vars(figures),
        "iae_share": figures.iae / alone.iae,
        "ise_share": figures.ise / alone.ise,
        "index": 1 - figures.iae / alone.iae,
        "y_overshoot": 100 * max(0, -(result.trend["y"] / gain).min()),
        "u_overshoot": 100 * (figures.u_peak / abs(gain / case["process"]["gain"]) - 1),
        "hf_gain": numbers.lag and numbers.lead / numbers.lag,
        "shift": numbers.delay - (case["model"]["delay"] - case["process"]["delay"]),
        "bode_peak": abs((1 + s * numbers.lead) / np.polyval(den, s)).max(),
    }


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["name"])
def test_published_example(case):
    actual = results(case)
    assert {key: actual[key] for key in case["expect"]} == {
        key: pytest.approx(each["value"], abs=each["tolerance"]) for key, each in case["expect"].items()
    }


def test_hast_2014_figure_7_by_equation_55():
    design = {"rule": "invert", "control_peak": 2}
    config = config_for({"process": {"gain": 1, "lag": 1}, "model": {"gain": 1}, "design": design})
    assert config.loops["a"].disturbances["d"].feedforward.filter == pytest.approx(0.217811706, abs=2.2e-7)
