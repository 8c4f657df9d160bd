"""The sections of a report. Each yields markup, or nothing if the result has nothing for it."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from chp.analysis import plots, statistics
from chp.analysis.plots import canvas, price_plots
from chp.analysis.report import market_sections, markup
from chp.analysis.report.figures import figure
from chp.analysis.statistics import clock, selection
from chp.analysis.statistics.digest import (
    constraint_prices,
    digits,
    frame,
    has,
    has_one_price,
    own_part,
    step_names,
)
from chp.analysis.statistics.headline import is_convexified
from chp.analysis.statistics.imbalances import imbalances_in
from chp.results.noise import LEDGER_NOISE, POWER_NOISE, PRICE_TOLERANCE

Markup = Iterator[str]
_ZONE_PLOTS = 6
# Past this many zones, only the extreme ones are listed.
_LISTED_ZONES = 600


def _zone_plot(result: xr.Dataset, zone: Any, last: bool, ax: Any) -> None:
    price_plots.prices(result, [zone], (), ax)
    ax.set_title(canvas.short(str(zone)), loc="left", fontweight="bold", parse_math=False)
    ax.set(ylabel=f"{selection.currency(result)}/MWh", xlabel=ax.get_xlabel() if last else "")


def prices(result: xr.Dataset) -> Markup:
    if not has(result, "energy_price") and not has(result, "lowest_price"):
        return
    zones = selection.own_zones(result)
    name = "energy_price" if "energy_price" in result else "lowest_price"
    layered = result[name].ndim > 2 or name == "lowest_price" or has(result, "observed_price")
    if layered and 1 < len(zones) <= _ZONE_PLOTS:
        for zone in zones:
            yield figure(partial(_zone_plot, result, zone, zone == zones[-1]), f"Prices in {zone}", 2.2)
    else:
        yield figure(partial(price_plots.prices, result, None, ()), "Prices")
    yield from heatmap(result)


def heatmap(result: xr.Dataset) -> Markup:
    if has(result, "energy_price") and result.sizes["zone"] > 2 and not has_one_price(result):
        zones = selection.own_zones(result)
        shown, note = markup.first_slice(own_part(result), "energy_price", "zone", "time")
        height = min(6.5, 1.4 + 0.19 * len(zones))
        yield figure(partial(price_plots.heatmap, shown), "Prices by zone and step", height) + note


def ranges(result: xr.Dataset) -> Markup:
    if has(result, "lowest_price") and has(result, "highest_price"):
        ends = {name: result[name] for name in ("lowest_price", "highest_price")}
        width = ends["highest_price"] - ends["lowest_price"]
        table = frame({"step": step_names(result), **ends, "width": width}, "zone").drop(columns="time")
        dashes = " A dash was cut off by the time limit." if width.isnull().any() else ""
        yield markup.text(f"Each end is reached by some convex hull price.{dashes}")
        yield markup.table(table, digits(result))


def by_zone(result: xr.Dataset) -> Markup:
    if not has(result, "energy_price"):
        return
    everywhere, result = result, own_part(result)
    if "line" in result.dims or has_one_price(result):
        result = _distinct_prices(result)
    if result.sizes["zone"] > _LISTED_ZONES:
        return
    price = result["energy_price"]
    columns = {"base": statistics.base_price(result), "peak": statistics.peak_price(result)}
    if clock.dates(result) is None or columns["peak"].isnull().all():
        del columns["peak"]
    if has(result, "demand"):
        columns["load-weighted"] = statistics.load_weighted_price(result)
    columns |= {
        "lowest": price.reduce(np.fmin.reduce, "time"),
        "highest": price.reduce(np.fmax.reduce, "time"),
    }
    columns["hours below 0"] = (
        ((price < -PRICE_TOLERANCE) * clock.weights(result)).sum("time").where(columns["base"].notnull())
    )
    if has(result, "reserve_price", "reserve"):
        means = statistics.mean(result["reserve_price"], clock.weights(result))
        columns |= {f"reserve {kind}": means.sel(reserve=kind, drop=True) for kind in means["reserve"].values}
    note = f"Prices in {selection.currency(result)}/MWh."
    note += " Peak is 08:00 to 20:00 local time, Monday to Friday." if "peak" in columns else ""
    if (takers := selection.price_takers(everywhere)) and len(takers) < everywhere.sizes["zone"]:
        note += f" Price takers, whose prices are inputs, are left out: {', '.join(map(str, takers))}."
    yield markup.text(note)
    yield markup.table(frame(columns, "zone"), digits(result))


def _distinct_prices(result: xr.Dataset) -> xr.Dataset:
    """Join the zones that always have the same prices, with their demand added up, the dearest first."""
    price = result["energy_price"].transpose("zone", ...)
    by_zone = np.nan_to_num(price.values.reshape(len(price), -1)).round(digits(result) + 2)
    _, first, which, counts = np.unique(by_zone, True, True, True, axis=0)
    names = selection.names(price["zone"].values[first])
    names = [
        name if count == 1 else f"{name} and {count - 1:,} more"
        for name, count in zip(names, counts, strict=True)
    ]
    joined = result.isel(zone=first).assign_coords(zone=np.array(names, object))
    alike = xr.DataArray(which, dims="zone", name="alike")
    # A regional reserve product has its price only in its own region.
    for name, over_zones in (("demand", np.sum), ("volume_bought", np.sum), ("reserve_price", np.max)):
        if name in result and "zone" in result[name].dims:
            of_groups = result[name].reset_coords(drop=True).groupby(alike).reduce(over_zones)
            joined[name] = of_groups.drop_vars("alike").rename(alike="zone")
    return joined.isel(zone=np.argsort(-by_zone[first].mean(axis=1), kind="stable"))


def other_carriers(result: xr.Dataset) -> Markup:
    if has(result, "energy_price") and (zones := selection.other_carriers(result)):
        part = result.sel(zone=zones)
        price = part["energy_price"]
        columns = {"carrier": part["zone_carrier"], "base": statistics.base_price(part)}
        yield markup.text(f"These count in no figure above. Prices are in {selection.currency(result)}/MWh.")
        yield markup.table(
            frame(columns | {"least": price.min("time"), "most": price.max("time")}, "zone"), digits(result)
        )


def caps(result: xr.Dataset) -> Markup:
    present = {name: text for name, text in imbalances_in(result).items() if has(result, name)}
    if not present:
        return
    if is_convexified(result) and result.attrs.get("status", "optimal") != "optimal":
        if "status" not in result:
            yield markup.text(
                "The search stopped early, and its schedule is too rough to tell where they bind."
            )
            return
        if set(result["status"].values.ravel()) - {"optimal", "failed"}:
            yield markup.text("Where the search stopped early, these amounts are rough.")
    rows = []
    for name in present:
        amount = result[name].transpose(..., "time")
        places, table = selection.rows(amount)
        steps = selection.rows(step_names(result).broadcast_like(amount).transpose(*amount.dims))[1]
        rows += [
            (places[i], steps[i, t], present[name], table[i, t]) for i, t in np.argwhere(table > POWER_NOISE)
        ]
    if rows:
        table = pd.DataFrame(rows, columns=["where", "step", "what", "MW"])
        times = "once" if len(rows) == 1 else f"{len(rows):,} times"
        yield markup.text(f"A cap, a floor or a penalty binds {times}.", "bad")
        yield markup.table(table.sort_values("MW", ascending=False, kind="stable"), 3)


def errors(result: xr.Dataset) -> Markup:
    if not has(result, "energy_price") or "observed_price" not in result:
        return
    seen = result["observed_price"].drop_sel(zone=selection.price_takers(result))
    if seen.notnull().any():
        yield markup.text(
            f"In {selection.currency(result)}/MWh. Bias is the computed price less the observed one."
        )
        yield markup.table(frame(statistics.errors(result).rename(rmse="RMSE"), "zone"), digits(result))


def dispatch(result: xr.Dataset) -> Markup:
    if not has(result, "power"):
        return
    shown, note = markup.first_slice(result, "power", "generator", "time")
    if is_convexified(result):
        yield markup.text("The schedule behind these prices, in which a unit may be partly on.")
    electric = shown.indexes["zone"].drop(selection.other_carriers(shown))
    yield (figure(partial(plots.dispatch, shown, electric if len(electric) else None), "Dispatch", 4) + note)


def storage(result: xr.Dataset) -> Markup:
    if has(result, "storage_level"):
        shown, note = markup.first_slice(result, "storage_level", "storage", "time")
        yield figure(partial(plots.storage, shown), "Storage levels", 3) + note


def convergence(result: xr.Dataset) -> Markup:
    if has(result, "log_gap", "iteration") and result.sizes["iteration"] > 1:
        yield figure(partial(plots.convergence, result), "Convergence", 3)


def uplift(result: xr.Dataset) -> Markup:
    if not has(result, "uplift", "participant") or not (result["uplift"] > LEDGER_NOISE).any():
        return
    amount = result["uplift"]
    yield markup.text(
        f"What each could have earned at these prices beyond its profit, in {selection.currency(result)}."
    )
    height = 3.2 if amount.ndim > 1 else 1.2 + 0.22 * min(15, int((amount > LEDGER_NOISE).sum()))
    yield figure(partial(plots.uplift, result), "Uplift", height)
    if amount.ndim == 1:
        names = ("uplift", "make_whole", "revenue", "cost", "profit", "best_profit")
        table = frame({name: result[name] for name in names if name in result})
    else:
        labels, values = selection.rows(amount, "participant")
        table = pd.DataFrame(values.T, columns=labels)
        table.insert(0, "Participant", selection.names(amount["participant"].values), allow_duplicates=True)
    size = amount.sum(selection.other_dims(amount, "participant")).values.round(6)
    if "make_whole" in result and amount.ndim == 1:
        size = np.maximum(size, result["make_whole"].values)
    shown = np.argsort(-size, kind="stable")[: np.count_nonzero(size > LEDGER_NOISE)]
    yield markup.table(table.iloc[shown], own_titles=amount.ndim > 1)


def constraints(result: xr.Dataset) -> Markup:
    if len(table := constraint_prices(result)):
        yield markup.text(
            f"Prices in {selection.currency(result)} for one unit of a row, per hour if it is for a step."
        )
        yield markup.table(table, digits(result))


def explanation(result: xr.Dataset) -> Markup:
    if "text" in result.attrs:
        yield markup.text(result.attrs["text"], "", "pre")


def along(result: xr.Dataset, dim: str) -> Markup:
    """Show a table of the variables that run along this dimension alone."""
    columns = {name: data for name, data in result.data_vars.items() if data.dims == (dim,)}
    columns = {name: data for name, data in columns.items() if (data.values != "").any()}
    if columns:
        yield markup.table(frame(columns))


SECTIONS: dict[str, Callable[[xr.Dataset], Markup]] = {
    "Explanation": explanation,
    "Prices": prices,
    "Map": market_sections.price_map,
    "Where the European and the hull prices differ": market_sections.price_difference,
    "Supply and demand": market_sections.curves,
    "Orders": market_sections.orders,
    "Congestion": market_sections.limits,
    "Constraints": constraints,
    "Extreme buses": market_sections.extremes,
    "Ranges": ranges,
    "Statistics by zone": by_zone,
    "Other carriers": other_carriers,
    "Flows between zones": market_sections.flows,
    "Shortage and surplus": caps,
    "Errors against observed prices": errors,
    "Uplift": uplift,
    "Dispatch": dispatch,
    "Storage": storage,
    "Convergence": convergence,
    **{f"{dim.title()}s": partial(along, dim=dim) for dim in ("day", "scenario", "formulation")},
    "Methods": partial(along, dim="dual_method"),
}
