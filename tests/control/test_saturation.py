"""Limits, rate limits and the payback."""

import itertools

import numpy as np
import pytest

import ffrt
import ffrt.blocks

from support.configs import LAWS, MODEL, PROCESS, cascade, changed, one_loop, play
from support.references import assert_agree

D = "loops.a.disturbances.d"


def unit_step(process, model, recipe, limit, period, duration, **loop):
    loop = {"measurement": "y", "output": "u", "setpoint": 0, "limits": [-limit, limit], "process": process} | loop
    loop["disturbances"] = {"d": {"model": model, "design": recipe}}
    scenario = {"duration": duration, "steps": [{"at": 0, "d": 1}]}
    return ffrt.load({"period": period, "loops": {"a": loop}, "scenario": scenario})


def iae(config):
    return ffrt.simulate(config).loops["a"].iae


# `least` is from a linear programme over every causal output within the limit.
@pytest.mark.parametrize(("limit", "expected", "least"), [(3, 1.11, 1.05), (2, 1.37, 1.34), (1.5, 1.72, 1.69)])
def test_hast_2014_example_1_under_a_limit(limit, expected, least):
    process, model = {"gain": 1, "lag": 2.45, "delay": 0.81}, {"gain": 1, "lag": 0.19, "delay": 0.03}
    design, feedback = {"rule": "ise-optimal", "control_peak": 5}, {"kind": "pi", "gain": 0.55, "ti": 2.04}
    config = unit_step(process, model, design, limit, "1ms", 80, feedback=feedback)
    assert iae(config) == pytest.approx(expected, rel=0.03)
    assert iae(config) >= least
    assert iae(config.without_feedforward()) == pytest.approx(3.77, rel=0.03)


@pytest.mark.parametrize("scheme", ["decoupled", "classical"])
@pytest.mark.parametrize("seed", range(100))
def test_limited_feedforward_is_never_worse_than_none(seed, scheme):
    rng = np.random.default_rng(seed)
    ku, kd = rng.choice([-1, 1], 2) * 10 ** rng.uniform(-1, 1, 2)
    td, lu = 10 ** rng.uniform([-1.3, -1.3], [0.5, 0.2])
    process, model = {"gain": ku, "lag": 1, "delay": lu}, {"gain": kd, "lag": td, "delay": lu * rng.uniform(0, 1.5)}
    design, limit = {"rule": "ise-optimal", "control_peak": 5}, rng.uniform(1.1, 3) * abs(kd / ku)
    config = unit_step(process, model, design, limit, "5ms", 80, scheme=scheme, design={"rule": "amigo-pi"})
    assert iae(config) < iae(config.without_feedforward())


def in_other_units(y, u, d, zero=0.0, law="pi"):
    """One saturating, rate-limited loop, with each signal multiplied by a factor, and u moved by `zero`."""
    changes = {
        "loops.a.setpoint": 60 * y,
        "loops.a.limits": sorted([zero + 36 * u, zero + 43 * u]),
        "loops.a.rate": 8 * abs(u),
        "loops.a.process.gain": 2 * y / u,
        "loops.a.feedback": LAWS[law] | {"gain": 0.5 * u / y},
        D: {"model": MODEL | {"gain": y / d, "lag": 0.1}, "design": {"rule": "ise-optimal", "control_peak": 4}},
        "plant.y": {"u": PROCESS | {"gain": 2.2 * y / u}, "d": MODEL | {"gain": 0.9 * y / d}},
        "scenario.initial": {"y": 60 * y, "u": zero + 40 * u, "d": 12 * d},
        "scenario.steps": [{"at": 1, "d": 18 * d}, {"at": 8, "d": 2 * d}, {"at": 16, "a.setpoint": 55 * y}],
    }
    trend = play(one_loop(changes)).trend
    return np.array([trend["y"] / y, (trend["u"] - zero) / u])


@pytest.mark.parametrize("law", LAWS)
@pytest.mark.parametrize(
    "units",
    [
        (1000, 1000, 1000),
        (1000, 0.001, 1),
        (-1, 1, 1),
        (1, -1, 1),
        (1, 1, -1),
        (-1, -1, -1),
        (1, 16 / 7, 1, 4 - 36 * 16 / 7),  # the limits become 4 and 20
    ],
)
def test_units_and_signs_do_not_change_the_response(units, law):
    plain = in_other_units(1, 1, 1, law=law)
    assert (plain[1].min(), plain[1].max()) == (36, 43)
    np.testing.assert_allclose(in_other_units(*units, law=law), plain, rtol=1e-9)


def test_nothing_acts_until_the_plain_sum_meets_a_limit():
    """A slow feedforward puts the base beyond the limit for a while, but never the sum."""
    changes = {
        f"{D}.feedforward": {"gain": 0.5, "lag": 2},
        "scenario.steps": [{"at": 1, "d": 22}, {"at": 1.3, "d": 12}],
    }
    free, limited = (play(one_loop(changes, limits=limits)).trend for limits in ([0, 100], [38, 100]))
    assert 40 - 0.5 * 10 < 38 < free["u"].min()
    assert np.array_equal(free["u"], limited["u"])
    assert not limited["a.payback"].any()


@pytest.mark.parametrize("process", [PROCESS, None], ids=["modelled", "no model"])
@pytest.mark.parametrize("law", LAWS)
def test_a_rate_limit_is_kept_and_winds_nothing_up(law, process):
    changes = {"plant.y": {"u": PROCESS}, "scenario": {"duration": 60, "initial": {"y": 60, "u": 40}}}
    changes["scenario.steps"] = [{"at": 1, "a.setpoint": 100}]
    trend = play(one_loop(changes, rate=2, process=process, feedback=LAWS[law], disturbances=None)).trend
    assert abs(np.diff(trend["u"])).max() == pytest.approx(2 * 0.01)
    assert trend["y"].max() < 100 + 0.1 * 40
    assert trend["y"][-1] == pytest.approx(100, abs=1e-3)


