import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from pytest import approx

import chp
from chp.studies import days as rolling_days
from chp.studies import parts
from chp.verification.rows import schedule_faults
from tests import known
from tests.effort import by_effort, only_if_thorough
from tests.known import unit


def three_days(**more):
    """Three days in steps of 6 hours, with a slow unit whose history matters."""
    units = {
        "slow": unit(
            100, 10, power_min=40, startup_cost=9000, min_up_time=36, min_down_time=18, ramp_up=5, ramp_down=5
        ),
        "fast": unit(200, 60),
    }
    return chp.make_case(
        demand=[20, 30, 90, 100, 90, 60, 70, 45, 10, 10, 80, 90], generators=units, step_hours=6, **more
    )


@only_if_thorough
def test_the_days_join_into_one_feasible_schedule():
    stores = {
        "battery": {
            "capacity": 120,
            "charge_max": 10,
            "discharge_max": 10,
            "charge_efficiency": 0.9,
            "cyclic": True,
        },
        "lake": {
            "capacity": 900,
            "discharge_max": 30,
            "initial_level": 500,
            "inflow": 2,
            "target": [None] * 11 + [200],
        },
    }
    case = three_days(storage=stores)
    for look_ahead in (0, 12):
        days = chp.price_days(case, look_ahead=look_ahead, gap=0)
        assert days.status.values.tolist() == ["optimal"] * 3
        assert np.isfinite(days.energy_price).all()
        # The cyclic level is the one that the first day chose, which the check reads from the last step.
        assert not schedule_faults(case, days)[0]


def test_looking_ahead_to_the_end_gives_the_whole_optimum():
    case = three_days()
    days = chp.price_days(case, look_ahead=48, gap=0)
    assert schedule_faults(case, days)[1] == approx(chp.commit(case, gap=0).cost)


def test_local_days_across_a_clock_change(tmp_path):
    time = pd.date_range("2016-10-29", periods=49 + 24, freq="h", tz="Europe/Brussels")
    case = chp.make_case(time=time, demand=5, generators={"g": unit(10, np.arange(73.0))})
    days, apart = chp.price_days(case, look_ahead=2), chp.price_days(case, independent=True)
    assert days.day.values.tolist() == ["2016-10-29", "2016-10-30", "2016-10-31"]
    assert_allclose(days.energy_price[0], np.arange(73), atol=1e-9)
    assert apart.energy_price.count(["zone", "time"]).values.tolist() == [24, 25, 24]
    assert apart.date_time[1, 24] == np.datetime64("2016-10-30T22:00")
    for result in (days, apart):
        chp.write(result, tmp_path / "days.nc")
        xr.testing.assert_equal(chp.read(tmp_path / "days.nc"), result)


@pytest.mark.parametrize("independent", [False, True])
def test_one_failed_day_does_not_lose_the_others(independent):
    case = three_days()
    # Derated below its minimum while it must run: no schedule exists for the second day.
    case["availability"] = case.availability * xr.where((case.time == 6) & (case.generator == "slow"), 0.1, 1)
    case["must_run"] = case.availability < 1
    days = chp.price_days(case, look_ahead=0, independent=independent)
    assert days.status.values.tolist() == ["optimal", "failed", "optimal"]
    assert "generator 'slow', time 6" in days.error[1].item()
    assert days.attrs["status"] == "failed"
    assert days.energy_price.count() == 8


@pytest.mark.parametrize("independent", [False, True])
def test_a_killed_run_resumes_from_the_days_it_saved(tmp_path, monkeypatch, independent):
    case, calls = three_days(), []
    options = {"look_ahead": 6, "independent": independent, "scheduler": "synchronous"}
    whole, attempt = chp.price_days(case, **options), parts.attempt

    def dying(solve, *args):
        calls.append(solve)
        if calls.count(chp.price) == 3:
            calls.append(chp.price)
            raise SystemExit
        return attempt(solve, *args)

    for module in (parts, rolling_days):
        monkeypatch.setattr(module, "attempt", dying)
    with pytest.raises(SystemExit):
        chp.price_days(case, resume=tmp_path, **options)
    calls.clear()
    xr.testing.assert_equal(chp.price_days(case, resume=tmp_path, **options).energy_price, whole.energy_price)
    assert calls == [chp.price]
    monkeypatch.undo()
    dearer = chp.price_days(case.assign(marginal_cost=2 * case.marginal_cost), resume=tmp_path, **options)
    assert dearer.energy_price.max() > whole.energy_price.max()


