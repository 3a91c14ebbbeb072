"""The public names, and what they make of the slips that a Python user is likely to make."""

import numpy as np
import pytest

import ffrt

from support.configs import REST, ROOT, one_loop

CONFIG, LOG = ROOT / "configs/heat_exchanger.toml", ROOT / "configs/trend.csv"


def test_the_public_names_are_those_of_the_manual():
    first_paragraph = (ROOT / "docs/python.md").read_text(encoding="utf-8").split("\n\n")[1]
    assert all(f"{name}`" in first_paragraph and getattr(ffrt, name) for name in dir(ffrt))


@pytest.mark.parametrize("call", [ffrt.simulate, ffrt.Controller, lambda config: ffrt.assess(LOG, config)])
def test_a_path_in_place_of_a_config_is_bad_input(call):
    with pytest.raises(ffrt.InputError, match=r"what ffrt\.load returns"):
        call(str(CONFIG))


@pytest.mark.parametrize("keyword", ["time_units", "as_flags"])
def test_an_unknown_keyword_is_bad_input(keyword):
    with pytest.raises(ffrt.InputError, match=f"{keyword} is not a known keyword"):
        ffrt.identify(LOG, "TT101", "FV101", **{keyword: "s"})


def test_a_config_s_table_gives_a_model_that_is_never_stale():
    process = ffrt.load(ffrt.load(one_loop())).loops["a"].process
    assert (process.model.gain, process.model_copy(update={"gain": 6}).model.gain) == (2, 6)
    with pytest.raises(ffrt.InputError, match=r"`\.model`"):
        ffrt.blocks.decoupler(0.1, process=process, disturbance=process)


def test_a_controller_takes_numpy_s_numbers_but_no_output_beyond_its_limits():
    controller = ffrt.Controller(ffrt.load(one_loop()))
    controller.step(REST)
    controller.set("a.mode", "manual")
    for value in (np.int64(41), np.float32(42.5)):
        controller.set("a.output", value)
        assert controller.step(REST) == {"u": value}
    with pytest.raises(ffrt.InputError, match=r"a.output is 500, but must lie within the limits \[0, 100\]"):
        controller.set("a.output", 500)


def test_assess_takes_one_loop_by_name_and_a_threshold():
    paths = {"process": {"gain": 0.6, "lag": 10, "delay": 3.5}, "feedback": {"kind": "pi", "gain": 1.2, "ti": 10}}
    flow = {"FT100": {"model": {"gain": -1.8, "lag": 7, "delay": 2}}}
    loop = {"measurement": "TT101", "output": "FV101", "setpoint": "TT101.SP", "disturbances": flow, **paths}
    config = ffrt.load({"period": 1, "loops": {"main": loop}})
    # Under PI alone a step leaves an IAE of |Kd| Ti / (Ku K) = 25 times its size, against the DRPI's 1.8 * 1.5.
    found = [ffrt.assess(LOG, config, loops="main", drpi_threshold=each).loops["main"] for each in (0.09, 0.13)]
    assert [each.drpi_satisfactory for each in found] == [True, False]
