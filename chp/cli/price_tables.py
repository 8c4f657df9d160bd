"""Prices for a terminal: step by step if they fit, and else zone by zone."""

import pandas as pd
import xarray as xr

from chp.analysis import statistics
from chp.analysis.statistics import clock, congestion, digest, selection
from chp.cli import text

_LINES, _EXTREMES, _LIMITS = 26, 3, 4
_WHERE = "--verbose prints every step, and -o FILE keeps them."


def prices(result: xr.Dataset, *, whole: bool) -> str:
    money, digits = f"{selection.currency(result)}/MWh", text.digits(result["energy_price"])
    if whole or result.sizes["zone"] * result.sizes["time"] < 400:
        by_step = _by_step(result)
        title = f"Energy prices ({money})" + (
            ", then reserve prices" if "requirement_price" in result else ""
        )
        if whole or text.fits(text.table(by_step, digits), _LINES):
            return f"{title}\n{text.table(by_step, digits)}"
    if result.sizes["zone"] <= _LINES - 8:
        return f"Energy prices ({money}). {_WHERE}\n{text.table(_by_zone(result), digits)}"
    spread = result["energy_price"].max("zone") - result["energy_price"].min("zone")
    if not (spread > 10.0 ** -(digits + 2)).any():
        everywhere = _by_zone(result.isel(zone=[0])).set_axis(["everywhere"])
        return f"Energy prices ({money}). {_WHERE}\n{text.table(everywhere, digits)}"
    extremes = congestion.extreme_buses(digest.own_part(result), _EXTREMES).set_index("bus")
    return f"The dearest and the cheapest ({money}); -o FILE keeps them all.\n{text.table(extremes, digits)}"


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
    return pd.DataFrame(columns, text.steps(result))


def _by_zone(result: xr.Dataset) -> pd.DataFrame:
    price, notes = result["energy_price"], dict.fromkeys(selection.price_takers(result), "an input")
    notes |= {zone: result["zone_carrier"].sel(zone=zone).item() for zone in selection.other_carriers(result)}
    table = pd.DataFrame(
        {
            "mean": statistics.mean(price, clock.weights(result)).values,
            "lowest": price.min("time").values,
            "highest": price.max("time").values,
            "highest at": text.steps(result)[price.round(9).fillna(-float("inf")).argmax("time").values],
        },
        [f"{zone} ({notes[zone]})" if zone in notes else zone for zone in result["zone"].values],
    )
    return table.iloc[pd.Index(result["zone"].values).isin(list(notes)).argsort(kind="stable")]


def limits(result: xr.Dataset) -> list[str]:
    if not result.sizes.get("limit"):
        return []
    table = congestion.costliest_limits(result).set_index("line")
    table = table.assign(outage=table["outage"].map(text.short)).drop(columns="capacity")
    table = table.rename(columns={"outage": "after losing", "highest_price": "highest price"})
    title = f"Limits of the grid that bind: {len(table)}" + (
        f"; the {_LIMITS} costliest" if len(table) > _LIMITS else ""
    )
    return [f"{title}\n{text.table(table.head(_LIMITS))}"]