def test_scenarios_from_a_dimension_or_a_dict():
    case = chp.read("example2")
    swept = chp.price_scenarios(
        case.assign(demand=0 * case.demand + xr.DataArray([40, 65, 95, np.nan], dims="scenario"))
    )
    assert_allclose(swept.energy_price[:, 0, 0], [10, 22.5, 30, np.nan])
    assert "demand" in swept.error[3].item()
    mixed = chp.price_scenarios({"one": case, "three": known.triangle()})
    assert mixed.energy_price.sel(scenario="three", zone="C").item() == approx(90)
    with pytest.raises(chp.InputError, match="unknown rule"):
        chp.price_scenarios({"one": case}, rule="hull")


@pytest.mark.parametrize("rule", by_effort("convex-hull", "fixed-commitment", thorough=["relaxed"]))
def test_one_scenario_is_verified_against_its_own_case(rule):
    case = chp.read("example2")
    cases = {"usual": case, "more": chp.edit(case, generators={"extra": unit(5, 1, power_min=5)})}
    prices = chp.price_scenarios(cases, rule=rule)
    usual = prices.sel(scenario="usual")
    assert (verdict := chp.verify(case, usual)), str(verdict)
    assert not chp.verify(case, usual.assign(energy_price=usual.energy_price + 1))
    assert not chp.verify(case, usual.assign(power=usual.power / 2))
    if rule == "convex-hull":
        assert not chp.verify(case, usual.assign(upper_bound=usual.upper_bound - 1))
    with pytest.raises(chp.InputError, match="choose one scenario"):
        chp.verify(case, prices)


def test_a_case_with_scenarios_says_how_to_price_them():
    case = chp.read("example2")
    with pytest.raises(chp.InputError, match=r"demand.*price_scenarios"):
        chp.price(case.assign(demand=case.demand * xr.DataArray([1, 0.9], dims="scenario")))


def test_a_store_fills_in_time_for_a_minimum_days_ahead():
    store = {"capacity": 100, "charge_max": 1.5, "discharge_max": 10, "level_min": [0] * 11 + [80]}
    days = chp.price_days(three_days(storage={"s": store}), look_ahead=0)
    assert days.attrs["status"] == "optimal"
    assert days.storage_level[0, -1] >= 80 - 1e-6


def test_water_is_kept_while_there_is_room_for_it():
    lake = {
        "capacity": 500,
        "discharge_max": 9,
        "inflow": [90] * 6 + [0] * 18,
        "charge_max": 5,
        "charge_efficiency": 0.7,
    }
    plants = {"gas": unit(9, 60, committable=False), "wind": unit([9] * 6 + [0] * 18, 0, committable=False)}
    days = chp.price_days(
        chp.make_case(demand=[6] * 24, step_hours=4, generators=plants, storage={"lake": lake}), look_ahead=0
    )
    assert days.storage_level[0, 5] == approx(500)
    assert days.power.sel(generator="gas").sum() == approx(0)


@pytest.mark.parametrize(
    "plant",
    [
        unit(50, 5, power_min=20, min_up_time=72, availability=[1] * 16 + [0] * 8),
        unit(50, 99, power_min=20, min_down_time=96, initial_on=True, must_run=[False] * 20 + [True] * 4),
        unit(50, 5, power_min=5, ramp_down=0.5, shutdown_limit=5, availability=[1] * 20 + [0] * 4),
    ],
    ids=["run", "stop", "ramp"],
)
def test_a_days_schedule_keeps_every_unit_feasible_on_later_days(plant):
    case = chp.make_case(demand=[50] * 24, step_hours=4, generators={"g": plant, "other": unit(99, 40)})
    days = chp.price_days(case, look_ahead=4)
    assert days["status"].values.tolist() == ["optimal"] * 4
    assert not schedule_faults(case, days)[0]