def recovery(y, time, since):
    """Seconds from `since` until y stays within 0.5 of 60."""
    return time[np.flatnonzero(abs(y - 60) > 0.5)[-1]] - since


@pytest.mark.parametrize("law", LAWS)
def test_a_long_saturation_is_forgotten_as_soon_as_a_short_one(law):
    def recovery_after(seconds):
        steps = [{"at": 1, "a.setpoint": 90}, {"at": seconds, "a.setpoint": 60}]
        changes = {"scenario.steps": steps, "scenario.duration": seconds + 20}
        trend = play(one_loop(changes, limits=[0, 45], feedback=LAWS[law])).trend
        return recovery(trend["y"], trend["time"], seconds)

    assert recovery_after(300) == pytest.approx(recovery_after(15), abs=0.02)
    assert recovery_after(300) < 4


def test_a_saturated_inner_loop_does_not_wind_up_the_outer_one():
    steps = [{"at": 1, "outer.setpoint": 90}, {"at": 200, "outer.setpoint": 60}]
    trend = play(cascade({"scenario.steps": steps, "scenario.duration": 230, "loops.inner.limits": [0, 50]})).trend
    # The flow stops at 25, and y at 70. The demand is then that flow, plus the proportional part.
    assert trend["demand"][19999] == pytest.approx(25 + 1.0 * (90 - 70), abs=0.01)
    assert recovery(trend["y"], trend["time"], 200) < 6


def against_a_device(table, applies, steps=3000):
    """Close the loop around a device that applies `applies(commands)`, and return y and the commands."""
    controller = ffrt.Controller(ffrt.load(table))
    process = ffrt.blocks.lead_lag(0.01, gain=2, lag=1, delay=0.24)  # the sample comes a period later
    load = ffrt.blocks.lead_lag(0.01, gain=1, lag=0.6, delay=0.09)
    y, commands = [60.01], [40.0]  # a little movement shows how fine the read-back is
    for k in range(steps):
        d = 12 + 8 * (100 <= k < 2000)
        commands.append(controller.step({"y": y[-1], "d": d, "u": applies(commands)})["u"])
        y.append(60 + process.step(applies(commands) - 40) + load.step(d - 12))
    return np.array(y), np.array(commands)


@pytest.mark.parametrize("law", LAWS)
def test_a_limit_in_the_device_acts_like_one_in_ffrt(law):
    table = one_loop(feedback=LAWS[law])
    inside, _ = against_a_device(changed(table, {"loops.a.limits": [37, 100]}), lambda commands: commands[-1])
    outside, commands = against_a_device(table, lambda commands: max(37, commands[-1]))
    assert commands[1999] == pytest.approx(37 - LAWS[law]["gain"] * 2, abs=1e-3)  # less the proportional part
    assert abs(outside - 60).sum() == pytest.approx(abs(inside - 60).sum(), rel=0.02)


def test_a_read_back_that_is_rounded_or_late_is_not_taken_for_a_limit():
    def commands(readback):
        controller, sent = ffrt.Controller(ffrt.load(one_loop())), [40.0, 40.0]
        for k in range(300):
            sent.append(controller.step({"y": 60 + np.sin(k / 9), "d": 12 + (k > 50), "u": readback(sent)})["u"])
        return sent

    assert_agree(commands(lambda sent: float(np.float32(sent[-2]))), commands(lambda sent: sent[-1]))


@pytest.mark.parametrize("step", [1, 100 / 255])
def test_a_coarse_read_back_leaves_no_offset(step):
    controller, y, u = ffrt.Controller(ffrt.load(one_loop(setpoint=65.4))), 60.0, 40.0
    for _ in range(4000):
        u = controller.step({"y": y, "d": 12, "u": round(u / step) * step})["u"]
        y += 0.01 * (60 + 2 * (u - 40) - y)
    assert y == pytest.approx(65.4, abs=1e-3)


@pytest.mark.parametrize("order", list(itertools.permutations(["top", "outer", "inner"])))
def test_three_loops_in_cascade_do_not_wind_up_in_any_file_order(order):
    top = {"measurement": "z", "output": "wish", "setpoint": 0, "process": {"gain": 1, "lag": 20, "delay": 3}}
    changes = {
        "loops.top": top | {"feedback": {"kind": "pi", "gain": 2, "ti": 20}},
        "loops.outer.setpoint": "wish",
        "loops.inner.limits": [0, 50],
        "scenario.steps": [{"at": 1, "top.setpoint": 30}],
        "scenario.duration": 500,
    }
    table = cascade(changes)
    trend = play(table | {"loops": {name: table["loops"][name] for name in order}}).trend
    assert trend["wish"][-1] == pytest.approx(70 + 2 * (30 - 10), abs=0.01)  # y stops at 70, and z at 10


def test_a_rate_limited_inner_loop_does_not_wind_up_the_outer_one():
    changes = {"scenario.steps": [{"at": 1, "outer.setpoint": 80}], "scenario.duration": 200, "loops.inner.rate": 0.5}
    trend = play(cascade(changes)).trend
    assert trend["y"].max() < 80 + 0.1 * 20
    assert trend["y"][-1] == pytest.approx(80, abs=1e-3)
