"""`assess` against second runs of the same plant on the same disturbances."""

import json

import numpy as np
import pytest
import tomlkit
from seeded_logs import write_log

import ffrt

from support.configs import ROOT

PROCESS, MODEL = {"gain": 2, "lag": 10, "delay": 3}, {"gain": -1, "lag": 6, "delay": 1}
STEPS = [{"at": 20, "d": 13}, {"at": 120, "d": 11.5}, {"at": 220, "d": 12.2}, {"at": 60, "load": 0.1}]
NEW_SETPOINT = [{"at": 300, "a.setpoint": 62}, {"at": 350, "a.setpoint": 59}]


def table(*, feedforward=True, plant=None, steps=STEPS, noise=0.01, **changes):
    loop = {
        "measurement": "y",
        "output": "u",
        "setpoint": 60,
        "process": PROCESS,
        "feedback": {"kind": "pi", "gain": 0.6, "ti": 10},
    }
    loop["disturbances"] = {"d": {"model": MODEL} | ({"design": {"rule": "decoupled-iae"}} if feedforward else {})}
    scenario = {"duration": 400, "initial": {"y": 60, "u": 40, "d": 12}, "noise": {"y": noise}, "steps": steps}
    paths = {"u": PROCESS, "d": MODEL, "load": {"gain": 1, "lag": 20}} | (plant or {})
    return {"period": 0.1, "loops": {"a": loop | changes}, "plant": {"y": paths}, "scenario": scenario}


@pytest.fixture
def run(cli, tmp_path):
    """Simulate a config. Return its file, its recording, and each loop's IAE."""

    def run(config):
        path = tmp_path / f"{len(list(tmp_path.iterdir()))}.toml"
        path.write_text(tomlkit.dumps(config))
        status, out, err = cli("simulate", path, "--record", path.with_suffix(".csv"), "--json")
        assert status == 0, err
        return path, path.with_suffix(".csv"), {name: each["iae"] for name, each in json.loads(out)["loops"].items()}

    return run


EXTERNAL = {"feedback": {"kind": "external", "gain": 0.6, "ti": 10}, "correction": "c"}


@pytest.mark.parametrize("changes", [{}, {"limits": [39.7, 40.7]}, EXTERNAL, {"scheme": "classical"}], ids=str)
@pytest.mark.parametrize("was_on", [False, True])
def test_either_run_predicts_the_other(run, cli, changes, was_on):
    (_, alone_log, alone), (config, helped_log, helped) = (
        run(table(feedforward=on, **changes)) for on in (False, True)
    )
    status, out, err = cli("assess", helped_log if was_on else alone_log, config, "--json")
    assert status == 0, err
    found = json.loads(out)["loops"]["a"]
    assert found["iae"] == pytest.approx((helped if was_on else alone)["a"], rel=1e-3)
    assert (found["iae_feedback_only"], found["iae_with_config"]) == pytest.approx((alone["a"], helped["a"]), rel=0.03)
    assert found["index"] == pytest.approx(was_on * (1 - helped["a"] / alone["a"]), abs=0.02)
    assert found["disturbances"]["d"]["verdict"] == "agrees"
    assert found["drpi"] == pytest.approx((1 + 1.5 + 0.7) * (3 - 1) / found["iae"], rel=0.03)


@pytest.mark.parametrize(
    ("plant", "steps", "verdicts"),
    [
        ({"d": MODEL | {"gain": -1.6}}, STEPS, ("unknown", "drifted")),
        ({"d": MODEL | {"delay": 8}}, STEPS + NEW_SETPOINT, ("agrees", "drifted")),
        ({"u": PROCESS | {"gain": 1.2}}, STEPS + NEW_SETPOINT, ("drifted", "agrees")),
    ],
)
def test_drift_is_found_and_the_prediction_follows_the_plant(run, plant, steps, verdicts):
    (_, log, _), (config, _, helped) = (run(table(feedforward=on, plant=plant, steps=steps)) for on in (False, True))
    found = ffrt.assess(log, ffrt.load(config)).loops["a"]
    assert (found.process.verdict, found.disturbances["d"].verdict) == verdicts
    assert found.iae_with_config == pytest.approx(helped["a"], rel=0.1)


def test_a_historian_s_slower_export_with_its_own_names(cli, run, tmp_path):
    config, _, helped = run(table())
    trend = ffrt.simulate(ffrt.load(table(feedforward=False))).trend
    log = write_log(
        tmp_path / "log.csv",
        {new: trend[old][::5] for new, old in {"time": "time", "PV": "y", "OP": "u", "d": "d"}.items()},
    )
    status, _, err = cli("assess", log, config)
    assert (status, "--column SIGNAL=COL" in err) == (2, True)
    status, out, err = cli("assess", log, config, "--column", "y=PV", "--column", "u=3", "--json")
    assert json.loads(out)["loops"]["a"]["iae_with_config"] == pytest.approx(helped["a"], rel=0.1)


