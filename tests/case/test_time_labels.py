from datetime import datetime, timedelta, timezone

import pandas as pd
import pytest
import xarray as xr

import chp
from chp.errors import InputWarning

pytestmark = pytest.mark.filterwarnings("error::chp.errors.InputWarning")

START = pd.Timestamp("2024-02-28 23:00")


def case_over(time, **settings):
    plant = {"power_max": 10, "marginal_cost": 7}
    return chp.make_case(demand=[6] * len(time), time=time, generators={"g": plant}, **settings)


def calendar(name, start=str(START)):
    return xr.date_range(start, periods=4, freq="30min", calendar=name, use_cftime=True)


@pytest.mark.parametrize(
    ("time", "first"),
    [
        (calendar("all_leap"), START),
        (pd.period_range(START, periods=4, freq="30min"), START),
        (pd.period_range(START, periods=1, freq="30min"), START),
        (pd.interval_range(START, periods=4, freq="30min"), START),
        (pd.timedelta_range("1h", periods=4, freq="30min"), pd.Timedelta("1h")),
        (["2024-02-28 23:00", "2024-02-28 23:30"], "2024-02-28 23:00"),
        (
            [
                datetime(2024, 3, 31, 1, 30, tzinfo=timezone(timedelta(hours=1))),
                datetime(2024, 3, 31, 3, 0, tzinfo=timezone(timedelta(hours=2))),
            ],
            pd.Timestamp("2024-03-31 00:30"),
        ),
    ],
)
def test_half_hours_in_any_form(time, first):
    case = case_over(time)
    assert (case.step_hours, case.indexes["time"][0]) == (0.5, first)
    assert chp.commit(case).cost == pytest.approx(len(time) * 0.5 * 6 * 7)


@pytest.mark.parametrize(
    ("time", "last"),
    [
        (calendar("noleap"), "2024-03-01T00:30:00"),
        (calendar("360_day", "2024-02-29 23:00"), "2024-02-30T00:30:00"),
    ],
)
def test_dates_without_an_ordinary_equivalent_become_text(time, last):
    with pytest.warns(InputWarning, match=f"the {time.calendar} calendar"):
        case = case_over(time)
    assert case.time[-1] == last
    assert chp.commit(case).cost == pytest.approx(2 * 6 * 7)


def test_durations_must_be_a_step_apart_unless_weighted():
    time = pd.to_timedelta([0, 1, 3], "h")
    with pytest.raises(chp.InputError, match="comes 2 h after the step before it, but step_hours is 1 h"):
        case_over(time)
    assert chp.commit(case_over(time, weight=[1, 2, 1])).cost == pytest.approx(4 * 6 * 7)
