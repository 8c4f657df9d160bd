"""A grid's binding limits and extreme buses, as tables for people."""

import numpy as np
import pandas as pd
import xarray as xr

from chp.analysis import statistics
from chp.analysis.statistics import clock, selection
from chp.results.limit_tables import limit_table


def costliest_limits(result: xr.Dataset) -> pd.DataFrame:
    """Return each line and outage that binds, sorted by rent: shadow price times limit, over all steps.

    A line's name is followed by its ends.
    """
    summed = (
        _with_rent(result)
        .groupby(["line", "outage"])
        .agg(
            capacity=("capacity", "max"),
            hours=("hours", "sum"),
            highest_price=("price", "max"),
            rent=("rent", "sum"),
        )
    )
    table = summed.sort_values("rent", ascending=False, kind="stable").reset_index()
    if "line_from" not in result:
        return table
    ends = _ends(result, "line")
    named = ends.index + " (" + ends["from"] + " to " + ends["to"] + ")"
    return table.assign(
        **{column: table[column].astype(str).map(named).fillna("") for column in ("line", "outage")}
    )


def _ends(result: xr.Dataset, table: str) -> pd.DataFrame:
    ends = {side: selection.names(result[f"{table}_{side}"].values) for side in ("from", "to")}
    return pd.DataFrame(ends, selection.names(result[table].values))


def ends_of_connections(result: xr.Dataset) -> pd.DataFrame:
    """Return each line's and link's zones, `from` and `to`, and the `rent` of its limits."""
    tables = [pd.DataFrame({"from": [], "to": [], "rent": []})]
    if "line_from" in result:
        ends = _ends(result, "line")
        rent = _with_rent(result).groupby("line").rent.sum() if result.sizes.get("limit") else pd.Series()
        tables.append(ends.assign(rent=rent.rename(str).reindex(ends.index, fill_value=0.0)))
    if "link_from" in result:
        rent = abs(result.get("link_congestion_price", 0) * result["link_flow"]) * clock.weights(result)
        tables.append(_ends(result, "link").assign(rent=rent.sum("time").round(2).values))
    return pd.concat(tables, ignore_index=True)


def _with_rent(result: xr.Dataset) -> pd.DataFrame:
    limits = limit_table(result).to_dataframe().rename(columns=lambda name: name.removeprefix("limit_"))
    hours = _hours(result, limits)
    return limits.assign(
        hours=hours, price=limits.price.abs(), rent=limits.price.abs() * limits.capacity * hours
    )


def _hours(result: xr.Dataset, limits: pd.DataFrame) -> np.ndarray:
    steps = result["date_time" if "date_time" in result.coords else "time"]
    labels, hours = xr.broadcast(steps, clock.weights(result))
    return limits.time.map(pd.Series(hours.values.ravel()).groupby(labels.values.ravel()).mean()).to_numpy()


def extreme_buses(result: xr.Dataset, count: int) -> pd.DataFrame:
    """Return the `count` dearest and cheapest buses on average, and those with the extreme prices."""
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
