import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import chp
from tests.analysis.results import independent_days, result, stacked

nan = np.nan


def test_means_weigh_steps_and_skip_nan():
    data = result(
        {"A": [10, 20, nan, 40], "B": [nan] * 4, "C": [1, 2, 3, 4]},
        step_weight=("time", [1.0, 3, 5, 1]),
        demand=[[100, 100, 100, -50], [1] * 4, [0] * 4],
    )
    before = data.copy(deep=True)
    assert_allclose(data.chp.base_price(), [110 / 5, nan, 26 / 10])
    assert_allclose(data.chp.load_weighted_price(), [7000 / 400, nan, nan])
    assert data.sel(zone="A").chp.base_price() == 22
    assert data.identical(before)


@pytest.mark.parametrize("step", [0.25, 1 / 3, 1.0])
def test_peak_is_local_and_leaves_out_the_weekend(step):
    hour = np.arange(round(48 / step)) // round(1 / step)
    data = result(hour, "2016-07-01", step)  # a Friday, two hours ahead of UTC
    assert_allclose(data.chp.peak_price(), [13.5])
    assert_allclose(data.chp.peak_price(days=[5]), [37.5])
    assert_allclose(data.chp.peak_price(hours=(22, 2), days=[4]), [(0 + 1 + 22 + 23) / 4])
    assert_allclose(data.chp.peak_price(per="day"), [[13.5, nan]])
    assert_allclose(data.chp.hourly_profile(), [np.arange(24) + 12])


def test_long_steps_count_for_their_share():
    data = result([10, 20, 30, 40], "2016-07-01", 6.0)
    assert_allclose(data.chp.peak_price(), [(4 * 20 + 6 * 30 + 2 * 40) / 12])
    assert_allclose(data.chp.hourly_profile(), [np.repeat([10, 20, 30, 40], 6)])


def test_a_weighted_step_stays_in_its_hour():
    data = result(np.arange(24), "2016-07-01", step_weight=("time", np.full(24, 365.0)))
    assert_allclose(data.chp.hourly_profile(), [np.arange(24)])


def test_clock_changes():
    spring, autumn = result(np.arange(47), "2016-03-27"), result(np.arange(49), "2016-10-30")
    assert_allclose(spring.chp.base_price(per="day"), [[11, 34.5]])
    assert_allclose(autumn.chp.base_price(per="day"), [[12, 36.5]])
    assert list(autumn.chp.base_price(per="day").indexes["date"].day) == [30, 31]
    assert_allclose(spring.isel(time=slice(23)).chp.hourly_profile()[0, :5], [0, 1, nan, 2, 3])
    assert_allclose(autumn.isel(time=slice(25)).chp.hourly_profile()[0, :5], [0, 1, 2.5, 4, 5])


def test_months_are_local():
    assert_allclose(result([1, 2, 6], "2016-01-31 23:00").chp.base_price(per="month"), [[1, 4]])


