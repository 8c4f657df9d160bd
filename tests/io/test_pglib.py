import json

import pytest
from pytest import approx

import chp
from chp.errors import InputWarning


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


def test_a_cost_point_without_mw_is_refused(tmp_path):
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
    units["G"]["power_output_t0"] = 5
    data["demand"][1] = float("nan")
    with pytest.raises(chp.InputError) as caught:
        read(tmp_path, data)
    assert [problem.variable for problem in caught.value.problems] == [
        "time_up_minimum",
        "demand",
        "power_output_t0",
    ]
    assert "but unit_on_t0 is false" in str(caught.value)


def with_curve(points):
    data = sample()
    data["thermal_generators"]["G"]["piecewise_production"] = [{"mw": x, "cost": y} for x, y in points]
    return data


def test_a_curve_is_replaced_by_its_convex_envelope(tmp_path):
    """The point at 40 MW is above the envelope only once that at 60 MW has gone."""
    data = with_curve([(10, 100), (20, 150), (40, 400), (60, 700), (80, 750), (100, 1200)])
    with pytest.warns(InputWarning, match="day.json: piecewise_production of generator 'G'.* 40, 60 MW"):
        case = read(tmp_path, data)
    assert case.curve_power.sel(generator="G").values.tolist() == [10, 20, 80, 100]
    assert chp.commit(case, gap=0).cost == approx(7 + 250 + 200)


@pytest.mark.filterwarnings("error::chp.errors.InputWarning")
def test_a_straight_curve_keeps_its_points_despite_rounding(tmp_path):
    points = [(x, x * 0.1) for x in (10, 13, 17, 23, 29, 100)]
    assert read(tmp_path, with_curve(points)).sizes["point"] == len(points)


@pytest.mark.parametrize(
    ("changes", "possible"), [({}, True), ({"time_down_minimum": 2}, False), ({"must_run": 1}, False)]
)
def test_a_stop_shorter_than_the_first_lag_is_refused_where_it_can_happen(tmp_path, changes, possible):
    data = sample()
    data["thermal_generators"]["G"] |= changes | {"startup": [{"lag": 2, "cost": 5}, {"lag": 3, "cost": 7}]}
    if possible:
        with pytest.raises(chp.InputError, match="lag of generator 'G': the first lag, 2 h, is above"):
            read(tmp_path, data)
    else:
        assert read(tmp_path, data).start_type_hours.sel(generator="G").values.tolist() == [2, 3]
