import json

import pytest
from pytest import approx

import chp


def sample():
    unit = {
        **{
            "must_run": 0,
            "power_output_minimum": 10,
            "power_output_maximum": 100,
            "ramp_up_limit": 20,
            "ramp_down_limit": 15,
        },
        **{"ramp_startup_limit": 50, "ramp_shutdown_limit": 60, "time_up_minimum": 1, "time_down_minimum": 1},
        **{"power_output_t0": 0, "unit_on_t0": 0, "time_up_t0": 0, "time_down_t0": 3},
        "startup": [{"lag": 1, "cost": 5}, {"lag": 3, "cost": 7}],
        "piecewise_production": [{"mw": 10, "cost": 100}, {"mw": 100, "cost": 1000}],
    }
    wind = {"power_output_minimum": [0, 0, 0], "power_output_maximum": [5, 5, 0]}
    return {
        "time_periods": 3,
        "demand": [35, 30, 0],
        "reserves": [0, 25, 0],
        "thermal_generators": {"G": unit},
        "renewable_generators": {"W": wind},
    }


def read(tmp_path, data):
    (tmp_path / "day.json").write_text(json.dumps(data))
    return chp.read(tmp_path / "day.json")


def test_ramps_act_above_minimum_at_starts_and_stops(tmp_path):
    """It starts at 10 + 20 and stops from 10 + 15; there the ramp limits output but not reserve."""
    schedule = chp.commit(read(tmp_path, sample()), gap=0)
    assert schedule.power.sel(generator="G").values == approx([30, 25, 0])
    assert schedule.reserve_held.sel(reserve="up", generator="G", time=2) == approx(25)
    assert schedule.cost == approx(7 + 550)


def test_a_dialect_is_not_misread(tmp_path):
    data = sample()
    data["thermal_generators"]["G"]["piecewise_production"][1] = {"cost": 1000}
    with pytest.raises(
        chp.InputError, match=r"day.json: piecewise_production\[1\].mw of generator 'G': is missing \(MW\)"
    ):
        read(tmp_path, data)


def test_problems_come_together_in_the_files_own_words(tmp_path):
    data = sample()
    units = data["thermal_generators"]
    units["H"] = {key: value for key, value in units["G"].items() if key != "time_up_minimum"}
    units["G"]["ramp_startup_limit"] = 5
    data["demand"][1] = float("nan")
    with pytest.raises(chp.InputError) as caught:
        read(tmp_path, data)
    assert [each.variable for each in caught.value.problems] == [
        "time_up_minimum",
        "demand",
        "power_output_minimum",
    ]
    assert "above ramp_startup_limit, 5 MW" in str(caught.value)