def test_steps_without_dates_begin_on_monday():
    data = result(np.arange(14 * 24) // 2, step=0.5)
    assert_allclose(data.chp.peak_price(), [48 + 13.5])
    daily = data.chp.base_price(per="day")
    assert_array_equal(daily.date, np.arange(1, 8))
    assert_allclose(daily[0], 11.5 + 24 * np.arange(7))


def test_independent_days_use_their_own_dates():
    data = independent_days()
    assert_allclose(data.chp.base_price().sel(zone="A"), [11.5, 12, nan])
    assert_allclose(data.chp.peak_price().sel(zone="A"), [13.5, nan, nan])
    assert_allclose(data.chp.hourly_profile().sel(zone="A", hour=2), [2, 2.5, nan])
    assert_allclose(data.chp.base_price(per="day").sel(zone="A"), [11.5, 12])
    assert_allclose(data.chp.base_price(per="month").sel(zone="A"), [(276 + 300) / 49])
    errors = data.chp.errors(result(np.zeros(73), "2016-10-28")).sel(zone="A")
    assert_allclose(errors.bias, [11.5, 12, nan])
    assert_allclose(errors.hours, [24, 25, 0])


def test_other_dimensions_are_kept():
    one = result({"A": [1, 3], "B": [2, 8]}, demand=[[1, 1], [1, 3]], observed_price=[[0, 1], [0, 2]])
    both = stacked("rule", {"x": one, "y": one.assign(energy_price=one.energy_price * 2)})
    for name in ("base_price", "load_weighted_price", "hourly_profile", "duration_curve", "spreads"):
        by_rule, alone = getattr(both.chp, name)(), getattr(one.chp, name)()
        assert by_rule.dims == ("rule", *alone.dims)
        assert_allclose(by_rule, [alone, 2 * alone])
    assert_allclose(both.chp.errors().bias.transpose("rule", "zone"), [[1.5, 4], [3.5, 9]])


def test_duration_curve():
    curve = result(
        {"A": [5, nan, 9, 7], "B": [1, 2, 3, 4]}, step_weight=("time", [1.0, 2, 3, 4])
    ).chp.duration_curve()
    assert_array_equal(curve, [[9, 7, 5, nan], [4, 3, 2, 1]])
    assert_array_equal(curve.hours, [[3, 7, 8, nan], [4, 7, 9, 10]])


def test_spreads():
    data = result({"A": [10, 50, nan], "B": [30, 20, 5]})
    assert_array_equal(data.chp.spreads(), [[0, 30, nan], [20, 0, 0]])
    assert_array_equal(data.chp.spreads("B"), [[-20, 30, nan], [0, 0, 0]])


def test_spikes():
    steps = np.arange(24)
    data = result(
        {"up": 30 + 500 * (steps == 18), "down": 30 - 90 * (steps == 3), "flat": 30 + 1e-9 * (steps == 7)}
    )
    assert data.chp.spikes().to_series().dropna().to_dict() == {("up", 19): 530, ("down", 4): -60}
    assert list(data.chp.spikes(below=0).time) == [4]
    assert data.chp.spikes(above=530).sizes["time"] == 0


def test_errors():
    data = result(
        {"A": [10, 20, 30, 99], "flat": [0.1] * 4, "unseen": [1] * 4},
        observed_price=[[12, 16, 30, nan], [1, 2, 3, 4], [nan] * 4],
        step_weight=("time", [2.0, 1, 1, 1]),
    )
    errors = data.chp.errors()
    assert list(errors.zone) == ["A", "flat"]
    correlation = np.corrcoef([10, 10, 20, 30], [12, 12, 16, 30])[0, 1]
    assert_allclose(errors.sel(zone="A").to_array(), [2, 0, 6**0.5, correlation, 4])
    assert np.isnan(errors.correlation.sel(zone="flat"))


def test_errors_leave_out_price_takers():
    case = chp.make_case(
        demand={"A": [10, 20]},
        zones={"A": {"observed_price": [21, 23]}, "X": {"price_taker": True, "observed_price": [5, 50]}},
        generators={"G": {"zone": "A", "power_max": 100, "marginal_cost": 20}},
        links={"X>A": {"from": "X", "to": "A", "capacity": 1}},
    )
    assert chp.price(case).chp.errors().bias.to_series().to_dict() == {"A": pytest.approx(-2)}


def test_observed_prices_are_matched_by_label():
    data = result({"A": [1, 2, 3], "B": [10, 20, 30]}, "2016-07-01")
    time = pd.DatetimeIndex(["2016-07-01 02:00", "2016-07-01 01:00", "2016-07-02"], tz="Europe/Brussels")
    observed = xr.DataArray([[25, 19, 0], [0, 0, 0]], {"zone": ["B", "Z"], "time": time}, ("zone", "time"))
    assert data.chp.errors(observed).bias.to_series().to_dict() == {"B": 3}


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda x: x.chp.peak_price(hours=(8, 25)), "hours must be"),
        (lambda x: x.chp.peak_price(hours=8), "hours must be"),
        (lambda x: x.chp.peak_price(days=["Mon"]), "days must list"),
        (lambda x: x.chp.base_price(per="days"), "did you mean 'day'"),
        (lambda x: x.chp.base_price(per="month"), "no months"),
        (lambda x: x.chp.spreads("BEE"), "did you mean 'BE'"),
        (lambda x: x.chp.spreads(["BE", "FR"]), "one zone"),
        (lambda x: x.chp.spikes(above="high"), "above must be a price"),
        (lambda x: x.chp.load_weighted_price(), "no demand"),
        (lambda x: x.chp.errors(), "pass observed="),
        (lambda x: x.chp.errors([1, 2]), "must be a Dataset"),
        (lambda x: x.chp.errors(x.assign_coords(time=[8, 9])), "no time in common"),
        (lambda x: x.chp.errors(x.assign_coords(time=[1, 1])), "each time once"),
        (lambda x: x.chp.errors(x.energy_price.mean("zone")), "need a zone"),
        (lambda x: x.drop_vars("energy_price").chp.base_price(), "no energy_price"),
    ],
)
def test_bad_arguments(call, message):
    with pytest.raises(chp.InputError, match=message):
        call(result({"BE": [1, 2], "FR": [3, 4]}))


def test_export(tmp_path):
    data = result([10.5, 20.5])
    data.chp.to_csv(tmp_path / "prices.csv")
    assert list(pd.read_csv(tmp_path / "prices.csv")["energy_price"]) == [10.5, 20.5]
    pytest.importorskip("openpyxl")
    data.chp.to_excel(tmp_path / "prices.xlsx")
    sheets = pd.read_excel(tmp_path / "prices.xlsx", sheet_name=None).values()
    assert [list(sheet["energy_price"]) for sheet in sheets if "energy_price" in sheet] == [[10.5, 20.5]]


def test_the_accessor_loads_no_plotting_or_modelling():
    code = "import sys, chp.analysis.accessor; print({'matplotlib', 'linopy', 'highspy'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