def test_a_wandering_disturbance_has_no_drpi(run, tmp_path):
    time = np.arange(400.0)
    write_log(tmp_path / "d.csv", {"time": time, "d": 12 + np.sin(time / 9) * np.sin(time / 31)})
    configs = [table(feedforward=on, steps=[]) for on in (False, True)]
    for each in configs:
        each["scenario"]["traces"] = [{"signal": "d", "file": "d.csv", "column": "d", "interpolate": True}]
    (_, log, _), (config, _, helped) = map(run, configs)
    found = ffrt.assess(log, ffrt.load(config)).loops["a"]
    assert (found.drpi, found.iae_with_config) == (None, pytest.approx(helped["a"], rel=0.03))


@pytest.mark.parametrize("name", ["cascade", "two_by_two"])
def test_loops_that_act_on_each_other(run, name):
    config = tomlkit.parse((ROOT / f"configs/{name}.toml").read_text()).unwrap()
    path, _, helped = run(config)
    for loop in config["loops"].values():
        loop["disturbances"] = {
            signal: {"model": each["model"]} for signal, each in loop.get("disturbances", {}).items()
        }
    found = ffrt.assess(run(config)[1], ffrt.load(path)).loops
    assert {name: each.iae_with_config for name, each in found.items()} == pytest.approx(helped, rel=0.1, abs=0.01)


def test_feedback_that_would_be_unstable_gets_no_prediction(run):
    log = run(table())[1]
    found = ffrt.assess(log, ffrt.load(table(feedback={"kind": "pi", "gain": 5, "ti": 10}))).loops["a"]
    assert (found.iae_feedback_only, found.index) == (None, None)
    assert "unstable" in found.notes[-1]


def test_the_words_and_the_report(run, cli, tmp_path):
    (_, log, alone), (config, _, helped) = (run(table(feedforward=on)) for on in (False, True))
    status, out, _ = cli("assess", log, config, "--report", tmp_path / "a.html", "--drpi-threshold", 0.1)
    saving = f"would have left {100 * (1 - helped['a'] / alone['a']):.0f} % less error"
    assert (status, saving in out, "is satisfactory" in out) == (0, True, True)
    assert saving in (tmp_path / "a.html").read_text()


def exported(tmp_path, rows=slice(None), change=lambda trend: {}, **keys):
    trend = ffrt.simulate(ffrt.load(table(feedforward=False, **keys))).trend
    return write_log(tmp_path / "log.csv", {name: (trend | change(trend))[name][rows] for name in ("time", *"yud")})


@pytest.mark.parametrize("every", [10, 30, 50])
def test_a_slow_export_does_not_show_the_controller_as_the_plant(tmp_path, every):
    steps = [{"at": 7 + 23 * n, "d": 12 + (-1) ** n * (1 + n % 3)} for n in range(16)]
    found = ffrt.assess(exported(tmp_path, slice(None, None, every), steps=steps), ffrt.load(table())).loops["a"]
    assert (found.process.verdict, found.index_with_config > 0.5) == ("unknown", True)


@pytest.mark.parametrize(("name", "end"), [("u", 150), ("d", 150), ("u", 999), ("d", 999)])
def test_time_in_which_an_input_is_unknown_does_not_count(tmp_path, name, end):
    log = exported(
        tmp_path,
        change=lambda trend: {name: np.where((trend["time"] > 110) & (trend["time"] < end), np.nan, trend[name])},
    )
    truth = ffrt.simulate(ffrt.load(table())).trend
    counts = (truth["time"] <= 110) | (truth["time"] > end + 5 * 13)
    found = ffrt.assess(log, ffrt.load(table())).loops["a"]
    assert found.iae_with_config == pytest.approx(0.1 * np.abs(truth["y"] - 60)[counts].sum(), rel=0.1)
    assert any("leave out" in note for note in found.notes)


@pytest.mark.parametrize(
    ("rows", "changes", "words"),
    [(slice(260, None), {}, "middle of a response"), (slice(None), {"limits": [0, 1]}, "outside the config's limits")],
)
def test_a_log_that_does_not_suit_the_config_gets_a_note(tmp_path, rows, changes, words):
    assert words not in str(ffrt.assess(exported(tmp_path), ffrt.load(table())).loops["a"].notes)
    notes = " ".join(ffrt.assess(exported(tmp_path, rows), ffrt.load(table(**changes))).loops["a"].notes)
    assert words in notes
    assert "--column a.setpoint=COL" in notes
