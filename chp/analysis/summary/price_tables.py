"""The prices in a summary: step by step if they fit, and else zone by zone."""

from collections.abc import Iterator

import pandas as pd
import xarray as xr

from chp.analysis import statistics
from chp.analysis.statistics import clock, congestion, digest, selection
from chp.analysis.summary import blocks
from chp.analysis.summary.blocks import Table

_STEPS, _ZONES, _EXTREMES, _LIMITS = 25, 18, 3, 4
_WHERE = "--verbose prints every step, and -o FILE keeps them."


def prices(result: xr.Dataset, *, full: bool) -> Table:
    money, digits = f"{selection.currency(result)}/MWh", blocks.digits(result["energy_price"])
    if full or (result.sizes["time"] <= _STEPS and result.sizes["zone"] * result.sizes["time"] < 400):
        by_step, then = _by_step(result), ", then reserve prices" if "requirement_price" in result else ""
        if full or blocks.fits(by_step, digits):
            return Table(f"Energy prices ({money}){then}", by_step, digits)
    if result.sizes["zone"] <= _ZONES:
        return Table(f"Energy prices ({money}). {_WHERE}", _by_zone(result), digits)
    if digest.has_one_price(result):
        everywhere = _by_zone(result.isel(zone=[0])).set_axis(["everywhere"])
        return Table(f"Energy prices ({money}). {_WHERE}", everywhere, digits)
    extremes = congestion.extreme_buses(digest.own_part(result), _EXTREMES).set_index("bus")
    return Table(f"The dearest and the cheapest ({money}); -o FILE keeps them all.", extremes, digits)


def _by_step(result: xr.Dataset) -> pd.DataFrame:
    columns = {
        str(zone): row
        for zone, row in zip(
            result["zone"].values, result["energy_price"].transpose("zone", "time").values, strict=True
        )
    }
    if "requirement_price" in result:
        reserve = result["requirement_price"].transpose("requirement", "time")
        columns |= {
            f"[{name}]": row for name, row in zip(reserve["requirement"].values, reserve.values, strict=True)
        }
    return pd.DataFrame(columns, blocks.steps(result))


def _by_zone(result: xr.Dataset) -> pd.DataFrame:
    price, notes = result["energy_price"], dict.fromkeys(selection.price_takers(result), "an input")
    notes |= {zone: result["zone_carrier"].sel(zone=zone).item() for zone in selection.other_carriers(result)}
    table = pd.DataFrame(
        {
            "mean": statistics.mean(price, clock.weights(result)).values,
            "lowest": price.min("time").values,
            "highest": price.max("time").values,
            "highest at": blocks.steps(result)[price.round(9).fillna(-float("inf")).argmax("time").values],
        },
        [f"{zone} ({notes[zone]})" if zone in notes else zone for zone in result["zone"].values],
    )
    return table.iloc[pd.Index(result["zone"].values).isin(list(notes)).argsort(kind="stable")]


def limits(result: xr.Dataset) -> Iterator[Table]:
    if result.sizes.get("limit"):
        table = congestion.costliest_limits(result).set_index("line")
        table = table.assign(outage=table["outage"].map(blocks.short)).drop(columns="capacity")
        table = table if table["outage"].any() else table.drop(columns="outage")
        table = table.rename(columns={"outage": "after losing", "highest_price": "highest price"})
        costliest = f"; the {_LIMITS} costliest" if len(table) > _LIMITS else ""
        yield Table(f"Limits of the grid that bind: {len(table)}{costliest}", table.head(_LIMITS))


def constraints(result: xr.Dataset, *, full: bool) -> Iterator[Table]:
    if len(table := digest.constraint_prices(result)):
        table = table.set_index("constraint").sort_values("rows with a price", ascending=False, kind="stable")
        title = f"Constraints, in {selection.currency(result)} for one unit of a row"
        yield Table(title, table, digest.digits(result), None if full else _LIMITS)
