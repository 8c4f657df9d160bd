import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pytest import approx

import chp
from tests.known import unit


@pytest.mark.parametrize(("day", "hours"), [("2016-03-27", 23), ("2016-10-30", 25)])
def test_clock_changes_survive_solve_save_and_load(tmp_path, day, hours):
    time = pd.date_range(
        day, pd.Timestamp(day) + pd.Timedelta(days=1), freq="15min", tz="Europe/Brussels", inclusive="left"
    )
    case = chp.make_case(demand=pd.Series(5.0, time), generators={"g": unit(10, np.arange(len(time)))})
    chp.write(case, tmp_path / "case.nc")
    chp.write(chp.price(chp.read(tmp_path / "case.nc")), tmp_path / "prices.nc")
    prices = chp.read(tmp_path / "prices.nc")
    assert list(prices.indexes["time"].tz_localize("UTC").tz_convert(prices.timezone)) == list(time)
    assert_allclose(prices.energy_price[0], np.arange(4 * hours), atol=1e-9)


def test_a_window_is_cut_in_local_time():
    time = pd.date_range("2016-10-30", periods=25, freq="h", tz="Europe/Brussels")
    case = chp.make_case(demand=pd.Series(np.arange(25.0), time))
    assert chp.window(case, "2016-10-30 04:00", 2).demand.values.tolist() == [[5, 6]]
    assert chp.window(case, "2016-10-30 02:00+01:00", 1).demand.item() == 3
    for start, hours, message in (
        ("2016-10-30 02:00", 1, "comes twice"),
        (None, 26, "25 h that are left"),
        (None, 1.5, "whole number"),
    ):
        with pytest.raises(chp.InputError, match=message):
            chp.window(case, start, hours)


def test_resampling_keeps_energy_outages_and_targets():
    case = chp.make_case(
        time=pd.date_range("2024-01-01", periods=4, freq="30min"),
        demand=[10, 20, 30, 50],
        generators={
            "wind": unit([0, 8, 2, 2], 0, committable=False),
            "gas": unit(90, 5, power_min=9, availability=[1, 1, 0.05, 1]),
        },
        storage={"s": {"capacity": 9, "charge_max": 9, "discharge_max": 9, "target": [None, 4, None, None]}},
    )
    hourly, fine = chp.resample(case, 1), chp.resample(case, 0.25)
    assert hourly.demand.values.tolist() == [[15, 40]]
    assert (hourly.power_max * hourly.availability).values.tolist() == [[4, 2], [90, 0]]
    assert np.flatnonzero(fine.storage_target[0] == 4).tolist() == [3]
    assert chp.resample(fine, 0.5).demand.equals(case.demand)
    assert chp.commit(fine).cost == approx(chp.commit(case).cost)
    with pytest.raises(chp.InputError, match="do not divide"):
        chp.resample(case, 0.75)
    with pytest.raises(chp.InputError, match="storage_target falls inside"):
        chp.resample(case, 2)


@pytest.mark.parametrize("step_hours", [0.5, 1, 2])
def test_bounds_on_a_level_stay_at_the_ends_of_steps(step_hours):
    filling = {"capacity": 15, "level_min": [0, 10], "charge_max": 5, "discharge_max": 5}
    draining = {"capacity": [15, 3], "initial_level": 10, "discharge_max": 4, "discharge_cost": 99}
    case = chp.make_case(
        demand=[20, 20],
        generators={"g": {"power_max": 50, "marginal_cost": 10}},
        storage={"filling": filling, "draining": draining},
    )
    level = chp.commit(chp.resample(case, step_hours)).storage_level
    assert level.values[:, -1].round(6).tolist() == [10, 3]


SMALL = chp.make_case(demand=[1, 2], generators={"g": unit(5, 1)})


@pytest.mark.parametrize(
    "hours", ["2", [1, 2], np.ones(2), 1j, {}, 10**400, np.nan, np.inf, -1, 0, 1e308, 5e-324]
)
def test_an_invalid_number_of_hours_is_refused(hours):
    with pytest.raises(chp.InputError):
        chp.resample(SMALL, hours)
    with pytest.raises(chp.InputError):
        chp.window(SMALL.assign(step_hours=0.25), hours=hours)


@pytest.mark.parametrize(
    "hour", [pd.Timedelta("60min"), np.timedelta64(1, "h"), SMALL.step_hours, np.int8(1)]
)
def test_a_length_may_be_a_duration_or_come_from_a_case(hour):
    assert chp.resample(SMALL.assign(step_hours=0.5), hour).demand.item() == 1.5
    assert chp.window(SMALL, SMALL.time[1], hour).demand.item() == 2


def test_sizes_are_checked_before_resampling():
    book = chp.make_case(tranches=[{"side": "buy", "quantity": 1, "price": 1}] * 5000)
    wide = SMALL.assign(x_draws=(("draw", "time"), np.zeros((50_000, 2))))
    dated = SMALL.assign_coords(time=pd.date_range("2024-01-01", periods=2, freq="h"))
    for case, step_hours, words in (
        (SMALL, 1e-12, "makes 2e\\+12 steps; the limit is 1,000,000"),
        (book, 1e-6, "'tranche' has 5,000,000,000 labels"),
        (wide, 1e-5, "needs 10,000,000,000 values"),
        (dated, 1e-4, "a second or more"),
    ):
        with pytest.raises(chp.InputError, match=words):
            chp.resample(case, step_hours)


def test_a_users_own_data_follow_the_tranches_into_shorter_steps():
    book = chp.make_case(tranches=[{"side": "buy", "quantity": 1, "price": price} for price in (1, 2)])
    book = book.assign_coords(firm=("tranche", ["a", "b"])).assign(x_share=(("tranche", "zone"), [[3], [4]]))
    halves = chp.resample(book, 0.5)
    assert halves.firm.values.tolist() == ["a", "a", "b", "b"]
    assert halves.x_share.values.ravel().tolist() == [3, 3, 4, 4]


def test_a_time_of_day_names_a_step_if_only_one_day_has_it():
    time = pd.date_range("2024-01-15 12:00", periods=5, freq="6h")
    case = chp.make_case(time=time, demand=[1, 2, 3, 4, 5], generators={"g": {"power_max": 9}})
    assert chp.window(case, "6:00").demand.values.tolist() == [[4, 5]]
    with pytest.raises(chp.InputError, match="12:00 comes on several days; add its date"):
        chp.window(case, "12:00")
