"""A grid's binding limits and extreme buses, as tables for people."""

import numpy as np
import pandas as pd
import xarray as xr

from chp.analysis import statistics
from chp.analysis.statistics import clock, selection
from chp.results.limit_tables import limit_table


def costliest_limits(result: xr.Dataset) -> pd.DataFrame:
    """Each line and outage that binds, by its rent: the shadow price times the limit, over all steps."""
    limits = limit_table(result).to_dataframe().rename(columns=lambda name: name.removeprefix("limit_"))
    hours = _hours(result, limits)
    limits = limits.assign(
        hours=hours, price=limits.price.abs(), rent=limits.price.abs() * limits.capacity * hours
    )
    summed = limits.groupby(["line", "outage"]).agg(
        capacity=("capacity", "max"),
        hours=("hours", "sum"),
        highest_price=("price", "max"),
        rent=("rent", "sum"),
    )
    return summed.sort_values("rent", ascending=False, kind="stable").reset_index()


def _hours(result: xr.Dataset, limits: pd.DataFrame) -> np.ndarray:
    steps = result["date_time" if "date_time" in result.coords else "time"]
    labels, hours = xr.broadcast(steps, clock.weights(result))
    return limits.time.map(pd.Series(hours.values.ravel()).groupby(labels.values.ravel()).mean()).to_numpy()


def extreme_buses(result: xr.Dataset, count: int) -> pd.DataFrame:
    """The `count` dearest and cheapest buses on average, and those with the extreme prices."""
    price, weight = result["energy_price"], clock.weights(result)
    others = selection.other_dims(price, "zone")
    columns = {"mean price": statistics.mean(price, weight, others)}
    if "congestion_component" in result:
        columns["of it congestion"] = statistics.mean(result["congestion_component"], weight, others)
    columns |= {"lowest": price.min(others), "highest": price.max(others)}
    table = pd.DataFrame(
        {"bus": selection.names(price["zone"].values)} | {k: v.values for k, v in columns.items()}
    )
    table = table.sort_values("mean price", ascending=False, kind="stable")
    shown = [*table.index[:count], *table.index[-count:], table["highest"].idxmax(), table["lowest"].idxmin()]
    return table[table.index.isin(shown)]
