"""Small results typed out, whose statistics can be worked out on paper."""

import numpy as np
import pandas as pd
import xarray as xr

import chp.analysis.accessor
from tests.known import convex

TIMEZONE = "Europe/Brussels"
AWKWARD = ["<script>alert(1)</script>", "_hidden", "$a^$ & b", "=SUM(A1)", '"><img src=//example.org/x>']


def result(prices, start=None, step=1.0, **variables):
    """Make a result of prices, from a series or a dict of series by zone. `start` is in local time."""
    prices = prices if isinstance(prices, dict) else {"A": prices}
    table = np.array(list(prices.values()), float)
    time, attrs = np.arange(1, table.shape[1] + 1), {"chp_kind": "prices", "rule": "convex-hull"}
    if start:
        time = pd.date_range(start, periods=len(time), freq=pd.Timedelta(hours=step), tz=TIMEZONE).tz_convert(
            None
        )
        attrs["timezone"] = TIMEZONE
    data = {
        name: values if isinstance(values, tuple) else (("zone", "time"), np.array(values, float))
        for name, values in {
            "energy_price": table,
            "step_weight": ("time", np.full(len(time), step)),
            **variables,
        }.items()
    }
    return xr.Dataset(data, {"zone": list(prices), "time": time}, attrs)


def stacked(dim, parts):
    return xr.concat(list(parts.values()), pd.Index(list(parts), name=dim), data_vars="all", join="outer")


def independent_days():
    """Friday, the Sunday of 25 hours, and a Monday that failed. Each price is its step's number from 0."""
    days = {}
    for day, length in (("2016-10-28", 24), ("2016-10-30", 25)):
        part = result(np.arange(length), day)
        part = part.assign(date_time=("time", part.time.values))
        days[pd.Timestamp(day)] = part.assign_coords(time=np.arange(1, length + 1))
    whole = stacked("day", days).reindex(day=pd.DatetimeIndex([*days, "2016-10-31"])).set_coords("date_time")
    return whole.assign(
        status=("day", ["optimal", "optimal", "failed"]), error=("day", ["", "", "no feasible schedule"])
    ).assign_attrs(chp_kind="scenarios", status="failed")


def town(**more):
    """A case with hull prices of 20, 30 and 45. `mid` runs in the last two steps, at a loss."""
    generators = {
        "base": {"power_max": 100, "marginal_cost": 20},
        "mid": {"power_min": 40, "power_max": 80, "marginal_cost": 30, "startup_cost": 1200},
    }
    return chp.make_case(name="town", demand=[70, 130, 160], generators=generators | more)


def ring(capacity):
    """25 buses on a circle, with cheap power at the first and dear power and the load opposite."""
    angles = np.linspace(0, 2 * np.pi, 25, endpoint=False)
    zones = {
        f"b{at}": {"longitude": np.cos(angle), "latitude": 50 + np.sin(angle)}
        for at, angle in enumerate(angles)
    }
    zones["b12"]["demand"] = [20, 90]
    lines = {f"l{at}": {"from": f"b{at}", "to": f"b{(at + 1) % 25}", "reactance": 1} for at in range(25)}
    lines["l3"]["capacity"] = capacity
    return chp.make_case(zones=zones, lines=lines, generators={"g": convex("b0", 10), "h": convex("b12", 50)})
