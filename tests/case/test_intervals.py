"""Periods and intervals in `make_case`."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import chp

pytestmark = pytest.mark.filterwarnings("error::chp.errors.InputWarning")

START = pd.Timestamp("2026-02-17")
PLANT = {"gas": {"power_max": 50, "marginal_cost": 70}}


def periods(count, length, skip=0):
    return pd.period_range(START, periods=count + skip, freq=length)[skip:]


def intervals(count, length, skip=0, tz=None):
    return pd.interval_range(START.tz_localize(tz), periods=count + skip, freq=length, closed="left")[skip:]


def zoned(count, length, skip=0):
    return intervals(count, length, skip, "Europe/Vienna")


def names(count, length, skip=0):
    steps = range(skip, skip + count)
    return pd.Index(
        [f"H{step + 1}" if length == "h" else f"H{step // 4 + 1}Q{step % 4 + 1}" for step in steps]
    )


KINDS = pytest.mark.parametrize("kind", [periods, intervals, zoned, names])


def offer(side, time, quantity=10, price=20, **more):
    return {"side": side, "time": time, "quantity": quantity, "price": price, **more}


@KINDS
def test_hourly_series_among_quarter_hours(kind):
    def hourly(*values):
        return pd.Series(values, kind(2, "h"))

    lake = {"capacity": hourly(60, 40), "discharge_max": 5, "initial_level": 9, "target": hourly(8, np.nan)}
    case = chp.make_case(
        demand=hourly(10, 20),
        generators={
            "gas": {"power_max": pd.Series(range(30, 38), kind(8, "15min")), "marginal_cost": [1, 2]}
        },
        zones={"system": {"observed_price": pd.Series([44], kind(1, "h", skip=1))}},
        storage={"lake": lake},
        weight=hourly(1, 8),
    )
    assert (case.step_hours, case.demand.values.tolist()) == (0.25, [[10] * 4 + [20] * 4])
    assert case.marginal_cost.values.tolist() == [[1] * 4 + [2] * 4]
    assert case.weight.values.tolist() == [0.25] * 4 + [2] * 4
    assert case.storage_capacity.values.tolist() == [[60] * 7 + [40]]
    np.testing.assert_array_equal(case.storage_target[0], [np.nan] * 3 + [8] + [np.nan] * 4)
    np.testing.assert_array_equal(case.observed_price[0], [np.nan] * 4 + [44] * 4)


@KINDS
def test_a_longer_tranche_has_one_share(kind, tmp_path):
    bids = [
        offer("buy", time, size, 60) for time, size in zip(kind(4, "15min"), (10, 4, 10, 10), strict=True)
    ]
    case = chp.make_case(tranches=[offer("sell", kind(1, "h")[0]), *bids])
    assert (case.sizes["time"], case.order.values.tolist()) == (4, ["tranche 1"])
    assert chp.commit(case).cost == pytest.approx(-4 * 40)
    chp.write(case, f"{tmp_path}/book/")
    xr.testing.assert_identical(chp.read(tmp_path / "book"), case)


@KINDS
def test_products_keep_their_length_across_a_gap(kind):
    case = chp.make_case(tranches=[offer("buy", time) for time in kind(3, "15min")[[2, 0]]])
    assert (case.step_hours, case.sizes["time"]) == (0.25, 3)


def test_a_block_is_spread_over_plain_dates_in_local_time():
    time = pd.date_range(START, periods=3, freq="h", tz="Europe/Vienna")
    block = offer("sell", pd.Interval(START, START + pd.Timedelta("2h")), order=7)
    case = chp.make_case(
        demand=[10] * 3, time=time, generators=PLANT, tranches=[block], orders={7: {"kind": "block"}}
    )
    assert chp.commit(case).cost == pytest.approx(2 * 10 * 20 + 10 * 70)


@pytest.mark.parametrize(
    ("parts", "message"),
    [
        ({"tranches": [offer("sell", periods(1, "2h")[0])]}, "tranche 1: the interval of 2 h.*not within"),
        ({"tranches": [offer("sell", periods(1, "5min")[0])]}, "does not line up"),
        (
            {
                "tranches": [offer("sell", periods(1, "h")[0], order="x")],
                "orders": {"x": {"kind": "complex"}},
            },
            "lasts 4 steps.*complex order",
        ),
        ({"reserve": pd.Series([1], periods(1, "30min"))}, r"no value \(MW\) for 2026-02-17 00:30"),
        ({"reserve": pd.Series([1, 2], [*periods(1, "h"), *periods(1, "30min")])}, "overlap"),
    ],
)
def test_what_does_not_fit_the_given_time_is_refused(parts, message):
    with pytest.raises(chp.InputError, match=message):
        chp.make_case(demand=5, time=periods(4, "15min"), generators=PLANT, **parts)


def test_intervals_in_a_dataset_must_last_one_step():
    case = chp.make_case(time=periods(2, "h"), tranches=[offer("buy", START)])
    with pytest.raises(chp.InputError, match="lasts 2 h, but a step lasts 1 h"):
        chp.check(case.assign(tranche_time=("tranche", np.array(list(periods(1, "2h")), object))))
    uneven = pd.IntervalIndex.from_breaks(START + pd.to_timedelta([0, 60, 75], "min"))
    with pytest.raises(chp.InputError, match=r"its interval lasts 0\.25 h"):
        chp.check(case.assign_coords(time=uneven))


def test_a_long_horizon_is_built_and_an_oversize_one_is_not():
    year = periods(366 * 96, "15min")
    case = chp.make_case(demand=pd.Series(1.0, year), generators=PLANT)
    assert case.sizes["time"] == len(year)
    with pytest.raises(chp.InputError, match="the limit is 1,000,000"):
        chp.make_case(demand=range(10**12), generators=PLANT)
    fleet = {f"unit {number}": {"power_max": range(10**6)} for number in range(300)}
    with pytest.raises(chp.InputError, match="the limit is 250,000,000"):
        chp.make_case(demand=1, generators=fleet)
